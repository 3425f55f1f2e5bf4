/* What the laws of a linear loop share: the target, the fallback and the interface.
 *
 * A point is (x, plan). Each law replaces the plan in it, and says whether that is admissible.
 */

/* The best plan found without a previous one. */
static int first_plan(const design *sets, const double *target, double *point, int thorough, allowance *left);

/* A plan no worse than the one in `point`, which is left as it is if there is none. */
static int next_plan(const design *sets, const double *target, double *point, allowance *left);

static double *steady_part(const design *sets, double *point) { return point + sets->states + sets->plan_size - sets->references; }

static int is_fixed(const design *sets, const double *command)
{
    return sets->fixed_reference && all_equal(command, sets->fixed_target, sets->references);
}

/* Give a point the plan that rests at `command`. */
static void rest_at(const design *sets, const double *command, double *point)
{
    fill(point + sets->states, 0, sets->plan_size - sets->references);
    assign(steady_part(sets, point), command, sets->references);
}

static int holds(const design *sets, double *point, allowance *left)
{
    return (is_fixed(sets, steady_part(sets, point)) && still_holds(sets->fixed_reference, point, left)) ||
           still_holds(sets->any_reference, point, left);
}

static int nearest_steady(const design *sets, const double *r, double *target, allowance *left)
{
#if SEVERAL_REFERENCES
    if (sets->references > 1) return nearest_of_several(sets, r, target, left);
#endif
    target[0] = r[0];
    return enter_along(sets->steady, target, 0, left);
}

static void aim_for(const design *sets, law_memory *memory, const double *r, allowance *left)
{
    double target[MAX_REFERENCES];
    int count = sets->references, same = 1;
    assign(memory->r, r, count);
    memory->limited = !contains(sets->steady, r, TOLERANCE, left);
    if (!memory->limited)
        assign(memory->target, r, count);
    else if (nearest_steady(sets, r, target, left)) {
        for (int i = 0; i < count; i++) same &= magnitude(target[i] - sets->fixed_target[i]) <= sets->target_tolerance[i];
        assign(memory->target, same ? sets->fixed_target : target, count);
    }
    if (left->passes < 0) forget_reference(memory);
}

static void adopt(const design *sets, law_memory *memory, const double *point, double *v)
{
    assign(memory->plan, point + sets->states, sets->plan_size);
    product(v, sets->command, sets->references, sets->plan_size, memory->plan);
}

/* (x, the plan one sample later) */
static void shifted(const design *sets, const law_memory *memory, const double *x, double *point)
{
    assign(point, x, sets->states);
    product(point + sets->states, sets->shift, sets->plan_size, sets->plan_size, memory->plan);
}

static int law_reset(const void *data, law_memory *memory, const double *x, const double *r, double *v)
{
    const design *sets = data;
    allowance left = {INT_MAX, sets->pool_size, memory->work};
    double point[MAX_POINT] = {0};
    if (!all_finite(x, sets->states) || !all_finite(r, sets->references)) return LAW_BAD_INPUT;
    assign(memory->target, sets->fixed_target, sets->references);
    aim_for(sets, memory, r, &left);
    assign(point, x, sets->states);
    if (!first_plan(sets, memory->target, point, 1, &left)) return LAW_INADMISSIBLE;
    adopt(sets, memory, point, v);
    return LAW_OK;
}

static int law_step(const void *data, law_memory *memory, const double *x, const double *r, double *v)
{
    const design *sets = data;
    allowance left = {sets->most_passes, sets->pool_size, memory->work};
    double point[MAX_POINT], other[MAX_POINT];
    int status = LAW_OK;
    shifted(sets, memory, x, point);
    if (!all_finite(x, sets->states) || !all_finite(r, sets->references))
        status = LAW_BAD_INPUT;
    else {
        if (!all_equal(r, memory->r, sets->references)) aim_for(sets, memory, r, &left);
        /* An estimate may wander out while the true state, for which the plan was proved, cannot. */
        if (!next_plan(sets, memory->target, point, &left) && !sets->estimated && !holds(sets, point, &left) && left.passes >= 0) {
            status = LAW_FALLBACK;
            assign(other, x, sets->states);
            if (first_plan(sets, memory->target, other, 0, &left)) assign(point, other, sets->states + sets->plan_size);
        } else if (left.passes < 0)
            status = LAW_UNFINISHED;
    }
    adopt(sets, memory, point, v);
    return status;
}
