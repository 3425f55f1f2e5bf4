/* Vectors, and matrices by rows. */

#ifdef __GNUC__ /* it clears a bit, and calls nothing */
#define magnitude __builtin_fabs
#else
static inline double magnitude(double value) { return value < 0 ? -value : value; }
#endif

static inline double larger_of(double a, double b) { return a > b ? a : b; }

static inline double smaller_of(double a, double b) { return a < b ? a : b; }

static inline double clipped(double value, double low, double high) { return smaller_of(larger_of(value, low), high); }

static inline double inner(const double *a, const double *b, int count)
{
    double pair[2] = {0}; /* which compilers keep in a vector */
    for (const double *end = a + (count & ~1); a < end; a += 2, b += 2)
        for (int k = 0; k < 2; k++) pair[k] += a[k] * b[k];
    return (count & 1 ? pair[0] + *a * *b : pair[0]) + pair[1];
}

static inline void product(double *out, const double *matrix, int rows, int columns, const double *vector)
{
    int i = 0;
#ifndef __OPTIMIZE_SIZE__ /* the same sums, for two rows in one loop */
    for (int last = columns - 1; i + 1 < rows; i += 2) {
        const double *above = matrix + i * columns, *below = above + columns;
        double a[2] = {0}, b[2] = {0};
        for (int j = 0; j < last; j += 2)
            for (int k = 0; k < 2; k++) a[k] += above[j + k] * vector[j + k], b[k] += below[j + k] * vector[j + k];
        if (columns & 1) a[0] += above[last] * vector[last], b[0] += below[last] * vector[last];
        out[i] = a[0] + a[1], out[i + 1] = b[0] + b[1];
    }
#endif
    for (; i < rows; i++) out[i] = inner(matrix + i * columns, vector, columns);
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
    int j = 0;
    for (; j + 3 < columns; j += 4) { /* in pairs, which compilers keep in vectors */
        double a[2] = {0}, b[2] = {0};
        for (int i = 0; i < rows; i++)
            for (int k = 0; k < 2; k++) a[k] += vector[i] * matrix[i * columns + j + k], b[k] += vector[i] * matrix[i * columns + j + 2 + k];
        out[j] = a[0], out[j + 1] = a[1], out[j + 2] = b[0], out[j + 3] = b[1];
    }
    for (; j < columns; j++) {
        double sum = 0;
        for (int i = 0; i < rows; i++) sum += vector[i] * matrix[i * columns + j];
        out[j] = sum;
    }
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
