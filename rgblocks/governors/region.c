/* The searches that a governor makes in a set. */
#define MAX_WIDTH (MAX_POINT + 1)

/* (1, z) runs from `start` at s = 0 to `end` at s = 1. */
typedef struct {
    double start[MAX_WIDTH], end[MAX_WIDTH];
    int tabulated; /* 0, 1 for the rows' values at the end, or 2 for their polynomials */
    int block;     /* the one that cut last, and so the likeliest to cut again */
} segment;

static double size_of(double value) { return value < 0 ? -value : value; }

static double value_at(const double *p, int degree, double s)
{
    double total = 0;
    for (int k = degree; k >= 0; k--) total = total * s + p[k];
    return total;
}

/* Newton's method inside a bracket on which p is monotonic and changes sign. */
static double root_between(const double *p, int degree, double left, double right)
{
    double at_left = value_at(p, degree, left), at_right = value_at(p, degree, right);
    double s = left + (right - left) * at_left / (at_left - at_right);
    for (int round = 0; round < 100; round++) {
        double height = 0, slope = 0, step;
        for (int k = degree; k >= 0; k--) {
            slope = slope * s + height;
            height = height * s + p[k];
        }
        if ((height > 0) == (at_right > 0)) right = s; else left = s;
        step = slope != 0 ? height / slope : DBL_MAX;
        if (size_of(step) <= 1e-14 * s) break;
        s = left < s - step && s - step < right ? s - step : (left + right) / 2;
        if (right - left <= 1e-15 * right) break;
    }
    return s;
}

/* The largest s in [0, end] with p(s) <= 0, or -1. */
static double last_nonpositive(const double *p, int degree, double end)
{
    double knots[MAX_DEGREE + 2] = {0}, slopes[MAX_DEGREE + 1][MAX_DEGREE + 1];
    int count = 1;
    if (value_at(p, degree, end) <= 0) return end;
    for (int k = 0; k <= degree; k++) slopes[0][k] = p[k];
    for (int order = 1; order < degree; order++)
        for (int k = 0; k <= degree - order; k++) slopes[order][k] = (k + 1) * slopes[order - 1][k + 1];
    /* Each derivative is monotonic between the sign changes of the next. */
    for (int order = degree - 1; order >= 1; order--) {
        double left = 0;
        int found = 1;
        knots[count] = end;
        for (int i = 1; i <= count; i++) {
            double right = knots[i];
            if ((value_at(slopes[order], degree - order, left) > 0) !=
                (value_at(slopes[order], degree - order, right) > 0))
                knots[found++] = root_between(slopes[order], degree - order, left, right);
            left = right;
        }
        count = found;
    }
    knots[count] = end;
    for (int i = count - 1; i >= 0; i--)
        if (value_at(p, degree, knots[i]) <= 0) return root_between(p, degree, knots[i], knots[i + 1]);
    return -1;
}

/* Monomial m on the line base + t move, as a polynomial in t. */
static void monomial_along(const block *b, int m, const double *base, const double *move, double *p)
{
    p[0] = 1;
    for (int d = 0; d < b->degree; d++) {
        int entry = b->factors[d * b->monomials + m];
        p[d + 1] = p[d] * move[entry];
        for (int k = d; k > 0; k--) p[k] = p[k] * base[entry] + p[k - 1] * move[entry];
        p[0] *= base[entry];
    }
}

/* sum = the total of factors[m] times row m of `rows`, eight columns at a time. */
static void combine(double *restrict sum, const double *rows, const double *factors, int count, int columns)
{
    int used[MAX_MONOMIALS], terms = 0;
    for (int m = 0; m < count; m++)
        if (factors[m] != 0) used[terms++] = m;
    for (int i = 0; i < columns; i += 8) {
        double a[2] = {0}, b[2] = {0}, c[2] = {0}, d[2] = {0}; /* pairs, which compilers keep in vectors */
        for (int j = 0; j < terms; j++) {
            const double *row = rows + used[j] * columns + i, factor = factors[used[j]];
            for (int k = 0; k < 2; k++) {
                a[k] += factor * row[k], b[k] += factor * row[2 + k];
                c[k] += factor * row[4 + k], d[k] += factor * row[6 + k];
            }
        }
        for (int k = 0; k < 2; k++) sum[i + k] = a[k], sum[i + 2 + k] = b[k], sum[i + 4 + k] = c[k], sum[i + 6 + k] = d[k];
    }
}

