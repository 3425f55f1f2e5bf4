/* Recorded sources. */

/* `values` has a row for each of the `times`. */
typedef struct {
    int rows, width, held;
    const double *times, *values;
} recording;

static double played(const recording *from, int column, double t)
{
    const double *times = from->times, *value;
    int row = 0, next = from->rows;
    while (next - row > 1) {
        int middle = (row + next) / 2;
        *(times[middle] <= t * (1 + 1e-14) ? &row : &next) = middle;
    }
    value = from->values + (size_t)row * from->width + column;
    if (from->held || next == from->rows) return *value;
    return *value + larger(t - times[row], 0) / (times[next] - times[row]) * (value[from->width] - *value);
}
