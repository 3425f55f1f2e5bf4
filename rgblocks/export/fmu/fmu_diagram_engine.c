/* The whole diagram, on the native engine's runtime.
 *
 * Each communication point is a tick of the log's clock, so its outputs are a row of a simulation's
 * log. If the host then changes an input, that tick is taken again.
 */
#include "functions.h"

#include "fmu_clocks.c"
#include "fmu_ziggurats.h"
#include "fmu_draws.c"
#include "fmu_recordings.c"

/* `slot` is its place in d. Unless it is `held`, the host's value acts at once. */
typedef struct {
    int clock, slot, width, input, held;
    distribution values;
} disturbance;

extern const rg_model rg_diagram;
void rg_set_start(rg_run *run, const double *values);

#include "fmu_diagram.h"
#if REFERENCES
#include "fmu_law.c"
#endif
#include "fmu_stiff.c"
#include "fmu_diagram_host.c"

static void apply_settings(rg_run *run, engine *own)
{
    static const double no_times[CLOCKS];
    static const int no_samples[CLOCKS];
    run->model = &own->model;
    run->clocks = (rg_clocks){.count = CLOCKS, .periods = no_times, .offsets = no_times, .samples = no_samples};
    run->disturbances = own->disturbances;
    run->disturbance_count = DISTURBANCES;
    run->checks_stiffness = 1;
    describe_diagram(run);
}

static int engine_create(instance *fmu)
{
    engine *own = fmu->engine = calloc(1, sizeof(engine));
    rg_run sizing = {0};
    if (!own) return out_of_memory(fmu);
    own->model = rg_diagram;
    own->model.attempt = attempt_step;
    apply_settings(&sizing, own);
    own->size = sizeof(moment) + rg_work_size(&sizing) * sizeof(double);
    own->now = calloc(1, own->size);
    own->before = calloc(1, own->size);
    return (own->now && own->before) || out_of_memory(fmu);
}

static void engine_free(instance *fmu)
{
    engine *own = fmu->engine;
    free(own->now);
    free(own->before);
    free(own->pieces);
    free(own->stiff);
    free(own);
}

static void start_run(instance *fmu)
{
    engine *own = fmu->engine;
    moment *now = memset(own->now, 0, own->size);
    now->fmu = fmu;
    apply_settings(&now->run, own);
    now->run.rtol = larger(1e-13, smaller(now->run.rtol, fmu->at.tolerance));
    now->run.work = (double *)(now + 1);
    rg_work_size(&now->run);
    rg_set_start(&now->run, fmu->at.values);
    for (int i = 0; i < DISTURBANCES; i++) {
        const disturbance *source = disturbances + i;
        own->disturbances[i] = (rg_disturbance){
            .clock = source->clock, .slot = source->slot, .width = source->width, .count = 1, .next = 1, .rows = own->row};
        now->generators[i] = seeded((uint32_t)fmu->at.values[SEED], &source->values);
    }
    own->sampled = 0;
    rg_start(&now->run);
}

static int engine_begin(instance *fmu)
{
    for (int i = 0; i < VARIABLES; i++) {
        const variable *own = variables + i;
        double value = fmu->at.values[i], slack = 2e-12 * extent(own->lower, own->upper, 1e-3);
        if (own->causality != PARAMETER || !(value < own->lower - slack || value > own->upper + slack)) continue;
        if (!fmu->at.values[ALLOW_UNPROVED])
            return fail(fmu, "%s is %g, outside the range [%g, %g] for which the limits are proved. Set %s to run it anyway.",
                        own->name, value, own->lower, own->upper, variables[ALLOW_UNPROVED].name);
        warn_once(fmu, OF_PARAMETER, "%s is %g, outside [%g, %g]. The limits are not guaranteed.", own->name, value,
                  own->lower, own->upper);
    }
    start_run(fmu);
    return 1;
}

static int set_outputs(instance *fmu)
{
    const rg_run *run = &fmu->engine->now->run;
    memcpy(fmu->at.values + FIRST_OUTPUT, run->row, ROW_OUTPUTS * sizeof(double));
#if REFERENCES
    memcpy(fmu->at.values + FIRST_OUTPUT + ROW_OUTPUTS, run->decision + REFERENCES, (REFERENCES + 1) * sizeof(double));
#endif
    if (run->status == RG_STOPPED) {
        fmu->at.ended = 1;
        fmu->at.time = fmu->at.start + run->t;
        note(fmu, "The run is ended at %g s by %s.", fmu->at.time, stop_reasons[run->stop]);
    }
    return 1;
}

