/* The rows of a direct set, by running its recursion.
 *
 * Most rows are never worked out. Bounds on all later steps, then on all views of one step, then on
 * all but the nominal part of one view, show that they are below the floor.
 */

/* How many steps apart the bound on all later ones is tried. It is a whole number of leaps. */
#define TAIL_EVERY 8

static int seen_width(const repeated_rows *rows, int width) { return width - rows->decaying + rows->seen; }

static const double *view_at(const repeated_rows *rows, int step) { return rows->view + step % rows->leap * rows->seen * rows->decaying; }

/* w at a step, from z at the leap before it. */
static void look(const repeated_rows *rows, const double *z, int width, int step, double *w)
{
    w[0] = z[0];
    if (!rows->powers) fill(w + 1, 0, rows->seen);
    else if (rows->view) product(w + 1, view_at(rows, step), rows->seen, rows->decaying, z + 1);
    else assign(w + 1, z + 1, rows->seen);
    assign(w + 1 + rows->seen, z + 1 + rows->decaying, width - 1 - rows->decaying);
}

/* Take the decaying entries some `leaps` on; or `back`, if they are a gradient. */
static void move_on(const repeated_rows *rows, double *decaying, int leaps, int back)
{
    int n = rows->decaying;
    double before[MAX_POINT];
    for (int level = 0; leaps && n; level++, leaps /= 2) {
        if (leaps % 2 == 0) continue;
        assign(before, decaying, n);
        if (PLANS && back) left_product(decaying, before, rows->powers + level * n * n, n, n);
        else product(decaying, rows->powers + level * n * n, n, n, before);
    }
}

/* Bounds on the parts of a step's rows, in any view. The first polynomial's monomials, but for any
 * that is `leading`, are within `change` of `others`. The other polynomials add at most `spread`. */
typedef struct {
    double others, change, spread;
} step_bounds;

static inline double per_radius(const formula *plain) { return plain->polynomials > 1 ? magnitude(plain->coefficients[1]) : 0; }

static inline int sides_are_below(const repeated_limit *limit, double middle, double most, double floor)
{
    for (int side = 0; side < limit->value.sides; side++)
        if (!(limit->value.signs[side] * middle + most - limit->tightest[side] <= floor)) return 0;
    return 1;
}

/* Whether every row is at or below the floor, for outputs within `reach` of those in u. */
static int surely_below(const repeated_limit *limit, double *u, double *reach, double floor, step_bounds *found)
{
    const formula *f = &limit->value;
    double lead = limit->leading ? f->coefficients[0] : 0, middle = lead * u[1], most = magnitude(lead) * reach[1];
    u[0] = reach[0] = 1, found->spread = 0;
    for (int o = 1; o <= f->outputs; o++) {
        reach[o] += magnitude(u[o]);
        u[f->outputs + o] = reach[f->outputs + o] = limit->widest[o - 1];
    }
    for (int t = 0, m = limit->leading; t < f->polynomials; t++) {
        double value = 0, change = 0;
        if (t && m + 1 == f->ends[t]) change = magnitude(monomial_of(f, m++, reach));
        for (; m < f->ends[t]; m++) {
            double at_middle = monomial_of(f, m, u);
            value += at_middle;
            change += magnitude(monomial_of(f, m, reach)) - magnitude(at_middle);
        }
        if (t) found->spread += magnitude(value) + change;
        else found->others = value, found->change = change;
    }
    return sides_are_below(limit, middle + found->others, most + found->change + found->spread, floor);
}

/* With `later`, the sizes of z's decaying entries, the bound is on all steps from here on. */
static int step_is_below(const repeated_rows *rows, const repeated_limit *limit, const double *w, int length, const double *later, double floor, step_bounds *found)
{
    double u[MAX_VARIABLES], reach[MAX_VARIABLES];
    for (int o = 0; o < limit->value.outputs; o++) {
        const double *middle = limit->middle + o * length, *slack = limit->slack + o * length;
        double centre = middle[0], off = slack[0];
        for (int j = later ? 1 + rows->seen : 1; j < length; j++) centre += middle[j] * w[j], off += slack[j] * magnitude(w[j]);
        u[1 + o] = centre;
        reach[1 + o] = later && rows->decaying ? off + inner(limit->tails + o * rows->decaying, later, rows->decaying) : off;
    }
    if (!PLANS || !limit->plain) return surely_below(limit, u, reach, floor, found);
    const formula *f = &limit->value;
    found->spread = per_radius(f) * limit->widest[0];
    return sides_are_below(limit, f->coefficients[0] * u[1], magnitude(f->coefficients[0]) * reach[1] + found->spread, floor);
}

static double share_of(const float *shares, int signal, const double *total, int rank)
{
    double sum = 0;
    for (int i = 0; shares && i < rank; i++) sum += shares[signal * rank + i] * total[i];
    return sum;
}

