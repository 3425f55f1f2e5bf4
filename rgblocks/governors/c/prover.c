/* Whether a command, held from a state, is proved safe for every parameter and disturbance. */

/* The worst over the cells. If it did not pass, `cell` failed at `time`. */
typedef struct {
    int status, work, cell;
    double time, excess[2 * MAX_LIMITS];
} finding;

static int passed(const finding *found) { return found->status == PROVED || found->status == SCREENED; }

/* Carry one more cell's tube, with what is left of the budget. */
static void carry_cell(const design *sets, const double *x, const double *v, int cell, int mode, int budget, double until, finding *found, double *scratch)
{
    const tape *loop = sets->loop;
    const chart *at = sets->charts + nearest_station(sets, v);
    int n = loop->states, m = sets->references, inputs = loop->parameters + loop->disturbances, uncertain = 0;
    int terms = (loop->parameters + 1) * (loop->parameters + 2) / 2;
    double middle[MAX_INPUTS], half[MAX_INPUTS] = {0}, offset[MAX_STATES], excess[2 * MAX_LIMITS];
    double *centre = scratch, *shape = centre + terms * n;
    assign(middle, v, m);
    assign(middle + m, sets->cells + 2 * cell * inputs, inputs);
    assign(half + m, sets->cells + (2 * cell + 1) * inputs, inputs);
    fill(scratch, 0, terms * n + n * n);
    /* The first tick overwrites the held signals, so they may start anywhere. */
    subtract(offset, x, at->origin, sets->states);
    for (int i = 0; i < n; i++) centre[i] = inner(at->into + i * n, offset, sets->states);
    for (int k = 0; sets->error && k < sets->states; k++) uncertain += sets->error[k] != 0;
    for (int i = 0; uncertain && i < n * n; i++)
        for (int k = 0; k < sets->states; k++) shape[i] += uncertain * at->into[i / n * n + k] * at->into[i % n * n + k] * sets->error[k] * sets->error[k];
    job task = {middle, half, centre, shape, excess, sets->pace, until, 0, mode, largest_size(half + m, loop->parameters) > 0, budget - found->work, 0};
    found->status = rg_prove(loop, at, &task, shape + n * n);
    found->work += task.work + CALL_COST, found->time = task.time, found->cell = cell;
    for (int side = 0; side < 2 * loop->limits; side++) found->excess[side] = larger_of(found->excess[side], excess[side]);
}

/* The `count` cells that are `first`; then, for a proof, all others. Anything else proves nothing. */
static finding predict(const design *sets, const double *x, const double *v, int mode, int budget, const int *first, int count, double until, double *scratch)
{
    finding found = {UNFINISHED, 0, 0, 0, {0}};
    fill(found.excess, -INFINITY, 2 * sets->loop->limits);
    for (int turn = -count; turn < (mode == PROVE ? sets->cell_count : 0); turn++) {
        int repeated = 0;
        for (int i = 0; turn >= 0 && i < count; i++) repeated |= first[i] == turn;
        if (repeated) continue;
        carry_cell(sets, x, v, turn < 0 ? first[count + turn] : turn, mode, budget, until, &found, scratch);
        if (!passed(&found)) break;
    }
    return found;
}
