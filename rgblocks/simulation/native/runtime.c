/* The runtime as one unit. Each part uses only those above it. Do not build it with -ffast-math. */
#include "runtime.h"

#include <string.h>

#include "functions.h"
#include "newton.h"

/* 0 leaves out what only a model with `surfaces` needs. */
#ifndef MAY_SLIDE
#define MAY_SLIDE 1
#endif
static int slide_count(const rg_run *run) { return MAY_SLIDE ? run->sliding.count : 0; }

#include "host.c"
#include "dense.c"
#include "sides.c"
#include "sliding.c"
#include "history.c"
#include "extremes.c"
#include "switches.c"
#include "features.c"
#include "pace.c"
#include "steppers.c"
#include "overlap.c"
#include "flow.c"
#include "governing.c"
#include "disturbances.c"
#include "ticks.c"

static void *take(const rg_run *run, size_t *used, size_t count)
{
    *used += count;
    return run->work ? run->work + *used - count : NULL;
}

static void take_for_slides(rg_run *run, size_t *used)
{
    const rg_model *model = run->model;
    const rg_surfaces *surfaces = model->surfaces;
    rg_sliding *all = &run->sliding;
    size_t most = surfaces->capacity, states = model->states, modes = model->modes;
    double **vectors[] = {&all->before, &all->jump, &all->own, &all->other, &all->moved, &all->mean};
    double **by_mode[] = {&all->tolerances, &all->was, &all->struck, &all->distances, &all->values};
    for (size_t i = 0; i < sizeof vectors / sizeof *vectors; i++) *vectors[i] = take(run, used, states);
    for (size_t i = 0; i < sizeof by_mode / sizeof *by_mode; i++) *by_mode[i] = take(run, used, modes);
    all->slides = take(run, used, most * sizeof(rg_slide) / sizeof(double));
    all->kept_slides = take(run, used, most * sizeof(rg_slide) / sizeof(double));
    all->sides = take(run, used, (most + 1) * (model->slots + modes));
    all->kicks = take(run, used, most * states);
    all->changes = take(run, used, most * states);
    all->columns = take(run, used, (most + 1) * most);
    all->matrix = take(run, used, (most + 1) * most);
    all->shares = take(run, used, most);
    all->kept = take(run, used, model->slots);
    all->latched = take(run, used, 2 * model->latches);
    all->slopes = take(run, used, 4 * modes);
    all->results = take(run, used, most * (surfaces->means + model->delays) + surfaces->column_count + model->watched);
}

/* It also shares out `work`, if that is set. */
size_t rg_work_size(rg_run *run)
{
    const rg_model *model = run->model;
    const rg_governing *governing = &run->governing;
    size_t used = 0, states = model->states, peaks = model->watched * sizeof(rg_peaks) / sizeof(double);
    size_t guards = model->modes + (model->surfaces ? model->surfaces->capacity : 0);
    run->x = take(run, &used, states);
    run->d = take(run, &used, model->slots);
    run->before = take(run, &used, model->delays);
    run->peaks = take(run, &used, peaks);
    run->sample_peaks = take(run, &used, peaks);
    run->row = take(run, &used, model->logged + model->watched);
    run->on = take(run, &used, run->clocks.count);
    run->due = take(run, &used, run->clocks.count);
    run->point = take(run, &used, states);
    run->next_x = take(run, &used, states);
    run->span = take(run, &used, 2 * states);
    run->roundings = take(run, &used, states);
    run->kept_span = take(run, &used, model->delays ? 2 * states : 0);
    run->slopes = take(run, &used, 20 * (states + 3));
    run->polynomials = take(run, &used, 8 * states);
    run->found = take(run, &used, states + model->modes + model->stops + 5 * model->features + 8 * model->delays + 10 * model->watched);
    run->seen = take(run, &used, 4 * guards);
    run->bends = take(run, &used, guards);
    if (MAY_SLIDE && model->surfaces) take_for_slides(run, &used);
    run->strides = take(run, &used, model->features);
    run->noise = take(run, &used, model->watched);
    run->tracks = take(run, &used, model->delays * sizeof(rg_track) / sizeof(double));
    run->observed = take(run, &used, governing->states + governing->estimates);
    run->decision = take(run, &used, decision_size(governing));
    run->limited_values = take(run, &used, 2 * governing->references);
    run->estimate_records = take(run, &used, 4 * governing->estimates);
    run->memory.r = take(run, &used, governing->references);
    run->memory.work = take(run, &used, governing->work_size);
    return used;
}

void rg_start(rg_run *run)
{
    const rg_model *model = run->model;
    const rg_peaks unseen = {{-INFINITY, -INFINITY}, {0, 0}, INFINITY};
    const rg_track empty = {.read = -1, .low = INFINITY, .high = -INFINITY, .noise = 1e-290};
    rg_work_size(run);
    run->past = rg_past;
    if (MAY_SLIDE) run->sliding_rates = mean_rates;
    run->call = call_untraced;
    run->command = command;
    run->h = run->reach = run->overlap = run->window = run->limited_at = INFINITY;
    run->steps_before_check = run->checks_stiffness && model->states ? STEPS_BEFORE_CHECK : INFINITY;
    run->mark = FIRST_MARK;
    run->stop = -1;
    run->memory.target = run->decision + run->governing.references;
    if (run->governing.references) run->memory.plan = run->decision + 2 * run->governing.references + 1;
    for (int i = 0; i < model->states; i++) run->span[2 * i] = run->span[2 * i + 1] = run->x[i];
    for (int i = 0; i < model->watched; i++) run->peaks[i] = run->sample_peaks[i] = unseen;
    for (int i = 0; i < model->features; i++) run->strides[i] = model->strides[i];
    for (int i = 0; i < model->delays; i++) run->tracks[i] = empty;
    for (int i = 0; i < model->modes; i++)
        if (model->guards[i]) run->window = 0;
    for (int i = 0; i < run->governing.estimates; i++) {
        double *record = run->estimate_records + 4 * i;
        record[0] = record[2] = INFINITY;
        record[1] = -INFINITY;
    }
    for (int i = 0; i < run->clocks.count; i++) run->due[i] = run->clocks.offsets[i];
    find_next_tick(run);
}

int rg_advance(rg_run *run, double until)
{
    const rg_model *model = run->model;
    int flows = model->states || model->modes || model->latches || model->watch_varies || model->delays;
    while (may_go_on(run)) {
        double target = smaller(until, run->next_tick);
        if (flows) flow_to(run, target);
        if (run->status != RG_RUNNING) break;
        if (run->stop < 0) run->t = target;
        if (run->t < run->next_tick) {
            if (run->stop < 0) break;
            memset(run->on, 0, run->clocks.count * sizeof(double));
        }
        tick(run);
        if (run->stop >= 0) stop_run(run, RG_STOPPED);
        find_next_tick(run);
    }
    return run->status;
}
