/* Error-controlled steps. */

/* A step's last stage is this much early, on this side of any jump. */
static double nudge_at(const rg_run *run, double t)
{
    return run->model->delays || run->breakpoint_count ? 4 * time_slack(t) : 0;
}

/* One error-controlled step towards `stop`, into next_x. Returns the time that it reaches. */
static double step_towards(rg_run *run, double stop)
{
    double nudge = nudge_at(run, stop);
    while (run->status == RG_RUNNING) {
        double h = stop - run->t, end = stop, error;
        if (h > run->h) {
            h /= ceil(h / run->h);
            end = run->t + h;
        }
        error = run->model->attempt(run, h, end - nudge);
        if (error <= 1) {
            double grown = h * (error < 1e-7 ? 6 : smaller(6, 0.9 * pow(error, -0.125)));
            /* A step cut short by a tick says nothing against a longer one. */
            run->h = error < 0.1 && run->h < INFINITY ? larger(grown, run->h) : grown;
            return end;
        }
        run->h = h * (error < INFINITY ? larger(0.1, 0.8 * pow(error, -0.125)) : 0.1);
        if (run->t + run->h / 4 <= run->t || run->h < 1e-30) stop_run(run, RG_STALLED);
    }
    return run->t;
}

static double nudged_past(rg_run *run, int delay, double t)
{
    double value = rg_past(run, delay, t);
    rg_track *own = run->tracks + delay;
    own->to = -INFINITY; /* so that delayed() asks again */
    if (delay != run->nudged_delay || own->read < 0) return value;
    return value + NUDGE * larger(own->magnitude, larger(own->high, -own->low));
}

/* The errors that rounding puts into the rates, if these matter: no step can do better. A state near
 * 0 has a fine tolerance, but its rate may be a difference of large ones. */
static void measure_roundings(rg_run *run)
{
    const rg_model *model = run->model;
    rg_routine *rates = slide_count(run) ? mean_rates : model->rates;
    double *here = run->next_x, *moved = run->point, *errors = run->roundings;
    int states = model->states;
    rates(run, run->t, run->x, here);
    copy(moved, run->x, states);
    memset(errors, 0, states * sizeof(double));
    run->past = nudged_past;
    for (int j = 0; j < states + model->delays; j++) {
        run->nudged_delay = j - states;
        if (j < states)
            moved[j] *= 1 + NUDGE;
        else
            run->tracks[j - states].to = -INFINITY;
        rates(run, run->t, moved, run->found);
        if (j < states) moved[j] = run->x[j];
        for (int i = 0; i < states; i++) errors[i] += fabs(run->found[i] - here[i]);
    }
    run->past = rg_past;
    run->is_rounded = 0;
    for (int i = 0; i < states; i++) {
        double size = extent(run->span[2 * i], run->span[2 * i + 1], ROUNDING / run->rtol);
        errors[i] = isfinite(errors[i]) ? 2 * ROUNDING / NUDGE * errors[i] : 0;
        run->is_rounded |= run->h * errors[i] > 0.1 * (run->atol + run->rtol * size);
    }
    if (!run->is_rounded) memset(errors, 0, states * sizeof(double));
}
