/* A reference governor. C99, with no allocation and no recursion.
 *
@ABOUT@
 */
#ifndef RG_GOVERNOR_H
#define RG_GOVERNOR_H

#ifdef __cplusplus
extern "C" {
#endif

@SIZES@

enum {
    RG_OK = 0,
    RG_FALLBACK = 1,     /* x had left the set; v is the best that could be done */
    RG_INADMISSIBLE = 2, /* no v is admissible at the initial state; v is not set */
    RG_BAD_INPUT = 3,    /* x or r is not finite; a step goes on with the last plan */
    RG_UNFINISHED = 4    /* the step used up RG_MAX_PASSES; v is safe, but may be further from r */
};

/* All that a governor remembers. It holds no pointer, so it may be copied. */
typedef struct {
    double plan[RG_PLAN]; /* the transient, then the steady command */
    double target@EACH@; /* the safe steady command nearest to r */
    int limited; /* whether the target is not r itself */
    double r@EACH@;
    double work[RG_WORK];
} rg_governor;

extern const char *const rg_state_names[RG_STATES + !RG_STATES];

/* x has RG_STATES entries, and r and v have RG_REFERENCES. */

/* Call at the first sample. Only after RG_OK may a step follow. */
int rg_reset_vector(rg_governor *governor, const double *x, const double *r, double *v);

/* Call at each later sample, every RG_PERIOD seconds, and hold v until the next. */
int rg_step_vector(rg_governor *governor, const double *x, const double *r, double *v);

#if RG_REFERENCES == 1
/* The same two, with r as a number. */
int rg_reset(rg_governor *governor, const double *x, double r, double *v);
int rg_step(rg_governor *governor, const double *x, double r, double *v);
#endif

#ifdef __cplusplus
}
#endif

#endif
