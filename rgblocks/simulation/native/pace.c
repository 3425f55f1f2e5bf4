/* Noticing a run that will never end, or that an explicit method does not suit. */

/* At each doubling of the steps: do they shorten without end, as the states grow? */
static void check_runaway(rg_run *run)
{
    double duration = run->t - run->mark_time, size = 0;
    int hastens;
    for (int i = 0; i < run->model->states; i++) size += log(larger(run->span[2 * i + 1], -run->span[2 * i]) + 1e-300);
    hastens = duration <= RUNAWAY_SLOWING * run->mark_duration && size - run->mark_size >= log(RUNAWAY_GROWTH);
    run->streak = hastens ? run->streak + 1 : 0;
    if (run->streak >= RUNAWAY_DOUBLINGS && run->steps >= PACE_STEPS &&
        run->t_end - run->t > duration * log2(run->runaway_steps / run->steps))
        stop_run(run, RG_RUNAWAY);
    run->mark *= 2;
    run->mark_time = run->t;
    run->mark_duration = duration;
    run->mark_size = size;
}

/* After a step that was the nth since the last tick, and did not reach the next. */
static void check_pace(rg_run *run, long long nth)
{
    if (++run->steps == run->mark) check_runaway(run);
    if (nth % 1024) return;
    for (int i = 0; i < run->model->states; i++)
        if (fabs(run->x[i]) > DIVERGED) stop_run(run, RG_STALLED);
    /* The pace is taken after the first steps, which a fast transient may keep short. */
    if (nth % PACE_STEPS == 1024) {
        double pace = (run->t - run->paced_from) / PACE_STEPS;
        if (nth > PACE_STEPS && run->t_end - run->t > MAX_STEPS * pace) stop_run(run, RG_CRAWLING);
        run->paced_from = run->t;
    }
}

static void check_stiffness(rg_run *run)
{
    int states = run->model->states;
    double *here = run->next_x, *column = run->found, *moved = run->point;
    rg_routine *rates = slide_count(run) ? mean_rates : run->model->rates;
    rates(run, run->t, run->x, here);
    memcpy(moved, run->x, states * sizeof(double));
    for (int j = 0; j < states; j++) {
        double size = extent(run->span[2 * j], run->span[2 * j + 1], 1e-5), shift = 1e-7 * (size != 0 ? size : 1);
        moved[j] += shift;
        rates(run, run->t, moved, column);
        moved[j] = run->x[j];
        for (int i = 0; i < states; i++) column[i] = (column[i] - here[i]) / shift;
        if (!ask(run, RG_COLUMN, j)) return;
    }
    run->steps_before_check *= 1.5;
}
