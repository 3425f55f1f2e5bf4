/* A pass over a set's rows. */
#define MAX_WIDTH (MAX_POINT + 1)

/* It meets each row that is not at or below the `floor`. Without a `visit` it keeps the `worst` of
 * them, or with `any` the first. Rows are numbered from `first` in the block at hand.
 *
 * With a `base`, a row counts as its tangent there, and may be passed over unless it is `watched`.
 */
typedef struct scan scan;
struct scan {
    double floor, worst;
    int row, first, any, done;
    void (*visit)(scan *pass, int row, double value);
    void *owner;
    const double *base;
    const unsigned char *watched; /* a bit for each row, or null for all */
};

static inline int watches(const scan *pass, int row)
{
    unsigned bit = (unsigned)(pass->first + row);
    return !pass->watched || pass->watched[bit / 8] >> bit % 8 & 1;
}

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
    term[0] = factor;
    for (int d = 0; d < degree; d++) {
        int entry = factors[d * step];
        term[d + 1] = term[d] * move[entry];
        for (int k = d; k > 0; k--) term[k] = term[k] * base[entry] + term[k - 1] * move[entry];
        term[0] *= base[entry];
    }
    add_scaled(p, 1, term, degree + 1);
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
