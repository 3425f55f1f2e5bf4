/* The searches that a governor makes in a set. */

#define TABLED (MONOMIAL_ROWS || FACTORED_ROWS || HULL_ROWS)

/* What a step may still spend, in passes over a set, and the memory that its QPs may use. */
typedef struct {
    int passes, pool_size;
    double *work;
} allowance;

static void to_inner(const region *set, const double *point, double *z)
{
    double offset[MAX_POINT];
    subtract(offset, point, set->origin, set->inputs);
    z[0] = 1;
    product(z + 1, set->frame, set->width - 1, set->inputs, offset);
}

/* Returns 0 if a row has no value, or the allowance is spent. Nothing is then known. */
static int pass_over(const region *set, const double *z, scan *pass, allowance *left)
{
    pass->worst = pass->floor, pass->row = -1, pass->done = 0;
    while (TABLED && set->numbers >> pass->band >= 32) pass->band++;
    if (left->passes < 0 || --left->passes < 0 || !all_finite(z, set->width)) return 0;
    for (int i = 0; i < set->block_count && !pass->done; i++) {
        const block *b = set->blocks + i;
        pass->first = b->first;
#if MONOMIAL_ROWS
        if (b->monomials) scan_monomials(b->monomials, z, set->width, pass);
#endif
#if FACTORED_ROWS
        if (b->factored) scan_factored(b->factored, z, set->width, pass);
#endif
#if HULL_ROWS
        if (b->hull) scan_hull(b->hull, z, set->width, pass);
#endif
#if REPEATED_ROWS
        if (b->repeated) scan_repeated(b->repeated, z, set->width, pass);
#endif
    }
    return pass->worst == pass->worst;
}

static const block *block_of(const region *set, int row)
{
    const block *b = set->blocks + set->block_count - 1;
    while (b->first > row) b--;
    return b;
}

static double row_value(const region *set, int row, const question *asked)
{
    const block *b = block_of(set, row);
    double value = 0;
    if (asked->slopes) fill(asked->slopes, 0, set->width);
    if (asked->along) fill(asked->along, 0, b->degree + 1);
#if MONOMIAL_ROWS
    if (b->monomials) value = monomial_row(b->monomials, row - b->first, asked);
#endif
#if FACTORED_ROWS
    if (b->factored) value = factored_row(b->factored, row - b->first, asked);
#endif
#if HULL_ROWS
    if (b->hull) value = hull_row(b->hull, row - b->first, asked);
#endif
#if REPEATED_ROWS
    if (b->repeated) value = repeated_row(b->repeated, row - b->first, asked);
#endif
    return value;
}

static int contains(const region *set, const double *point, double tolerance, allowance *left)
{
    double z[MAX_WIDTH];
    scan pass = {0};
    pass.floor = tolerance, pass.any = 1;
    to_inner(set, point, z);
    return pass_over(set, z, &pass, left) && pass.row < 0;
}

/* The largest s in [0, end] with p(s) <= level, or -1. */
static double last_below(double *p, int degree, double level, double end)
{
    double constant = p[0];
    p[0] -= level;
    end = last_nonpositive(p, degree, end);
    p[0] = constant;
    return end;
}

/* Whether a row is blurred, and a short `part` of [0, end] holds its last root. */
static int has_sharper_part(double *p, int degree, double end, double *part)
{
    double size = 0;
    for (int k = 0; k <= degree; k++) size += magnitude(p[k]);
    if (MAX_DEGREE < 2 || degree < 2 || !(size > BLURRED)) return 0;
    double level = BLUR * size + VICINITY;
    if (!((part[1] = last_below(p, degree, level, end)) >= 0)) return 0;
    part[0] = larger_of(last_below(p, degree, -level, part[1]), 0);
    return part[1] - part[0] < 0.5;
}

/* Move `point` to the last point towards `end` that is inside, as doubles can hold it, if any.
 * From the end, it steps back to the last root of the row that is most violated. That is looked for
 * among the rows that were broken before, and only a whole pass accepts a point.
 *
 * s is a share of the part of the segment that begins at `first` and has this `length`. */
