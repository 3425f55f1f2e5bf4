/* The governor's sets and its update law. Do not compile this with -ffast-math. */
#include "governor.h"

@LAW@

@DATA@

static int update(law *by, rg_governor *governor, const double *x, double r, double *v)
{
    law_memory memory = {0};
    int status;
    memory.plan = governor->plan;
    memory.work = governor->work;
    if (by == law_step) memory.target = governor->target, memory.r = governor->r, memory.limited = governor->limited;
    status = by(sets, &memory, x, r, v);
    governor->target = memory.target, governor->r = memory.r, governor->limited = memory.limited;
    return status;
}

int rg_reset(rg_governor *governor, const double x[RG_STATES], double r, double *v)
{
    return update(law_reset, governor, x, r, v);
}

int rg_step(rg_governor *governor, const double x[RG_STATES], double r, double *v)
{
    return update(law_step, governor, x, r, v);
}