/* Returns the rows' ceiling at z. Near rest that is below 0, and no row need be looked at. */
static double monomials_at(const block *b, const double *z, double *monomials)
{
    double ceiling = 0;
    for (int m = 0; m < b->monomials; m++) {
        double product = 1;
        for (int d = 0; d < b->degree; d++) product *= z[b->factors[d * b->monomials + m]];
        monomials[m] = product;
        ceiling += b->ceilings[m] * (product > -product ? product : -product);
    }
    return ceiling;
}

/* Every row as a polynomial in t = 1 - s, but for its constant. About the end most monomials have
 * a single term. */
static void tabulate_rest(const block *b, int width, const segment *line, double *table)
{
    double back[MAX_WIDTH], p[MAX_DEGREE + 1], by_power[MAX_DEGREE + 1][MAX_MONOMIALS];
    for (int j = 0; j < width; j++) back[j] = line->start[j] - line->end[j];
    for (int m = 0; m < b->monomials; m++) {
        monomial_along(b, m, line->end, back, p);
        for (int k = 1; k <= b->degree; k++) by_power[k][m] = p[k];
    }
    for (int k = 1; k <= b->degree; k++)
        combine(table + k * b->count, b->coefficients, by_power[k], b->monomials, b->count);
}

/* Without branches, so that it is done several rows at a time. */
static int all_within(const double *values, int count, double tolerance)
{
    double above[4] = {0};
    for (int i = 0; i < count; i += 4)
        for (int k = 0; k < 4; k++) above[k] = values[i + k] <= tolerance ? above[k] : 1;
    return above[0] + above[1] + above[2] + above[3] == 0;
}

/* These two return whether a row is above `tolerance` at s, and then its polynomial in s. */
static int cut_monomials(const block *b, int width, segment *line, double s, double tolerance, double *table, double *p)
{
    double *values = table, powers[MAX_DEGREE + 1] = {1}, worst = tolerance;
    int row = -1;
    if (line->tabulated == 0) {
        double monomials[MAX_MONOMIALS];
        if (monomials_at(b, line->end, monomials) <= 0 && s == 1) return 0;
        combine(table, b->coefficients, monomials, b->monomials, b->count);
    }
    if (line->tabulated < 2) {
        line->tabulated = 1;
        if (s == 1 && all_within(table, b->count, tolerance)) return 0;
        tabulate_rest(b, width, line, table);
        line->tabulated = 2;
    }
    if (s != 1) {
        for (int k = 1; k <= b->degree; k++) powers[k] = powers[k - 1] * (1 - s);
        values += (b->degree + 1) * b->count;
        combine(values, table, powers, b->degree + 1, b->count);
    }
    for (int i = 0; i < b->count; i++)
        if (!(values[i] <= worst)) {
            worst = values[i];
            row = i;
            if (worst != worst) break;
        }
    if (row < 0) return 0;
    for (int k = 0; k <= b->degree; k++) p[k] = 0;
    for (int k = b->degree; k >= 0; k--) {
        for (int j = b->degree; j > 0; j--) p[j] -= p[j - 1];
        p[0] += table[k * b->count + row];
    }
    return 1;
}

static void outputs_at(const block *b, int instant, int width, const double *z, double *y)
{
    for (int o = 0; o < b->outputs; o++) {
        const double *map = b->maps + (o * b->count + instant) * width;
        y[o] = 0;
        for (int j = 0; j < width; j++) y[o] += map[j] * z[j];
    }
}

static void polynomials_at(const block *b, const double *y, double *g)
{
    for (int t = 0; t < b->polynomials; t++) g[t] = 0;
    for (int m = 0; m < b->monomials; m++) {
        double monomial = 1;
        for (int d = 0; d < b->degree; d++) monomial *= y[b->factors[d * b->monomials + m]];
        for (int t = 0; t < b->polynomials; t++) g[t] += b->coefficients[t * b->monomials + m] * monomial;
    }
}

