/* A governor of a linear loop, as data. A set's rows must be <= 0, and read z = (1, ...). */

/* Rows that are combinations of monomials, stored monomial by monomial and padded to eight rows.
 * None is above the total of `ceilings` times the monomials' sizes. */
typedef struct {
    int count, monomials, degree;
    const short *factors;
    const double *coefficients, *ceilings;
} monomial_rows;

/* A few polynomials in u = (1, the outputs, other variables), as monomials up to each of `ends`.
 * For each side, a row is its sign times the first polynomial, plus the sizes of the others. */
typedef struct {
    int outputs, polynomials, degree, sides;
    const int *ends;
    const short *factors;
    const double *coefficients, *signs;
} formula;

/* One limit at `count` instants. At each, `maps` gives the outputs, and `weights` are the other
 * variables. If `folded`, the maps read (z, |z|). */
typedef struct {
    formula value;
    int count, weight_count, folded;
    const double *maps, *weights, *bounds;
} factored_rows;

/* One linear form for each row: `doubles`, or small whole numbers times one of the `scales`. */
typedef struct {
    const signed char *bytes;
    const short *shorts;
    const double *doubles;
    const unsigned char *scale;
} hull_line;

/* A row is its first line, plus the sizes of the next, plus its last line on |z|. */
typedef struct {
    int count, line_count;
    const hull_line *lines;
    const double *scales;
} hull_rows;

/* One limit, seen in each of its views for that one's `ends` steps. Output o of a view is signal
 * signal_of[view][o]: its row of `maps` on w, give or take radii[radius_of[view][o]]. To those,
 * `centres` and `spreads` add their share of a total that is `start` plus the `growth` of earlier steps.
 * That has a run of steps for each entry of the total, up to its one of `growth_ends`; then it is 0.
 *
 * In any view an output is within slack |w| of middle w. From any step on, the decaying part of z
 * moves it by at most tails |z|. With `leading`, the formula's first monomial is linear in the first
 * output; if `plain`, only that output's radius joins it. `rough` is the formula without that
 * monomial, and with one last polynomial in the outputs' sizes that covers all terms with a radius. */
typedef struct {
    formula value, rough;
    int views, steps, rank, first, curved, leading, plain;
    const int *growth_ends;
    const unsigned short *ends, *signal_of, *radius_of;
    const double *bounds, *maps, *radii, *start;
    const float *growth, *centres, *spreads;
    const double *middle, *slack, *tails, *tightest;
} repeated_limit;

/* After its 1, `decaying` entries of z move by powers[i] in 2^i leaps of `leap` steps. The limits
 * read w: z with those entries replaced by `seen` rows on them, which are view[k] at k steps past a
 * leap. With no `view` they stay, and with no powers they are taken as 0. Each step has `stride` numbers for its rows. */
typedef struct {
    int decaying, seen, leap, steps, stride, limit_count;
    const double *powers, *view;
    const repeated_limit *limits;
} repeated_rows;

/* Just one of the pointers is set. Its rows are numbered from `first`. */
typedef struct {
    int first, degree;
    const monomial_rows *monomials;
    const factored_rows *factored;
    const hull_rows *hull;
    const repeated_rows *repeated;
} block;

/* z = (1, frame (point - origin)). Past the 1 it lies between lower and upper, `widths` apart. */
typedef struct {
    int inputs, width, block_count, numbers;
    const block *blocks;
    const double *frame, *origin, *lower, *upper, *widths, *rounding, *crossings;
} region;

/* It minimises |u|^2 over the points ideal + moves u of a set; u = coordinates (point - ideal).
 * A search may also start from the `scattered` values of u. */
typedef struct {
    int size, watches_all;
    const region *set;
    const double *moves, *coordinates, *scattered;
} planner;

/* For several references: how to find the nearest safe one. See targets.c. */
typedef struct {
    const planner *near;
    const double *centre, *scale, *unseen;
} target_search;

/* A set to enter by a QP on some axes, and the change along them for a change of v. */
typedef struct {
    planner by;
    const double *per_command;
} entrance;

/* `fixed_reference`, if any, is a second set, for plans that end at `fixed_target` exactly. Under a
 * constant v the loop rests at rest_gain v + rest_origin. A step makes at most `most_passes` over
 * a set. The scalar law has `way_points` or `entrances`, and the command law a `whole_plan`. */
typedef struct {
    int states, references, plan_size, estimated, way_point_count, most_passes, pool_size, checks;
    const double *fixed_target, *target_tolerance, *shift, *command, *way_points;
    const double *rest_gain, *rest_origin, *equivalent_command, *feedback;
    const region *any_reference, *steady, *fixed_reference;
    const target_search *targets;
    const entrance *by_transient, *by_fixed_transient, *by_steady;
    const planner *whole_plan;
} design;
