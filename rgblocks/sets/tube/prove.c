/* Proving that a held command keeps the limits for ever.
 *
 * The tube is carried lap by lap. Once it has nearly settled, a section is widened and carried on.
 * If a later section lies inside the widened one, for each value of the parameters, then every
 * path repeats through sections that were checked, and the proof is complete. */

#include <math.h>
#include <string.h>

#include "tube.h"

#include "ellipsoids.c"

#include "arithmetic.c"

#include "section.c"

#include "flow.c"

#define MOST_LAPS 90
#define MOST_RETURN_LAPS 14
#define SMALLEST_WIDENING 1e-7

static int pass_tick(tube *t, const tick *now)
{
    int status = GOING, all_always = 1;
    for (int i = 0; i < t->tape->limits; i++)
        all_always &= t->tape->always[i];
    if (now->sample.output_count)
        status = jump(t, &now->sample);
    if (!status && (now->update.output_count || !all_always))
        status = check_instant(t);
    if (!status && now->update.output_count)
        status = jump(t, &now->update);
    if (!status && now->update.output_count && !all_always)
        status = check_instant(t);
    return status ? status : flow_for(t, now->duration);
}

/* Where nothing ticks, steps need not end with the periods. */
static int run_lap(tube *t)
{
    const tape *loop = t->tape;
    int periods = t->chart->lap_periods, status = GOING;
    double period = 0;
    for (int i = 0; i < loop->tick_count; i++)
        period += loop->ticks[i].duration;
    if (t->job->mode != PROVE) {
        double left = ceil((t->job->until - t->job->time) / period - 1e-6);
        if (left < 1)
            return SCREENED;
        periods = (int)fmin(periods, left);
    }
    if (!loop->ticking)
        return flow_for(t, periods * period);
    for (int k = 0; k < periods && !status; k++)
        for (int i = 0; i < loop->tick_count && !status; i++)
            status = pass_tick(t, loop->ticks + i);
    return status;
}

static int lies_inside(tube *t, const double *centre, const double *shape)
{
    int n = t->n;
    double share = 1, *gap = t->vectors, *scaled = gap + n;
    if (!cholesky(t->root, shape, n))
        return 0;
    for (int term = 0; term < t->layout.terms; term++) {
        copy(gap, t->job->centre + term * n, n);
        add_times(gap, -1, centre + term * n, n);
        solve_column(scaled, t->root, gap, n);
        share -= length(scaled, n);
    }
    clear(t->spare, n * n);
    add_times(t->spare, share * share, shape, n * n);
    add_times(t->spare, -1, t->job->shape, n * n);
    return share > 0 && cholesky(t->root, t->spare, n);
}

/* Whether the section, widened, returns into itself. If not, the tube is left as it was. */
static int returns(tube *t, double radius, double *kept)
{
    job *j = t->job;
    int n = t->n, count = t->layout.terms * n, sides = 2 * t->tape->limits;
    double *centre = kept, *shape = centre + count, *wide = shape + n * n, *excess = wide + n * n;
    double time = j->time, straying = t->straying, speed = t->speed;
    copy(centre, j->centre, count);
    copy(shape, j->shape, n * n);
    copy(excess, j->excess, sides);
    clear(wide, n * n);
    add_times(wide, STRETCH * STRETCH, shape, n * n);
    add_identity(wide, radius * radius, n);
    copy(j->shape, wide, n * n);
    int inside = 0;
    for (int lap = 0; lap < MOST_RETURN_LAPS && !inside; lap++) {
        if (run_lap(t) || size_of(j->shape, n) > 3 * size_of(wide, n))
            break;
        inside = lies_inside(t, centre, wide);
    }
    copy(j->centre, centre, count);
    copy(j->shape, shape, n * n);
    copy(j->excess, excess, sides);
    clear(t->rate, t->affine * n);
    j->time = time, t->straying = straying, t->speed = speed;
    return inside;
}

