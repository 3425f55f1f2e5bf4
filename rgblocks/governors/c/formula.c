/* A row as a function of a few variables u, which begin with 1 and the outputs. */

/* Every monomial lists three factors or more, padded with the 1. Only where doubles are done in
 * software does it pay to look for that. */
#if defined __arm__ && !(defined __ARM_FP && __ARM_FP & 8)
#define IS_PADDING(factor) (!(factor))
#else
#define IS_PADDING(factor) 0
#endif

#define FACTORS(f) (MAX_DEGREE > 3 ? (f)->degree : 3)

static inline double monomial_of(const formula *f, int m, const double *u)
{
    const short *factors = f->factors + m * FACTORS(f);
    double value = f->coefficients[m] * u[factors[0]];
    if (IS_PADDING(factors[1])) return value;
    value *= u[factors[1]];
    if (IS_PADDING(factors[2])) return value;
    value *= u[factors[2]];
    for (int d = 3; d < FACTORS(f); d++) value *= u[factors[d]];
    return value;
}

/* Its tangent at u, at u + move. Its value at u is added to `*at_u`. */
static inline double monomial_tangent(const formula *f, int m, const double *u, const double *move, double *at_u)
{
    const short *k = f->factors + m * FACTORS(f);
    if (FACTORS(f) > 3) return tangent_of(f->coefficients[m], k, 1, f->degree, u, move, at_u);
    double pair = u[k[0]] * u[k[1]], last = f->coefficients[m] * u[k[2]];
    *at_u += pair * last;
    return (pair + move[k[0]] * u[k[1]] + u[k[0]] * move[k[1]]) * last + pair * f->coefficients[m] * move[k[2]];
}

static inline double polynomial_of(const formula *f, int t, const double *u)
{
    double value = 0;
    for (int m = t ? f->ends[t - 1] : 0; m < f->ends[t]; m++) value += monomial_of(f, m, u);
    return value;
}

/* The sizes of all polynomials but the first. */
static double spread_of(const formula *f, const double *u)
{
    double spread = 0;
    for (int t = 1, m = f->ends[0]; t < f->polynomials; t++) {
        double value = 0;
        for (; m < f->ends[t]; m++) value += monomial_of(f, m, u);
        spread += magnitude(value);
    }
    return spread;
}

/* The first polynomial's tangent at u, at u + move. */
static inline double nominal_tangent(const formula *f, const double *u, const double *move)
{
    double value = 0, tangent = 0;
    for (int m = 0; m < f->ends[0]; m++) tangent += monomial_tangent(f, m, u, move, &value);
    return tangent;
}

static inline double spread_tangent(const formula *f, const double *u, const double *move)
{
    double spread = 0;
    for (int t = 1, m = f->ends[0]; t < f->polynomials; t++) {
        double value = 0, tangent = 0;
        for (; m < f->ends[t]; m++) tangent += monomial_tangent(f, m, u, move, &value);
        spread += value < 0 ? -tangent : tangent;
    }
    return spread;
}

/* One side, without its bound, for a question that is put in terms of u. */
static double formula_row(const formula *f, int side, const question *asked)
{
    double value = 0;
    for (int t = 0, m = 0; t < f->polynomials; t++) {
        double part = polynomial_of(f, t, asked->z), sign = t ? (part < 0 ? -1 : 1) : f->signs[side];
        value += sign * part;
        for (; m < f->ends[t]; m++) {
            const short *factors = f->factors + m * FACTORS(f);
            if (asked->slopes) add_slopes(asked->slopes, sign * f->coefficients[m], factors, 1, FACTORS(f), asked->z);
            if (asked->along) add_along(asked->along, sign * f->coefficients[m], factors, 1, FACTORS(f), asked->start, asked->move);
        }
    }
    return value;
}

/* Room to put a question in terms of u. */
typedef struct {
    double u[MAX_VARIABLES], start[MAX_VARIABLES], move[MAX_VARIABLES], slopes[PLANS ? MAX_VARIABLES : 1];
} restated;

/* From `room->u`, of `count` variables. The outputs of `start` and `move` are left to the caller. */
static question restate(restated *room, int count, const question *asked)
{
    question own = {room->u, room->start, room->move, PLANS && asked->slopes ? room->slopes : 0, asked->along, count};
    assign(room->start, room->u, count);
    fill(room->move, 0, count);
    if (own.slopes) fill(own.slopes, 0, count);
    return own;
}
