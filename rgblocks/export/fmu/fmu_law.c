/* One sample of the exported governor. */
#include "governor.h"

/* `decision` becomes v, the target and the fallback flag. Returns 0 if there is no v. */
static int govern(instance *fmu, rg_gov_governor *governor, double t, const double *x, const double *r, double *decision)
{
    int status = t > 0 ? rg_gov_step_vector(governor, x, r, decision) : rg_gov_reset_vector(governor, x, r, decision);
    double time = fmu->at.start + t;
    if (t == 0 && status == RG_GOV_BAD_INPUT) return fail(fmu, "x or r is not finite at the start. Give numbers.");
    if (t == 0 && status != RG_GOV_OK)
        return fail(fmu, "The initial state is inadmissible: no command keeps the limits from it. Start nearer to rest, "
                         "or widen the limits.");
    if (status == RG_GOV_FALLBACK)
        warn_once(fmu, OF_FALLBACK, "The state is outside the admissible set at %g s. The limits are not guaranteed.", time);
    if (status == RG_GOV_BAD_INPUT)
        warn_once(fmu, OF_BAD_INPUT, "x or r is not finite at %g s. The governor goes on with its last plan.", time);
    memcpy(decision + REFERENCES, &governor->target, REFERENCES * sizeof(double));
    decision[2 * REFERENCES] = status == RG_GOV_FALLBACK || status == RG_GOV_BAD_INPUT;
    return 1;
}
