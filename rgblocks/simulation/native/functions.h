/* The functions that traced equations use beside libm's. A NaN passes through each. */
#ifndef RG_FUNCTIONS_H
#define RG_FUNCTIONS_H

#include <math.h>

#include "constants.h"
#include "runtime.h"

static inline double inverse(double a) { return 1.0 / a; }
static inline double above_zero(double a) { return a > 0 ? 1.0 : a <= 0 ? 0.0 : NAN; }
static inline double at_least_zero(double a) { return a >= 0 ? 1.0 : a < 0 ? 0.0 : NAN; }
static inline double maximum(double a, double b) { return a >= b ? a : a < b ? b : NAN; }
static inline double minimum(double a, double b) { return a <= b ? a : a > b ? b : NAN; }
static inline double choose(double test, double a, double b) { return isnan(test) ? NAN : test != 0 ? a : b; }

/* These keep `a` if `b` is NaN. */
static inline double larger(double a, double b) { return b > a ? b : a; }
static inline double smaller(double a, double b) { return b < a ? b : a; }

/* The size of what moved from `low` to `high`; far from the origin, FAR times its range. */
static inline double extent(double low, double high, double least)
{
    double size = larger(high, -low);
    return smaller(size, larger(FAR * (high - low), least * size));
}

/* A polynomial of degree 7: c0 + s (c1 + (1 - s) (c2 + s (c3 + ...))). */
static inline double value_at(const double *c, double s)
{
    double r = 1 - s;
    return c[0] + s * (c[1] + r * (c[2] + s * (c[3] + r * (c[4] + s * (c[5] + r * (c[6] + s * c[7]))))));
}

/* Its derivative by s. */
static inline double slope_at(const double *c, double s)
{
    double value = c[7], slope = 0;
    for (int k = 6; k >= 0; k--) {
        slope = k % 2 ? (1 - s) * slope - value : s * slope + value;
        value = c[k] + (k % 2 ? 1 - s : s) * value;
    }
    return slope;
}

/* The same as rg_past(), but quick while the times stay in one piece. */
static inline double delayed(rg_run *run, int delay, double lag, double t)
{
    const rg_track *own = run->tracks + delay;
    double then = t - lag, late = then + 1e-14 * t;
    if (!(own->from <= late && late < own->to)) return run->past(run, delay, t);
    return value_at(own->coefficients, (then - own->from) * own->per_second);
}

/* The rate of what a delay gives. */
static inline double delayed_slope(rg_run *run, int delay, double t)
{
    const rg_track *own = run->tracks + delay;
    run->past(run, delay, t);
    if (own->read < 0) return 0;
    return slope_at(own->coefficients, (t - run->model->lags[delay] - own->from) * own->per_second) * own->per_second;
}

static inline int any_missing(const double *values, int count)
{
    double total = 0;
    for (int i = 0; i < count; i++) total += values[i];
    return isnan(total);
}

#endif
