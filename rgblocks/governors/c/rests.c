/* A nonlinear loop's steady states. Nothing here bears on soundness. */

/* The tape's `rest` routine at one `point` of all its inputs. A row holds an output's value, its
 * derivatives, and a remainder; for a state, those of what is 0 at rest. `inverse` is of the states'
 * own derivatives, and `gain` says how the rest state moves with the other inputs. */
typedef struct {
    double point[MAX_INPUTS], rows[(MAX_STATES + MAX_LIMITS) * (MAX_INPUTS + 2)];
    double inverse[MAX_STATES * MAX_STATES], gain[MAX_STATES * MAX_INPUTS];
    int finite;
} tangent;

static const double *tangent_row(const design *sets, const tangent *at, int output) { return at->rows + output * (input_count(sets->loop) + 2); }

static const double *command_of(const design *sets, const tangent *at) { return at->point + sets->loop->states; }

/* Gauss and Jordan's elimination. It spoils `a`, and returns 0 if that is singular. */
static int invert(double *a, double *inverse, int n)
{
    for (int i = 0; i < n * n; i++) inverse[i] = i / n == i % n;
    for (int k = 0; k < n; k++) {
        int best = k;
        for (int i = k + 1; i < n; i++)
            if (magnitude(a[i * n + k]) > magnitude(a[best * n + k])) best = i;
        double pivot = a[best * n + k];
        if (!(magnitude(pivot) > 0)) return 0;
        for (int j = 0; j < n; j++) {
            double own = a[best * n + j] / pivot, inverted = inverse[best * n + j] / pivot;
            a[best * n + j] = a[k * n + j], inverse[best * n + j] = inverse[k * n + j];
            a[k * n + j] = own, inverse[k * n + j] = inverted;
        }
        for (int i = 0; i < n; i++) {
            double factor = i == k ? 0 : -a[i * n + k];
            if (factor == 0) continue;
            add_scaled(a + i * n, factor, a + k * n, n);
            add_scaled(inverse + i * n, factor, inverse + k * n, n);
        }
    }
    return 1;
}

/* Fill in the rest of a tangent from its point. */
static void differentiate(const design *sets, tangent *at, double *scratch)
{
    const tape *loop = sets->loop;
    int n = loop->states, inputs = input_count(loop), others = inputs - n;
    double half[MAX_INPUTS], own[MAX_STATES * MAX_STATES];
    fill(half, INFINITESIMAL, inputs);
    rg_enclose(loop, at->point, half, at->rows, scratch);
    at->finite = all_finite(at->rows, loop->rest.output_count * (inputs + 2));
    for (int i = 0; i < loop->rest.output_count; i++) {
        double *row = at->rows + i * (inputs + 2);
        for (int j = 1; j <= inputs; j++) row[j] /= INFINITESIMAL;
        if (i < n && !sets->flowing[i]) row[0] -= at->point[i], row[1 + i] -= 1;
        if (i < n) assign(own + i * n, row + 1, n);
    }
    fill(at->gain, 0, n * others);
    if (!invert(own, at->inverse, n)) fill(at->inverse, NAN, n * n);
    for (int i = 0; i < n * n; i++) add_scaled(at->gain + i / n * others, -at->inverse[i], tangent_row(sets, at, i % n) + 1 + n, others);
}

static void station(const design *sets, int index, tangent *at, double *scratch)
{
    const tape *loop = sets->loop;
    assign(at->point, sets->charts[index].origin, loop->states);
    assign(at->point + loop->states, sets->stations + index * loop->commands, loop->commands);
    assign(at->point + loop->states + loop->commands, sets->nominal, loop->parameters + loop->disturbances);
    differentiate(sets, at, scratch);
}

static int nearest_station(const design *sets, const double *v)
{
    int best = 0;
    double least = DBL_MAX;
    for (int i = 0; i < sets->station_count; i++) {
        double distance = 0;
        for (int j = 0; j < sets->references; j++) distance += magnitude((sets->stations[i * sets->references + j] - v[j]) / sets->strides[j]);
        if (distance < least) least = distance, best = i;
    }
    return best;
}

