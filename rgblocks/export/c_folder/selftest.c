/* The self-test and its record.
 *
 *     cc -std=c99 -O2 governor.c selftest.c -lm -o selftest && ./selftest
 *
 * With RG_SELFTEST_NO_MAIN it needs no library, and runs wherever the governor does.
 */
#include "selftest.h"

#include "governor.h"

#define COLUMNS (RG_STATES + 2 * RG_REFERENCES)

/* Each row of `record` is x, r and v. The first is a reset. */
@DATA@

int rg_selftest(rg_selftest_result *result, unsigned long long (*now)(void))
{
    static rg_governor governor;
    const rg_selftest_result fresh = {sizeof record / sizeof *record / COLUMNS, -1, 0, 0, 0, 0};
    *result = fresh;
    for (int k = 0; k < result->samples && result->failed < 0; k++) {
        const double *x = record + k * COLUMNS, *r = x + RG_STATES, *wanted = r + RG_REFERENCES;
        double v[RG_REFERENCES];
        unsigned long long time = now ? now() : 0;
        int status = k ? rg_step_vector(&governor, x, r, v) : rg_reset_vector(&governor, x, r, v);
        time = now ? now() - time : 0;
        if (k) result->total_time += time;
        else result->reset_time = time;
        if (k && time > result->longest_time) result->longest_time = time;
        if (status != statuses[k]) result->failed = k;
        for (int j = 0; j < RG_REFERENCES && status == statuses[k]; j++) {
            double error = (v[j] > wanted[j] ? v[j] - wanted[j] : wanted[j] - v[j]) / allowed[j];
            if (!(error <= result->error)) result->error = error;
            if (!(error <= 1)) result->failed = k;
        }
    }
    return result->failed < 0;
}

#ifndef RG_SELFTEST_NO_MAIN
#include <stdio.h>

#ifdef __GNUC__ /* any other main() wins */
__attribute__((weak))
#endif
int main(void)
{
    rg_selftest_result result;
    if (!rg_selftest(&result, 0)) {
        printf("FAILED at sample %d of %d\n", result.failed, result.samples);
        return 1;
    }
    printf("passed: %d samples, with errors up to %.2g of what is allowed\n", result.samples, result.error);
    return 0;
}
#endif
