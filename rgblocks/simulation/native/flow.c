/* Carrying the continuous states from one tick to the next, stopping at every switch. */

static double next_stop(rg_run *run, double target)
{
    double slack = 100 * time_slack(target), stop = run->t + run->max_step;
    while (run->next_breakpoint < run->breakpoint_count && run->breakpoints[run->next_breakpoint] <= run->t + slack)
        run->next_breakpoint++;
    if (run->next_breakpoint < run->breakpoint_count) stop = smaller(stop, run->breakpoints[run->next_breakpoint]);
    if (run->model->delays) stop = smaller(stop, next_arrival(run, run->t + slack));
    if (run->model->features) stop = smaller(smaller(stop, run->t + run->reach), horizon(run));
    return stop >= target - slack ? target : stop;
}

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

static void flow_to(rg_run *run, double target)
{
    const rg_model *model = run->model;
    long long steps = 0;
    while (run->t < target && run->stop < 0 && may_go_on(run)) {
        double end = next_stop(run, target);
        int switched;
        if (model->states) end = step_towards(run, end);
        if (run->status != RG_RUNNING) return;
        run->start = run->t;
        run->length = end - run->t;
        if (model->features && !resolves_features(run)) continue;
        run->t = end;
        for (int i = 0; i < model->states; i++) run->x[i] = run->next_x[i];
        switched = model->modes && locate_switch(run);
        if (run->status != RG_RUNNING) return;
        if (model->delays) remember(run);
        if (model->watch_varies) search_extremes(run);
        if (run->sliding.count) look_at_slides(run, run->t - nudge_at(run, run->t));
        /* What comes out of a delay may jump, and throw the states off a surface, with no switch. */
        if (switched || (run->sliding.count && nudge_at(run, run->t) > 0)) settle(run, 1);
        if (model->keep_guesses) model->keep_guesses(run, run->t, run->x, run->found);
        if (++steps > run->steps_before_check) check_stiffness(run);
        if (run->t < target) check_pace(run, steps);
    }
}
