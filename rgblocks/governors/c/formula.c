/* A row as a function of a few variables u, which begin with 1 and the outputs. */

static inline double monomial_of(const formula *f, int m, const double *u)
{
    double value = f->coefficients[m];
    for (const short *factor = f->factors + m * f->degree, *end = factor + f->degree; factor < end && *factor; factor++)
        value *= u[*factor];
    return value;
}

static double polynomial_of(const formula *f, int t, const double *u)
{
    double value = 0;
    for (int m = t ? f->ends[t - 1] : 0; m < f->ends[t]; m++) value += monomial_of(f, m, u);
    return value;
}

/* The sizes of all polynomials but the first. */
static double spread_of(const formula *f, const double *u)
{
    double spread = 0;
    for (int t = 1; t < f->polynomials; t++) spread += magnitude(polynomial_of(f, t, u));
    return spread;
}

/* The tangents at u of the first polynomial and of the others' `spread`, at u + move. */
static inline double tangents_of(const formula *f, const double *u, const double *move, double *spread)
{
    double nominal = *spread = 0;
    for (int t = 0, m = 0; t < f->polynomials; t++) {
        double value = 0, tangent = 0;
        for (; m < f->ends[t]; m++) tangent += tangent_of(f->coefficients[m], f->factors + m * f->degree, 1, f->degree, u, move, &value);
        if (t) *spread += value < 0 ? -tangent : tangent;
        else nominal = tangent;
    }
    return nominal;
}

/* One side, without its bound, for a question that is put in terms of u. */
static double formula_row(const formula *f, int side, const question *asked)
{
    double value = 0;
    for (int t = 0, m = 0; t < f->polynomials; t++) {
        double part = polynomial_of(f, t, asked->z), sign = t ? (part < 0 ? -1 : 1) : f->signs[side];
        value += sign * part;
        for (; m < f->ends[t]; m++) {
            const short *factors = f->factors + m * f->degree;
            if (asked->slopes) add_slopes(asked->slopes, sign * f->coefficients[m], factors, 1, f->degree, asked->z);
            if (asked->along) add_along(asked->along, sign * f->coefficients[m], factors, 1, f->degree, asked->start, asked->move);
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
