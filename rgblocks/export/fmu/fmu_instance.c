/* The life of an instance: the state machine that FMI 2 and 3 share. `function` is the caller's name. */

static void to_start_values(instance *fmu)
{
    memset(&fmu->at, 0, sizeof fmu->at);
    fmu->at.mode = INSTANTIATED;
    fmu->at.stale = 1;
    fmu->at.stop = fmu->at.tolerance = INFINITY;
    for (int i = 0; i < VARIABLES; i++) fmu->at.values[i] = variables[i].start;
}

static void free_instance(instance *fmu)
{
    if (!fmu) return;
    if (fmu->engine) engine_free(fmu);
    free(fmu->name);
    free(fmu);
}

/* `refusal` is why the request cannot be met, or NULL. */
static instance *new_instance(const char *name, const char *token, void (*logger)(void), void *environment, int logs,
                              const char *refusal)
{
    instance *fmu = calloc(1, sizeof *fmu);
    if (!name) name = "";
    if (!fmu || !(fmu->name = malloc(strlen(name) + 1))) return free(fmu), NULL;
    strcpy(fmu->name, name);
    fmu->logger = logger;
    fmu->environment = environment;
    fmu->logged_statuses = logs ? ~0 : 0;
    to_start_values(fmu);
    if (!name[strspn(name, " \t\r\n")]) refusal = "The instance has no name. Give it one.";
    if (!token || strcmp(token, TOKEN)) refusal = "This binary does not belong to that modelDescription.xml.";
    if (refusal ? fail(fmu, "%s", refusal) : engine_create(fmu)) return fmu;
    free_instance(fmu);
    return NULL;
}

static int reset(instance *fmu, const char *function)
{
    if (enter(fmu, function, ANY_MODE)) to_start_values(fmu);
    return status_of(fmu);
}

/* `tolerance` and `stop` are infinite if the host has none. */
static int set_experiment(instance *fmu, const char *function, double tolerance, double start, double stop)
{
    if (!enter(fmu, function, INSTANTIATED)) return 0;
    if (!isfinite(start) || !(stop >= start))
        return fail(fmu, "%s: the run would go from %g s to %g s. Give a finite start, and no earlier stop.", function,
                    start, stop);
    fmu->at.tolerance = tolerance > 0 ? tolerance : INFINITY;
    fmu->at.values[0] = fmu->at.time = fmu->at.start = start;
    fmu->at.stop = stop;
    return 1;
}

static int change_mode(instance *fmu, const char *function, int from, int to)
{
    if (enter(fmu, function, from)) fmu->at.mode = to;
    return status_of(fmu);
}

static int update_outputs(instance *fmu)
{
    progress *at = &fmu->at;
    if (!at->stale || at->ended) return 1;
    if (at->mode == INITIALISING && !(at->begun = engine_begin(fmu))) return 0;
    if (!engine_sample(fmu)) return 0;
    at->stale = 0;
    return 1;
}

static int end_initialisation(instance *fmu, const char *function)
{
    if (!enter(fmu, function, INITIALISING)) return FAILED;
    fmu->at.stale = 1;
    fmu->at.ended = 0;
    if (update_outputs(fmu)) fmu->at.mode = fmu->uses_events ? AT_EVENT : STEPPING;
    return fmu->status;
}

static int do_step(instance *fmu, const char *function, double from, double length)
{
    double slack = 1e-3 * length + 1e-12 * fabs(from), to = from + length;
    if (!enter(fmu, function, STEPPING)) return 0;
    if (!(length > 0 && isfinite(length))) return fail(fmu, "%s: the step is %g s. Give one above 0.", function, length);
    if (fmu->at.ended) return 1;
    if (!(fabs(from - fmu->at.time) <= slack))
        return fail(fmu, "%s: the step starts at %.15g s, but the FMU is at %.15g s. To go back, restore a saved state.",
                    function, from, fmu->at.time);
    if (to > fmu->at.stop + slack)
        return fail(fmu, "%s: the step ends at %.15g s, past the stop time of %.15g s.", function, to, fmu->at.stop);
    if (!update_outputs(fmu)) return 0;
    if (fmu->at.ended) return 1;
    fmu->at.time = to;
    if (!engine_advance(fmu, to - fmu->at.start - fmu->at.drift)) return 0;
    fmu->at.values[0] = fmu->at.time;
    return 1;
}

