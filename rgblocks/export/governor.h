/* A scalar reference governor. C99, with no allocation, no recursion and no library.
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
    RG_BAD_INPUT = 3     /* x or r is not finite; a step goes on with the last plan */
};

typedef struct {
    double plan[RG_PLAN]; /* the transient, then the steady command */
    double target;        /* the safe steady command nearest to r */
    int limited;          /* whether the target is not r itself */
    double r;
    double work[RG_WORK];
} rg_governor;

extern const char *const rg_state_names[RG_STATES];

/* Call at the first sample. Only after RG_OK may rg_step follow. */
int rg_reset(rg_governor *governor, const double x[RG_STATES], double r, double *v);

/* Call at each later sample, every RG_PERIOD seconds, and hold v until the next. */
int rg_step(rg_governor *governor, const double x[RG_STATES], double r, double *v);

#ifdef __cplusplus
}
#endif

#endif
