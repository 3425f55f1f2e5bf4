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

/* A limit has one side or two. */
static inline int sides_are_below(const formula *f, double nominal, const double *bounds, double room)
{
    return f->signs[0] * nominal - bounds[0] <= room && f->signs[f->sides - 1] * nominal - bounds[f->sides - 1] <= room;
}

/* Bound a step's rows at w, and say whether all are at or below the floor.
 *
 * With `later`, the sizes of z's decaying entries, that is of all steps from here on. With a `move`,
 * it is of the rows' tangents at w - move: a monomial's is within its change over twice the move. */
static int step_is_below(const repeated_rows *rows, const repeated_limit *limit, const double *w, int length, const double *later, const double *move, double floor, step_bounds *found)
{
    const formula *f = &limit->rough;
    double u[MAX_VARIABLES], reach[MAX_VARIABLES], lead = limit->leading ? limit->value.coefficients[0] : 0, most = 0;
    u[0] = reach[0] = 1, u[1] = 0;
    for (int o = 0; o < f->outputs; o++) {
        const double *middle = limit->middle + o * length, *slack = limit->slack + o * length;
        double centre = middle[0], off = slack[0], moved = 0;
        for (int j = later ? 1 + rows->seen : 1; j < length; j++) centre += middle[j] * w[j], off += slack[j] * magnitude(w[j]);
        if (later && rows->decaying) off += inner(limit->tails + o * rows->decaying, later, rows->decaying);
        if (!o) most = magnitude(lead) * off;
        for (int j = 1; PLANS && move && j < length; j++) moved += (magnitude(middle[j]) + slack[j]) * magnitude(move[j]);
        u[1 + o] = centre, reach[1 + o] = magnitude(centre) + (PLANS ? off + 2 * moved : off);
    }
    found->spread = polynomial_of(f, f->polynomials - 1, reach);
    for (int t = 0, m = 0; t < f->polynomials - 1; t++) {
        double value = 0, change = 0;
        for (; m < f->ends[t]; m++) {
            double at_middle = monomial_of(f, m, u);
            value += at_middle;
            change += magnitude(monomial_of(f, m, reach)) - magnitude(at_middle);
        }
        if (t) found->spread += magnitude(value) + change;
        else found->others = value, found->change = change;
    }
    double nominal = lead * u[1] + found->others, room = floor - most - found->change - found->spread;
    return sides_are_below(&limit->value, nominal, limit->tightest, room);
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
        int end = first + step < limit->growth_ends[i] ? first + step : limit->growth_ends[i];
        for (int at = first + *done; at < end; at++) sum += limit->growth[at];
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

/* Of output `at`, counted through all views. */
static inline double radius_at(const repeated_limit *limit, int at, const double *total)
{
    return limit->radii[limit->radius_of[at]] + share_of(limit->spreads, limit->signal_of[at], total, limit->rank);
}

static void view_radii(const repeated_limit *limit, int view, const double *total, double *u)
{
    int outputs = limit->value.outputs;
    for (int o = 0; o < outputs; o++) u[1 + outputs + o] = radius_at(limit, view * outputs + o, total);
}

/* One step's rows, numbered from `row`, with `known` bounds at w. With a `change`, the tangents at
 * w - change of those that are watched. */
static void scan_views(const repeated_limit *limit, int step, int row, const double *w, const double *change, int length, const double *total, const step_bounds *known, scan *pass)
{
    const formula *f = &limit->value;
    double u[MAX_VARIABLES], move[PLANS ? MAX_VARIABLES : 1], room = pass->floor - known->change - known->spread;
    int tangents = PLANS && change;
    u[0] = 1;
    if (tangents) fill(move, 0, 1 + 2 * f->outputs);
    for (int view = 0, at = 0; view < limit->views; view++, at += f->sides) {
        if (tangents && !watches_any(pass, row + at, f->sides)) continue;
        if (limit->leading) {
            double first = signal_at(limit, limit->signal_of[view * f->outputs], w, length, total);
            if (sides_are_below(f, f->coefficients[0] * first + known->others, limit->bounds + at, room)) continue;
        }
        if (step >= limit->ends[view]) continue;
        view_outputs(limit, view, w, length, total, u);
        if (tangents) view_outputs(limit, view, change, length, 0, move), subtract(u + 1, u + 1, move + 1, f->outputs);
        double nominal = tangents ? nominal_tangent(f, u, move) : polynomial_of(f, 0, u), spread = known->spread;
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
        double nominal = f->coefficients[0] * signal_at(limit, limit->signal_of[view], w, length, total);
        for (int side = 0; side < f->sides && step < limit->ends[view] && !pass->done; side++) {
            double value = f->signs[side] * nominal - limit->bounds[at + side];
            if (value + known->spread <= pass->floor) continue;
            if (f->polynomials > 1) value += magnitude(f->coefficients[1] * radius_at(limit, view, total));
            if (!(value <= pass->floor)) meet(pass, row + at + side, value);
        }
    }
}

/* How many of a limit's steps a pass has to look at. */
static int steps_to_scan(const repeated_rows *rows, const repeated_limit *limit, const scan *pass)
{
    int steps = limit->steps, count = limit->views * limit->value.sides;
    while (PLANS && pass->base && steps && !watches_any(pass, (steps - 1) * rows->stride + limit->first, count)) steps--;
    return steps;
}

static void scan_repeated(const repeated_rows *rows, const double *start, int width, scan *pass)
{
    double z[MAX_WIDTH], w[MAX_WIDTH], later[MAX_POINT], totals[MAX_RANKS];
    double moved_z[PLANS ? MAX_WIDTH : 1], moved_w[PLANS ? MAX_WIDTH : 1];
    int grown[MAX_LIMITS], steps[MAX_LIMITS], length = seen_width(rows, width), open = 1, bending = 0;
    step_bounds known;
    assign(z, start, width);
    if (PLANS && pass->base) subtract(moved_z, start, pass->base, width);
    for (int i = 0, at = 0; i < rows->limit_count; at += rows->limits[i++].rank) {
        grown[i] = 0, steps[i] = steps_to_scan(rows, rows->limits + i, pass);
        if (PLANS && pass->base && rows->limits[i].curved && steps[i] > bending) bending = steps[i];
        assign(totals + at, rows->limits[i].start, rows->limits[i].rank);
    }
    for (int step = 0; open && !pass->done; step++) {
        int looks_ahead = rows->powers && step % TAIL_EVERY == 0;
        if (step && step % rows->leap == 0) {
            move_on(rows, z + 1, 1, 0);
            if (step < bending) move_on(rows, moved_z + 1, 1, 0);
        }
        look(rows, z, width, step, w);
        for (int j = 0; looks_ahead && j < rows->decaying; j++) later[j] = magnitude(z[1 + j]);
        open = 0;
        for (int i = 0, at = 0; i < rows->limit_count && !pass->done; at += rows->limits[i++].rank) {
            const repeated_limit *limit = rows->limits + i;
            const double *change = bending && limit->curved ? moved_w : 0;
            int row = step * rows->stride + limit->first;
            if (step < steps[i] && looks_ahead && !change && step_is_below(rows, limit, w, length, later, 0, pass->floor, &known)) steps[i] = 0;
            open |= step + 1 < steps[i];
            if (step >= steps[i] || (change && !watches_any(pass, row, limit->views * limit->value.sides))) continue;
            if (change) look(rows, moved_z, width, step, moved_w);
            if (step_is_below(rows, limit, w, length, 0, change, pass->floor, &known)) continue;
            grow(limit, totals + at, grown + i, step);
            if (PLANS && limit->plain) scan_linear_views(limit, step, row, w, length, totals + at, &known, pass);
            else scan_views(limit, step, row, w, change, length, totals + at, &known, pass);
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