/* Add the growth of the steps from `*done` up to `step` to its total. */
static void grow(const repeated_limit *limit, double *total, int *done, int step)
{
    for (int i = 0, first = 0; limit->growth && i < limit->rank; first = limit->growth_ends[i++]) {
        double sum = total[i];
        for (int at = first + *done; at < first + step && at < limit->growth_ends[i]; at++) sum += limit->growth[at];
        total[i] = sum;
    }
    *done = step;
}

/* Without a `total`, only its part that is linear in w. */
static inline double signal_at(const repeated_limit *limit, int signal, const double *w, int length, const double *total)
{
    double value = inner(limit->maps + signal * length, w, length);
    return limit->centres && total ? value + share_of(limit->centres, signal, total, limit->rank) : value;
}

static void view_outputs(const repeated_limit *limit, int view, const double *w, int length, const double *total, double *u)
{
    const unsigned short *signals = limit->signal_of + view * limit->value.outputs;
    for (int o = 0; o < limit->value.outputs; o++) u[1 + o] = signal_at(limit, signals[o], w, length, total);
}

static void view_radii(const repeated_limit *limit, int view, const double *total, double *u)
{
    int outputs = limit->value.outputs;
    const unsigned short *signals = limit->signal_of + view * outputs;
    for (int o = 0; o < outputs; o++)
        u[1 + outputs + o] = limit->radii[view * outputs + o] + share_of(limit->spreads, signals[o], total, limit->rank);
}

/* Whether a view's rows are at or below the floor, by its first output and the step's bounds. */
static int view_is_below(const repeated_limit *limit, int view, const double *w, int length, const double *total, const step_bounds *known, double floor)
{
    const formula *f = &limit->value;
    double nominal = f->coefficients[0] * signal_at(limit, limit->signal_of[view * f->outputs], w, length, total) + known->others;
    for (int side = 0; side < f->sides; side++)
        if (!(f->signs[side] * nominal + known->change + known->spread - limit->bounds[view * f->sides + side] <= floor)) return 0;
    return 1;
}

/* One step's rows, numbered from `row`, with `known` bounds at w. With a `base`, the tangents there
 * of those that are watched; the bound on their spread then holds only to first order. */
static void scan_views(const repeated_limit *limit, int step, int row, const double *w, const double *base, int length, const double *total, const step_bounds *known, scan *pass)
{
    const formula *f = &limit->value;
    double u[MAX_VARIABLES], move[PLANS ? MAX_VARIABLES : 1], change[PLANS ? MAX_WIDTH : 1];
    int tangents = PLANS && base;
    u[0] = 1;
    if (tangents) subtract(change, w, base, length), fill(move, 0, 1 + 2 * f->outputs);
    for (int view = 0, at = 0; view < limit->views; at = ++view * f->sides) {
        if (step >= limit->ends[view]) continue;
        if (tangents ? !watches(pass, row + at) && !watches(pass, row + at + f->sides - 1)
                     : limit->leading && limit->curved && view_is_below(limit, view, w, length, total, known, pass->floor))
            continue;
        view_outputs(limit, view, tangents ? base : w, length, total, u);
        if (tangents) view_outputs(limit, view, change, length, 0, move);
        double nominal = tangents ? polynomial_tangent(f, 0, u, move) : polynomial_of(f, 0, u), spread = known->spread;
        for (int side = 0, exact = 0; side < f->sides && !pass->done; side++) {
            double value = f->signs[side] * nominal - limit->bounds[at + side];
            if (value + spread <= pass->floor) continue;
            if (!exact++) {
                view_radii(limit, view, total, u);
                spread = tangents ? spread_tangent(f, u, move) : spread_of(f, u);
            }
            if (!(value + spread <= pass->floor)) meet(pass, row + at + side, value + spread);
        }
    }
}

/* The same for a limit that is linear in z, whose formula is one output and its radius. */
static void scan_linear_views(const repeated_limit *limit, int step, int row, const double *w, int length, const double *total, const step_bounds *known, scan *pass)
{
    const formula *f = &limit->value;
    for (int view = 0, at = 0; view < limit->views; at = ++view * f->sides) {
        int signal = limit->signal_of[view];
        double nominal = f->coefficients[0] * signal_at(limit, signal, w, length, total);
        for (int side = 0; side < f->sides && step < limit->ends[view] && !pass->done; side++) {
            double value = f->signs[side] * nominal - limit->bounds[at + side];
            if (value + known->spread <= pass->floor) continue;
            value += per_radius(f) * magnitude(limit->radii[view] + share_of(limit->spreads, signal, total, limit->rank));
            if (!(value <= pass->floor)) meet(pass, row + at + side, value);
        }
    }
}

/* Whether any of `count` rows, or of a few beside them, is watched. */
static int watches_near(const scan *pass, int row, int count)
{
    int bits = !pass->watched;
    unsigned first = (unsigned)(pass->first + row), last = (first + (unsigned)count - 1) / 8;
    for (unsigned at = first / 8; !bits && at <= last; at++) bits = pass->watched[at];
    return bits;
}

