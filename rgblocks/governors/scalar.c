/* The scalar governor's update law. A point is (x, plan). */

static int all_finite(const design *sets, const double *x, double r)
{
    int finite = size_of(r) <= DBL_MAX;
    for (int i = 0; i < sets->states; i++) finite &= size_of(x[i]) <= DBL_MAX;
    return finite;
}

static void aim_for(const design *sets, law_memory *memory, double r)
{
    double target = memory->r = r;
    memory->limited = !contains(sets->steady, &r, TOLERANCE, memory->work);
    if (!memory->limited)
        memory->target = r;
    else if (enter_along(sets->steady, &target, 0, memory->work))
        memory->target = size_of(target - sets->fixed_target) <= sets->target_tolerance ? sets->fixed_target : target;
}

/* The point for a plan that rests at `steady_command`. */
static void at_rest(const design *sets, const double *x, double steady_command, double *point)
{
    int last = sets->states + sets->plan_size - 1;
    for (int i = 0; i < last; i++) point[i] = i < sets->states ? x[i] : 0;
    point[last] = steady_command;
}

/* Enter the set by one entry of the plan's transient: the first that can do it. */
static int enter_by_transient(const design *sets, const region *set, double *point, double *work)
{
    for (int axis = sets->states; axis < sets->states + sets->plan_size - 1; axis++)
        if (enter_along(set, point, axis, work)) return 1;
    return 0;
}

static int first_plan(const design *sets, law_memory *memory, const double *x, double *point)
{
    at_rest(sets, x, memory->target, point);
    if (sets->fixed_reference && memory->target == sets->fixed_target &&
        enter_by_transient(sets, sets->fixed_reference, point, memory->work))
        return 1;
    if (enter_by_transient(sets, sets->any_reference, point, memory->work)) return 1;
    return enter_along(sets->any_reference, point, sets->states + sets->plan_size - 1, memory->work);
}

static int plan_by_way_point(const design *sets, law_memory *memory, const double *x, double *point)
{
    const double *ends = sets->way_points;
    int count = sets->way_point_count, above = 0, below;
    while (above < count && ends[above] < memory->target) above++;
    for (below = above - 1; below >= 0 || above < count;) {
        int down = above == count || (below >= 0 && memory->target - ends[below] <= ends[above] - memory->target);
        at_rest(sets, x, ends[down ? below-- : above++], point);
        if (enter_by_transient(sets, sets->any_reference, point, memory->work)) return 1;
    }
    return 0;
}

static void adopt(const design *sets, law_memory *memory, const double *point, double *v)
{
    *v = 0;
    for (int i = 0; i < sets->plan_size; i++) {
        memory->plan[i] = point[sets->states + i];
        *v += sets->command[i] * memory->plan[i];
    }
}

static int law_reset(const design *sets, law_memory *memory, const double *x, double r, double *v)
{
    double point[MAX_POINT];
    if (!all_finite(sets, x, r)) return LAW_BAD_INPUT;
    memory->target = sets->fixed_target;
    aim_for(sets, memory, r);
    if (!first_plan(sets, memory, x, point) && !plan_by_way_point(sets, memory, x, point)) return LAW_INADMISSIBLE;
    adopt(sets, memory, point, v);
    return LAW_OK;
}

static int law_step(const design *sets, law_memory *memory, const double *x, double r, double *v)
{
    double point[MAX_POINT], goal[MAX_POINT], *work = memory->work;
    int size = sets->plan_size, status = LAW_OK, moved = 0;
    int fixed = sets->fixed_reference && memory->plan[size - 1] == sets->fixed_target;
    at_rest(sets, x, 0, point);
    for (int i = 0; i < size; i++)
        for (int j = 0; j < size; j++) point[sets->states + i] += sets->shift[i * size + j] * memory->plan[j];
    if (!all_finite(sets, x, r)) {
        adopt(sets, memory, point, v);
        return LAW_BAD_INPUT;
    }
    if (r != memory->r) aim_for(sets, memory, r);
    at_rest(sets, x, memory->target, goal);
    if (fixed && memory->target == sets->fixed_target) moved = advance(sets->fixed_reference, point, goal, work);
    if (!moved) moved = advance(sets->any_reference, point, goal, work);
    if (!moved && !sets->estimated && !(fixed && still_holds(sets->fixed_reference, point, work)) &&
        !still_holds(sets->any_reference, point, work)) {
        status = LAW_FALLBACK;
        if (first_plan(sets, memory, x, goal))
            for (int i = sets->states; i < sets->states + size; i++) point[i] = goal[i];
    }
    adopt(sets, memory, point, v);
    return status;
}
