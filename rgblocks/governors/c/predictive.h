/* A governor of a nonlinear loop, as data. It reads the first `states` of the tape's.
 *
 * Chart i is for the rest under row i of `stations`. A cell is the middle and half of a box of
 * parameters and disturbances. The true state is within `error`, if any, of the one that is given.
 * With one reference the target lies between the `ends`. A step may evaluate the tape `budget` times.
 */
typedef struct {
    int states, references, station_count, cell_count, budget, sliding;
    double margin, pace, period;
    const tape *loop;
    const chart *charts;
    const int *flowing;
    const double *stations, *strides, *weights, *ends, *cells, *error, *nominal, *half, *first_target;
} design;

/* A law's `work` begins with what the last steps have shown: how long a step was, how soon limits
 * bind and in which two cells, and how many steps have stalled. Then comes the rest under the target. */
enum { LENGTH, UNTIL, BINDING, ALSO_BINDING, STALLS, HAS_REST, REST };
