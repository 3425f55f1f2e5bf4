/* Steps for a stiff plant: the implicit Radau IIA method of order 5, in place of a model's attempt(). */

#define ROOT_6 2.449489742783178
#define REAL_ROOT (1 / 3.637834252744496) /* the real eigenvalue of RADAU_WEIGHTS */
#define MAX_NEWTON_ROUNDS 10

static const double RADAU_TIMES[3] = {(4 - ROOT_6) / 10, (4 + ROOT_6) / 10, 1};
static const double RADAU_ERROR[3] = {(-13 - 7 * ROOT_6) / 3, (-13 + 7 * ROOT_6) / 3, -1.0 / 3};
static const double RADAU_WEIGHTS[3][3] = {
    {(88 - 7 * ROOT_6) / 360, (296 - 169 * ROOT_6) / 1800, (-2 + 3 * ROOT_6) / 225},
    {(296 + 169 * ROOT_6) / 1800, (88 + 7 * ROOT_6) / 360, (-2 - 3 * ROOT_6) / 225},
    {(16 - ROOT_6) / 36, (16 + ROOT_6) / 36, 1.0 / 9}};

enum { ORDER = CONTINUOUS_STATES + !CONTINUOUS_STATES };

/* Nothing here outlives a step. changes[3 i + s] is stage s of state i, less x: in that order, the
 * zeros of a banded plant stay in `matrix`. */
typedef struct {
    double jacobian[ORDER][ORDER], matrix[9 * ORDER * ORDER];
    double slope[ORDER], point[ORDER], changes[3 * ORDER], slopes[3 * ORDER], update[3 * ORDER];
    int pivots[3 * ORDER];
} stiff_work;

/* Whether stability is what keeps steps to h: h times the Jacobian's spectral radius is large. */
static int is_stiff(stiff_work *work, double h)
{
    double growth = 0, *from = work->point, *to = work->slope;
    for (int i = 0; i < ORDER; i++) from[i] = sin(i + 1.0);
    for (int round = 0; round < 40; round++) {
        double size = 0;
        for (int i = 0; i < ORDER; i++) {
            to[i] = 0;
            for (int j = 0; j < ORDER; j++) to[i] += work->jacobian[i][j] * from[j];
            size += fabs(to[i]);
        }
        for (int i = 0; i < ORDER; i++) from[i] = to[i] / size;
        if (round >= 8) growth += log(size) / 32;
    }
    return h * exp(growth) > 2.5;
}

/* LU in place. A singular matrix leaves values that are not finite, and the step is then refused. */
static void factorise(double *matrix, int *pivots, int n)
{
    for (int k = 0; k < n; k++) {
        double *top = matrix + (size_t)k * n, *best = top;
        for (double *row = top; row < matrix + (size_t)n * n; row += n)
            if (fabs(row[k]) > fabs(best[k])) best = row;
        pivots[k] = (int)((best - matrix) / n);
        for (int j = k; j < n; j++) {
            double held = top[j];
            top[j] = best[j], best[j] = held;
        }
        for (double *row = top + n; row < matrix + (size_t)n * n; row += n)
            if ((row[k] /= top[k]) != 0)
                for (int j = k + 1; j < n; j++) row[j] -= row[k] * top[j];
    }
}

static void solve(const double *matrix, const int *pivots, int n, double *b)
{
    for (int k = 0; k < n; k++) {
        double held = b[pivots[k]];
        b[pivots[k]] = b[k], b[k] = held;
        for (int i = k + 1; i < n; i++) b[i] -= matrix[(size_t)i * n + k] * held;
    }
    for (int k = n - 1; k >= 0; k--) {
        for (int j = k + 1; j < n; j++) b[k] -= matrix[(size_t)k * n + j] * b[j];
        b[k] /= matrix[(size_t)k * n + k];
    }
}

static double size_of_state(const rg_run *run, int i, double value, double least)
{
    return extent(smaller(run->span[2 * i], value), larger(run->span[2 * i + 1], value), least);
}

/* The root mean square of the errors in `update`, `each` to a state, as a share of the tolerance. */
static double share_of_tolerance(const rg_run *run, const stiff_work *work, int each)
{
    double total = 0;
    for (int k = 0; k < each * ORDER; k++) {
        int i = k / each;
        double size = size_of_state(run, i, run->x[i] + work->changes[3 * i + 2], ROUNDING / run->rtol);
        double share = work->update[k] / (run->atol + run->rtol * size);
        total += share * share;
    }
    return sqrt(total / (each * ORDER));
}

