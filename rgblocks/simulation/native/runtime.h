/* Runs a block diagram. C99, with no allocation, no recursion and no state outside rg_run.
 *
 * Fill in the settings of a zeroed rg_run, give it rg_work_size() zeroed doubles of `work` that
 * begin with x, d and the delays' values before t = 0, and call rg_start() and rg_advance().
 */
#ifndef RG_RUNTIME_H
#define RG_RUNTIME_H

#include <math.h>
#include <stddef.h>

#include "law.h"

/* Why a run has stopped. RG_STOPPED is no failure: a block has asked for it. */
enum { RG_RUNNING, RG_STALLED, RG_CRAWLING, RG_RUNAWAY, RG_SLIDING, RG_DIVERGED, RG_REFUSED, RG_STOPPED };

/* What a run asks of its host. `subject` says which one, where there are several. */
enum {
    RG_POLL,   /* nothing: it is a chance to stop the run */
    RG_CALL,   /* set `answer` to result `element` of an untraced method, for `arguments` */
    RG_GOVERN, /* set `decision` and `limited`, for the state `observed` and the r in `arguments` */
    RG_DRAW,   /* give a disturbance its next rows */
    RG_TICK,   /* set `next_tick` and `on` */
    RG_GROW,   /* make more room for `pieces`, and keep them */
    RG_COLUMN  /* take a column of the Jacobian from `found`; refuse if the plant is stiff */
};

typedef struct rg_run rg_run;
typedef void rg_routine(rg_run *run, double t, const double *x, double *found);
typedef int rg_host(int request); /* 0 stops the run */

/* What it takes to follow sliding modes. `moving` lists the modes that read a state, and `columns`
 * those of a row that `restated` gives before the watched ones. A latch's place is in (x, d). From
 * `velocity` on, d holds a velocity of the states and of time, whether each `rooted` mode is at its
 * kink, whether anything slides, the means of what `averaged` gives, and where the sides differ. */
typedef struct {
    int capacity, velocity, roots, means, column_count, watch_slides;
    rg_routine *distances, *latched, *drifts, *bends, *averaged, *restated;
    const int *states, *moving, *rooted, *columns, *latch_places;
} rg_surfaces;

/* One diagram's equations. Each list of states ends with -1. */
typedef struct {
    int states, slots, modes, features, delays, logged, watched, watch_varies, latches, resets, stops;
    rg_routine *rates, *taps, *arguments, *compared, *decided, *watch, *live_watch, *latch, *tick, *stopping;
    rg_routine *keep_guesses; /* NULL without a nonlinear algebraic loop */
    double (*attempt)(rg_run *run, double h, double last);
    const int *tap_states, *argument_states, *compared_states, *watch_states;
    const int *guards; /* for each mode: 0 unguarded, 1 a threshold, 2 a floor */
    const double *strides, *growths, *lags;
    const rg_surfaces *surfaces; /* NULL if nothing can slide */
} rg_model;

/* Clock i ticks at (offsets[i] + k periods[i]) / per_second, all whole numbers, up to `last`.
 * With per_second = 0 the host gives the ticks. The last clock is the log's. */
typedef struct {
    int count;
    double per_second, last;
    const double *periods, *offsets;
    const int *samples; /* whether each one's ticks count as samples */
} rg_clocks;

/* It takes the next of its `rows` at each tick of its clock. With a `response` it is an adversary,
 * and takes the row k for which response[k] (state - rest (1, v)) + reach[k] is greatest. */
typedef struct {
    int clock, slot, width, count, next;
    const double *rows, *rest, *response, *reach;
} rg_disturbance;

/* `positions` in (x, d): of the loop's states, the true values of the estimates, and v. Estimate
 * i stands for the loop's state `replaces[i]`, or for none at -1. Without laws the host governs,
 * and with `resumes` it does so at the first tick; the law then resumes from its decision. */
typedef struct {
    int clock, states, references, estimates, plan_size, work_size, resumes;
    const int *positions, *replaces;
    const double *bounds;
    const void *sets;
    law *reset, *step, *resume;
} rg_governing;

/* The greatest -value and +value, their times, and the first time without a value. */
typedef struct {
    double size[2], time[2], undefined;
} rg_peaks;

/* For each delay: the piece last read, a copy of one with its times, the next piece that may hold
 * a jump, the signal's range, the level of its rounding noise, its last value, and the size of the
 * numbers from which it is computed. */
typedef struct {
    double read, from, to, per_second, coefficients[8], next_jump, low, high, noise, last, magnitude;
} rg_track;

/* The states keep to where `mode` compares `level`, holding its rate of this `order` at 0. The run's
 * own d is on `side`, and `share` of the time is spent across. One that `strikes` is held by a
 * latch. One that is not `free` is leaving. `place` says which of the run's sides is its own. */
typedef struct {
    int mode, side, order, strikes, free, place;
    double level, tolerance, seen, share, push, authority;
} rg_slide;

/* The slides, and room to work. A side is a d and then whether each mode is tied; the first is a
 * spare, whose ties are those of the run's own d. */
typedef struct {
    int count, has_tolerances;
    rg_slide *slides, *kept_slides;
    double *sides, *kicks, *changes, *columns, *matrix, *shares, *tolerances, *kept, *was, *struck;
    double *before, *jump, *own, *other, *moved, *latched, *distances, *values, *slopes, *mean, *results;
} rg_sliding;

struct rg_run {
    /* Settings. */
    const rg_model *model;
    rg_host *host;
    rg_clocks clocks;
    rg_governing governing;
    rg_disturbance *disturbances;
    int disturbance_count, breakpoint_count, poll_every, checks_stiffness, ignores_stops;
    const double *breakpoints;
    double t_end, rtol, atol, max_step, runaway_steps;
    double *work, *log_times, *log;

    /* Results. `culprit` is the mode that slides. `row` is the last tick's. `stop` is the number of
     * the stop that is met, or -1. A stop between two rows of the log adds a row. */
    int status, culprit, stop, rows;
    double t, *x, *d, *row;
    rg_peaks *peaks, *sample_peaks;
    double limited_at, *limited_values, fallbacks, first_fallback, last_fallback, last_governed;
    double *estimate_records; /* for each: its truth's range, and when and by how much it broke */

    /* What passes between the run, its model and its host. */
    double (*past)(rg_run *run, int delay, double t);
    double (*call)(rg_run *run, int method, int element, int count, const double *arguments);
    double (*command)(rg_run *run, int element, const double *inputs);
    rg_routine *sliding_rates;
    int subject, element, argument_count, limited, decided, work_done;
    const double *arguments;
    double answer, next_tick, *on, *due, *observed, *decision, *found, *point;
    law_memory memory;

    /* The step, from `start` and of this `length`: polynomials[8 i + k] is state i's kth. */
    int next_breakpoint, hurried_switches, streak, is_rounded, nudged_delay;
    double h, start, length, *next_x, *span, *roundings, *slopes, *polynomials;
    double window, *bends, *seen, reach, *strides, *noise;
    double paced_from, steps_before_check, steps, mark, mark_time, mark_duration, mark_size;

    rg_sliding sliding;

    /* The delays' history. */
    int piece_count, piece_capacity;
    double overlap; /* the longest step to try that is longer than a delay */
    double *pieces, *before, *kept_span;
    rg_track *tracks;
};

size_t rg_work_size(rg_run *run);
void rg_start(rg_run *run);

/* Run up to `until`, with any tick there. Returns the status. */
int rg_advance(rg_run *run, double until);

/* What a delay gives at t. */
double rg_past(rg_run *run, int delay, double t);

#endif
