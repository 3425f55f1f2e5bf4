/* The governor inside a run: feeding it the loop's state and recording what it did.
 *
 * A decision is v, the target, the fallback flag and the plan.
 */

static int decision_size(const rg_governing *governing)
{
    return governing->references ? 2 * governing->references + 1 + governing->plan_size : 0;
}

/* Read the loop's state, before this tick's outputs change any of it. */
static void observe_loop(rg_run *run)
{
    const rg_governing *governing = &run->governing;
    for (int i = 0; i < governing->states + governing->estimates; i++) run->observed[i] = run->x[governing->positions[i]];
    run->decided = 0;
}

static void use_estimates(rg_run *run, const double *estimates)
{
    const rg_governing *governing = &run->governing;
    for (int i = 0; i < governing->estimates; i++) {
        double truth = run->observed[governing->states + i], bound = governing->bounds[i];
        double error = fabs(estimates[i] - truth), *record = run->estimate_records + 4 * i;
        if (governing->replaces[i] >= 0) run->observed[governing->replaces[i]] = estimates[i];
        record[0] = smaller(record[0], truth);
        record[1] = larger(record[1], truth);
        if (record[2] == INFINITY && !(error <= bound + 1e-9 * (bound + extent(record[0], record[1], 1e-6)))) {
            record[2] = run->t;
            record[3] = error;
        }
    }
}

/* Returns 0 if the law finds no command to start with. The host then says why. */
static int decide_by_law(rg_run *run, const double *r)
{
    const rg_governing *governing = &run->governing;
    law *update = run->t > 0 ? governing->step : governing->reset;
    int status = update(governing->sets, &run->memory, run->observed, r, run->decision);
    run->decision[2 * governing->references] = status == LAW_FALLBACK;
    run->limited = run->memory.limited;
    return status != LAW_INADMISSIBLE;
}

static void decide(rg_run *run, const double *inputs)
{
    const rg_governing *governing = &run->governing;
    int width = governing->references, finite = 1;
    use_estimates(run, inputs + width);
    for (int i = 0; i < width + governing->estimates; i++) finite &= isfinite(inputs[i]) != 0;
    for (int i = 0; i < governing->states; i++) finite &= isfinite(run->observed[i]) != 0;
    run->last_governed = run->t;
    if (!finite) { /* the log then names the block in which this began */
        for (int i = 0; i < decision_size(governing); i++) run->decision[i] = NAN;
        return;
    }
    if (!governing->step || (run->t == 0 && (governing->resumes || !governing->reset)) || !decide_by_law(run, inputs)) {
        run->arguments = inputs;
        run->argument_count = width;
        if (!ask(run, RG_GOVERN, 0)) return;
        run->memory.limited = run->limited;
        if (governing->resume) governing->resume(governing->sets, &run->memory, run->observed, inputs, run->decision);
    }
    if (run->limited && run->limited_at == INFINITY) {
        run->limited_at = run->t;
        memcpy(run->limited_values, inputs, width * sizeof(double));
        memcpy(run->limited_values + width, run->decision + width, width * sizeof(double));
    }
    if (run->decision[2 * width] != 0) {
        if (!run->fallbacks++) run->first_fallback = run->t;
        run->last_fallback = run->t;
    }
}

/* One element of v. The law runs once a tick, for the first element asked for. */
static double command(rg_run *run, int element, const double *inputs)
{
    if (!run->decided) decide(run, inputs);
    run->decided = 1;
    return run->decision[element];
}
