/* Steps that are longer than a delay, and so read their own result. Such a step is taken on a guess
 * of the delayed signals, then again on what it gave, until the two agree. */

static double shortest_lag(const rg_run *run)
{
    double lag = INFINITY;
    for (int i = 0; i < run->model->delays; i++) lag = smaller(lag, run->model->lags[i]);
    return lag;
}

static void drop_last_piece(rg_run *run)
{
    run->piece_count--;
    for (int i = 0; i < run->model->delays; i++) run->tracks[i].read = smaller(run->tracks[i].read, run->piece_count - 1);
}

static void keep_last_values(rg_run *run)
{
    read_taps(run, run->t - 4 * time_slack(run->t), run->x, run->found);
    for (int i = 0; i < run->model->delays; i++) run->tracks[i].last = run->found[i];
}

static int overlap_pays(rg_run *run, double room)
{
    double lag = shortest_lag(run);
    /* A step that the delay has cut short lets h grow to 6 of its kind, and no further. */
    if (room < LEAST_OVERLAP * lag || run->h < 5 * lag) return 0;
    if (run->overlap < LEAST_OVERLAP * lag) {
        run->overlap *= 1.03;
        return 0;
    }
    read_taps(run, run->t, run->x, run->found);
    for (int i = 0; i < run->model->delays; i++)
        if (has_jumped(run, i, run->found[i])) return 0;
    return 1;
}

/* Add a piece that carries the last one on. */
static double *guess_piece(rg_run *run, double length)
{
    const double *last = piece(run, run->piece_count - 1), s = (run->t - last[0]) / last[1];
    double *guess = piece(run, run->piece_count++), values[8];
    memset(guess, 0, (2 + 9 * run->model->delays) * sizeof(double));
    guess[0] = run->t;
    guess[1] = length;
    for (int i = 2; i < 2 + 9 * run->model->delays; i += 9) {
        if (length > TRUSTED_AHEAD * last[1]) {
            guess[i] = value_at(last + i, s);
            guess[i + 1] = slope_at(last + i, s) * length / last[1];
        } else {
            for (int j = 0; j < 8; j++) values[j] = value_at(last + i, s + FIT_NODES[j] * length / last[1]);
            fit(values, 1, guess + i);
        }
    }
    return guess;
}

/* Fit the piece to the step just taken. Returns its change, as a share of what may be left. */
static double refit(rg_run *run, double *guess, double end)
{
    int delays = run->model->delays;
    double *values = run->found, worst = 0;
    sample_taps(run, run->start, end, 1, values);
    for (int i = 0; i < delays; i++) {
        const rg_track *own = run->tracks + i;
        double low = own->low, high = own->high, gap = 0, allowed;
        for (int j = 0; j < 8; j++) {
            double value = values[j * delays + i];
            gap = maximum(gap, fabs(value - value_at(guess + 2 + 9 * i, FIT_NODES[j] * run->length / guess[1])));
            low = smaller(low, value);
            high = larger(high, value);
        }
        allowed = 0.1 * run->rtol * extent(low, high, 1e-6) + 8 * ROUNDING * larger(larger(high, -low), own->magnitude);
        worst = maximum(worst, gap / larger(allowed, 1e-3 * own->noise));
        fit(values + i, delays, guess + 2 + 9 * i);
    }
    guess[1] = run->length;
    return worst;
}

/* Take one towards *stop, which becomes the time reached, and record it. Returns whether it did. */
static int take_long_step(rg_run *run, double *stop)
{
    int states = run->model->states;
    double room = *stop - run->t, parts, end, *guess, last_change = INFINITY;
    if (!overlap_pays(run, room) || !make_room(run)) return 0;
    parts = ceil(room / smaller(run->overlap, run->h));
    end = parts <= 1 ? *stop : run->t + room / parts;
    guess = guess_piece(run, end - run->t);
    copy(run->kept_span, run->span, 2 * states);
    for (int round = 0; round < MOST_ROUNDS; round++) {
        double change;
        if (states) end = step_towards(run, end);
        if (run->status != RG_RUNNING) break;
        run->start = run->t;
        run->length = end - run->t;
        change = refit(run, guess, end);
        if (change <= 1 && follows_signals(run, guess, 0)) {
            run->overlap = round < MOST_ROUNDS / 2.0 ? larger(run->overlap, 2 * run->length) : run->length;
            *stop = end;
            return 1;
        }
        copy(run->span, run->kept_span, 2 * states);
        if (!(1 < change && change < last_change)) break;
        if (round) last_change = change;
    }
    run->overlap = run->length / 3;
    drop_last_piece(run);
    return 0;
}