static void rates_at(rg_run *run, double t, const double *x, double *found)
{
    (run->sliding.count ? run->sliding_rates : run->model->rates)(run, t, x, found);
}

static void linearise(rg_run *run, stiff_work *work)
{
    rates_at(run, run->t, run->x, work->slope);
    memcpy(work->point, run->x, sizeof work->point);
    for (int j = 0; j < ORDER; j++) {
        double size = size_of_state(run, j, run->x[j], 1e-5), shift = 1e-7 * (size != 0 ? size : 1);
        work->point[j] += shift;
        rates_at(run, run->t, work->point, work->slopes);
        work->point[j] = run->x[j];
        for (int i = 0; i < ORDER; i++) {
            double entry = (work->slopes[i] - work->slope[i]) / shift;
            work->jacobian[i][j] = isfinite(entry) ? entry : 0;
        }
    }
}

/* Newton's method. Returns whether it converged. */
static int find_stages(rg_run *run, stiff_work *work, double h, double last)
{
    const int n = 3 * ORDER;
    double moved = INFINITY;
    for (int a = 0; a < n; a++)
        for (int b = 0; b < n; b++)
            work->matrix[(size_t)a * n + b] =
                (a == b) - h * RADAU_WEIGHTS[a % 3][b % 3] * work->jacobian[a / 3][b / 3];
    factorise(work->matrix, work->pivots, n);
    memset(work->changes, 0, sizeof work->changes);
    for (int round = 0; round < MAX_NEWTON_ROUNDS; round++) {
        double earlier = moved;
        for (int s = 0; s < 3; s++) {
            for (int i = 0; i < ORDER; i++) work->point[i] = run->x[i] + work->changes[3 * i + s];
            rates_at(run, s == 2 ? last : run->t + RADAU_TIMES[s] * h, work->point, work->slopes + s * ORDER);
        }
        for (int a = 0; a < n; a++) {
            work->update[a] = -work->changes[a];
            for (int s = 0; s < 3; s++) work->update[a] += h * RADAU_WEIGHTS[a % 3][s] * work->slopes[s * ORDER + a / 3];
        }
        solve(work->matrix, work->pivots, n, work->update);
        for (int a = 0; a < n; a++) work->changes[a] += work->update[a];
        moved = share_of_tolerance(run, work, 3);
        if (moved <= 0.01) return 1;
        if (!(moved < earlier)) break;
    }
    return moved <= 0.3; /* rounding may allow no better */
}

/* The gap to an embedded method of order 3, with its stiff part damped. */
static double estimate_error(rg_run *run, stiff_work *work, double h)
{
    for (int i = 0; i < ORDER; i++) {
        work->update[i] = REAL_ROOT * h * work->slope[i];
        for (int s = 0; s < 3; s++) work->update[i] += REAL_ROOT * RADAU_ERROR[s] * work->changes[3 * i + s];
        for (int j = 0; j < ORDER; j++) work->matrix[i * ORDER + j] = (i == j) - REAL_ROOT * h * work->jacobian[i][j];
    }
    factorise(work->matrix, work->pivots, ORDER);
    solve(work->matrix, work->pivots, ORDER, work->update);
    return share_of_tolerance(run, work, 1);
}

static double stiff_attempt(rg_run *run, stiff_work *work, double h, double last)
{
    double error;
    linearise(run, work);
    if (!find_stages(run, work, h, last)) return 1e4;
    error = estimate_error(run, work, h);
    error *= error; /* the runtime sizes steps for an error that goes as h^8 */
    if (!(error <= 1)) return error;
    for (int i = 0; i < ORDER; i++) {
        double *c = run->polynomials + 8 * i, change = work->changes[3 * i + 2], bends[2];
        run->next_x[i] = run->x[i] + change;
        run->span[2 * i] = smaller(run->span[2 * i], run->next_x[i]);
        run->span[2 * i + 1] = larger(run->span[2 * i + 1], run->next_x[i]);
        for (int s = 0; s < 2; s++) bends[s] = (work->changes[3 * i + s] / RADAU_TIMES[s] - change) / (1 - RADAU_TIMES[s]);
        memset(c, 0, 8 * sizeof *c);
        c[0] = run->x[i];
        c[1] = change;
        c[3] = (bends[1] - bends[0]) / (RADAU_TIMES[1] - RADAU_TIMES[0]);
        c[2] = bends[0] - RADAU_TIMES[0] * c[3];
    }
    return error;
}