/* Newton's step at `there`, by the derivatives at `here`. Returns its length in the `units`. */
static double newton_step(const design *sets, const tangent *here, const tangent *there, const double *units, double *step)
{
    int n = sets->loop->states;
    double unrest[MAX_STATES], total = 0;
    for (int i = 0; i < n; i++) unrest[i] = -tangent_row(sets, there, i)[0];
    product(step, here->inverse, n, n, unrest);
    for (int i = 0; i < n; i++) {
        double share = units[i] > 0 ? step[i] / units[i] : step[i];
        total += share * share;
    }
    return sqrt(total);
}

/* Move the states of `here` to a rest, by Newton's method. Returns whether it found one. */
static int settle(const design *sets, tangent *here, double *scratch)
{
    int n = sets->loop->states, inputs = input_count(sets->loop);
    double travelled[MAX_STATES] = {0}, terms[MAX_STATES], units[MAX_STATES] = {0}, step[MAX_STATES], later[MAX_STATES];
    tangent there;
    differentiate(sets, here, scratch);
    for (int round = 0; round < NEWTON_STEPS && here->finite && all_finite(here->inverse, n * n); round++) {
        int arrived = 1;
        newton_step(sets, here, here, units, step);
        fill(terms, 0, n);
        for (int i = 0; i < n * inputs; i++) terms[i / inputs] += magnitude(tangent_row(sets, here, i / inputs)[1 + i % inputs] * here->point[i % inputs]);
        for (int i = 0; i < n; i++) {
            double size = 0;
            for (int j = 0; j < n; j++) size += magnitude(here->inverse[i * n + j]) * terms[j];
            arrived &= magnitude(step[i]) <= 1e-11 * (size + travelled[i]);
            travelled[i] = larger_of(travelled[i], magnitude(step[i]));
            units[i] = size + travelled[i];
        }
        if (arrived) return 1;
        double before = newton_step(sets, here, here, units, step), share = 1;
        for (int halving = 0; halving < NEWTON_HALVINGS; halving++, share /= 2) {
            assign(there.point, here->point, inputs);
            add_scaled(there.point, share, step, n);
            differentiate(sets, &there, scratch);
            if (there.finite && newton_step(sets, here, &there, units, later) <= before * (1 - share / 4)) break;
        }
        *here = there;
    }
    return 0;
}

/* The rest under another command. Returns whether one was found. */
static int moved_to(const design *sets, const tangent *rest, const double *v, tangent *moved, double *scratch)
{
    int n = sets->loop->states, inputs = input_count(sets->loop), m = sets->references;
    double change[MAX_REFERENCES];
    subtract(change, v, command_of(sets, rest), m);
    assign(moved->point, rest->point, inputs);
    for (int i = 0; i < n; i++) moved->point[i] += inner(rest->gain + i * (inputs - n), change, m);
    assign(moved->point + n, v, m);
    return settle(sets, moved, scratch);
}

/* `way`, cut to at most that many strides along each axis. Nothing overflows. */
static void shorten(const design *sets, double *way, double most)
{
    double size = largest_size(way, sets->references), strides = 0;
    for (int i = 0; size > 0 && i < sets->references; i++) strides = larger_of(strides, magnitude(way[i] / size / sets->strides[i]));
    for (int i = 0; size > 0 && strides > most / size && i < sets->references; i++) way[i] = way[i] / size * (most / strides);
}

static inline double in_grains(double move, double stride) { return rint(move / (GRAIN * stride)) * (GRAIN * stride); }

static void way_between(const design *sets, const double *from, const double *to, double most, double *way)
{
    for (int i = 0; i < sets->references; i++) way[i] = to[i] / 2 - from[i] / 2;
    shorten(sets, way, most);
    for (int i = 0; i < sets->references; i++) way[i] *= 2;
}
