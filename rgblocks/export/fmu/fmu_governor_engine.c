/* The governor alone. A sample at the end of a step waits for the inputs of that instant. */
#include "fmu_clocks.c"
#include "fmu_law.c"

static const tick_times samples = SAMPLE_CLOCK;

typedef struct {
    rg_gov_governor governor;
    double taken; /* the number of samples */
} moment;

/* If a sample was taken at `t`, `before` is from ahead of it. */
struct engine {
    moment now, before;
    double t;
    int sampled;
};

static int engine_create(instance *fmu) { return (fmu->engine = calloc(1, sizeof(engine))) || out_of_memory(fmu); }

static void engine_free(instance *fmu) { free(fmu->engine); }

static int engine_begin(instance *fmu)
{
    memset(fmu->engine, 0, sizeof(engine));
    return 1;
}

static inline double engine_next_event(const instance *fmu) { return time_of_tick(&samples, fmu->engine->now.taken); }

static inline int engine_is_waiting(const instance *fmu) { return engine_next_event(fmu) <= fmu->engine->t; }

static int take_sample(instance *fmu)
{
    moment *now = &fmu->engine->now;
    double *values = fmu->at.values, t = time_of_tick(&samples, now->taken++);
    return govern(fmu, &now->governor, t, values + FIRST_X, values + FIRST_R, values + FIRST_OUTPUT);
}

static int engine_sample(instance *fmu)
{
    engine *own = fmu->engine;
    if (own->sampled) own->now = own->before;
    if (!engine_is_waiting(fmu)) return 1;
    own->before = own->now;
    own->sampled = 1;
    return take_sample(fmu);
}

static int engine_advance(instance *fmu, double until)
{
    engine *own = fmu->engine;
    until = at_nearby_tick(fmu, &samples, until);
    if (until <= own->t) return 1;
    while (engine_next_event(fmu) < until) {
        if (!engine_is_waiting(fmu))
            warn_once(fmu, OF_MISSED_SAMPLE,
                      "The sample at %g s falls inside a step, and reads an old x: the limits are not guaranteed. Use "
                      "a step that divides the period of %g s.",
                      fmu->at.start + engine_next_event(fmu), samples.period / samples.per_second);
        if (!take_sample(fmu)) return 0;
    }
    own->t = until;
    own->sampled = 0;
    return 1;
}

static size_t engine_saved_size(const instance *fmu) { return sizeof *fmu->engine; }

static void engine_save(const instance *fmu, unsigned char *bytes) { memcpy(bytes, fmu->engine, sizeof(engine)); }

static int engine_restore(instance *fmu, const unsigned char *bytes, size_t size)
{
    memcpy(fmu->engine, bytes, size);
    return 1;
}
