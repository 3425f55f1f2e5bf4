/* Holding a step to what resolves the arguments of functions that can be narrow. */

/* Whether the step does. `reach` becomes the longest step to try next. */
static int resolves_features(rg_run *run)
{
    const rg_model *model = run->model;
    double end = run->start + run->length, last = end - 4 * time_slack(end), worst = 0;
    for (int j = 0; j < 5; j++) {
        double s = j ? LOOKS[j - 1] : 0;
        const double *x = states_at(run, model->argument_states, s);
        model->arguments(run, smaller(run->start + s * run->length, last), x, run->found + j * model->features);
    }
    for (int i = 0; i < model->features; i++) {
        double low = INFINITY, high = -INFINITY, total = 0, allowed;
        for (int j = 0; j < 5; j++) {
            double value = run->found[j * model->features + i];
            low = smaller(low, value);
            high = larger(high, value);
            total += value;
        }
        if (!isfinite(total)) continue;
        allowed = run->strides[i] + model->growths[i] * larger(larger(low, -high), 0) + 1e-300;
        if (high - low > allowed && run->length <= SHORTEST_REACH * run->t_end)
            run->strides[i] = 10 * (high - low); /* a pole, or rounding noise */
        else
            worst = larger(worst, (high - low) / allowed);
    }
    if (worst > 1) run->reach = run->length / 3;
    if (worst < 0.4) run->reach *= 2;
    return worst <= 1;
}
