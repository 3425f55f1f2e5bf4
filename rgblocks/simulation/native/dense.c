/* The degree-7 polynomials that carry a solution between the ends of a step. */

/* How far apart two computed times may be and still mean the same instant. */
static double time_slack(double t) { return 1e-14 * t + 1e-18; }

/* While anything slides, every routine needs all the states. */
static const int *listed_or_all(const rg_run *run, const int *listed)
{
    return slide_count(run) ? run->model->surfaces->states : listed;
}

/* The `listed` states at the fraction s of the step. The others are left as they were. */
static inline const double *states_at(rg_run *run, const int *listed, double s)
{
    for (; *listed >= 0; listed++) run->point[*listed] = value_at(run->polynomials + 8 * *listed, s);
    return run->point;
}

/* The same at eight fractions at once, which is quicker. Point j goes to points + j states. */
static void states_at_each(const rg_run *run, const int *listed, const double *restrict s, double *restrict points)
{
    int states = run->model->states;
    for (; *listed >= 0; listed++) {
        double values[8];
        for (int j = 0; j < 8; j++) values[j] = value_at(run->polynomials + 8 * *listed, s[j]);
        for (int j = 0; j < 8; j++) points[j * states + *listed] = values[j];
    }
}

/* sums[k] = the total over j of weights[j][k] (values[j stride] - first). */
static inline void weigh_changes(const double (*weights)[8], const double *values, int stride, double first, double *sums)
{
    double low[4] = {0}, high[4] = {0};
    for (int j = 0; j < 8; j++) {
        double change = values[j * stride] - first;
        for (int k = 0; k < 4; k++) low[k] += weights[j][k] * change, high[k] += weights[j][4 + k] * change;
    }
    for (int k = 0; k < 4; k++) sums[k] = low[k], sums[4 + k] = high[k];
}

/* Coefficients from the values at FIT_NODES, which lie `stride` apart. */
static void fit(const double *values, int stride, double *restrict c)
{
    weigh_changes(FIT_BY_NODE, values, stride, values[0], c);
    c[0] = values[0];
}
