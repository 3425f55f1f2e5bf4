/* An instance of the FMU in either version of FMI, and what it asks of its engine. */
#include <math.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef __GNUC__ /* the standard fixes the signatures */
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

/* These have the values of both versions' statuses. */
enum { SUCCEEDED = 0, WARNED = 1, FAILED = 3 };

enum { INSTANTIATED = 1, INITIALISING = 2, STEPPING = 4, AT_EVENT = 8, TERMINATED = 16, ANY_MODE = 31 };
enum { REAL, INTEGER, BOOLEAN, OTHER_TYPE };
enum { INDEPENDENT, INPUT, PARAMETER, OUTPUT };

/* Each of these warnings is given once in a run. */
enum { OF_PARAMETER = 1, OF_DISTURBANCE = 2, OF_FALLBACK = 4, OF_BAD_INPUT = 8, OF_MISSED_SAMPLE = 16 };

/* A variable's value reference is its place in `variables`. */
typedef struct {
    const char *name;
    int causality, type;
    double start, lower, upper;
} variable;

#include "fmu_variables.h"

/* What a saved state holds beside the engine's part. `time` is the host's, and the engine's counts
 * from `start`, less the host's `drift`. If `stale`, something was set after the outputs were computed. The engine has `begun`,
 * and a block has `ended` the run. */
typedef struct {
    int mode, stale, begun, ended, warned;
    double start, drift, stop, time, tolerance, values[VARIABLES];
} progress;

typedef struct engine engine;

/* `status` is that of the call in hand. While `trying`, an error is only a warning. */
typedef struct {
    progress at;
    engine *engine;
    int status, trying, logged_statuses, uses_events, may_return_early;
    char *name;
    void *environment;
    void (*logger)(void);
} instance;

static void send_to_logger(const instance *fmu, int status, const char *category, const char *message);

/* Those that give an int give 0 after they have called fail(). */
static int engine_create(instance *fmu);
static void engine_free(instance *fmu);

/* Go to time 0, ahead of its samples. */
static int engine_begin(instance *fmu);

/* Take the samples that are due now and set the outputs. A second call replaces the first's. */
static int engine_sample(instance *fmu);
static int engine_advance(instance *fmu, double until);

/* When it next needs fresh inputs, or infinity; and whether that is now. */
static inline double engine_next_event(const instance *fmu);
static inline int engine_is_waiting(const instance *fmu);

static size_t engine_saved_size(const instance *fmu);
static void engine_save(const instance *fmu, unsigned char *bytes);
static int engine_restore(instance *fmu, const unsigned char *bytes, size_t size);
