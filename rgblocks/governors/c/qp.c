/* The u of least norm with a u <= b for each of some rows, by a dual active-set method.
 *
 * From u = 0 it takes in the most violated row, and lets go of any whose multiplier would turn
 * negative. Rows may be added between solves, which go on from the last answer. Answers only
 * propose: nothing rests on their being right.
 */

#define QP_SLACK 1e-11
/* A row whose part across the held ones is shorter than the root of this depends on them. */
#define QP_DEPENDENT 1e-22

/* A row is a, then b, then a label that is the caller's. Held row i is basis i, whose squared
 * length is lengths[i], plus mix[i][j] times each earlier basis j, which are orthogonal. */
typedef struct {
    int size, count, capacity, held, order[MAX_UNKNOWNS];
    double *rows, *basis, *mix, u[MAX_UNKNOWNS], lengths[MAX_UNKNOWNS], multipliers[MAX_UNKNOWNS];
} qp;

/* `memory` holds capacity (size + 2) + 2 size^2 numbers. */
static void qp_start(qp *q, int size, int capacity, double *memory)
{
    q->size = size, q->capacity = capacity, q->count = q->held = 0;
    q->basis = memory, q->mix = memory + size * size, q->rows = q->mix + size * size;
    fill(q->u, 0, size);
}

static double *qp_row(const qp *q, int i) { return q->rows + i * (q->size + 2); }

static int qp_holds(const qp *q, int i)
{
    for (int k = 0; k < q->held; k++)
        if (q->order[k] == i) return 1;
    return 0;
}

/* By how much u breaks a row, beyond what rounding explains. */
static double qp_excess(const qp *q, const double *row)
{
    return inner(row, q->u, q->size) - row[q->size] - QP_SLACK - 4 * DBL_EPSILON * magnitude(row[q->size]);
}

/* Bring a row to unit size. Returns 0 if it does not depend on u. */
static int qp_scale(double *row, int size)
{
    double most = largest_size(row, size);
    if (!(most > 1e-12)) return 0;
    for (int j = 0; j <= size; j++) row[j] /= most;
    return 1;
}

/* Split a row into `shares` of the first `count` bases, and the part `across` them. */
static double qp_split(const qp *q, int count, const double *row, double *shares, double *across)
{
    int n = q->size;
    double before = inner(row, row, n), after = before;
    assign(across, row, n);
    fill(shares, 0, count);
    /* Where most of the row cancels, a second round takes out what rounding left. */
    for (int round = 0; round < 2 && (!round || after < 0.01 * before); round++) {
        for (int k = 0; k < count; k++) {
            double share = inner(q->basis + k * n, across, n) / q->lengths[k];
            add_scaled(across, -share, q->basis + k * n, n);
            shares[k] += share;
        }
        after = inner(across, across, n);
    }
    return after;
}

/* Each later row takes its share of the basis that is freed, and hands on what is across it. */
static void qp_let_go(qp *q, int k)
{
    int n = q->size;
    double freed[MAX_UNKNOWNS], length = q->lengths[k];
    assign(freed, q->basis + k * n, n);
    for (q->held--; k < q->held; k++) {
        double *basis = q->basis + k * n, *mix = q->mix + k * n, share = mix[n + k];
        q->order[k] = q->order[k + 1], q->multipliers[k] = q->multipliers[k + 1];
        q->lengths[k] = q->lengths[k + 1] + share * share * length;
        double back = share * length / q->lengths[k], kept = q->lengths[k + 1] / q->lengths[k];
        for (int j = 0; j < n; j++) {
            basis[j] = basis[n + j] + share * freed[j];
            freed[j] = kept * freed[j] - back * basis[n + j];
        }
        length *= kept;
        assign(mix, mix + n, k);
        for (int i = k + 2; i <= q->held; i++) {
            double *later = q->mix + i * n + k, on_freed = later[0], on_own = later[1];
            later[0] = kept * on_own + back * on_freed, later[1] = on_freed - share * on_own;
        }
    }
}

/* Returns 0 if the row cannot be kept together with those that are held. */
static int qp_take_in(qp *q, int i)
{
    const double *row = qp_row(q, i);
    double shares[MAX_UNKNOWNS], parts[MAX_UNKNOWNS], across[MAX_UNKNOWNS], own = 0;
    for (int n = q->size, round = 0; round <= n; round++) {
        int held = q->held, loose = -1;
        double length = qp_split(q, held, row, shares, across), step = DBL_MAX;
        int free = held < n && length > QP_DEPENDENT;
        if (free) step = larger_of(inner(row, q->u, n) - row[n], 0) / length;
        assign(parts, shares, held);
        for (int k = held - 1; k >= 0; k--) {
            add_scaled(parts, -parts[k], q->mix + k * n, k);
            if (parts[k] > 1e-13 && q->multipliers[k] / parts[k] < step) step = q->multipliers[k] / parts[k], loose = k;
        }
        if (!(step < DBL_MAX)) return 0;
        if (free) add_scaled(q->u, -step, across, n);
        add_scaled(q->multipliers, -step, parts, held);
        own += step;
        if (loose < 0) {
            assign(q->basis + held * n, across, n);
            assign(q->mix + held * n, shares, held);
            q->order[held] = i, q->lengths[held] = length, q->multipliers[q->held++] = own;
            return 1;
        }
        qp_let_go(q, loose);
    }
    return 0;
}

/* Returns 0 if no u keeps all rows, or none was found. */
static int qp_solve(qp *q)
{
    for (int round = 0; round < QP_ROUNDS * (q->size + 1); round++) {
        double most = 0;
        int worst = -1;
        for (int i = 0; i < q->count; i++) {
            double excess = qp_excess(q, qp_row(q, i));
            if (excess > most && !qp_holds(q, i)) most = excess, worst = i;
        }
        if (worst < 0) return all_finite(q->u, q->size);
        if (!qp_take_in(q, worst)) return 0;
    }
    return 0;
}
