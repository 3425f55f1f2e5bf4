/* The scalar and command governors of a nonlinear loop: predict to propose, prove to accept. */

/* One step's search, from the state x and the command v. */
typedef struct {
    const design *sets;
    const double *x, *v, *target;
    double *kept, *scratch;
    int left;
} attempt;

static double *scratch_of(const design *sets, const law_memory *memory) { return memory->work + REST + input_count(sets->loop); }

static finding predicted(attempt *now, const double *v, int mode, int budget)
{
    const int binding[] = {(int)now->kept[BINDING], (int)now->kept[ALSO_BINDING]};
    double until = mode == PROVE ? 0 : larger_of(now->kept[UNTIL], now->sets->period);
    return predict(now->sets, now->x, v, mode, budget, binding, mode == MEASURE || binding[1] < 0 ? 1 : 2, until, now->scratch);
}

static int passes(attempt *now, const double *v, int mode)
{
    finding found = predicted(now, v, mode, now->left);
    double *kept = now->kept;
    now->left -= found.work;
    if (found.status == VIOLATED) {
        kept[UNTIL] = larger_of(kept[UNTIL], 1.2 * found.time);
        if (found.cell != kept[BINDING]) kept[ALSO_BINDING] = kept[BINDING], kept[BINDING] = found.cell;
    }
    return passed(&found);
}

#if SEVERAL_REFERENCES
/* Replace `end` by the command nearest it that keeps the predicted limits, taken as linear in v. */
static void slide(attempt *now, double *end)
{
    const design *sets = now->sets;
    int m = sets->references, count = 2 * sets->loop->limits, budget = now->left / 4, work = 0, measured = 1;
    double base[MAX_SIDES], rows[MAX_SIDES * MAX_REFERENCES], way[MAX_REFERENCES], move[MAX_REFERENCES];
    for (int j = -1; j < m; j++) {
        assign(move, now->v, m);
        if (j >= 0) move[j] += 1e-3 * sets->strides[j];
        finding found = predicted(now, move, MEASURE, budget);
        work += found.work, measured &= passed(&found);
        for (int side = 0; side < count; side++)
            if (j < 0) base[side] = larger_of(found.excess[side], -1e6);
            else rows[side * m + j] = (larger_of(found.excess[side], -1e6) - base[side]) / (1e-3 * sets->strides[j]);
    }
    now->left -= work < budget ? work : budget;
    way_between(sets, now->v, end, LONGEST, way);
    for (int side = 0; side < count; side++) base[side] = larger_of(-base[side] - sets->margin, -sets->margin);
    if (!measured || !best_move(sets, way, rows, base, sets->weights, larger_of(2 * now->kept[LENGTH], 0.1), move)) return;
    if (!gains_on(sets, move, way) || in_strides(sets, way, move) < 10 * sets->margin) return;
    for (int j = 0; j < m; j++) end[j] = now->v[j] + move[j];
}
#endif

/* The way from v towards `end`, which is `whole` strides long and `arrives` there or not. */
typedef struct {
    double end[MAX_REFERENCES], way[MAX_REFERENCES], whole;
    int arrives;
} course;

static int passes_at(attempt *now, const course *along, double strides, int mode, double *v)
{
    for (int j = 0; j < now->sets->references; j++)
        v[j] = along->arrives && strides == along->whole ? along->end[j] : now->v[j] + along->way[j] * (strides / along->whole);
    return passes(now, v, mode);
}

static course course_for(attempt *now)
{
    const design *sets = now->sets;
    course along = {{0}, {0}, 0, 1};
    assign(along.end, now->target, sets->references);
#if SEVERAL_REFERENCES
    if (sets->sliding) slide(now, along.end);
#endif
    way_between(sets, now->v, along.end, LONGEST, along.way);
    for (int j = 0; j < sets->references; j++) {
        along.whole += along.way[j] / sets->strides[j] * (along.way[j] / sets->strides[j]);
        along.arrives &= along.way[j] == along.end[j] - now->v[j];
    }
    along.whole = sqrt(along.whole);
    return along;
}

/* Whether a step towards the target was proved, and then its command in `next`. Each turn of these
 * loops spends some of the budget, or narrows the search. */
