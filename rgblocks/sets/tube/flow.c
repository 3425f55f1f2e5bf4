/* One validated step of the flow.
 *
 * Over a step of length h the centre is guessed to move on a line. The gap y to that line obeys
 *     y' = drift(p) + tau bend(p) + A y + noise,      tau from -1 to 1,
 * for as long as y stays within `stray` of where it began, which is then checked. That linear
 * equation is solved by series with bounded tails, so no error of integration is left out. */

#define MOST_GUESSES 5
#define MOST_HALVINGS 14
/* The largest |A| h that is accepted. */
#define STEEPEST 0.7

/* The line's slope from the rate at its start. Returns a guess of how far y will stray. */
static double aim(tube *t, double h)
{
    int n = t->n;
    double *first = t->vectors, *second = first + n, bending = 0;
    for (int term = 0; term < t->affine; term++) {
        double *slope = t->slope + term * n;
        copy(slope, t->rate + term * n, n);
        times_transposed(first, slope, 1, t->flow, n);
        times_transposed(second, first, 1, t->flow, n);
        add_times(slope, h / 2, first, n);
        add_times(slope, h * h / 6, second, n);
        bending += length(first, n) * h / 8;
    }
    return 1.5 * h * (bending + t->straying) + t->chart->rounding;
}

/* Enclose the rates over a step. False if no guess holds, so that the step must be shorter. */
static int enclose_rates(tube *t, double h, double *stray)
{
    const layout *s = &t->layout;
    int n = t->n;
    *stray = aim(t, h);
    for (int guess = 0; guess < MOST_GUESSES; guess++) {
        ellipsoid_sum within = empty_sum(t->next_shape, n);
        add_ellipsoid(&within, 1, t->job->shape);
        add_ball(&within, *stray);
        finish(&within);
        if (!evaluate(t, &t->tape->flow, t->next_shape, h / 2))
            return 0;
        linearise(t, &t->tape->flow, NULL);
        double turning = 0;
        for (int k = 0; k < n; k++) {
            const double *row = FORM(t->results + k * s->width, 0) + 1;
            turning += dot(row, row, n);
        }
        clear(t->bend, s->terms * n);
        for (int term = 0; term < s->terms; term++)
            gather(t, t->drift + term * n, term);
        for (int term = 0; term < t->affine; term++)
            gather(t, t->bend + term * n, s->terms + term * s->linear);
        add_times(t->drift, -1, t->slope, t->affine * n);

        double off = summed_lengths(t->drift, s->terms, n), spread = sqrt(turning) + size_of(t->noise, n);
        double needed = h * (off + summed_lengths(t->bend, t->affine, n) / 4 + spread);
        copy(t->flow, t->matrix, n * n);
        t->speed = length(t->matrix, n * n);
        if (!(t->speed * h <= STEEPEST))
            return 0;
        if (needed < *stray) {
            t->straying = off + spread;
            *stray = needed;
            return 1;
        }
        if (guess == 0 && h * off > needed / 2) {
            copy(t->rate, t->slope, t->affine * n);
            add_times(t->rate, 1, t->drift, t->affine * n);
            add_times(t->rate, -1, t->bend, t->affine * n);
            t->straying = spread + summed_lengths(t->drift + t->affine * n, s->terms - t->affine, n);
            *stray = aim(t, h);
        } else
            *stray = 1.6 * needed + t->chart->rounding;
    }
    return 0;
}

/* The centre of y at the step's end, in `moved`, and the ellipsoid there, in `next_shape`. */
static void solve_step(tube *t, double h)
{
    static const double of_drift[] = {1, 1. / 2, 1. / 6, 1. / 24, 1. / 120};
    static const double of_bend[] = {0, -1. / 6, -2. / 24, -3. / 120, -4. / 720};
    int n = t->n, terms = t->layout.terms;
    double *map = t->spare + 2 * n * n, *other = map + n * n, mu = t->speed * h;
    clear(t->moved, terms * n);
    for (int term = 0; term < terms; term++)
        for (int k = 4; k >= 0; k--) {
            double *moved = t->moved + term * n;
            times_transposed(t->vectors, moved, 1, t->matrix, n);
            for (int i = 0; i < n; i++)
                moved[i] = h * (t->vectors[i] + of_drift[k] * t->drift[term * n + i] + of_bend[k] * t->bend[term * n + i]);
        }
    clear(map, n * n);
    add_times(map, h / 4, t->matrix, n * n);
    for (int k = 3; k >= 1; k--) {
        add_identity(map, 1, n);
        times(other, t->matrix, map, n);
        clear(map, n * n);
        add_times(map, h / k, other, n * n);
    }
    add_identity(map, 1, n);

    ellipsoid_sum next = empty_sum(t->next_shape, n);
    add_image(&next, 1, map, t->job->shape, t->spare);
    /* exp(A s) is I + A h / 2, plus A (s - h / 2), plus a tail. */
    clear(map, n * n);
    add_times(map, h / 2, t->matrix, n * n);
    add_identity(map, 1, n);
    add_image(&next, h, map, t->noise, t->spare);
    add_image(&next, h * h / 4, t->matrix, t->noise, t->spare);
    double forced = h * (summed_lengths(t->drift, terms, n) + summed_lengths(t->bend, terms, n));
    double tails = mu * mu * mu / 120 * (size_of(t->job->shape, n) + forced) + h * size_of(t->noise, n) / 6;
    add_ball(&next, mu * mu * exp(mu) * tails + t->chart->rounding);
    finish(&next);
}

