/* A pass over a set's rows. */
#define MAX_WIDTH (MAX_POINT + 1)

/* It meets each row that is not at or below the `floor`. Without a `visit` it keeps the `worst` of
 * them, or with `any` the first. Rows are numbered from `first` in the block at hand.
 *
 * With a `base`, a row counts as its tangent there, and may be passed over unless it is `watched`.
 *
 * The rows lie in 32 bands, each of 2^`band` rows. Rows in a table set their band's bit in `broken`
 * if they are above TOLERANCE. They are passed over if it is set in `spared`, which makes the pass
 * `partial`.
 */
typedef struct scan scan;
struct scan {
    double floor, worst;
    int row, first, any, done, band, partial;
    unsigned long spared, broken;
    void (*visit)(scan *pass, int row, double value);
    void *owner;
    const double *base;
    const unsigned char *watched; /* a bit for each row, or null for all */
};

/* Whether any of `count` rows is watched. */
static inline int watches_any(const scan *pass, int row, int count)
{
    if (!pass->watched) return 1;
    unsigned first = (unsigned)(pass->first + row), last = first + (unsigned)count - 1;
    const unsigned char *at = pass->watched + first / 8, *end = pass->watched + last / 8;
    unsigned bits = *at & 0xffu << first % 8;
    while (!bits && at < end) bits = *++at;
    return (at < end ? bits : bits & 0xffu >> (7 - last % 8)) != 0;
}

static inline unsigned long band_of(const scan *pass, int row) { return 1ul << ((pass->first + row) >> pass->band); }

static inline int spares(scan *pass, int row) { return pass->spared & band_of(pass, row) && (pass->partial = 1); }

static void meet(scan *pass, int row, double value)
{
    if (!(value <= pass->worst)) pass->worst = value, pass->row = pass->first + row;
    if (value != value || pass->any) pass->done = 1;
    else if (pass->visit) pass->visit(pass, pass->first + row, value);
    else pass->floor = value;
}

/* Every kind of row is the largest of a few polynomials. These take the one that it equals at `z`.
 * With `slopes` they give its gradient. With `along` they give it on the line start + s move. */
typedef struct {
    const double *z, *start, *move;
    double *slopes, *along;
    int width;
} question;

/* The slope of a size. On a kink it takes neither side. */
static inline double side_of(double value) { return (value > KINK) - (value < -KINK); }

/* p += factor times a monomial, on the line base + s move. Its factors are `step` apart. */
static inline void add_along(double *p, double factor, const short *factors, int step, int degree, const double *base, const double *move)
{
    double term[MAX_DEGREE + 1];
    int top = 0;
    term[0] = 1;
    for (int d = 0; d < degree; d++) {
        double from = base[factors[d * step]], by = move[factors[d * step]];
        if (by == 0) {
            factor *= from;
            continue;
        }
        term[top + 1] = term[top] * by;
        for (int k = top++; k > 0; k--) term[k] = term[k] * from + term[k - 1] * by;
        term[0] *= from;
    }
    add_scaled(p, factor, term, top + 1);
}

/* A monomial's tangent at `base`, at base + move. Its value at `base` is added to `*at_base`. */
static inline double tangent_of(double factor, const short *factors, int step, int degree, const double *base, const double *move, double *at_base)
{
    double change = 0;
    for (int d = 0; d < degree && factors[d * step]; d++) {
        change = change * base[factors[d * step]] + factor * move[factors[d * step]];
        factor *= base[factors[d * step]];
    }
    *at_base += factor;
    return factor + change;
}

/* slopes += factor times a monomial's gradient at u. */
static inline void add_slopes(double *slopes, double factor, const short *factors, int step, int degree, const double *u)
{
    if (PLANS && degree == 3) {
        int a = factors[0], b = factors[step], c = factors[2 * step];
        slopes[a] += factor * u[b] * u[c], slopes[b] += factor * u[a] * u[c], slopes[c] += factor * u[a] * u[b];
        return;
    }
    for (int left_out = 0; PLANS && left_out < degree; left_out++) {
        double others = factor;
        for (int d = 0; d < degree; d++)
            if (d != left_out) others *= u[factors[d * step]];
        slopes[factors[left_out * step]] += others;
    }
}
