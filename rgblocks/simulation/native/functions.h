/* The functions that traced equations use beside libm's. A NaN passes through each. */
#ifndef RG_FUNCTIONS_H
#define RG_FUNCTIONS_H

#include <math.h>

#include "constants.h"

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

static inline int any_missing(const double *values, int count)
{
    double total = 0;
    for (int i = 0; i < count; i++) total += values[i];
    return isnan(total);
}

#endif
