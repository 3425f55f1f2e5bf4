/* The governor's sets and its update law. Do not compile this with -ffast-math. */
#include "governor.h"

#ifdef __FAST_MATH__
#error "The governor relies on IEEE arithmetic. Compile it without -ffast-math or -Ofast."
#endif

/* Not every law calls every helper. And the loops' lengths are data, which GCC cannot match with
 * the arrays' sizes. */
#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-function"
#ifndef __clang__
#pragma GCC diagnostic ignored "-Warray-bounds"
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#pragma GCC diagnostic ignored "-Wstringop-overflow"
#endif
#endif

@LAW@

#if DBL_MANT_DIG < 53
#error "The governor needs a double of 64 bits."
#endif

@DATA@

static int update(law *by, rg_governor *governor, const double *x, const double *r, double *v)
{
    law_memory memory = {governor->plan, (double *)&governor->target, (double *)&governor->r, governor->work, 0};
    if (by == law_step) memory.limited = governor->limited;
    int status = by(sets, &memory, x, r, v);
    governor->limited = memory.limited;
    return status;
}

int rg_reset_vector(rg_governor *governor, const double *x, const double *r, double *v)
{
    return update(law_reset, governor, x, r, v);
}

int rg_step_vector(rg_governor *governor, const double *x, const double *r, double *v)
{
    return update(law_step, governor, x, r, v);
}

#if RG_REFERENCES == 1
int rg_reset(rg_governor *governor, const double *x, double r, double *v)
{
    return update(law_reset, governor, x, &r, v);
}

int rg_step(rg_governor *governor, const double *x, double r, double *v)
{
    return update(law_step, governor, x, &r, v);
}
#endif
