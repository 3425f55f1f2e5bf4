/* What every update law takes and gives. */
#ifndef RG_LAW_H
#define RG_LAW_H

/* A plan is its transient, then the steady command. `r` is the reference that `target` is for. */
typedef struct {
    double *plan, *target, *r, *work;
    int limited;
} law_memory;

enum { LAW_OK, LAW_FALLBACK, LAW_INADMISSIBLE, LAW_BAD_INPUT, LAW_UNFINISHED };

typedef int law(const void *sets, law_memory *memory, const double *x, const double *r, double *v);

#endif
