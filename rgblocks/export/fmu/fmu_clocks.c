/* Clocks, and the host's times set against their ticks. */

/* Tick k is at (offset + k period) / per_second. With no period it is at each communication point. */
typedef struct {
    double offset, period, per_second;
} tick_times;

static double time_of_tick(const tick_times *clock, double k)
{
    return clock->period ? (clock->offset + k * clock->period) / clock->per_second : INFINITY;
}

/* The tick from which only the host's rounding parts t, or else t. A host that sums its steps
 * drifts without bound, so its rounding is carried along. */
static double at_nearby_tick(instance *fmu, const tick_times *clock, double t)
{
    double tick, slack;
    if (!clock->period) return t;
    tick = time_of_tick(clock, floor((t * clock->per_second - clock->offset) / clock->period + 0.5));
    slack = 1e-7 * clock->period / clock->per_second + 1e-12 * t + 1e-15 * fabs(fmu->at.start);
    if (!(fabs(tick - t) <= slack)) return t;
    if (fabs(tick - t) <= 1e-12 * (t + fabs(fmu->at.start))) fmu->at.drift += t - tick;
    return tick;
}