static int cut_factored(const block *b, int width, const segment *line, double s, double tolerance, double *p)
{
    double z[2 * MAX_WIDTH], start[2 * MAX_WIDTH], move[2 * MAX_WIDTH], y[MAX_OUTPUTS], change[MAX_OUTPUTS];
    double g[MAX_POLYNOMIALS], term[MAX_DEGREE + 1], worst = tolerance;
    int instant = -1, side = 0;
    for (int j = 0; j < width; j++) {
        start[j] = line->start[j];
        move[j] = line->end[j] - start[j];
        z[j] = start[j] + s * move[j];
    }
    if (b->folded) {
        for (int j = 1; j < width; j++) {
            double sign = z[j] < 0 ? -1 : 1;
            int k = width + j - 1;
            z[k] = sign * z[j], start[k] = sign * start[j], move[k] = sign * move[j];
        }
        width = 2 * width - 1;
    }
    for (int i = 0; i < b->count && worst == worst; i++) {
        double spread = 0;
        outputs_at(b, i, width, z, y);
        polynomials_at(b, y, g);
        for (int t = 1; t < b->polynomials; t++) spread += b->weights[(t - 1) * b->count + i] * size_of(g[t]);
        for (int k = 0; k < b->sides; k++) {
            double value = b->signs[k] * g[0] + spread - b->bounds[k * b->count + i];
            if (!(value <= worst)) {
                worst = value;
                instant = i;
                side = k;
            }
        }
    }
    if (instant < 0) return 0;
    outputs_at(b, instant, width, z, y);
    polynomials_at(b, y, g);
    g[0] = b->signs[side];
    for (int t = 1; t < b->polynomials; t++)
        g[t] = (g[t] < 0 ? -1 : 1) * b->weights[(t - 1) * b->count + instant];
    outputs_at(b, instant, width, start, y);
    outputs_at(b, instant, width, move, change);
    for (int k = 0; k <= b->degree; k++) p[k] = 0;
    p[0] = -b->bounds[side * b->count + instant];
    for (int m = 0; m < b->monomials; m++) {
        double coefficient = 0;
        for (int t = 0; t < b->polynomials; t++) coefficient += g[t] * b->coefficients[t * b->monomials + m];
        monomial_along(b, m, y, change, term);
        for (int k = 0; k <= b->degree; k++) p[k] += coefficient * term[k];
    }
    return 1;
}

/* The degree of a violated row's polynomial p, or 0 if every row holds at s. */
static int cut(const region *set, segment *line, double s, double tolerance, double *work, double *p)
{
    for (int i = 0; i < set->count; i++, line->block = (line->block + 1) % set->count) {
        const block *b = &set->blocks[line->block];
        if (b->maps ? cut_factored(b, set->width, line, s, tolerance, p)
                    : cut_monomials(b, set->width, line, s, tolerance, work, p))
            return b->degree;
    }
    return 0;
}

static void to_inner(const region *set, const double *point, double *z)
{
    z[0] = 1;
    for (int j = 1; j < set->width; j++) {
        z[j] = 0;
        for (int i = 0; i < set->inputs; i++) z[j] += set->frame[j * set->inputs + i] * (point[i] - set->origin[i]);
    }
}

static void lay(const region *set, const double *start, const double *end, segment *line)
{
    to_inner(set, start, line->start);
    to_inner(set, end, line->end);
    line->tabulated = line->block = 0;
}

static int contains(const region *set, const double *point, double tolerance, double *work)
{
    segment line;
    double p[MAX_DEGREE + 1];
    lay(set, point, point, &line);
    return !cut(set, &line, 1, tolerance, work, p);
}

/* The largest s in [0, 1] for which start + s (end - start) is in the set, or -1. */
static double last_inside(const region *set, const double *start, const double *end, double *work)
{
    segment line;
    double s = 1, length = 1, p[MAX_DEGREE + 1];
    lay(set, start, end, &line);
    for (int round = 0; round < MAX_CUTS; round++) {
        int degree = cut(set, &line, s, TOLERANCE, work, p);
        double constant, root;
        if (!degree) return s * length;
        constant = p[0];
        p[0] += AIM_INSIDE;
        root = last_nonpositive(p, degree, s);
        p[0] = constant;
        if (!(root >= 0) && !(constant <= TOLERANCE)) return -1;
        s = root >= 0 ? root : 0;
        if (value_at(p, degree, 1) > FAR_OUTSIDE) {
            for (int j = 0; j < set->width; j++) line.end[j] = line.start[j] + s * (line.end[j] - line.start[j]);
            line.tabulated = 0;
            length *= s;
            s = 1;
        }
    }
    return -1;
}

/* Cut a long segment where it is a width past the box for good, and say if it was cut.
 * Nothing overflows. */
