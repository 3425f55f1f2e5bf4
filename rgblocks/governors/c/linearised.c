/* One QP on a set's rows, linearised at a point.
 *
 * It is over the rows that are watched, which may be thousands. Only a pool of them is stored: passes
 * over the set at each answer find those that the answer breaks.
 */

/* Of the rows that a pass meets, it keeps the worst for each slot. */
#define SLOTS 128
#define BUCKETS 256
#define NARROWINGS 5
/* A row this near its limit is pooled before any answer breaks it. */
#define LIKELY_TO_HOLD 2e-2
/* The label of a row that was held in an earlier round, and now stays. */
#define KEPT_CUT (-1)
/* With no answer, the rows may be broken by this much for each unit of one more unknown. */
#define GIVE 1e-2

/* `origin` is u at the point, and `z` and `start_z` are of the point and of where the search began.
 * `excess` is the largest row at the `proposal`, which may break one that is `unseen`. A pass is
 * `crowded` if it met more rows than it kept. */
typedef struct {
    const planner *by;
    allowance *left;
    const double *point;
    unsigned char *watched, *marked; /* a bit for each row, in so many `bytes` */
    qp pool;
    double z[MAX_WIDTH], start_z[MAX_WIDTH], origin[MAX_UNKNOWNS], rounding[MAX_POINT], proposal[MAX_POINT];
    double backoff, excess, ceiling, worst[SLOTS];
    int bytes, at_start, relaxed, broken, crowded, unseen, impossible, widening, near, rows[SLOTS + 1];
} linearised;

static int is_watched(const linearised *l, int row) { return l->by->watches_all || l->watched[row / 8] >> row % 8 & 1; }

static int is_pooled(const linearised *l, int row)
{
    for (int i = 0; i < l->pool.count; i++)
        if (qp_row(&l->pool, i)[l->pool.size + 1] == row) return 1;
    return 0;
}

/* A row as a u <= b. */
static void linearise_row(const linearised *l, int row, double *out)
{
    const region *set = l->by->set;
    int size = l->by->size;
    double slopes[MAX_WIDTH], by_point[MAX_POINT], rounding = 0;
    question asked = {l->z, 0, 0, slopes, 0, set->width};
    double value = row_value(set, row, &asked), at_start = value;
    left_product(by_point, slopes + 1, set->frame, set->width - 1, set->inputs);
    left_product(out, by_point, l->by->moves, set->inputs, size);
    for (int i = 0; i < set->inputs; i++) rounding += magnitude(by_point[i]) * l->rounding[i];
    asked.z = l->start_z, asked.slopes = 0;
    if (!l->at_start) at_start = row_value(set, row, &asked);
    /* A row that the start only just keeps may not depend on the plan at all. */
    double most = larger_of(at_start <= 1000 * TOLERANCE ? at_start : -DBL_MAX, -l->backoff - rounding);
    out[l->pool.size] = most - value + (l->relaxed ? 0 : inner(out, l->origin, size));
    if (l->relaxed) out[size] = -GIVE;
    out[l->pool.size + 1] = row;
}

/* Where a new row goes: after the others, or in place of the one that the answer is furthest inside,
 * if that one's excess is below `least`. */
static double *free_place(qp *pool, double least)
{
    double *place = 0;
    if (pool->count < pool->capacity) return qp_row(pool, pool->count++);
    for (int i = 0; i < pool->count; i++) {
        double *row = qp_row(pool, i), excess = qp_excess(pool, row);
        if (excess < least && row[pool->size + 1] != KEPT_CUT && !qp_holds(pool, i)) least = excess, place = row;
    }
    return place;
}

/* Pool a row, unless the answer is nearer to all others. Returns whether it did. */
static int try_row(linearised *l, int row)
{
    double made[MAX_UNKNOWNS + 2], *place;
    int size = l->pool.size;
    linearise_row(l, row, made);
    if (!qp_scale(made, size)) {
        l->impossible |= !(made[size] >= -TOLERANCE);
        fill(made, 0, size + 1); /* pooled all the same, so that passes look past it */
    }
    double excess = qp_excess(&l->pool, made);
    l->broken |= excess > 0;
    if ((place = free_place(&l->pool, smaller_of(excess, 0)))) assign(place, made, size + 2);
    return place != 0;
}

/* Neighbouring rows are alike, so they share a slot. */
static void keep_if_worst(linearised *l, int row, double value)
{
    int slot = row / (1 + l->by->set->numbers / BUCKETS) % SLOTS;
    int taken = l->rows[slot] >= 0, worse = !taken || value > l->worst[slot];
    if ((!worse && l->crowded) || is_pooled(l, row)) return;
    l->crowded |= taken;
    if (worse) l->rows[slot] = row, l->worst[slot] = value;
}

/* A pass at z, or on the tangents there. */
static int gather(linearised *l, const double *z, int on_tangents, double floor, void (*visit)(scan *, int, double))
{
    scan pass = {0};
    pass.floor = floor, pass.visit = visit, pass.owner = l;
    pass.base = on_tangents ? l->z : 0, pass.watched = l->by->watches_all ? 0 : l->watched;
    l->broken = l->crowded = l->unseen = 0;
    for (int slot = 0; slot < SLOTS; slot++) l->rows[slot] = -1;
    if (!pass_over(l->by->set, z, &pass, l->left) || !(pass.worst <= DBL_MAX)) return 0;
    l->excess = on_tangents ? DBL_MAX : pass.worst;
    return 1;
}

/* Until the pool has the `most` rows. Returns whether it pooled any. */
static int try_kept(linearised *l, int most)
{
    int pooled = 0;
    for (int slot = 0; slot < SLOTS && l->pool.count < most; slot++)
        if (l->rows[slot] >= 0) pooled |= try_row(l, l->rows[slot]);
    return pooled;
}

