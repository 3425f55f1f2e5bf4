/* One attempt at a step of Dormand and Prince's 8(5,3) method.
 *
 * A model includes this after its STATES and rates(), so that the stages are compiled for its size.
 */
/* A few states stay in registers. More are padded, to be taken four at a time. */
#define WIDTH (STATES < 4 ? STATES : (STATES + 3) / 4 * 4)

#ifdef __GNUC__
#define UNROLLED _Pragma("GCC unroll 16")
#define INLINED inline __attribute__((always_inline))
#else
#define UNROLLED
#define INLINED
#endif

/* sum = the total of weights[s] times the slopes of stage s. */
static INLINED void mix(double *restrict sum, const double *weights, const double *restrict slopes, int stages)
{
    for (int i = 0; i < WIDTH; i++) {
        double total = -0.0;
        UNROLLED
        for (int s = 0; s < stages; s++)
            if (weights[s] != 0) total += weights[s] * slopes[s * WIDTH + i];
        sum[i] = total;
    }
}

static INLINED void stage(rg_run *run, int s, double h, double last, double *restrict slopes, double *restrict point)
{
    double t = STAGE_TIMES[s] == 1 ? last : run->t + STAGE_TIMES[s] * h;
    mix(point, STAGE_WEIGHTS[s], slopes, s);
    for (int i = 0; i < STATES; i++) point[i] = run->x[i] + h * point[i];
    if (SLIDES && run->sliding.count)
        run->sliding_rates(run, t, point, slopes + s * WIDTH);
    else
        rates(run, t, point, slopes + s * WIDTH);
}

/* The error, as a share of the tolerance. Up to 1 the step's results are left in the run. */
static double attempt(rg_run *run, double h, double last)
{
#if STATES < 4
    double slopes[20 * WIDTH];
#else
    double *slopes = run->slopes;
#endif
    double *point = slopes + 16 * WIDTH, *change = point + WIDTH, *e5 = change + WIDTH, *e3 = e5 + WIDTH;
    double fifth = 0, third = 0, error, *span = run->span, *y = run->next_x, least = ROUNDING / run->rtol;
    UNROLLED
    for (int s = 0; s < 12; s++) stage(run, s, h, last, slopes, point);
    mix(change, STAGE_WEIGHTS[12], slopes, 12);
    mix(e5, ERROR_WEIGHTS[0], slopes, 12);
    mix(e3, ERROR_WEIGHTS[1], slopes, 12);
    for (int i = 0; i < STATES; i++) {
        double end = y[i] = run->x[i] + (change[i] *= h);
        double size = run->atol + h * run->roundings[i] + run->rtol * extent(smaller(span[2 * i], end), larger(span[2 * i + 1], end), least);
        fifth += (e5[i] / size) * (e5[i] / size);
        third += (e3[i] / size) * (e3[i] / size);
    }
    error = fifth != 0 ? h * fifth / sqrt(fifth + 0.01 * third) : 0;
    if (!(error <= 1)) return error;
    for (int i = 0; i < STATES; i++) {
        span[2 * i] = smaller(span[2 * i], y[i]);
        span[2 * i + 1] = larger(span[2 * i + 1], y[i]);
    }
    if (!DENSE) return error;
    UNROLLED
    for (int s = 12; s < 16; s++) stage(run, s, h, last, slopes, point);
    for (int i = 0; i < STATES; i++) {
        double *c = run->polynomials + 8 * i;
        c[0] = run->x[i];
        c[1] = change[i];
        c[2] = h * slopes[i] - change[i];
        c[3] = 2 * change[i] - h * (slopes[i] + slopes[12 * WIDTH + i]);
    }
    UNROLLED
    for (int k = 0; k < 4; k++) {
        mix(point, DENSE_WEIGHTS[k], slopes, 16);
        for (int i = 0; i < STATES; i++) run->polynomials[8 * i + 4 + k] = h * point[i];
    }
    /* The step may end outside the equations' domain. */
    for (int i = 0; i < STATES; i++)
        if (isnan(run->polynomials[8 * i + 4])) return NAN;
    return error;
}
