/* Arithmetic on enclosures. A value is a quadratic in the parameters p, plus a linear form in u
 * whose coefficients are affine in p, plus or minus a remainder. Each p is in [-1, 1]. u is the
 * time within a step, a point of the unit ball, then the disturbances, each in [-1, 1].
 * A remainder of NaN means that the value may not exist. */

enum { SUM, PRODUCT, EXTREME, ABOVE, AT_LEAST, FLOOR, SELECT, SINE, EXP, LOG, POWER, ATAN, TANH, ASIN };

/* A program for one tape names its kinds, and so links only the functions that it needs. */
#ifndef USED_KINDS
#define USED_KINDS (~0)
#endif
#define IS(op, name) ((USED_KINDS >> (name) & 1) && (op)->kind == (name))

typedef struct {
    int parameters, ball, linear, terms, width;
} layout;

/* Bounds on the parts of a value: of degree 1 and 2 in p, and linear in u without and with p. */
typedef struct {
    double first, second, plain, mixed;
} sizes;

static layout layout_of(int parameters, int ball, int disturbances)
{
    layout s = {parameters, ball, 1 + ball + disturbances, 0, 0};
    s.terms = (parameters + 1) * (parameters + 2) / 2;
    s.width = s.terms + (1 + parameters) * s.linear + 1;
    return s;
}

#define FORM(value, i) ((value) + s->terms + (i) * s->linear)
#define REMAINDER(value) ((value)[s->width - 1])

static double form_size(const layout *s, const double *u)
{
    return fabs(u[0]) + length(u + 1, s->ball) + absolute_sum(u + 1 + s->ball, s->linear - 1 - s->ball);
}

static sizes sizes_of(const layout *s, const double *a)
{
    int count = s->parameters;
    sizes z = {absolute_sum(a + 1, count), absolute_sum(a + 1 + count, s->terms - 1 - count), 0, 0};
    z.plain = form_size(s, FORM(a, 0));
    for (int i = 1; i <= count; i++)
        z.mixed += form_size(s, FORM(a, i));
    return z;
}

static double total(sizes z)
{
    return z.first + z.second + z.plain + z.mixed;
}

static double radius_of(const layout *s, const double *a)
{
    return total(sizes_of(s, a)) + REMAINDER(a);
}

static void set_range(const layout *s, double *out, double low, double high)
{
    clear(out, s->width);
    out[0] = low == high ? low : low / 2 + high / 2;
    REMAINDER(out) = isfinite(out[0]) ? high / 2 - low / 2 : NAN;
}

static void combine(const layout *s, double *out, double p, const double *a, double q, const double *b)
{
    double remainder = fabs(p) * REMAINDER(a) + fabs(q) * REMAINDER(b);
    for (int k = 0; k < s->width - 1; k++)
        out[k] = p * a[k] + q * b[k];
    REMAINDER(out) = remainder;
}

static void multiply(const layout *s, double *restrict out, const double *a, const double *b)
{
    sizes x = sizes_of(s, a), y = a == b ? x : sizes_of(s, b);
    int count = s->parameters, square = 1 + count;
    for (int k = 1; k < s->width - 1; k++)
        out[k] = a[0] * b[k] + b[0] * a[k];
    out[0] = a[0] * b[0];
    for (int i = 1; i <= count; i++) {
        for (int j = i; j <= count; j++)
            out[square++] += i == j ? a[i] * b[i] : a[i] * b[j] + a[j] * b[i];
        for (int k = 0; k < s->linear; k++)
            FORM(out, i)[k] += a[i] * FORM(b, 0)[k] + b[i] * FORM(a, 0)[k];
    }
    double dropped = x.first * y.second + x.second * (y.first + y.second) + x.plain * y.second +
                     y.plain * x.second + x.mixed * (y.first + y.second) +
                     y.mixed * (x.first + x.second) + (x.plain + x.mixed) * (y.plain + y.mixed);
    REMAINDER(out) = dropped + REMAINDER(a) * (fabs(b[0]) + total(y) + REMAINDER(b)) +
                     REMAINDER(b) * (fabs(a[0]) + total(x));
}

/* A function and two derivatives at a point; on an interval, its range and third derivative. */
typedef struct {
    double value, slope, bend, low, high, third;
} expansion;

static expansion expand_power(double k, double at, double low, double high)
{
    double value = pow(at, k), left = pow(low, k), right = pow(high, k);
    expansion e = {value, k * value / at, k * (k - 1) * value / (at * at), fmin(left, right), fmax(left, right), 0};
    /* Of the two ends, only the one nearer to 0 or the one further from it can be the larger. */
    double end = k < 3 ? fmin(fabs(low), fabs(high)) : fmax(fabs(low), fabs(high));
    e.third = fabs(k * (k - 1) * (k - 2)) * pow(end, k - 3);
    if (k < 0 && k == floor(k) ? !(low > 0 || high < 0) : !(low > 0 || (low == 0 && k > 0)))
        e.low = NAN;
    return e;
}

