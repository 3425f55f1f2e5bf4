/* For several references, the safe steady command that is nearest to r, however far away that is.
 *
 * From afar it aims at a nearer point in r's direction, then slides along the face that this
 * reaches. The slide recovers what is small beside r's size, such as the 0.3 of (1e20, 0.3).
 * Distance is Euclidean in `scale` times the command.
 */

/* Bring a vector to unit length, unless it is 0. It needs no library. */
static void to_unit(double *a, int count)
{
    double most = largest_size(a, count), root = 1;
    if (!(most > 0)) return;
    for (int i = 0; i < count; i++) a[i] /= most;
    double square = inner(a, a, count);
    for (int round = 0; round < 12; round++) root = (root + square / root) / 2;
    for (int i = 0; i < count; i++) a[i] /= root;
}

/* Take a direction out of the projector `free`, unless it is out already. On an axis it is exact. */
static void take_out(double *free, double *direction, int m)
{
    double part[MAX_REFERENCES];
    to_unit(direction, m);
    product(part, free, m, m, direction);
    if (!(largest_size(part, m) > 1e-9)) return;
    to_unit(part, m);
    for (int i = 0; i < m * m; i++) {
        free[i] -= part[i / m] * part[i % m];
        if (magnitude(free[i]) < NEGLIGIBLE) free[i] = 0;
        if (magnitude(free[i] - 1) < NEGLIGIBLE) free[i] = 1;
    }
}

/* A planner on the plane that `free` projects onto. Its `moves` and `coordinates` go in `tables`. */
static planner planner_on(const design *sets, const double *free, double *tables)
{
    const region *set = sets->steady;
    const double *scale = sets->targets->scale;
    int m = sets->references;
    double rest[MAX_REFERENCES * MAX_REFERENCES], *axes = tables + m * m, span = 0;
    planner by = *sets->targets->near;
    assign(rest, free, m * m);
    for (by.size = 0; by.size < m; by.size++) {
        double *axis = axes + by.size * m, move[MAX_REFERENCES];
        int widest = 0;
        for (int i = 1; i < m; i++)
            if (rest[i * m + i] > rest[widest * m + widest]) widest = i;
        if (!(rest[widest * m + widest] > 0.5 / m)) break;
        assign(axis, rest + widest * m, m);
        take_out(rest, axis, m);
        for (int i = 0; i < m; i++) move[i] = axis[i] / scale[i];
        for (int j = 0; j < set->width - 1; j++) span = larger_of(span, magnitude(inner(set->frame + j * m, move, m) / set->widths[j]));
    }
    if (span == 0) span = 1;
    for (int k = 0; k < by.size; k++)
        for (int i = 0; i < m; i++) {
            tables[i * by.size + k] = axes[k * m + i] / scale[i] / span;
            axes[k * m + i] *= span * scale[i];
        }
    by.moves = tables, by.coordinates = axes;
    return by;
}

/* The rows that a point of the steady set is on, as those of a QP for the share of `pull` on each. */
typedef struct {
    const design *sets;
    const double *point, *free, *pull;
    qp cone;
} bearing;

static void scaled_gradient(const design *sets, int row, const double *point, double *gradient)
{
    const region *set = sets->steady;
    double z[MAX_WIDTH], slopes[MAX_WIDTH];
    const question asked = {z, 0, 0, slopes, 0, set->width};
    to_inner(set, point, z);
    row_value(set, row, &asked);
    left_product(gradient, slopes + 1, set->frame, set->width - 1, set->inputs);
    for (int i = 0; i < set->inputs; i++) gradient[i] /= sets->targets->scale[i];
}

static void bear_on(scan *pass, int row, double value)
{
    bearing *b = pass->owner;
    double gradient[MAX_REFERENCES], *place = free_place(&b->cone, 0);
    int m = b->sets->references;
    (void)value;
    if (!place) return;
    scaled_gradient(b->sets, row, b->point, gradient);
    to_unit(gradient, m);
    product(place, b->free, m, m, gradient);
    place[m] = -inner(place, b->pull, m), place[m + 1] = row;
    qp_solve(&b->cone);
}

