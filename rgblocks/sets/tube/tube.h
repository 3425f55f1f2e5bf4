/* What the prover is handed. */

typedef struct {
    int kind, a, b, c;
    /* Two weights and an offset; or a constant, and the range that the argument never leaves. */
    double p, q, r;
} operation;

/* The operations to run, in order, and the registers that then hold the results. */
typedef struct {
    const int *steps, *outputs;
    int count, output_count;
} routine;

/* A routine without outputs is skipped. */
typedef struct {
    routine sample, update;
    double duration;
} tick;

/* The first registers are the states, commands, parameters and disturbances; one follows for each
 * operation. `fixed` reads no state or disturbance. `flow` gives the rates, then the limits. */
typedef struct {
    int states, commands, parameters, disturbances, limits, operation_count, tick_count, ticking;
    const operation *operations;
    const tick *ticks;
    routine fixed, flow, rest;
    const double *bounds, *scales;
    const int *always;
} tape;

/* The coordinates are z = into (x - origin). A lap is about a third of the slowest time constant,
 * and `left` is the way that remains after one, over the way made in it. */
typedef struct {
    const double *into, *back, *origin;
    double speed, left, rounding;
    int lap_periods;
} chart;

enum { PROVE, SCREEN, MEASURE };
enum { GOING, PROVED, SCREENED, VIOLATED, LOST, UNFINISHED };

/* `middle` and `half` span the commands, parameters and disturbances. The tube's section is
 * centre(p) + {y: y' shape^-1 y <= 1}, with a row of `centre` for each monomial of the parameters.
 * `excess` gets the most by which each side, upper then lower, may be passed. */
typedef struct {
    const double *middle, *half;
    double *centre, *shape, *excess;
    double pace, until, time;
    int mode, varying, budget, work;
} job;
