/* Vectors, and matrices by rows. */

static inline double magnitude(double value) { return value < 0 ? -value : value; }

static inline double larger_of(double a, double b) { return a > b ? a : b; }

static inline double smaller_of(double a, double b) { return a < b ? a : b; }

static inline double clipped(double value, double low, double high) { return smaller_of(larger_of(value, low), high); }

static inline double inner(const double *a, const double *b, int count)
{
    double even = 0, odd = 0; /* two sums, so that neither waits for the other */
    int i = 0;
    for (; i + 1 < count; i += 2) even += a[i] * b[i], odd += a[i + 1] * b[i + 1];
    return (i < count ? even + a[i] * b[i] : even) + odd;
}

static inline void product(double *out, const double *matrix, int rows, int columns, const double *vector)
{
    for (int i = 0; i < rows; i++) out[i] = inner(matrix + i * columns, vector, columns);
}

/* to += factor from */
static inline void add_scaled(double *to, double factor, const double *from, int count)
{
    for (int i = 0; i < count; i++) to[i] += factor * from[i];
}

static inline void fill(double *to, double value, int count)
{
    for (int i = 0; i < count; i++) to[i] = value;
}

/* out = vector' matrix */
static inline void left_product(double *out, const double *vector, const double *matrix, int rows, int columns)
{
    fill(out, 0, columns);
    for (int i = 0; i < rows; i++) add_scaled(out, vector[i], matrix + i * columns, columns);
}

static inline void assign(double *to, const double *from, int count)
{
    for (int i = 0; i < count; i++) to[i] = from[i];
}

static inline void subtract(double *out, const double *a, const double *b, int count)
{
    for (int i = 0; i < count; i++) out[i] = a[i] - b[i];
}

static inline double largest_size(const double *a, int count)
{
    double most = 0;
    for (int i = 0; i < count; i++) most = larger_of(most, magnitude(a[i]));
    return most;
}

static inline int all_equal(const double *a, const double *b, int count)
{
    int same = 1;
    for (int i = 0; i < count; i++) same &= a[i] == b[i];
    return same;
}

static inline int all_finite(const double *a, int count)
{
    int finite = 1;
    for (int i = 0; i < count; i++) finite &= magnitude(a[i]) <= DBL_MAX;
    return finite;
}

/* Make the memory's r differ from every reference, so that the next step finds its target. */
static inline void forget_reference(law_memory *memory)
{
    memory->r[0] = DBL_MAX;
    memory->r[0] *= 2;
}