/* Take out of `free` the directions in which the rows that bear the pull change, here or nearby. */
static void take_out_firm(const design *sets, const double *point, double *pull, double *free, allowance *left)
{
    const region *set = sets->steady;
    int m = sets->references;
    double z[MAX_WIDTH], beside[MAX_REFERENCES], gradient[MAX_REFERENCES];
    scan pass = {0};
    bearing b;
    to_unit(pull, m);
    b.sets = sets, b.point = point, b.free = free, b.pull = pull;
    qp_start(&b.cone, m, left->pool_size, left->work);
    pass.floor = -ON_EDGE, pass.visit = bear_on, pass.owner = &b;
    to_inner(set, point, z);
    pass_over(set, z, &pass, left);
    for (int k = 0; k < b.cone.held; k++)
        for (int axis = -1; axis < m && b.cone.multipliers[k] > FIRM_SHARE; axis++) {
            assign(beside, point, m);
            if (axis >= 0 && set->crossings[axis] > 0) beside[axis] += 0.1 / set->crossings[axis];
            scaled_gradient(sets, (int)qp_row(&b.cone, b.cone.order[k])[m + 1], beside, gradient);
            take_out(free, gradient, m);
        }
}

/* The unit way from `point` to r on the free plane, and how many box widths it crosses. */
static double way_along(const design *sets, const double *offset, const double *free, double *along)
{
    const region *set = sets->steady;
    int m = sets->references;
    double crossed = 0;
    for (int i = 0; i < m; i++) {
        double sum = 0, size = 0;
        for (int j = 0; j < m; j++) {
            double term = free[i * m + j] * sets->targets->scale[j] * offset[j];
            sum += term, size += magnitude(term);
        }
        along[i] = magnitude(sum) <= NEGLIGIBLE * size ? 0 : sum / sets->targets->scale[i];
    }
    for (int j = 0; j < set->width - 1; j++) crossed = larger_of(crossed, magnitude(inner(set->frame + j * m, along, m) / set->widths[j]));
    return crossed;
}

static int from_afar(const design *sets, const double *r, double *target, allowance *left)
{
    const double *scale = sets->targets->scale, *unseen = sets->targets->unseen;
    int m = sets->references, found = 0;
    double free[MAX_REFERENCES * MAX_REFERENCES], tables[2 * MAX_REFERENCES * MAX_REFERENCES];
    double point[MAX_REFERENCES], offset[MAX_REFERENCES], along[MAX_REFERENCES], ideal[MAX_REFERENCES];
    for (int i = 0; i < m * m; i++) free[i] = (i / m == i % m) - unseen[i];
    for (int i = 0; i < m; i++) offset[i] = scale[i] * (r[i] - sets->targets->centre[i]);
    for (int i = 0; i < m; i++) point[i] = sets->targets->centre[i] + inner(unseen + i * m, offset, m) / scale[i];
    for (int round = 0; round < m; round++) {
        subtract(offset, r, point, m);
        double size = largest_size(offset, m);
        if (size == 0) size = 1;
        for (int i = 0; i < m; i++) offset[i] /= size;
        double crossed = way_along(sets, offset, free, along), most = crossed > FAR / DBL_MAX ? FAR / crossed : DBL_MAX;
        planner by = planner_on(sets, free, tables);
        /* From this far, the rounding of `free` would put the ideal off the planner's plane. */
        product(offset, by.coordinates, by.size, m, along);
        product(along, by.moves, m, by.size, offset);
        assign(ideal, point, m);
        add_scaled(ideal, smaller_of(size, most), along, m);
        if (!by.size || !search(&by, ideal, point, 0, 1, target, left)) break;
        found = 1;
        if (size <= most) break;
        assign(point, target, m);
        for (int i = 0; i < m; i++) offset[i] = scale[i] * (ideal[i] - point[i]);
        take_out_firm(sets, point, offset, free, left);
    }
    return found;
}

static int nearest_of_several(const design *sets, const double *r, double *target, allowance *left)
{
    const double *centre = sets->targets->centre;
    for (int i = 0; i < sets->references; i++)
        if (magnitude(r[i] - centre[i]) * sets->steady->crossings[i] > FROM_AFAR) return from_afar(sets, r, target, left);
    return search(sets->targets->near, r, r, centre, 1, target, left);
}
