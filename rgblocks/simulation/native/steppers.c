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
