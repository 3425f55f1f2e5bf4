/* The ticks of the clocks, and the log. */

/* Set `next_tick`, which is infinite after the last, and which clocks are `on` then. */
static void find_next_tick(rg_run *run)
{
    const rg_clocks *clocks = &run->clocks;
    double now = INFINITY;
    if (clocks->per_second == 0) {
        ask(run, RG_TICK, 0);
        return;
    }
    for (int i = 0; i < clocks->count; i++) now = smaller(now, run->due[i]);
    for (int i = 0; i < clocks->count; i++) {
        run->on[i] = run->due[i] == now;
        if (run->due[i] == now) run->due[i] += clocks->periods[i];
    }
    run->next_tick = now <= clocks->last ? now / clocks->per_second : INFINITY;
}

/* A row of the log holds the signals, the watched expressions, and the decision but for v. */
static void log_row(rg_run *run)
{
    const rg_model *model = run->model;
    int own = model->logged + model->watched, skipped = run->governing.references, sampled = 0;
    int rest = decision_size(&run->governing) - skipped;
    for (int i = 0; i < model->logged; i++)
        if (!(fabs(run->row[i]) <= DIVERGED)) stop_run(run, RG_DIVERGED);
    if (run->status != RG_RUNNING) return;
    for (int i = 0; i < run->clocks.count; i++) sampled |= run->on[i] && run->clocks.samples[i];
    for (int i = 0; i < model->watched; i++) {
        take_value(run->peaks + i, run->row[model->logged + i], run->t);
        if (sampled) take_value(run->sample_peaks + i, run->row[model->logged + i], run->t);
    }
    if (run->log && (run->on[run->clocks.count - 1] || run->stop >= 0)) {
        double *row = run->log + (size_t)run->rows * (own + rest);
        for (int i = 0; i < own; i++) row[i] = run->row[i];
        for (int i = 0; i < rest; i++) row[own + i] = run->decision[skipped + i];
        run->log_times[run->rows++] = run->t;
    }
}

static void tick(rg_run *run)
{
    int was_sliding = slide_count(run);
    draw_disturbances(run);
    if (run->governing.references && run->on[run->governing.clock]) observe_loop(run);
    run->model->tick(run, run->t, run->x, run->row);
    if (run->model->modes || run->model->latches || run->model->stops) settle(run, 0);
    if (MAY_SLIDE && (was_sliding || slide_count(run))) restate_row(run);
    log_row(run);
}
