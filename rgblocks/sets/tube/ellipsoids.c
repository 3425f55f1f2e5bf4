/* Small dense matrices, by rows, and outer bounds on sums of ellipsoids. */

static void clear(double *a, int count)
{
    memset(a, 0, count * sizeof *a);
}

static void copy(double *to, const double *from, int count)
{
    memcpy(to, from, count * sizeof *to);
}

static double dot(const double *a, const double *b, int count)
{
    double sum = 0;
    for (int i = 0; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

static double length(const double *a, int count)
{
    return sqrt(dot(a, a, count));
}

static double absolute_sum(const double *a, int count)
{
    double sum = 0;
    for (int i = 0; i < count; i++)
        sum += fabs(a[i]);
    return sum;
}

static double summed_lengths(const double *rows, int count, int n)
{
    double sum = 0;
    for (int i = 0; i < count; i++)
        sum += length(rows + i * n, n);
    return sum;
}

static void add_times(double *to, double factor, const double *from, int count)
{
    for (int i = 0; i < count; i++)
        to[i] += factor * from[i];
}

/* out = a b', where both have n columns. */
static void times_transposed(double *restrict out, const double *a, int rows, const double *b, int n)
{
    for (int i = 0; i < rows; i++)
        for (int j = 0; j < n; j++)
            out[i * n + j] = dot(a + i * n, b + j * n, n);
}

static void times(double *restrict out, const double *a, const double *b, int n)
{
    clear(out, n * n);
    for (int i = 0; i < n; i++)
        for (int k = 0; k < n; k++)
            add_times(out + i * n, a[i * n + k], b + k * n, n);
}

static void add_identity(double *a, double factor, int n)
{
    for (int i = 0; i < n; i++)
        a[i * n + i] += factor;
}

/* At least the ellipsoid's longest semi-axis. */
static double size_of(const double *shape, int n)
{
    double trace = 0;
    for (int i = 0; i < n; i++)
        trace += fabs(shape[i * n + i]);
    return sqrt(trace);
}

/* The largest value of row . y on the ellipsoid. */
static double support(const double *shape, const double *row, int n)
{
    double sum = 0;
    for (int i = 0; i < n; i++)
        sum += row[i] * dot(shape + i * n, row, n);
    return sqrt(fabs(sum));
}

/* A lower triangle with root root' = shape; false unless the shape is positive definite. */
static int cholesky(double *root, const double *shape, int n)
{
    clear(root, n * n);
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++) {
            double left = shape[i * n + j] - dot(root + i * n, root + j * n, j);
            if (i == j && !(left > 0 && left < INFINITY))
                return 0;
            root[i * n + j] = i == j ? sqrt(left) : left / root[j * n + j];
        }
    return 1;
}

/* out root = row */
static void solve_row(double *out, const double *row, const double *root, int n)
{
    for (int j = n - 1; j >= 0; j--) {
        double left = row[j];
        for (int k = j + 1; k < n; k++)
            left -= out[k] * root[k * n + j];
        out[j] = left / root[j * n + j];
    }
}

/* root out = column */
static void solve_column(double *out, const double *root, const double *column, int n)
{
    for (int i = 0; i < n; i++)
        out[i] = (column[i] - dot(root + i * n, out, i)) / root[i * n + i];
}

/* For any weights s > 0, the sum of the ellipsoids Q lies in (sum of s) (sum of Q / s).
 * Their sizes as weights give the least trace. */
typedef struct {
    double *shape, weight;
    int n;
} ellipsoid_sum;

static ellipsoid_sum empty_sum(double *shape, int n)
{
    clear(shape, n * n);
    return (ellipsoid_sum){shape, 0, n};
}

static void add_ellipsoid(ellipsoid_sum *sum, double scale, const double *shape)
{
    double size = size_of(shape, sum->n);
    if (size != 0) {
        add_times(sum->shape, scale / size, shape, sum->n * sum->n);
        sum->weight += scale * size;
    }
}

static void add_segment(ellipsoid_sum *sum, const double *half)
{
    double size = length(half, sum->n);
    if (size != 0) {
        for (int i = 0; i < sum->n; i++)
            add_times(sum->shape + i * sum->n, half[i] / size, half, sum->n);
        sum->weight += size;
    }
}

static void add_ball(ellipsoid_sum *sum, double radius)
{
    add_identity(sum->shape, radius / sqrt(sum->n), sum->n);
    sum->weight += radius * sqrt(sum->n);
}

/* `spare` holds two matrices. */
static void add_image(ellipsoid_sum *sum, double scale, const double *map, const double *shape, double *spare)
{
    int n = sum->n;
    times_transposed(spare, map, n, shape, n);
    times_transposed(spare + n * n, spare, n, map, n);
    add_ellipsoid(sum, scale, spare + n * n);
}

/* The last term keeps rounding from thinning the shape. */
static void finish(ellipsoid_sum *sum)
{
    for (int i = 0; i < sum->n * sum->n; i++)
        sum->shape[i] *= sum->weight;
    add_identity(sum->shape, 1e-14 * sum->weight * sum->weight, sum->n);
}