/* The largest value of (1 - x) start + x end + x (1 - x) bulge, for x in [0, 1]. */
static double highest(double start, double end, double bulge)
{
    double rise = end - start;
    return fabs(rise) >= bulge ? fmax(start, end) : start + (rise + bulge) * (rise + bulge) / (4 * bulge);
}

/* Bound each limit over the step, by its values at the ends and its distance from their chord.
 * If `may_shorten`, a bound that only the step's length spoils gives UNFINISHED. */
static int check_step(tube *t, double h, double stray, int may_shorten)
{
    const layout *s = &t->layout;
    int n = t->n, kept = 1;
    double *row = t->vectors, *turned = row + n, *found = t->excess;
    for (int limit = 0; limit < t->tape->limits; limit++) {
        if (!t->tape->always[limit])
            continue;
        const double *g = value_at(t, t->tape->flow.outputs[n + limit]);
        solve_row(row, FORM(g, 0) + 1, t->root, n);
        clear(turned, n);
        for (int k = 0; k < n; k++)
            add_times(turned, row[k], t->matrix + k * n, n);
        double middle[3] = {0}, radius[3] = {0}, other = 0;
        for (int term = 0; term < s->terms; term++) {
            double along = term < t->affine ? FORM(g, term)[0] : 0;
            double parts[] = {g[term] - along, g[term] + along + dot(row, t->moved + term * n, n),
                              -h * dot(row, t->bend + term * n, n)};
            for (int i = 0; i < 3; i++)
                term ? (radius[i] += fabs(parts[i])) : (middle[i] = parts[i]);
        }
        for (int i = 0; i < t->affine; i++)
            other += absolute_sum(FORM(g, i) + 1 + n, s->linear - 1 - n) + (i ? length(FORM(g, i) + 1, n) : 0);
        double spread = support(t->next_shape, row, n);
        radius[0] += support(t->job->shape, row, n) + other;
        radius[1] += spread + other;
        radius[2] += 2 * h * (length(turned, n) * stray + support(t->noise, row, n));
        for (int side = 2 * limit, sign = 1; side < 2 * limit + 2; side++, sign = -1) {
            double start = sign * middle[0] + radius[0], end = sign * middle[1] + radius[1];
            double most = highest(start, end, sign * middle[2] + radius[2]) + REMAINDER(g);
            if (!isfinite(start + end + most))
                return LOST;
            double *entry = found + 3 * side;
            entry[0] = excess_of(t, side, most), entry[1] = spread, entry[2] = length(row, n);
            if (entry[0] > ALLOWED && excess_of(t, side, fmax(start, end)) > ALLOWED)
                may_shorten = 0;
            kept &= entry[0] <= ALLOWED;
        }
    }
    if (!kept && may_shorten && t->job->mode != MEASURE)
        return UNFINISHED;
    kept = 1;
    for (int side = 0; side < 2 * t->tape->limits; side++)
        if (t->tape->always[side / 2])
            kept &= record(t, side, found[3 * side], found[3 * side + 1], found[3 * side + 2]);
    return kept ? GOING : VIOLATED;
}

static void take_step(tube *t, double h)
{
    int n = t->n, count = t->affine * n;
    add_times(t->job->centre, h, t->slope, count);
    add_times(t->job->centre, 1, t->moved, t->layout.terms * n);
    copy(t->job->shape, t->next_shape, n * n);
    times_transposed(t->rate, t->moved, t->affine, t->matrix, n);
    add_times(t->rate, 1, t->slope, count);
    add_times(t->rate, 1, t->drift, count);
    add_times(t->rate, 1, t->bend, count);
    t->job->time += h;
}

static int flow_for(tube *t, double duration)
{
    int halvings = 0;
    while (duration > 0) {
        if (t->job->work > t->job->budget)
            return UNFINISHED;
        double pieces = fmax(ceil(duration * t->speed / t->job->pace), 1);
        double h = ldexp(duration / pieces, -halvings), stray;
        if (!(h > 0))
            return LOST;
        int status = LOST;
        if (enclose_rates(t, h, &stray)) {
            solve_step(t, h);
            status = check_step(t, h, stray, halvings < MOST_HALVINGS);
        }
        if (status == VIOLATED)
            t->job->time += h;
        if (status == GOING) {
            take_step(t, h);
            duration -= h;
            halvings -= halvings > 0;
        } else if (status == VIOLATED || ++halvings > MOST_HALVINGS)
            return status;
    }
    return GOING;
}
