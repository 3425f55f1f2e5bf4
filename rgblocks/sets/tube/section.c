/* A tube's section, and evaluating the tape on it. */

/* What a run may pass a limit by, as a share of its scale. */
#define ALLOWED 1e-9
/* How much a section's ellipsoid is stretched when it is widened. */
#define STRETCH 1.15

typedef struct {
    const tape *tape;
    const chart *chart;
    job *job;
    layout layout;
    int n, affine;
    double *registers;
    /* The last evaluation in z, its matrix on the ellipsoid of `root`, and what that leaves out. */
    double *results, *root, *matrix, *noise;
    /* Guesses for the next step: the centre's rate, the matrix's size, and the stray rate. */
    double *rate, *flow, speed, straying;
    double *slope, *drift, *bend, *moved, *next_shape, *excess, *vectors, *spare;
    /* The ball that the limits had room for, since this was last reset. */
    double room;
} tube;

static double *value_at(const tube *t, int index)
{
    return t->registers + (size_t)index * t->layout.width;
}

/* Run a routine on centre + (1 + u[0]) `half_step` slope + the ellipsoid `shape`. */
static int evaluate(tube *t, const routine *r, const double *shape, double half_step)
{
    const layout *s = &t->layout;
    int n = t->n;
    t->job->work++;
    if (!cholesky(t->root, shape, n))
        return 0;
    for (int i = 0; i < n; i++) {
        double *x = value_at(t, i);
        const double *back = t->chart->back + i * n;
        clear(x, s->width);
        for (int term = 0; term < s->terms; term++)
            x[term] = dot(back, t->job->centre + term * n, n);
        for (int term = 0; half_step && term < t->affine; term++)
            x[term] += FORM(x, term)[0] = half_step * dot(back, t->slope + term * n, n);
        x[0] += t->chart->origin[i];
        for (int k = 0; k < n; k++)
            add_times(FORM(x, 0) + 1, back[k], t->root + k * n, k + 1);
    }
    run(t->tape, r, s, t->registers);
    for (int i = 0; i < r->output_count; i++) {
        const double *out = value_at(t, r->outputs[i]);
        if (!isfinite(absolute_sum(out, s->width)))
            return 0;
    }
    return 1;
}

static void gather(const tube *t, double *column, int offset)
{
    for (int k = 0; k < t->n; k++)
        column[k] = t->results[k * t->layout.width + offset];
}

/* Put the first outputs into z, and split them into `matrix` and `noise`. Rates have no origin. */
static void linearise(tube *t, const routine *r, const double *origin)
{
    const layout *s = &t->layout;
    int n = t->n;
    double *column = t->vectors;
    ellipsoid_sum noise = empty_sum(t->noise, n);
    clear(t->results, n * s->width);
    for (int i = 0; i < n; i++) {
        const double *out = value_at(t, r->outputs[i]);
        for (int k = 0; k < n; k++) {
            double weight = t->chart->into[k * n + i], *result = t->results + k * s->width;
            result[0] += weight * (origin ? out[0] - origin[i] : out[0]);
            add_times(result + 1, weight, out + 1, s->width - 2);
            column[k] = weight * REMAINDER(out);
        }
        add_segment(&noise, column);
    }
    for (int k = 0; k < n; k++)
        solve_row(t->matrix + k * n, FORM(t->results + k * s->width, 0) + 1, t->root, n);
    for (int i = 0; i < t->affine; i++) {
        int first = s->terms + i * s->linear + 1;
        for (int w = n; w < s->linear - 1; w++) {
            gather(t, column, first + w);
            add_segment(&noise, column);
        }
        if (i) {
            for (int k = 0; k < n; k++)
                copy(t->spare + k * n, t->results + k * s->width + first, n);
            times_transposed(t->spare + n * n, t->spare, n, t->spare, n);
            add_ellipsoid(&noise, 1, t->spare + n * n);
        }
    }
    finish(&noise);
}

/* A bound on one side of a limit, signed so that larger is worse, as a share of its scale. */
static double excess_of(const tube *t, int side, double bound)
{
    double limit = t->tape->bounds[side];
    return isinf(limit) ? -INFINITY : (bound - limit) / t->tape->scales[side];
}

static int record(tube *t, int side, double excess, double spread, double slope)
{
    t->job->excess[side] = fmax(t->job->excess[side], excess);
    double slack = (ALLOWED - excess) * t->tape->scales[side] - (STRETCH - 1) * spread;
    t->room = fmin(t->room, slack / slope);
    return excess <= ALLOWED || t->job->mode == MEASURE;
}

/* Every limit, at this instant. */
static int check_instant(tube *t)
{
    const layout *s = &t->layout;
    const routine *r = &t->tape->flow;
    if (!evaluate(t, r, t->job->shape, 0))
        return LOST;
    int kept = 1;
    for (int side = 0; side < 2 * t->tape->limits; side++) {
        const double *g = value_at(t, r->outputs[t->n + side / 2]);
        double excess = excess_of(t, side, (side % 2 ? -g[0] : g[0]) + radius_of(s, g));
        solve_row(t->vectors, FORM(g, 0) + 1, t->root, t->n);
        kept &= record(t, side, excess, length(FORM(g, 0) + 1, t->n), length(t->vectors, t->n));
    }
    return kept ? GOING : VIOLATED;
}

/* Take the section through the new states that a routine gives. */
static int jump(tube *t, const routine *r)
{
    int n = t->n;
    if (!evaluate(t, r, t->job->shape, 0))
        return LOST;
    linearise(t, r, t->chart->origin);
    for (int term = 0; term < t->layout.terms; term++) {
        double *centre = t->job->centre + term * n, *change = t->vectors;
        gather(t, change, term);
        add_times(change, -1, centre, n);
        gather(t, centre, term);
        for (int k = 0; k < n && term < t->affine; k++)
            t->rate[term * n + k] += dot(t->flow + k * n, change, n);
    }
    ellipsoid_sum next = empty_sum(t->next_shape, n);
    add_image(&next, 1, t->matrix, t->job->shape, t->spare);
    add_ellipsoid(&next, 1, t->noise);
    add_ball(&next, t->chart->rounding);
    finish(&next);
    copy(t->job->shape, t->next_shape, n * n);
    return GOING;
}
