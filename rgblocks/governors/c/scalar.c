/* The scalar governor: it moves its plan straight towards the target. */

static int next_plan(const design *sets, const double *target, double *point, allowance *left)
{
    double goal[MAX_POINT];
    assign(goal, point, sets->states);
    rest_at(sets, target, goal);
    if (is_fixed(sets, target) && is_fixed(sets, steady_part(sets, point)) && advance(sets->fixed_reference, point, goal, left)) return 1;
    return advance(sets->any_reference, point, goal, left);
}

#if SEVERAL_REFERENCES
static int enter_by_qp(const design *sets, const entrance *way, const double *target, double *point, int thorough, allowance *left)
{
    double resting[MAX_REFERENCES], ideal[MAX_POINT], staying[MAX_POINT], *end = steady_part(sets, ideal);
    int count = sets->states + sets->plan_size;
    if (!way) return 0;
    resting_command(sets, point, resting);
    assign(ideal, point, count);
    within_reach(sets, target, resting, end);
    subtract(resting, resting, end, sets->references);
    product(staying, way->per_command, count, sets->references, resting);
    add_scaled(staying, 1, ideal, count);
    return search(&way->by, ideal, staying, ideal, thorough, point, left);
}
#endif

/* Enter the set by one entry of the plan's transient: the first that can do it. */
static int enter_by_transient(const design *sets, const region *set, double *point, allowance *left)
{
    for (int axis = sets->states; axis < sets->states + sets->plan_size - 1; axis++)
        if (enter_along(set, point, axis, left)) return 1;
    return 0;
}

static int plan_by_way_point(const design *sets, double target, double *point, allowance *left)
{
    const double *ends = sets->way_points;
    int count = sets->way_point_count, above = 0, below;
    while (above < count && ends[above] < target) above++;
    for (below = above - 1; below >= 0 || above < count;) {
        int down = above == count || (below >= 0 && target - ends[below] <= ends[above] - target);
        rest_at(sets, ends + (down ? below-- : above++), point);
        if (enter_by_transient(sets, sets->any_reference, point, left)) return 1;
    }
    return 0;
}

/* The v nearest the target with a plan that ends there; or else the nearest v to hold; or else, if
 * `thorough`, a plan that ends at the nearest way point that has one. */
static int first_plan(const design *sets, const double *target, double *point, int thorough, allowance *left)
{
    rest_at(sets, target, point);
#if SEVERAL_REFERENCES
    if (sets->references > 1)
        return (is_fixed(sets, target) && enter_by_qp(sets, sets->by_fixed_transient, target, point, thorough, left)) ||
               enter_by_qp(sets, sets->by_transient, target, point, thorough, left) ||
               enter_by_qp(sets, sets->by_steady, target, point, thorough, left);
#endif
    return (is_fixed(sets, target) && enter_by_transient(sets, sets->fixed_reference, point, left)) ||
           enter_by_transient(sets, sets->any_reference, point, left) ||
           enter_along(sets->any_reference, point, sets->states + sets->plan_size - 1, left) ||
           (thorough && plan_by_way_point(sets, target[0], point, left));
}