static int cut_to_box(const region *set, const double *start, double *end)
{
    double half[MAX_POINT], z[MAX_WIDTH], size = 0, crossed = 0, length = DBL_MAX;
    for (int i = 0; i < set->inputs; i++) {
        half[i] = end[i] / 2 - start[i] / 2;
        if (size_of(half[i]) > size) size = size_of(half[i]);
    }
    if (size == 0) return 0;
    for (int i = 0; i < set->inputs; i++) half[i] /= size;
    to_inner(set, start, z);
    for (int j = 1; j < set->width; j++) {
        double move = 0, width = set->widths[j - 1], wall;
        for (int i = 0; i < set->inputs; i++) move += set->frame[j * set->inputs + i] * half[i];
        if (move == 0) continue;
        if (size_of(move / width) > crossed) crossed = size_of(move / width);
        wall = move > 0 ? set->upper[j - 1] + width : set->lower[j - 1] - width;
        if ((wall - z[j]) / move < length) length = (wall - z[j]) / move;
    }
    if (length < 0) length = 0;
    if (!(crossed * size > LONG_SEGMENT / 2 && length / 2 < size)) return 0;
    for (int i = 0; i < set->inputs; i++) end[i] = start[i] + length * half[i];
    return 1;
}

/* Move `point` to the last point towards `goal` that is inside as doubles can hold it, if any. */
static int advance(const region *set, double *point, const double *goal, double *work)
{
    double end[MAX_POINT] = {0}, trial[MAX_POINT] = {0}, fraction, s, retreat = FIRST_RETREAT;
    for (int i = 0; i < set->inputs; i++) end[i] = goal[i];
    if (cut_to_box(set, point, end) && contains(set, goal, TOLERANCE, work)) {
        for (int i = 0; i < set->inputs; i++) point[i] = goal[i];
        return 1;
    }
    s = fraction = last_inside(set, point, end, work);
    if (!(fraction >= 0)) return 0;
    for (;;) {
        for (int i = 0; i < set->inputs; i++) trial[i] = s == 1 ? end[i] : point[i] + s * (end[i] - point[i]);
        if (s == 1 || contains(set, trial, TOLERANCE, work)) break;
        if (s == 0) return 0;
        s = fraction * (1 - retreat);
        retreat *= 4;
    }
    for (int i = 0; i < set->inputs; i++) point[i] = trial[i];
    return 1;
}

/* Move point[axis] as little as possible to enter the set. Returns whether it could be done. */
static int enter_along(const region *set, double *point, int axis, double *work)
{
    double z[MAX_WIDTH], trial[MAX_POINT] = {0}, wanted[MAX_POINT] = {0}, walls[2] = {-DBL_MAX, DBL_MAX};
    double base = set->origin[axis], asked = point[axis], best = 0;
    int moves = 0, found = 0;
    for (int i = 0; i < set->inputs; i++) trial[i] = wanted[i] = point[i];
    /* Measured from the origin: beside a far point, the box's walls would round together. */
    trial[axis] = base;
    to_inner(set, trial, z);
    for (int j = 1; j < set->width; j++) {
        double rate = set->frame[j * set->inputs + axis], pad = 1e-6 * set->widths[j - 1];
        if (rate != 0) {
            double a = (set->lower[j - 1] - pad - z[j]) / rate, b = (set->upper[j - 1] + pad - z[j]) / rate;
            if ((a < b ? a : b) > walls[0]) walls[0] = a < b ? a : b;
            if ((a < b ? b : a) < walls[1]) walls[1] = a < b ? b : a;
            moves = 1;
        }
    }
    if (!moves) return contains(set, point, TOLERANCE, work);
    walls[0] += base, walls[1] += base;
    if (!(walls[0] <= walls[1])) return 0;
    wanted[axis] = asked < walls[0] ? walls[0] : asked > walls[1] ? walls[1] : asked;
    for (int side = 0; side < 2; side++) {
        trial[axis] = walls[side];
        if (!advance(set, trial, wanted, work)) continue;
        if (!found || size_of(trial[axis] - wanted[axis]) < size_of(best - wanted[axis])) best = trial[axis];
        found = 1;
    }
    if (found) point[axis] = best;
    return found;
}

/* Whether a point is inside, but for integration error and rounding. */
static int still_holds(const region *set, const double *point, double *work)
{
    double tolerance = STILL_INSIDE;
    for (int i = 0; i < set->inputs; i++) tolerance += set->rounding[i] * size_of(point[i]);
    return contains(set, point, tolerance, work);
}