static int last_inside(const region *set, double *point, const double *end, allowance *left)
{
    double trial[MAX_POINT], z[MAX_WIDTH], start[MAX_WIDTH], move[MAX_WIDTH], p[MAX_DEGREE + 1], part[2];
    double s = 1, first = 0, length = 1, kept = 1, retreat = FIRST_RETREAT;
    const question asked = {z, start, move, 0, p, set->width};
    unsigned long spared = 0;
    for (int round = 0, is_new = 1; round < MAX_CUTS; round++) {
        scan pass = {0};
        double share = (first + s * length) * kept;
        for (int i = 0; i < set->inputs; i++) trial[i] = share == 1 ? end[i] : point[i] + share * (end[i] - point[i]);
        to_inner(set, trial, z);
        pass.floor = TOLERANCE, pass.spared = spared;
        if (!pass_over(set, z, &pass, left)) return 0;
        if (TABLED) spared = pass.row < 0 ? 0 : ~pass.broken;
        if (pass.row < 0) {
            if (TABLED && pass.partial) continue;
            assign(point, trial, set->inputs);
            return 1;
        }
        if (share == 0) return 0;
        if (is_new) {
            to_inner(set, point, start);
            to_inner(set, end, move);
            for (int j = 0; j < set->width; j++) move[j] -= start[j], start[j] += first * move[j], move[j] *= length;
        }
        int degree = block_of(set, pass.row)->degree;
        row_value(set, pass.row, &asked);
        if ((is_new = has_sharper_part(p, degree, s, part)))
            first += part[0] * length, length *= part[1] - part[0];
        else if (value_at(p, degree, s) <= TOLERANCE) { /* only the point's rounding breaks the row */
            kept = larger_of(1 - retreat, 0), retreat *= 4;
            continue;
        } else if ((s = last_below(p, degree, -AIM_INSIDE, s)) >= 0 || p[0] <= TOLERANCE) {
            s = larger_of(s, 0);
            if ((is_new = value_at(p, degree, 1) > FAR_OUTSIDE)) length *= s;
        } else if ((is_new = first > 0))
            length = first, first = 0;
        else
            return 0;
        s = is_new ? 1 : s, kept = 1;
    }
    return 0;
}

/* Cut a long segment where it is a width past the box for good, and say if it was cut.
 * Nothing overflows. */
static int cut_to_box(const region *set, const double *start, double *end)
{
    double half[MAX_POINT], z[MAX_WIDTH], crossed = 0, length = DBL_MAX;
    for (int i = 0; i < set->inputs; i++) half[i] = end[i] / 2 - start[i] / 2;
    double size = largest_size(half, set->inputs);
    if (size == 0) return 0;
    for (int i = 0; i < set->inputs; i++) half[i] /= size;
    to_inner(set, start, z);
    for (int j = 0; j < set->width - 1; j++) {
        double move = inner(set->frame + j * set->inputs, half, set->inputs), width = set->widths[j];
        if (move == 0) continue;
        crossed = larger_of(crossed, magnitude(move / width));
        length = smaller_of(length, ((move > 0 ? set->upper[j] + width : set->lower[j] - width) - z[1 + j]) / move);
    }
    length = larger_of(length, 0);
    if (!(crossed * size > LONG_SEGMENT / 2 && length / 2 < size)) return 0;
    for (int i = 0; i < set->inputs; i++) end[i] = start[i] + length * half[i];
    return 1;
}

/* The same as last_inside(), for a `goal` at any distance. An open set goes on past its box. */
static int advance(const region *set, double *point, const double *goal, allowance *left)
{
    double end[MAX_POINT];
    assign(end, goal, set->inputs);
    int was_cut = cut_to_box(set, point, end);
    if (was_cut && contains(set, goal, TOLERANCE, left)) {
        assign(point, goal, set->inputs);
        return 1;
    }
    if (!last_inside(set, point, end, left)) return 0;
    if (was_cut && all_equal(point, end, set->inputs)) last_inside(set, point, goal, left);
    return 1;
}

/* Move point[axis] as little as possible to enter the set. Returns whether it could be done. */
static inline int enter_along(const region *set, double *point, int axis, allowance *left)
{
    double z[MAX_WIDTH], trial[MAX_POINT] = {0}, wanted[MAX_POINT] = {0}, walls[2] = {-DBL_MAX, DBL_MAX};
    double base = set->origin[axis], best = 0;
    int moves = 0, found = 0;
    for (int i = 0; i < set->inputs; i++) trial[i] = wanted[i] = point[i];
    /* Measured from the origin: beside a far point, the box's walls would round together. */
    trial[axis] = base;
    to_inner(set, trial, z);
    for (int j = 0; j < set->width - 1; j++) {
        double rate = set->frame[j * set->inputs + axis], pad = 1e-6 * set->widths[j];
        if (rate == 0) continue;
        double a = (set->lower[j] - pad - z[1 + j]) / rate, b = (set->upper[j] + pad - z[1 + j]) / rate;
        walls[0] = larger_of(walls[0], smaller_of(a, b)), walls[1] = smaller_of(walls[1], larger_of(a, b));
        moves = 1;
    }
    if (!moves) return contains(set, point, TOLERANCE, left);
    walls[0] += base, walls[1] += base;
    if (!(walls[0] <= walls[1])) return 0;
    wanted[axis] = clipped(point[axis], walls[0], walls[1]);
    for (int side = 0; side < 2; side++) {
        trial[axis] = walls[side];
        if (!advance(set, trial, wanted, left)) continue;
        if (!found || magnitude(trial[axis] - wanted[axis]) < magnitude(best - wanted[axis])) best = trial[axis];
        found = 1;
    }
    if (found) point[axis] = best;
    return found;
}

/* Whether a point is inside, but for integration error and rounding. */
static int still_holds(const region *set, const double *point, allowance *left)
{
    double tolerance = STILL_INSIDE;
    for (int i = 0; i < set->inputs; i++) tolerance += set->rounding[i] * magnitude(point[i]);
    return contains(set, point, tolerance, left);
}
