/* The recent past of delayed signals, in pieces.
 *
 * A piece is its start, its length and, for each delay, 8 coefficients and whether it jumped there.
 */

static double *piece(const rg_run *run, int index)
{
    return run->pieces + (size_t)index * (2 + 9 * run->model->delays);
}

/* The last piece that starts at or before `then`, or -1. Successive times lie close together. */
static int piece_at(rg_run *run, int delay, double then)
{
    int index = (int)run->tracks[delay].read;
    while (index + 1 < run->piece_count && piece(run, index + 1)[0] <= then) index++;
    while (index >= 0 && piece(run, index)[0] > then) index--;
    run->tracks[delay].read = index;
    return index;
}

double rg_past(rg_run *run, int delay, double t)
{
    double then = t - run->model->lags[delay];
    int index = piece_at(run, delay, then + 1e-14 * t); /* at a jump the later value holds */
    rg_track *own = run->tracks + delay;
    if (index < 0) return run->before[delay];
    own->from = piece(run, index)[0];
    own->to = index + 1 < run->piece_count ? piece(run, index + 1)[0] : own->from;
    own->per_second = 1 / piece(run, index)[1];
    memcpy(own->coefficients, piece(run, index) + 2 + 9 * delay, sizeof own->coefficients);
    return value_at(own->coefficients, (then - own->from) * own->per_second);
}

/* When the first jump later than `after` comes out of a delay. */
static double next_arrival(rg_run *run, double after)
{
    double stop = INFINITY;
    for (int i = 0; i < run->model->delays; i++) {
        double lag = run->model->lags[i];
        int index = (int)run->tracks[i].next_jump;
        while (index < run->piece_count && !(piece(run, index)[10 + 9 * i] && piece(run, index)[0] + lag > after))
            index++;
        run->tracks[i].next_jump = index;
        stop = smaller(stop, index < run->piece_count ? piece(run, index)[0] + lag : INFINITY);
    }
    return stop;
}

/* How far a step may go and still see all that comes out of the delays. */
static double horizon(rg_run *run)
{
    double found = INFINITY;
    for (int i = 0; i < run->model->delays; i++) {
        double lag = run->model->lags[i];
        int ahead = piece_at(run, i, run->t - lag + 1e-12 * run->t) + PIECES_A_STEP;
        if (ahead < run->piece_count) found = smaller(found, piece(run, ahead)[0] + lag);
    }
    return found;
}

static int make_room(rg_run *run)
{
    int delays = run->model->delays, old = run->piece_count;
    if (run->piece_count < run->piece_capacity) return 1;
    for (int i = 0; i < delays; i++) {
        int needed = piece_at(run, i, run->start - run->model->lags[i]) - 1;
        if (needed < old) old = needed;
    }
    if (old <= run->piece_capacity / 4) return ask(run, RG_GROW, 0);
    run->piece_count -= old;
    memmove(run->pieces, piece(run, old), (piece(run, run->piece_count) - run->pieces) * sizeof(double));
    for (int i = 0; i < delays; i++) {
        run->tracks[i].read -= old;
        run->tracks[i].next_jump = larger(run->tracks[i].next_jump - old, 0);
    }
    return 1;
}

/* With `lenient`, what is left is taken for rounding noise and is let pass from then on. */
static int follows_signals(rg_run *run, const double *fitted, int lenient)
{
    for (int i = 0; i < run->model->delays; i++) {
        const double *c = fitted + 2 + 9 * i;
        double tail = fabs(c[6]) + fabs(c[7]);
        rg_track *own = run->tracks + i;
        own->low = smaller(smaller(own->low, c[0]), c[0] + c[1]);
        own->high = larger(larger(own->high, c[0]), c[0] + c[1]);
        if (tail > 1e-3 * larger(larger(extent(own->low, own->high, 1e-8), 1e-8 * own->magnitude), own->noise)) {
            if (!lenient) return 0;
            own->noise = 1e4 * tail;
        }
    }
    return 1;
}

static int has_jumped(const rg_run *run, int delay, double value)
{
    const rg_track *own = run->tracks + delay;
    double size = smaller(fabs(own->last), extent(own->low, own->high, 1e-5));
    return !run->piece_count || fabs(value - own->last) > larger(1e-9 * size, 1e-14 * own->magnitude);
}

static void keep_piece(rg_run *run, double *fitted, const double *values)
{
    int delays = run->model->delays;
    for (int i = 0; i < delays; i++) {
        fitted[10 + 9 * i] = has_jumped(run, i, values[i]);
        run->tracks[i].last = values[7 * delays + i];
    }
    run->piece_count++;
}

static void read_taps(rg_run *run, double t, const double *x, double *found)
{
    if (slide_count(run))
        mean_of(run, run->model->taps, run->model->delays, t, x, found, NULL);
    else
        run->model->taps(run, t, x, found);
}

/* Of a move of each state either way the lesser counts, in case one meets a jump. */
static void measure_magnitudes(rg_run *run, double t)
{
    int delays = run->model->delays;
    double *here = run->found, *above = here + delays, *below = above + delays, *total = below + delays, *moved = run->point;
    read_taps(run, t, run->x, here);
    copy(moved, run->x, run->model->states);
    memset(total, 0, delays * sizeof(double));
    for (int j = 0; j < run->model->states; j++) {
        for (int side = 0; side < 2; side++) {
            moved[j] = run->x[j] * (side ? 1 - NUDGE : 1 + NUDGE);
            read_taps(run, t, moved, side ? below : above);
        }
        moved[j] = run->x[j];
        for (int i = 0; i < delays; i++) total[i] += minimum(fabs(above[i] - here[i]), fabs(below[i] - here[i]));
    }
    for (int i = 0; i < delays; i++) run->tracks[i].magnitude = isfinite(total[i]) ? total[i] / NUDGE : 0;
}

/* The signals at the nodes of a part of the step. The last part ends before any jump. */
static void sample_taps(rg_run *run, double early, double late, int is_last, double *values)
{
    const rg_model *model = run->model;
    double s[8], span = late - early, *points = run->slopes;
    for (int j = 0; j < 8; j++)
        s[j] = span == run->length ? FIT_NODES[j] : (early - run->start + span * FIT_NODES[j]) / run->length;
    states_at_each(run, listed_or_all(run, model->tap_states), s, points);
    for (int j = 0; j < 8; j++) {
        double t = early + span * FIT_NODES[j] - (j == 7 && is_last ? 4 * time_slack(late) : 0);
        read_taps(run, t, points + j * model->states, values + j * model->delays);
    }
}

/* Record the delayed signals over the step, in as many pieces as they need. */
static void remember(rg_run *run)
{
    const rg_model *model = run->model;
    double early = run->start, ends[64], *values = run->found;
    int open = 1, budget = MAX_PIECES;
    ends[0] = run->t;
    if (!run->piece_count) measure_magnitudes(run, run->start);
    while (open && make_room(run)) {
        double late = ends[open - 1], span = late - early, *fitted = piece(run, run->piece_count);
        sample_taps(run, early, late, open == 1, values);
        fitted[0] = early;
        fitted[1] = span;
        for (int i = 0; i < model->delays; i++) fit(values + i, model->delays, fitted + 2 + 9 * i);
        if (span < 1e-9 * run->length + 1000 * time_slack(late) || follows_signals(run, fitted, budget <= 0)) {
            keep_piece(run, fitted, values);
            early = ends[--open];
        } else {
            ends[open++] = (early + late) / 2;
            budget--;
        }
    }
}
