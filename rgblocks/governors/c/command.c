/* The command governor and the extended one: they choose the whole plan by QPs. */

/* The best plan for `point`'s state if there were no limits, from about a steady `command`. */
static void ideal_for(const design *sets, const double *target, const double *point, const double *command, double *ideal)
{
    double near[MAX_REFERENCES], error[MAX_POINT];
    int n = sets->states;
    within_reach(sets, target, command, near);
    assign(ideal, point, n);
    rest_at(sets, near, ideal);
    if (!sets->feedback) return;
    for (int i = 0; i < n; i++) error[i] = point[i] - sets->rest_origin[i] - inner(sets->rest_gain + i * sets->references, near, sets->references);
    for (int i = 0; i < sets->plan_size; i++) ideal[n + i] += inner(sets->feedback + i * n, error, n);
}

static int first_plan(const design *sets, const double *target, double *point, int thorough, allowance *left)
{
    double resting[MAX_REFERENCES], ideal[MAX_POINT], staying[MAX_POINT];
    resting_command(sets, point, resting);
    ideal_for(sets, target, point, resting, ideal);
    assign(staying, point, sets->states);
    rest_at(sets, resting, staying);
    return search(sets->whole_plan, ideal, staying, thorough ? ideal : 0, thorough, point, left);
}

static int next_plan(const design *sets, const double *target, double *point, allowance *left)
{
    double ideal[MAX_POINT];
    ideal_for(sets, target, point, steady_part(sets, point), ideal);
    return improve(sets->whole_plan, ideal, point, ROUNDS_A_STEP, left);
}
