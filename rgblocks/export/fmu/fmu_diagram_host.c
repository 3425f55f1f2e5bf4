/* What the runtime asks of its host, answered in C. */

/* All of a run but its delays' history. The runtime's work follows it in memory. */
typedef struct {
    rg_run run;
    instance *fmu;
    double taken[CLOCKS]; /* each clock's ticks so far */
    generator generators[DISTURBANCES + 1];
    int stiff;
#if REFERENCES
    rg_gov_governor governor;
#endif
} moment;

/* If the tick at `now` has been taken, `before` is from ahead of it. Both have this `size`. */
struct engine {
    moment *now, *before;
    size_t size;
    int sampled, piece_room;
    double *pieces, row[WIDEST_DISTURBANCE];
    rg_model model;
    rg_disturbance disturbances[DISTURBANCES + 1];
    stiff_work *stiff;
};

static int is_driven(const instance *fmu, int input) { return fmu->at.values[input] != UNSET && !fmu->at.values[IGNORE_INPUTS]; }

/* Put what the host has set in place of a disturbance's `values`. */
static void drive_disturbance(instance *fmu, int index, double *values)
{
    for (int j = 0; j < disturbances[index].width; j++) {
        int input = disturbances[index].input + j;
        const variable *own = variables + input;
        if (!is_driven(fmu, input)) continue;
        values[j] = fmu->at.values[input];
        if (values[j] < own->lower || values[j] > own->upper)
            warn_once(fmu, OF_DISTURBANCE, "%s is %g at %g s, outside [%g, %g]. The limits are not guaranteed.", own->name,
                      values[j], fmu->at.start + fmu->engine->now->run.t, own->lower, own->upper);
    }
}

static int give_disturbance(moment *now, int index)
{
    engine *own = now->fmu->engine;
    const disturbance *source = disturbances + index;
    if (now->fmu->at.values[RANDOM])
        draw(now->generators + index, &source->values, source->width, own->row);
    else
        memcpy(own->row, source->values.centre, source->width * sizeof(double));
    drive_disturbance(now->fmu, index, own->row);
    own->disturbances[index].next = 0;
    return 1;
}

#if REFERENCES
static int give_decision(moment *now)
{
    rg_run *run = &now->run;
    double r[REFERENCES];
    for (int i = 0; i < REFERENCES; i++)
        r[i] = is_driven(now->fmu, FIRST_R + i) ? now->fmu->at.values[FIRST_R + i] : run->arguments[i];
    return govern(now->fmu, &now->governor, run->t, run->observed, r, run->decision);
}
#endif

static int make_room(instance *fmu, int pieces)
{
    engine *own = fmu->engine;
    if (pieces > own->piece_room) {
        double *grown = realloc(own->pieces, (size_t)pieces * PIECE_BYTES);
        if (!grown) return out_of_memory(fmu);
        memset((char *)grown + (size_t)own->piece_room * PIECE_BYTES, 0, (size_t)(pieces - own->piece_room) * PIECE_BYTES);
        own->pieces = grown;
        own->piece_room = pieces;
    }
    own->now->run.pieces = own->pieces;
    own->now->run.piece_capacity = pieces;
    return 1;
}

static int has_stiff_work(instance *fmu)
{
    return fmu->engine->stiff || (fmu->engine->stiff = malloc(sizeof(stiff_work))) || out_of_memory(fmu);
}

static int take_column(moment *now, int column)
{
    stiff_work *work;
    if (!has_stiff_work(now->fmu)) return 0;
    work = now->fmu->engine->stiff;
    for (int i = 0; i < ORDER; i++) work->jacobian[i][column] = now->run.found[i];
    if (column == ORDER - 1 && is_stiff(work, now->run.h)) {
        now->stiff = 1;
        now->run.steps_before_check = INFINITY;
    }
    return 1;
}

static double attempt_step(rg_run *run, double h, double last)
{
    moment *now = (moment *)run;
    return now->stiff ? stiff_attempt(run, now->fmu->engine->stiff, h, last) : rg_diagram.attempt(run, h, last);
}

int rg_serve(rg_run *run, int request)
{
    moment *now = (moment *)run;
    switch (request) {
#if REFERENCES
    case RG_GOVERN: return give_decision(now);
#endif
    case RG_CALL: run->answer = played(recordings + run->subject, run->element, run->arguments[0]); return 1;
    case RG_DRAW: return give_disturbance(now, run->subject);
    case RG_GROW: return make_room(now->fmu, run->piece_capacity ? 2 * run->piece_capacity : 256);
    case RG_COLUMN: return take_column(now, run->subject);
    case RG_TICK: run->next_tick = INFINITY; return 1; /* the engine sets each tick as it comes */
    default: return 0;
    }
}