static int carry(tube *t, double *kept)
{
    int n = t->n, count = t->layout.terms * n, wait = 0;
    double *before = kept, most = 1;
    for (int lap = 0; lap < MOST_LAPS || t->job->mode != PROVE; lap++) {
        copy(before, t->job->centre, count);
        t->room = INFINITY;
        int status = run_lap(t);
        if (status)
            return status;
        add_times(before, -1, t->job->centre, count);
        double reach = 2 * t->chart->left * summed_lengths(before, t->layout.terms, n);
        double least = 0.1 * size_of(t->job->shape, n) + SMALLEST_WIDENING + 1e3 * t->chart->rounding;
        if (t->job->mode == PROVE && lap >= wait && reach <= most + least && reach + least / 4 <= t->room) {
            if (returns(t, reach + least, kept))
                return PROVED;
            most = reach / 3, wait = lap + 3;
        }
    }
    return UNFINISHED;
}

static double *take(double **memory, size_t count)
{
    *memory += count;
    return *memory - count;
}

/* The commands, and the parameters and disturbances over their ranges. */
static void load_inputs(tube *t)
{
    const layout *s = &t->layout;
    const tape *loop = t->tape;
    int parameter = -loop->commands, disturbance = parameter - loop->parameters;
    for (int i = 0; i < input_count(loop) - t->n; i++, parameter++, disturbance++) {
        double *value = value_at(t, t->n + i);
        value[0] = t->job->middle[i];
        if (disturbance >= 0)
            FORM(value, 0)[1 + t->n + disturbance] = t->job->half[i];
        else if (parameter >= 0 && t->job->varying)
            value[1 + parameter] = t->job->half[i];
    }
    run(loop, &loop->fixed, s, t->registers);
}

#ifndef PROVER_LINKAGE
#define PROVER_LINKAGE
#endif

/* The `memory` that this and rg_enclose() need is worked out in kernel.py. */
PROVER_LINKAGE int rg_prove(const tape *loop, const chart *coordinates, job *j, double *memory)
{
    int n = loop->states, parameters = j->varying ? loop->parameters : 0;
    tube t = {.tape = loop, .chart = coordinates, .job = j, .n = n, .affine = 1 + parameters};
    t.layout = layout_of(parameters, n, loop->disturbances);
    t.speed = coordinates->speed;
    size_t values = input_count(loop) + loop->operation_count + 1, square = (size_t)n * n;
    size_t rows = (size_t)t.layout.terms * n, sides = 2 * (size_t)loop->limits;
    double *next = memory;
    clear(memory, (values + n) * t.layout.width + 11 * square + 6 * rows + 4 * sides + 2 * n);
    t.registers = take(&next, values * t.layout.width);
    t.results = take(&next, (size_t)n * t.layout.width);
    t.root = take(&next, square), t.matrix = take(&next, square), t.noise = take(&next, square);
    t.flow = take(&next, square), t.next_shape = take(&next, square), t.spare = take(&next, 4 * square);
    t.rate = take(&next, rows), t.slope = take(&next, rows), t.drift = take(&next, rows);
    t.bend = take(&next, rows), t.moved = take(&next, rows);
    t.excess = take(&next, 3 * sides), t.vectors = take(&next, 2 * n);

    for (size_t side = 0; side < sides; side++)
        j->excess[side] = -INFINITY;
    j->time = 0, j->work = 0;
    double size = size_of(j->shape, n);
    add_identity(j->shape, coordinates->rounding * coordinates->rounding + 1e-14 * (size * size), n);
    load_inputs(&t);
    return carry(&t, next);
}

/* The `rest` routine where each input is middle + u half, for u in [-1, 1].
 * Each row of `out` is a value, its slope along each u, and a remainder. */
PROVER_LINKAGE void rg_enclose(const tape *loop, const double *middle, const double *half, double *out, double *registers)
{
    int inputs = input_count(loop);
    layout plain = layout_of(0, 0, inputs - 1), *s = &plain;
    clear(registers, (inputs + loop->operation_count + 1) * s->width);
    for (int i = 0; i < inputs; i++) {
        registers[i * s->width] = middle[i];
        FORM(registers + i * s->width, 0)[i] = half[i];
    }
    run(loop, &loop->fixed, s, registers);
    run(loop, &loop->rest, s, registers);
    for (int i = 0; i < loop->rest.output_count; i++)
        copy(out + i * s->width, registers + (size_t)loop->rest.outputs[i] * s->width, s->width);
}