/* If the run has failed, the host is told why. */
static int is_sound(instance *fmu)
{
    const rg_run *run = &fmu->engine->now->run;
    double time = fmu->at.start + run->t;
    if (run->status == RG_RUNNING || run->status == RG_STOPPED) return 1;
    if (run->status == RG_REFUSED) return 0; /* rg_serve() has said why */
    for (int i = 0; run->status == RG_DIVERGED && i < ROW_OUTPUTS; i++) {
        int output = outputs_by_cause[i];
        if (!(fabs(run->row[output]) <= DIVERGED))
            return fail(fmu, "The run diverged at %g s: %s is %g. Check the loop's stability and the block's domain.", time,
                        variables[FIRST_OUTPUT + output].name, run->row[output]);
    }
    return fail(fmu, "The run is stuck at %g s: no step is short enough, or a block switches without end. Check the loop's "
                     "stability and the blocks' domains; simulate() names the block.", time);
}

static double next_tick_time(const moment *now)
{
    double first = INFINITY;
    for (int i = 0; i < CLOCKS; i++) first = smaller(first, time_of_tick(clocks + i, now->taken[i]));
    return first;
}

/* Ticks that coincide exactly may be rounded apart, if their periods are not simple fractions. */
static int is_by(double tick, double t) { return tick <= t + 1e-15 * t; }

static int tick_at(instance *fmu, double t, int communicates)
{
    moment *now = fmu->engine->now;
    for (int i = 0; i < CLOCKS; i++) {
        now->run.on[i] = clocks[i].period ? is_by(time_of_tick(clocks + i, now->taken[i]), t) : communicates;
        now->taken[i] += now->run.on[i];
    }
    now->run.next_tick = t;
    rg_advance(&now->run, t);
    return is_sound(fmu);
}

static int engine_sample(instance *fmu)
{
    engine *own = fmu->engine;
    if (own->sampled)
        memcpy(own->now, own->before, own->size);
    else
        memcpy(own->before, own->now, own->size);
    own->sampled = 1;
    for (int i = 0; i < DISTURBANCES; i++)
        if (!disturbances[i].held) drive_disturbance(fmu, i, own->now->run.d + disturbances[i].slot);
    return tick_at(fmu, own->now->run.t, 1) && set_outputs(fmu);
}

/* The tick or the short decimal that the host meant: 3 * 0.1 must meet a step at 0.3. */
static double time_meant(instance *fmu, double t)
{
    double scale = pow(10, 11 - floor(log10(t))), decimal = floor(t * scale + 0.5) / scale;
    if (fabs(decimal - t) <= 1e-14 * t + 1e-15 * fabs(fmu->at.start)) t = decimal;
    for (int i = 0; i < CLOCKS; i++) t = at_nearby_tick(fmu, clocks + i, t);
    return t;
}

static int engine_advance(instance *fmu, double until)
{
    engine *own = fmu->engine;
    rg_run *run = &own->now->run;
    until = time_meant(fmu, until);
    if (until <= run->t) return 1;
    own->sampled = 0;
    run->t_end = until;
    while (!is_by(until, next_tick_time(own->now)) && run->status == RG_RUNNING)
        if (!tick_at(fmu, next_tick_time(own->now), 0)) return 0;
    rg_advance(run, until);
    if (!is_sound(fmu)) return 0;
    if (run->t < until) return set_outputs(fmu);
    run->status = RG_RUNNING; /* a stop at this very instant still gets its tick */
    return engine_sample(fmu);
}

static inline double engine_next_event(const instance *fmu) { return INFINITY; }

static inline int engine_is_waiting(const instance *fmu) { return 0; }

/* What is saved is the moment ahead of the last tick, and the history. */
static size_t engine_saved_size(const instance *fmu)
{
    return fmu->engine->size + (size_t)fmu->engine->now->run.piece_count * PIECE_BYTES;
}

static void engine_save(const instance *fmu, unsigned char *bytes)
{
    const engine *own = fmu->engine;
    size_t history = engine_saved_size(fmu) - own->size;
    memcpy(bytes, own->sampled ? own->before : own->now, own->size);
    if (history) memcpy(bytes + own->size, own->pieces, history);
}

/* The bytes may come from another instance or process, so every pointer is taken from a new run. */
static int engine_restore(instance *fmu, const unsigned char *bytes, size_t size)
{
    engine *own = fmu->engine;
    rg_run fresh;
    start_run(fmu);
    fresh = own->now->run;
    memcpy(own->now, bytes, own->size);
    own->now->fmu = fmu;
    copy_pointers(&own->now->run, &fresh);
    if (!make_room(fmu, own->now->run.piece_capacity) || (own->now->stiff && !has_stiff_work(fmu))) return 0;
    if (size > own->size) memcpy(own->pieces, bytes + own->size, size - own->size);
    fmu->at.stale = 1;
    return 1;
}
