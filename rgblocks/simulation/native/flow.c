/* Carrying the continuous states from one tick to the next, stopping at every switch. */

/* A stop, or the target if only rounding parts them. */
static double nearer(double stop, double target) { return stop >= target - 100 * time_slack(target) ? target : stop; }

static double next_stop(rg_run *run, double target)
{
    double slack = 100 * time_slack(target), stop = run->t + run->max_step;
    while (run->next_breakpoint < run->breakpoint_count && run->breakpoints[run->next_breakpoint] <= run->t + slack)
        run->next_breakpoint++;
    if (run->next_breakpoint < run->breakpoint_count) stop = smaller(stop, run->breakpoints[run->next_breakpoint]);
    if (run->model->delays) stop = smaller(stop, next_arrival(run, run->t + slack));
    if (run->model->features) stop = smaller(smaller(stop, run->t + run->reach), horizon(run));
    return nearer(stop, target);
}

/* A stop at the edge of the equations' domain is as good as met where the steps end. */
static int stops_just_ahead(rg_run *run)
{
    const rg_model *model = run->model;
    double *x = run->next_x, *kept = run->seen + model->modes;
    if (!model->stops || run->ignores_stops) return 0;
    (slide_count(run) ? mean_rates : model->rates)(run, run->t, run->x, x);
    for (int i = 0; i < model->states; i++) x[i] = run->x[i] + JUST_AHEAD * run->t * x[i];
    copy(kept, frozen_modes(run), model->modes);
    model->compared(run, run->t, x, run->seen);
    model->decided(run, run->t, run->seen, frozen_modes(run));
    model->stopping(run, run->t, x, run->found);
    copy(frozen_modes(run), kept, model->modes);
    for (int i = model->stops - 1; i >= 0; i--)
        if (run->found[i] > 0) run->stop = i;
    return run->stop >= 0;
}

static void flow_to(rg_run *run, double target)
{
    const rg_model *model = run->model;
    long long steps = 0;
    /* A sample or a switch may put a kink in a signal. One short step lets it through the delay. */
    int kinked = run->clocks.count > 1;
    while (run->t < target && run->stop < 0 && may_go_on(run)) {
        double end = next_stop(run, target);
        int switched, is_due, is_long = model->delays && !kinked && take_long_step(run, &end);
        if (model->delays && !is_long) end = nearer(smaller(end, run->t + shortest_lag(run)), target);
        if (model->states && !is_long) end = step_towards(run, end);
        if (run->status == RG_STALLED && stops_just_ahead(run)) {
            run->status = RG_RUNNING;
            return;
        }
        if (run->status != RG_RUNNING) return;
        run->start = run->t;
        run->length = end - run->t;
        if (model->features && !resolves_features(run)) {
            if (is_long) drop_last_piece(run);
            continue;
        }
        run->t = end;
        for (int i = 0; i < model->states; i++) run->x[i] = run->next_x[i];
        kinked = switched = model->modes && locate_switch(run);
        if (run->status != RG_RUNNING) return;
        if (is_long)
            keep_last_values(run);
        else if (model->delays)
            remember(run);
        if (model->watch_varies) search_extremes(run);
        if (slide_count(run)) look_at_slides(run, run->t - nudge_at(run, run->t));
        /* What comes out of a delay may jump, and throw the states off a surface, with no switch. */
        if (switched || (slide_count(run) && nudge_at(run, run->t) > 0)) settle(run, 1);
        if (model->keep_guesses) model->keep_guesses(run, run->t, run->x, run->found);
        if (++steps > run->steps_before_check) check_stiffness(run);
        if (run->t < target) check_pace(run, steps);
        is_due = run->t < target && (long long)run->steps % (STEPS_BETWEEN_ROUNDINGS + model->states) == 0;
        if (is_due && model->delays) measure_magnitudes(run, run->t);
        if (is_due || (run->is_rounded && (run->t >= target || (long long)run->steps % STEPS_WHILE_ROUNDED == 0)))
            measure_roundings(run);
    }
}
