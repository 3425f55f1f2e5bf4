/* The values that a run gives its disturbances. */

static int most_harmful_row(rg_run *run, const rg_disturbance *source)
{
    const rg_governing *governing = &run->governing;
    const int *v = governing->positions + governing->states + governing->estimates;
    double *transient = run->observed, worst = -INFINITY;
    int states = governing->states, row = 0;
    for (int i = 0; i < states; i++) {
        const double *rest = source->rest + i * (1 + governing->references);
        transient[i] = run->x[governing->positions[i]] - rest[0];
        for (int j = 0; j < governing->references; j++) transient[i] -= rest[1 + j] * run->x[v[j]];
    }
    for (int k = 0; k < source->count; k++) {
        double harm = 0;
        for (int i = 0; i < states; i++) harm += source->response[k * states + i] * transient[i];
        if (harm + source->reach[k] > worst) {
            worst = harm + source->reach[k];
            row = k;
        }
    }
    return row;
}

static void draw_disturbances(rg_run *run)
{
    for (int i = 0; i < run->disturbance_count; i++) {
        rg_disturbance *source = run->disturbances + i;
        int row;
        if (!run->on[source->clock]) continue;
        if (!source->response && source->next == source->count && !ask(run, RG_DRAW, i)) return;
        row = source->response ? most_harmful_row(run, source) : source->next++;
        for (int j = 0; j < source->width; j++) run->d[source->slot + j] = source->rows[row * source->width + j];
    }
}