static int are_known(instance *fmu, const char *function, int type, const unsigned *references, size_t count,
                     const void *values, size_t value_count)
{
    if (count && !(references && values)) return fail(fmu, "%s was given a null pointer.", function);
    if (value_count != count) return fail(fmu, "%s: every variable is a scalar. Give one value for each.", function);
    for (size_t i = 0; i < count; i++)
        if (references[i] >= VARIABLES || variables[references[i]].type != type)
            return fail(fmu, "%s: no variable of that type has the value reference %u.", function, references[i]);
    return 1;
}

/* Whether these may be read from `values`, which it brings up to date. */
static int may_get(instance *fmu, const char *function, int type, const unsigned *references, size_t count,
                   const void *values, size_t value_count)
{
    int outputs = 0;
    if (!enter(fmu, function, ANY_MODE) || !are_known(fmu, function, type, references, count, values, value_count))
        return 0;
    for (size_t i = 0; i < count; i++) outputs |= variables[references[i]].causality == OUTPUT;
    if (!outputs || fmu->at.mode == TERMINATED) return 1;
    if (fmu->at.mode == INSTANTIATED) return fail(fmu, "%s: outputs have no value before initialisation.", function);
    /* A host may read outputs while it is still setting what would make the start admissible. */
    fmu->trying = fmu->at.mode == INITIALISING;
    update_outputs(fmu);
    fmu->trying = 0;
    return fmu->status != FAILED;
}

static int may_set(instance *fmu, const char *function, int type, const unsigned *references, size_t count,
                   const void *values, size_t value_count)
{
    return enter(fmu, function, ANY_MODE & ~TERMINATED) &&
           are_known(fmu, function, type, references, count, values, value_count);
}

static int set_value(instance *fmu, unsigned reference, double value)
{
    const variable *own = variables + reference;
    int early = fmu->at.mode & (INSTANTIATED | INITIALISING);
    if (own->causality != INPUT && own->causality != PARAMETER) return fail(fmu, "%s cannot be set.", own->name);
    if (own->causality == PARAMETER && !early)
        return fail(fmu, "%s is fixed once the run has started. Reset the FMU first.", own->name);
    /* The governor alone outlasts a sensor that fails. */
    if (!isfinite(value) && !GOVERNOR_ONLY) return fail(fmu, "%s is %g. Give a finite number.", own->name, value);
    if (own->type == INTEGER && value < own->lower)
        return fail(fmu, "%s is %g. Give %g or more.", own->name, value, own->lower);
    if (early) fmu->at.ended = 0;
    /* The governor alone waits for its inputs, even if they have not changed. */
    if (fmu->at.values[reference] != value || GOVERNOR_ONLY) fmu->at.stale = 1;
    fmu->at.values[reference] = value;
    return 1;
}

/* For a type of which there is no variable. Hosts do ask for empty lists. */
static int have_none(instance *fmu, const char *function, const unsigned *references, size_t count)
{
    if (enter(fmu, function, ANY_MODE)) are_known(fmu, function, OTHER_TYPE, references, count, references, count);
    return status_of(fmu);
}

/* The bodies of the functions that get and set. */
#define GET(TYPE, c_type, value_count) \
    if (may_get(fmu, __func__, TYPE, references, count, values, value_count)) \
        for (size_t i = 0; i < count; i++) values[i] = (c_type)((instance *)fmu)->at.values[references[i]]; \
    return status_of(fmu)

#define SET(TYPE, value_count) \
    if (may_set(fmu, __func__, TYPE, references, count, values, value_count)) \
        for (size_t i = 0; i < count && set_value(fmu, references[i], (double)values[i]); i++) continue; \
    return status_of(fmu)