static int advanced(attempt *now, double *next)
{
    double *kept = now->kept;
    kept[UNTIL] *= 0.95;
    const course along = course_for(now);
    double whole = along.whole, high = INFINITY, tried = smaller_of(whole, kept[LENGTH]);
    /* Where no short step is safe, a long one may be. Each stalled step tries another. */
    double leap = whole / (1 << (int)kept[STALLS] % LEAPS);
    if (kept[STALLS] > 0 && whole > 0 && passes_at(now, &along, leap, PROVE, next)) {
        kept[LENGTH] = leap, kept[STALLS] = 0;
        return 1;
    }
    kept[STALLS] = kept[STALLS] < LEAPS ? kept[STALLS] + 1 : 1;
    for (int reserve = now->left / 2; now->left > 0 && whole > 0;) {
        double low = 0, growth = 1.3;
        while (low < whole && (high == INFINITY || high - low > CLOSE * high) && high > SHORTEST) {
            if (now->left < reserve && (low > 0 || high < INFINITY)) {
                if (low == 0) low = tried;
                break;
            }
            if (passes_at(now, &along, tried, SCREEN, next)) low = tried, growth *= growth;
            else high = tried;
            tried = high == INFINITY ? smaller_of(growth * low, whole) : low > 0 ? (low + high) / 2 : high / 2.5;
        }
        if (low == 0) break;
        if (passes_at(now, &along, low, PROVE, next)) {
            kept[LENGTH] = larger_of(low, low == whole ? kept[LENGTH] : 0), kept[STALLS] = 0;
            return 1;
        }
        high = low, tried = low / 2;
    }
    kept[LENGTH] = larger_of(smaller_of(tried, kept[LENGTH]), 10 * SHORTEST);
    return 0;
}

/* With several references the search takes a few rounds a step, and goes on at the next. */
static void aim_for(const design *sets, law_memory *memory, const double *r)
{
    int m = sets->references, settled = 1;
    if (m == 1) memory->target[0] = clipped(r[0], sets->ends[0], sets->ends[1]);
#if SEVERAL_REFERENCES
    else {
        double *kept = memory->work, *scratch = scratch_of(sets, memory), near[MAX_REFERENCES];
        tangent rest;
        assign(near, r, m);
        shorten(sets, near, 1e12);
        if (kept[HAS_REST] > 0) {
            assign(rest.point, kept + REST, input_count(sets->loop));
            differentiate(sets, &rest, scratch);
        } else
            station(sets, nearest_station(sets, near), &rest, scratch);
        move_nearer(sets, &rest, r, kept[HAS_REST] > 0 ? TARGET_ROUNDS_A_STEP : TARGET_ROUNDS, scratch);
        settled = all_equal(command_of(sets, &rest), r, m) || all_equal(command_of(sets, &rest), memory->target, m);
        assign(memory->target, command_of(sets, &rest), m);
        assign(kept + REST, rest.point, input_count(sets->loop));
        kept[HAS_REST] = 1;
    }
#endif
    memory->limited = settled && !all_equal(memory->target, r, m);
    assign(memory->r, r, m);
    if (!settled) forget_reference(memory);
}

static void begin(const design *sets, law_memory *memory, const double *r)
{
    fill(memory->work, 0, REST);
    memory->work[LENGTH] = FIRST_LENGTH, memory->work[ALSO_BINDING] = -1;
    assign(memory->target, sets->first_target, sets->references);
    aim_for(sets, memory, r);
}