static void scan_repeated(const repeated_rows *rows, const double *start, int width, scan *pass)
{
    double z[MAX_WIDTH], w[MAX_WIDTH], later[MAX_POINT], totals[MAX_RANKS];
    step_bounds known;
    double base_z[PLANS ? MAX_WIDTH : 1], base_w[PLANS ? MAX_WIDTH : 1];
    int grown[MAX_LIMITS], length = seen_width(rows, width), open = rows->limit_count;
    int tangents = PLANS && pass->base, steps = rows->steps;
    assign(z, start, width);
    if (tangents) assign(base_z, pass->base, width);
    while (tangents && steps && !watches_near(pass, (steps - 1) * rows->stride, rows->stride)) steps--;
    for (int i = 0, at = 0; i < rows->limit_count; at += rows->limits[i++].rank) {
        grown[i] = 0; /* or -1, once the limit has no more rows to look at */
        assign(totals + at, rows->limits[i].start, rows->limits[i].rank);
    }
    for (int step = 0; step < steps && open && !pass->done; step++) {
        int looks_ahead = rows->powers && step % TAIL_EVERY == 0;
        if (step && step % rows->leap == 0) {
            move_on(rows, z + 1, 1, 0);
            if (tangents) move_on(rows, base_z + 1, 1, 0);
        }
        look(rows, z, width, step, w);
        for (int j = 0; looks_ahead && j < rows->decaying; j++) later[j] = magnitude(z[1 + j]);
        for (int i = 0, at = 0; i < rows->limit_count && !pass->done; at += rows->limits[i++].rank) {
            const repeated_limit *limit = rows->limits + i;
            int row = step * rows->stride + limit->first, bends = tangents && limit->curved;
            if (grown[i] < 0 || (bends && !watches_near(pass, row, limit->views * limit->value.sides))) continue;
            int ends = looks_ahead && !bends && step_is_below(rows, limit, w, length, later, pass->floor, &known);
            if (!ends && (!step_is_below(rows, limit, w, length, 0, pass->floor, &known) || bends)) {
                grow(limit, totals + at, grown + i, step);
                if (bends) look(rows, base_z, width, step, base_w);
                if (PLANS && limit->plain) scan_linear_views(limit, step, row, w, length, totals + at, &known, pass);
                else scan_views(limit, step, row, w, bends ? base_w : 0, length, totals + at, &known, pass);
            }
            if (ends || step + 1 >= limit->steps) grown[i] = -1, open--;
        }
    }
}

static void look_ahead(const repeated_rows *rows, const double *from, int width, int step, double *w)
{
    double z[MAX_WIDTH];
    assign(z, from, width);
    move_on(rows, z + 1, step / rows->leap, 0);
    look(rows, z, width, step, w);
}

/* From a gradient in w at a step, to the one in z. */
static void look_back(const repeated_rows *rows, const double *in_w, int width, int step, double *slopes)
{
    assign(slopes + 1 + rows->decaying, in_w + 1 + rows->seen, width - 1 - rows->decaying);
    if (!rows->powers) return;
    if (rows->view) left_product(slopes + 1, in_w + 1, view_at(rows, step), rows->seen, rows->decaying);
    else assign(slopes + 1, in_w + 1, rows->seen);
    move_on(rows, slopes + 1, step / rows->leap, 1);
}

static double repeated_row(const repeated_rows *rows, int row, const question *asked)
{
    const repeated_limit *limit = rows->limits + rows->limit_count - 1;
    int step = row / rows->stride, width = asked->width, length = seen_width(rows, width), grown = 0;
    while (limit->first > row % rows->stride) limit--;
    const formula *f = &limit->value;
    int at = row % rows->stride - limit->first, view = at / f->sides;
    double w[MAX_WIDTH], total[MAX_RANKS];
    restated room;
    assign(total, limit->start, limit->rank);
    grow(limit, total, &grown, step);
    look_ahead(rows, asked->z, width, step, w);
    room.u[0] = 1;
    view_outputs(limit, view, w, length, total, room.u);
    view_radii(limit, view, total, room.u);
    question own = restate(&room, 1 + 2 * f->outputs, asked);
    if (asked->along) {
        look_ahead(rows, asked->start, width, step, w);
        view_outputs(limit, view, w, length, total, room.start);
        look_ahead(rows, asked->move, width, step, w);
        view_outputs(limit, view, w, length, 0, room.move);
        asked->along[0] -= limit->bounds[at];
    }
    double value = formula_row(f, at % f->sides, &own) - limit->bounds[at];
    if (PLANS && own.slopes) {
        fill(w, 0, length);
        for (int o = 0; o < f->outputs; o++)
            add_scaled(w, own.slopes[1 + o], limit->maps + limit->signal_of[view * f->outputs + o] * length, length);
        look_back(rows, w, width, step, asked->slopes);
    }
    return value;
}