/* Count and mark a near row. In a `widening`, those that are watched do not count. */
static void mark_row(scan *pass, int row, double value)
{
    linearised *l = pass->owner;
    if (value > -LIKELY_TO_HOLD) keep_if_worst(l, row, value);
    if (l->by->watches_all || (l->widening && is_watched(l, row))) return;
    l->marked[row / 8] |= (unsigned char)(1 << row % 8);
    l->near++;
}

/* Sort a row into bins of equal width, from the floor up to `ceiling`. */
static void count_row(scan *pass, int row, double value)
{
    linearised *l = pass->owner;
    double bin = (value - pass->floor) / (l->ceiling - pass->floor) * SLOTS;
    if (!(l->widening && is_watched(l, row))) l->rows[bin < SLOTS ? (int)bin : SLOTS]++;
}

/* A floor that about the ROWS_PER_ROUND highest of the near rows are above. */
static double floor_of_nearest(linearised *l, const double *z)
{
    scan pass = {0};
    pass.floor = -NEAR, pass.visit = count_row, pass.owner = l;
    l->ceiling = l->excess;
    for (int round = 0, above = 0; round < NARROWINGS && above != ROWS_PER_ROUND; round++) {
        double width = (l->ceiling - pass.floor) / SLOTS;
        int bin = SLOTS;
        for (int i = 0; i <= SLOTS; i++) l->rows[i] = 0;
        if (!(width > TOLERANCE) || !pass_over(l->by->set, z, &pass, l->left)) break;
        for (above = l->rows[bin]; bin && above < ROWS_PER_ROUND;) above += l->rows[--bin];
        pass.floor += bin * width, l->ceiling = pass.floor + width;
    }
    return pass.floor;
}

/* Watch the rows that are nearest their limit at z, and pool some of them. */
static int watch_near(linearised *l, const double *z, int widening)
{
    unsigned char *watched = l->watched, *marked = l->marked;
    int bytes = l->bytes;
    double floor = -NEAR;
    l->widening = widening;
    for (int again = 0; again < 2; again++) {
        l->near = 0;
        for (int i = 0; i < bytes; i++) marked[i] = 0;
        if (!gather(l, z, 0, floor, mark_row)) return 0;
        if (again || l->near <= ROWS_PER_ROUND) break;
        floor = floor_of_nearest(l, z);
    }
    for (int i = 0; i < bytes; i++) watched[i] |= marked[i];
    try_kept(l, l->pool.capacity * 3 / 4); /* the rest is for rows that an answer breaks */
    return 1;
}

static void keep_if_watched(scan *pass, int row, double value)
{
    if (is_watched(pass->owner, row)) keep_if_worst(pass->owner, row, value);
}

static void note_if_unseen(scan *pass, int row, double value)
{
    linearised *l = pass->owner;
    l->unseen |= !is_watched(l, row);
    if (l->unseen || l->by->watches_all) pass->floor = value;
}

enum { NO_VALUE, NO_ANSWER, ANSWERED };

/* The `proposal` is base + moves u. */
static int answer(linearised *l, const double *base)
{
    const region *set = l->by->set;
    double z[MAX_WIDTH];
    int size = l->by->size, round = 0;
    do {
        if (l->impossible || !qp_solve(&l->pool)) return NO_ANSWER;
        product(l->proposal, l->by->moves, set->inputs, size, l->pool.u);
        add_scaled(l->proposal, 1, base, set->inputs);
        to_inner(set, l->proposal, z);
        double allowed = (l->relaxed ? GIVE * l->pool.u[size] : 0) - l->backoff;
        if (!gather(l, z, 1, allowed, keep_if_watched)) return NO_VALUE;
        /* A row that the answer keeps, as well as the start did, may have hidden one that it breaks. */
        if (try_kept(l, INT_MAX) && l->crowded) l->broken = 1;
    } while ((l->broken || l->impossible) && ++round < MAX_GATHERINGS);
    return gather(l, z, 0, TOLERANCE, note_if_unseen) ? ANSWERED : NO_VALUE;
}

static void start_pool(linearised *l, int relaxed)
{
    qp_start(&l->pool, l->by->size + relaxed, l->left->pool_size, l->left->work);
    l->relaxed = relaxed, l->impossible = 0;
}

/* Empty the pool but for its cuts, which the rows that hold the answer join.
 * Rows curve and have kinks, and keeping these stops any cycling. */
static void keep_cuts(linearised *l)
{
    qp *pool = &l->pool;
    int count = 0, size = pool->size;
    for (int k = 0; k < pool->held; k++) qp_row(pool, pool->order[k])[size + 1] = KEPT_CUT;
    for (int i = 0; !l->relaxed && i < pool->count; i++) count += qp_row(pool, i)[size + 1] == KEPT_CUT;
    int surplus = count - pool->capacity / 2, kept = 0;
    for (int i = 0; count && i < pool->count; i++)
        if (qp_row(pool, i)[size + 1] == KEPT_CUT && surplus-- <= 0) assign(qp_row(pool, kept++), qp_row(pool, i), size + 2);
    start_pool(l, 0);
    pool->count = kept;
}

/* The QP's answer; or if it has none, a short step that lowers the largest row as far as it can.
 * Returns 0 if the set has no value there. */
static int propose(linearised *l, const double *ideal)
{
    int found = l->relaxed ? NO_ANSWER : answer(l, ideal);
    if (found != NO_ANSWER) return found == ANSWERED;
    start_pool(l, 1);
    if ((found = answer(l, l->point)) != NO_ANSWER) return found == ANSWERED;
    assign(l->proposal, l->point, l->by->set->inputs);
    l->excess = DBL_MAX, l->unseen = 0;
    return 1;
}