/* The command whose rest is nearest to x, as the nearest chart measures it. */
static void resting_command(const design *sets, const double *x, double *v, double *scratch)
{
    int n = sets->loop->states, m = sets->references, others = input_count(sets->loop) - n, index = 0;
    double offset[MAX_STATES], least = DBL_MAX;
    tangent rest, other;
    for (int i = 0; i < sets->station_count; i++) {
        double gap = 0;
        subtract(offset, x, sets->charts[i].origin, sets->states);
        for (int k = 0; k < n; k++) {
            double part = inner(sets->charts[i].into + k * n, offset, sets->states);
            gap += part * part;
        }
        if (gap < least) least = gap, index = i;
    }
    station(sets, index, &rest, scratch);
    for (int round = 0; round < RESTING_ROUNDS; round++) {
        double normal[MAX_REFERENCES * MAX_REFERENCES] = {0}, inverse[MAX_REFERENCES * MAX_REFERENCES], pull[MAX_REFERENCES] = {0};
        subtract(offset, x, rest.point, sets->states);
        for (int k = 0; k < n; k++) {
            const double *into = sets->charts[index].into + k * n;
            double row[MAX_INPUTS];
            left_product(row, into, rest.gain, sets->states, others);
            for (int j = 0; j < m; j++) add_scaled(normal + j * m, row[j], row, m);
            add_scaled(pull, inner(into, offset, sets->states), row, m);
        }
        for (int j = 0; j < m; j++) normal[j * m + j] = normal[j * m + j] * (1 + RIDGE) + 1e-300;
        assign(v, command_of(sets, &rest), m);
        if (!all_finite(normal, m * m) || !invert(normal, inverse, m)) return;
        for (int j = 0; j < m; j++) {
            double move = inner(inverse + j * m, pull, m);
            v[j] += SEVERAL_REFERENCES && m > 1 ? in_grains(move, sets->strides[j]) : move;
        }
        station(sets, nearest_station(sets, v), &other, scratch);
        if (moved_to(sets, &other, v, &other, scratch)) rest = other;
    }
}

/* The resting command, the target, then ever further ones, then the stations'. 0 after the last. */
static int first_guess(const design *sets, const double *resting, const double *target, int turn, double *v)
{
    static const double offsets[] = FIRST_OFFSETS;
    int m = sets->references, moves = 2 * m * (int)(sizeof offsets / sizeof *offsets), i = turn - 2;
    if (i >= moves + sets->station_count) return 0;
    assign(v, turn == 1 ? target : i < moves ? resting : sets->stations + (i - moves) * m, m);
    if (i >= 0 && i < moves) v[i / 2 % m] += (i % 2 ? -1 : 1) * offsets[i / (2 * m)] * sets->strides[i / 2 % m];
    return 1;
}

static void move_on(const design *sets, law_memory *memory, const double *x, int budget)
{
    double next[MAX_REFERENCES];
    attempt now = {sets, x, memory->plan, memory->target, memory->work, scratch_of(sets, memory), budget};
    if (advanced(&now, next)) assign(memory->plan, next, sets->references);
}

static int law_reset(const void *data, law_memory *memory, const double *x, const double *r, double *v)
{
    const design *sets = data;
    double resting[MAX_REFERENCES], guess[MAX_REFERENCES], *scratch = scratch_of(sets, memory);
    int budget = BUDGETS_AT_A_RESET * sets->budget;
    if (!all_finite(x, sets->states) || !all_finite(r, sets->references)) return LAW_BAD_INPUT;
    begin(sets, memory, r);
    resting_command(sets, x, resting, scratch);
    for (int turn = 0; first_guess(sets, resting, memory->target, turn, guess); turn++) {
        finding found = predict(sets, x, guess, PROVE, budget, 0, 0, 0, scratch);
        if (!passed(&found)) continue;
        assign(memory->plan, guess, sets->references);
        move_on(sets, memory, x, budget);
        assign(v, memory->plan, sets->references);
        return LAW_OK;
    }
    return LAW_INADMISSIBLE;
}

static int law_step(const void *data, law_memory *memory, const double *x, const double *r, double *v)
{
    const design *sets = data;
    int m = sets->references, sound = all_finite(x, sets->states) && all_finite(r, m);
    if (sound && !all_equal(r, memory->r, m)) aim_for(sets, memory, r);
    if (sound && !all_equal(memory->plan, memory->target, m)) move_on(sets, memory, x, sets->budget);
    assign(v, memory->plan, m);
    return sound ? LAW_OK : LAW_BAD_INPUT;
}

#if RESUMES
/* Go on from a plan that the host has set. */
static int law_resume(const void *data, law_memory *memory, const double *x, const double *r, double *v)
{
    (void)x, (void)v;
    begin(data, memory, r);
    return LAW_OK;
}
#endif
