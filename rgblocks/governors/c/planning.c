/* The cheapest point of a set on a plane, by a short sequence of QPs.
 *
 * The QPs see linearised rows, so they only propose. Nothing is returned as inside that a pass over
 * the set itself has not accepted.
 */

static double cost_of(const planner *by, const double *ideal, const double *point)
{
    double offset[MAX_POINT], u[MAX_UNKNOWNS];
    subtract(offset, point, ideal, by->set->inputs);
    product(u, by->coordinates, by->size, by->set->inputs, offset);
    return inner(u, u, by->size);
}

/* QPs from `point` until one's answer is inside. After `patience` rounds they aim further in. */
static int reach(const planner *by, const double *ideal, double *point, int rounds, int patience, allowance *left)
{
    const region *set = by->set;
    double offset[MAX_POINT], z[MAX_WIDTH];
    linearised l;
    l.by = by, l.left = left, l.point = point, l.backoff = AIM_INSIDE;
    l.watched = (unsigned char *)(left->work + left->pool_size * (by->size + 3) + 2 * (by->size + 1) * (by->size + 1));
    l.bytes = by->watches_all ? 0 : set->numbers / 8 + 1, l.marked = l.watched + l.bytes;
    for (int i = 0; i < l.bytes; i++) l.watched[i] = 0;
    to_inner(set, point, l.start_z);
    start_pool(&l, 0);
    for (int done = 0; done < rounds; done++) {
        l.at_start = !done;
        to_inner(set, point, l.z);
        subtract(offset, point, ideal, set->inputs);
        product(l.origin, by->coordinates, by->size, set->inputs, offset);
        for (int i = 0; i < set->inputs; i++)
            l.rounding[i] = largest_size(by->moves + i * by->size, by->size) > 0 ? DBL_EPSILON * magnitude(point[i]) : 0;
        if (!watch_near(&l, l.z, 0)) return 0;
        for (int widened = 0; widened < WIDENINGS; widened++) {
            if (!propose(&l, ideal)) return 0;
            /* A row that the step breaks unseen is linearised here, not where the step ends, which
             * may be on the far side of an obstacle. */
            if (!l.unseen) break;
            to_inner(set, l.proposal, z);
            if (!watch_near(&l, z, 1)) return 0;
        }
        int stalled = cost_of(by, point, l.proposal) <= 1e-24;
        assign(point, l.proposal, set->inputs);
        if (l.excess <= TOLERANCE) return 1;
        if (stalled) break;
        if (done >= patience) l.backoff = AIM_INSIDE + smaller_of((patience ? 1 : 0.1) * l.excess, 1e-3);
        keep_cuts(&l);
    }
    return 0;
}

/* Replace `point` by the last one inside on the way to it from `safe`, or else by `safe`. */
static void towards(const region *set, const double *safe, double *point, allowance *left)
{
    double end[MAX_POINT];
    assign(end, point, set->inputs);
    assign(point, safe, set->inputs);
    advance(set, point, end, left);
}

/* Replace `safe` by a cheaper point of the set. Returns whether there was one. */
static inline int improve(const planner *by, const double *ideal, double *safe, int rounds, allowance *left)
{
    double point[MAX_POINT];
    int count = by->set->inputs, free = contains(by->set, ideal, TOLERANCE, left);
    assign(point, free ? ideal : safe, count);
    if (!free && !reach(by, ideal, point, rounds, 0, left)) towards(by->set, safe, point, left);
    if (!free && !(cost_of(by, ideal, point) < cost_of(by, ideal, safe))) return 0;
    assign(safe, point, count);
    return 1;
}

/* Round a row that curves inwards each answer is cautious, so start again from it. */
static int polish(const planner *by, const double *ideal, double *best, allowance *left)
{
    double other[MAX_POINT];
    int count = by->set->inputs;
    assign(other, best, count);
    if (!reach(by, ideal, best, THOROUGH_ROUNDS, PATIENT_ROUNDS, left)) {
        if (!contains(by->set, other, TOLERANCE, left)) return 0;
        towards(by->set, other, best, left);
    }
    for (int round = 0; round < PATIENT_ROUNDS; round++) {
        assign(other, best, count);
        if (!reach(by, ideal, other, THOROUGH_ROUNDS, PATIENT_ROUNDS, left)) break;
        if (cost_of(by, ideal, other) >= (1 - 1e-9) * cost_of(by, ideal, best)) break;
        assign(best, other, count);
    }
    return 1;
}

/* The best point inside that is found from one guess or two, if any. The set need not be convex, so
 * a thorough search also starts from a few fixed, scattered points. */
static int search(const planner *by, const double *ideal, const double *first, const double *second, int thorough, double *best, allowance *left)
{
    double point[MAX_POINT], least = 0;
    int count = by->set->inputs, found = 0;
    if (contains(by->set, ideal, TOLERANCE, left)) {
        assign(best, ideal, count);
        return 1;
    }
    for (int guess = -2; guess < (thorough ? RANDOM_STARTS : 0) && found <= 2 * thorough; guess++) {
        if (guess == -1 && !second) continue;
        if (guess < 0) fill(point, 0, count);
        else product(point, by->moves, count, by->size, by->scattered + guess * by->size);
        add_scaled(point, 1, guess == -1 ? second : first, count);
        if (!(thorough ? polish(by, ideal, point, left) : reach(by, ideal, point, HASTY_ROUNDS, 0, left))) continue;
        double cost = cost_of(by, ideal, point);
        if (!found++ || cost < least) least = cost, assign(best, point, count);
    }
    return found > 0;
}

/* The constant v that asks the loop to stay about where it is. */
static void resting_command(const design *sets, const double *x, double *command)
{
    double offset[MAX_POINT];
    subtract(offset, x, sets->rest_origin, sets->states);
    product(command, sets->equivalent_command, sets->references, sets->states, offset);
}

/* The target for a QP: one that limits keep very far from `command` is brought nearer. */
static void within_reach(const design *sets, const double *target, const double *command, double *out)
{
    const double *crossings = sets->any_reference->crossings + sets->any_reference->inputs - sets->references;
    for (int i = 0; i < sets->references; i++) {
        double most = crossings[i] > FAR / DBL_MAX ? FAR / crossings[i] : DBL_MAX;
        out[i] = clipped(target[i], command[i] - most, command[i] + most);
    }
}
