/* Finding the first instant in a step at which a frozen comparison changes. */

static double *frozen_modes(const rg_run *run) { return run->d + first_mode(run); }

/* What is looked at: each mode's comparison, then a guard for each slide. */
static int guard_count(const rg_run *run) { return run->model->modes + slide_count(run); }

/* Whether a block stops the run, here or already. */
static int stops_here(rg_run *run)
{
    if (run->model->stops && !run->ignores_stops && run->stop < 0) {
        run->model->stopping(run, run->t, run->x, run->found);
        for (int i = run->model->stops - 1; i >= 0; i--)
            if (run->found[i] > 0) run->stop = i;
    }
    return run->stop >= 0;
}

/* Rewrite the latches and freeze the comparisons, after a tick or a switch. */
static void settle(rg_run *run, int switched)
{
    const rg_model *model = run->model;
    /* A jump of the states may undo the very condition that caused it. */
    if (model->resets && stops_here(run)) return;
    if (MAY_SLIDE && model->surfaces) {
        settle_slides(run, switched);
    } else {
        if (model->latches) model->latch(run, run->t, run->x, run->found);
        read_modes(run, frozen_modes(run));
    }
    stops_here(run);
}

/* The first mode that differs at t from what is frozen, or -1. What they compare goes to `seen`. */
static int changed_mode(rg_run *run, double t, double *seen)
{
    const rg_model *model = run->model;
    const double *frozen = frozen_modes(run), *now = run->found;
    const double *x = states_at(run, listed_or_all(run, model->compared_states), (t - run->start) / run->length);
    if (slide_count(run)) return changed_while_sliding(run, t, x, seen);
    model->compared(run, t, x, seen);
    model->decided(run, t, seen, run->found);
    for (int i = 0; i < model->modes; i++)
        if (differs(now[i], frozen[i])) return i;
    return -1;
}

static int could_hide_a_crossing(rg_run *run, int last_try)
{
    int modes = guard_count(run);
    for (int i = 0; i < modes; i++) {
        const double *seen = run->seen + i;
        double slopes[3], bend, nearest = INFINITY;
        int kind = i < run->model->modes ? run->model->guards[i] : 1;
        if (!kind) continue;
        for (int j = 0; j < 3; j++) slopes[j] = (seen[(j + 1) * modes] - seen[j * modes]) / (LOOKS[j + 1] - LOOKS[j]);
        bend = larger(fabs(slopes[1] - slopes[0]) / (LOOKS[2] - LOOKS[0]),
                      fabs(slopes[2] - slopes[1]) / (LOOKS[3] - LOOKS[1]));
        if (!(bend > run->bends[i]) || 4 * bend < fabs(slopes[1])) continue;
        for (int j = 0; j < 4; j++) {
            double value = seen[j * modes];
            nearest = smaller(nearest, fabs(kind == 2 ? value - floor(value + 0.5) : value));
        }
        if (bend < 4 * nearest) continue;
        if (!last_try) return 1;
        run->bends[i] = 10 * bend;
    }
    return 0;
}

/* Whether the comparisons change between the step's start and `end`, and then between which times.
 * What is compared gets a window of its own, which shrinks where a crossing could hide. */
static int scan(rg_run *run, double end, double *early, double *late)
{
    double start = run->start, shortest = 1e-6 * (end - start) + 100 * time_slack(end);
    while (start < end && may_go_on(run)) {
        double window = larger(shortest, run->window), stop = smaller(end, start + window), before = start;
        for (int j = 0; j < 4; j++) {
            double t = j < 3 ? start + LOOKS[j] * (stop - start) : stop;
            if (changed_mode(run, t, run->seen + j * guard_count(run)) >= 0) {
                *early = before;
                *late = t;
                return 1;
            }
            before = t;
        }
        if (could_hide_a_crossing(run, window == shortest)) {
            run->window = (stop - start) / 4;
            continue;
        }
        if (stop < end) run->window = 2 * window;
        start = stop;
    }
    return 0;
}

static void bisect(rg_run *run, double *early, double *late)
{
    for (int round = 0; round < 64; round++) {
        double middle = (*early + *late) / 2;
        if (!(*early < middle && middle < *late)) break;
        *(changed_mode(run, middle, run->seen) < 0 ? early : late) = middle;
    }
}

/* Cut the step back to the first switch. Returns whether there is one. */
static int locate_switch(rg_run *run)
{
    double early, late;
    int guarded = 0;
    if (!scan(run, run->t, &early, &late)) return run->hurried_switches = 0;
    bisect(run, &early, &late);
    for (int i = 0; i < run->model->modes; i++) guarded |= run->model->guards[i];
    /* The window in which the change was seen may hide an earlier, shorter one. */
    if (guarded && scan(run, early, &early, &late)) bisect(run, &early, &late);
    run->t = late;
    for (int i = 0; i < run->model->states; i++)
        run->x[i] = value_at(run->polynomials + 8 * i, (late - run->start) / run->length);
    run->hurried_switches = late - run->start < 1e-7 * run->length + 1e-11 * late ? run->hurried_switches + 1 : 0;
    if (run->hurried_switches > MAX_SWITCHES_AT_ONCE) {
        run->culprit = changed_mode(run, late, run->seen);
        stop_run(run, RG_SLIDING);
    }
    return 1;
}
