/* For several references: which steady commands look safe, and moving among them. It only proposes. */
#define MAX_SIDES (2 * MAX_LIMITS)

/* Each side's excess, and in `rows` its slopes by the commands. */
typedef struct {
    double excess[MAX_SIDES], rows[MAX_SIDES * MAX_REFERENCES], worst;
} sides;

/* The move nearest to `way` with rows move <= rooms and each entry within `reach` strides. */
static int best_move(const design *sets, const double *way, const double *rows, const double *rooms, const double *weights, double reach, double *move)
{
    int m = sets->references, count = 2 * sets->loop->limits;
    double memory[(MAX_SIDES + 4 * MAX_REFERENCES) * (MAX_REFERENCES + 2)], units[MAX_REFERENCES], most = 0;
    qp q;
    qp_start(&q, m, count + 2 * m, memory);
    for (int j = 0; j < m; j++) most = larger_of(most, sqrt(weights[j]) * reach * sets->strides[j]);
    for (int j = 0; j < m; j++) units[j] = most / sqrt(weights[j]);
    for (int i = -2 * m; i < count; i++) {
        double *row = qp_row(&q, q.count);
        if (i >= 0 && !(magnitude(rooms[i]) <= DBL_MAX)) continue;
        for (int j = 0; j < m; j++) row[j] = i >= 0 ? rows[i * m + j] : (i + 2 * m) / 2 == j ? (i % 2 ? -1 : 1) / (reach * sets->strides[j]) : 0;
        row[m] = (i >= 0 ? rooms[i] : 1) - inner(row, way, m);
        for (int j = 0; j < m; j++) row[j] *= units[j];
        if (qp_scale(row, m)) q.count++;
        else if (row[m] < -1e-10) return 0;
    }
    if (!qp_solve(&q)) return 0;
    for (int j = 0; j < m; j++) move[j] = in_grains(way[j] + units[j] * q.u[j], sets->strides[j]);
    return 1;
}

/* To first order in the parameters and disturbances, and with the margin. */
static void sides_at(const design *sets, const tangent *rest, sides *found)
{
    const tape *loop = sets->loop;
    int n = loop->states, m = sets->references, others = input_count(loop) - n;
    found->worst = -INFINITY;
    for (int side = 0; side < 2 * loop->limits; side++) {
        const double *row = tangent_row(sets, rest, n + side / 2);
        double gain[MAX_INPUTS], sign = side % 2 ? -1 : 1, over = sign * row[0];
        left_product(gain, row + 1, rest->gain, n, others);
        add_scaled(gain, 1, row + 1 + n, others);
        for (int j = 0; j < others; j++)
            if (j < m) found->rows[side * m + j] = sign * gain[j] / loop->scales[side];
            else over += magnitude(gain[j]) * sets->half[j - m];
        found->excess[side] = (over - loop->bounds[side]) / loop->scales[side] + sets->margin;
        if (!(found->excess[side] <= found->worst)) found->worst = found->excess[side];
    }
}

static double in_strides(const design *sets, const double *a, const double *b)
{
    double most = 0;
    for (int j = 0; j < sets->references; j++) most = larger_of(most, magnitude((a[j] - (b ? b[j] : 0)) / sets->strides[j]));
    return most;
}

static int gains_on(const design *sets, const double *move, const double *way)
{
    double gain = 0;
    for (int j = 0; j < sets->references; j++) gain += sets->weights[j] * move[j] * (2 * way[j] - move[j]);
    return gain > 0;
}

/* The rest under v; then one step back to the limits, if their curvature has carried it past them. */
static int rest_within(const design *sets, const tangent *from, const double *v, tangent *rest, sides *at, double *scratch)
{
    double nowhere[MAX_REFERENCES] = {0}, weights[MAX_REFERENCES], rooms[MAX_SIDES], move[MAX_REFERENCES];
    if (!moved_to(sets, from, v, rest, scratch)) return 0;
    sides_at(sets, rest, at);
    if (at->worst <= 0) return 1;
    for (int side = 0; side < 2 * sets->loop->limits; side++) rooms[side] = -at->excess[side] - sets->margin / 4;
    for (int j = 0; j < sets->references; j++) weights[j] = 1 / (sets->strides[j] * sets->strides[j]);
    if (!best_move(sets, nowhere, at->rows, rooms, weights, 1e3, move)) return 1;
    add_scaled(move, 1, command_of(sets, rest), sets->references);
    if (!moved_to(sets, rest, move, rest, scratch)) return 0;
    sides_at(sets, rest, at);
    return 1;
}

/* Move a rest nearer to r, by QPs on the linearised limits; or an unsafe one to a safer one. */
static void move_nearer(const design *sets, tangent *rest, const double *r, int rounds, double *scratch)
{
    int m = sets->references;
    double reach = 1, way[MAX_REFERENCES], move[MAX_REFERENCES], v[MAX_REFERENCES], rooms[MAX_SIDES];
    tangent next;
    sides here, there;
    for (int round = 0; round < rounds; round++) {
        way_between(sets, command_of(sets, rest), r, FAR_STRIDES, way);
        sides_at(sets, rest, &here);
        for (int side = 0; side < 2 * sets->loop->limits; side++) {
            double excess = here.excess[side], slope = 0;
            /* Aiming a little inside leaves room for the limits' curvature. */
            rooms[side] = larger_of(-excess - sets->margin / 2, smaller_of(-excess, 0) * 1.1);
            for (int j = 0; j < m; j++) slope = larger_of(slope, magnitude(here.rows[side * m + j] * sets->strides[j]));
            if (excess > 0) reach = larger_of(reach, 10 * (excess / (slope + 1e-12)));
        }
        if (!best_move(sets, way, here.rows, rooms, sets->weights, reach, move)) break;
        double moved = in_strides(sets, move, 0);
        int arrived = in_strides(sets, move, way) < GRAIN;
        if (here.worst <= 0 && (largest_size(way, m) == 0 || (moved < FINEST && !arrived))) break;
        for (int j = 0; j < m; j++) v[j] = arrived ? r[j] : command_of(sets, rest)[j] + move[j];
        int better = rest_within(sets, rest, v, &next, &there, scratch);
        if (better) subtract(move, command_of(sets, &next), command_of(sets, rest), m);
        if (better && (here.worst <= 0 ? there.worst <= 0 && gains_on(sets, move, way) : there.worst < here.worst))
            *rest = next, reach *= 2;
        else if (here.worst > 0 || moved < FINEST)
            break;
        else
            reach = moved / 3;
    }
}
