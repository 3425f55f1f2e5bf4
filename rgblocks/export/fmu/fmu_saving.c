/* Saved states. One is a single block of bytes, which is also its serialised form. */

typedef struct {
    uint64_t checksum, size;
    char token[sizeof TOKEN];
    progress at;
} saved_state; /* the engine's part follows */

static uint64_t checksum_of(const saved_state *state)
{
    const unsigned char *bytes = (const unsigned char *)state;
    uint64_t sum = sizeof(void *);
    for (size_t i = sizeof state->checksum; i < state->size; i++) sum = (sum ^ bytes[i]) * 1099511628211u;
    return sum;
}

static int is_given(instance *fmu, const char *function, int given)
{
    return enter(fmu, function, ANY_MODE) && (given || fail(fmu, "%s was given a null pointer.", function));
}

static int get_state(instance *fmu, const char *function, void **place)
{
    saved_state *state;
    size_t size;
    if (!is_given(fmu, function, place != NULL)) return FAILED;
    size = sizeof *state + (fmu->at.begun ? engine_saved_size(fmu) : 0);
    if (!(state = realloc(*place, size))) return out_of_memory(fmu), FAILED;
    memset(state, 0, sizeof *state);
    state->size = size;
    memcpy(state->token, TOKEN, sizeof TOKEN);
    memcpy(&state->at, &fmu->at, sizeof fmu->at);
    if (fmu->at.begun) engine_save(fmu, (unsigned char *)(state + 1));
    *place = state;
    return fmu->status;
}

static int set_state(instance *fmu, const char *function, const saved_state *state)
{
    if (!is_given(fmu, function, state != NULL)) return FAILED;
    fmu->at = state->at;
    if (fmu->at.begun) engine_restore(fmu, (const unsigned char *)(state + 1), (size_t)state->size - sizeof *state);
    return fmu->status;
}

static int free_state(instance *fmu, const char *function, void **place)
{
    if (enter(fmu, function, ANY_MODE) && place) free(*place), *place = NULL;
    return status_of(fmu);
}

static int measure_state(instance *fmu, const char *function, const saved_state *state, size_t *size)
{
    if (is_given(fmu, function, state && size)) *size = (size_t)state->size;
    return status_of(fmu);
}

static int serialise_state(instance *fmu, const char *function, saved_state *state, void *bytes, size_t size)
{
    if (!is_given(fmu, function, state && bytes)) return FAILED;
    if (size < state->size) return fail(fmu, "%s needs %.0f bytes.", function, (double)state->size), FAILED;
    state->checksum = checksum_of(state);
    memcpy(bytes, state, (size_t)state->size);
    return fmu->status;
}

static int deserialise_state(instance *fmu, const char *function, const void *bytes, size_t size, void **place)
{
    saved_state *state;
    if (!is_given(fmu, function, bytes && place)) return FAILED;
    if (!(state = calloc(1, size + sizeof *state))) return out_of_memory(fmu), FAILED;
    memcpy(state, bytes, size);
    if (state->size > size || memcmp(state->token, TOKEN, sizeof TOKEN) || state->checksum != checksum_of(state)) {
        free(state);
        return fail(fmu, "%s: these bytes are damaged, or are not a state of this FMU.", function), FAILED;
    }
    *place = state;
    return fmu->status;
}