static expansion expand(const operation *op, double at, double low, double high)
{
    double near = low > 0 ? low : high < 0 ? -high : 0, far = fmax(-low, high), f, g;
    if (IS(op, SINE)) { /* of the argument plus p quarter turns, for p of 0 or 1 */
        f = op->p ? cos(at) : sin(at), g = op->p ? -sin(at) : cos(at);
        return (expansion){f, g, -f, -1, 1, fmin(1, fabs(g) + fmax(at - low, high - at))};
    }
    if (IS(op, EXP)) {
        f = exp(at), g = exp(high);
        return (expansion){f, f, f, exp(low), g, g};
    }
    if (IS(op, LOG))
        return (expansion){log(at), 1 / at, -1 / (at * at), log(low), log(high), 2 / (low * low * low)};
    if (IS(op, ATAN)) {
        f = 1 / (1 + at * at), g = 1 / (1 + near * near);
        return (expansion){atan(at), f, -2 * at * f * f, atan(low), atan(high), fmin(2, 6 * g * g)};
    }
    if (IS(op, TANH)) {
        f = tanh(at), g = 1 / cosh(near);
        return (expansion){f, 1 - f * f, -2 * f * (1 - f * f), tanh(low), tanh(high), fmin(2, 4 * g * g)};
    }
    if (IS(op, ASIN)) {
        f = 1 / sqrt(1 - at * at), g = (1 + 2 * far * far) / pow(1 - far * far, 2.5);
        return (expansion){asin(at), f, at * f * f * f, asin(low), asin(high), g};
    }
    return IS(op, POWER) ? expand_power(op->p, at, low, high) : (expansion){NAN, NAN, NAN, NAN, NAN, NAN};
}

/* By Taylor's theorem, or by the plain range where that is no wider. `spare` holds one value. */
static void apply(const layout *s, const operation *op, double *out, const double *a, double *spare)
{
    double radius = radius_of(s, a), low = fmax(a[0] - radius, op->q), high = fmin(a[0] + radius, op->r);
    if (!isfinite(a[0] + radius)) {
        set_range(s, out, NAN, NAN);
        return;
    }
    expansion e = expand(op, a[0], fmin(low, high), fmax(low, high));
    if (!isfinite(e.low + e.high)) {
        set_range(s, out, NAN, NAN);
        return;
    }
    if (radius == 0) {
        set_range(s, out, e.value, e.value);
        return;
    }
    copy(spare, a, s->width);
    spare[0] = 0;
    multiply(s, out, spare, spare);
    combine(s, out, e.slope, spare, e.bend / 2, out);
    out[0] = e.value;
    REMAINDER(out) += e.third * radius * radius * radius / 6;
    /* Rounding may close a tiny range, and a slope must survive that. */
    double widest = (e.high - e.low) / 2 + 1e-15 * (fabs(e.value) + fabs(e.slope * a[0]));
    if (!(REMAINDER(out) <= widest && low <= a[0] && a[0] <= high))
        set_range(s, out, e.low, e.high);
}

static void step_function(const layout *s, int kind, double *out, const double *a)
{
    double radius = radius_of(s, a), low = a[0] - radius, high = a[0] + radius;
    if (!isfinite(low + high))
        set_range(s, out, NAN, NAN);
    else if (kind == ABOVE)
        set_range(s, out, low > 0, high > 0);
    else if (kind == AT_LEAST)
        set_range(s, out, low >= 0, high >= 0);
    else
        set_range(s, out, floor(low), floor(high));
}

/* The larger of a and b, or for a `sign` of -1 the smaller. */
static void extreme(const layout *s, double sign, double *out, const double *a, const double *b)
{
    combine(s, out, sign, a, -sign, b);
    double radius = radius_of(s, out), low = out[0] - radius, high = out[0] + radius;
    if (!isfinite(low + high))
        set_range(s, out, NAN, NAN);
    else if (low >= 0 || high <= 0)
        copy(out, low >= 0 ? a : b, s->width);
    else {
        /* max(a - b, 0) lies between its chord and the parallel through the kink. */
        double share = high / (high - low), gap = -share * low / 2;
        combine(s, out, share, a, 1 - share, b);
        out[0] += sign * gap;
        REMAINDER(out) += gap;
    }
}

static void choose(const layout *s, double *out, const double *test, const double *a, const double *b)
{
    double radius = radius_of(s, test);
    if (!isfinite(test[0] + radius))
        set_range(s, out, NAN, NAN);
    else if (fabs(test[0]) > radius)
        copy(out, a, s->width);
    else if (radius == 0)
        copy(out, b, s->width);
    else {
        combine(s, out, 0.5, a, -0.5, b);
        double gap = fabs(out[0]) + total(sizes_of(s, out));
        double remainder = isnan(REMAINDER(out)) ? NAN : fmax(REMAINDER(a), REMAINDER(b));
        combine(s, out, 0.5, a, 0.5, b);
        REMAINDER(out) = gap + remainder;
    }
}

static int input_count(const tape *t)
{
    return t->states + t->commands + t->parameters + t->disturbances;
}

/* There is room in `registers` for one spare value after the last. */
static void run(const tape *t, const routine *r, const layout *s, double *registers)
{
    size_t width = s->width, first = input_count(t);
    double *spare = registers + (first + t->operation_count) * width;
    for (int i = 0; i < r->count; i++) {
        const operation *op = t->operations + r->steps[i];
        double *out = registers + (first + r->steps[i]) * width;
        const double *a = registers + op->a * width, *b = registers + op->b * width;
        if (op->kind == SUM && op->c)
            set_range(s, out, op->r, op->r);
        else if (op->kind == SUM) {
            combine(s, out, op->p, a, op->q, b);
            out[0] += op->r;
        } else if (op->kind == PRODUCT)
            multiply(s, out, a, b);
        else if (op->kind == EXTREME)
            extreme(s, op->p, out, a, b);
        else if (op->kind == SELECT)
            choose(s, out, a, b, registers + op->c * width);
        else if (op->kind < SELECT)
            step_function(s, op->kind, out, a);
        else
            apply(s, op, out, a, spare);
    }
}
