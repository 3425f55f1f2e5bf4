/* Replays recorded (x, r) through the governor, and compares v with what rgblocks' own gave. */
#ifndef RG_SELFTEST_H
#define RG_SELFTEST_H

#ifdef __cplusplus
extern "C" {
#endif

/* `failed` is the first sample that differed, or -1. `error` is the largest difference in v, as a
 * share of what is allowed. The times are those of the reset, the longest step and all steps. */
typedef struct {
    int samples, failed;
    double error;
    unsigned long long reset_time, longest_time, total_time;
} rg_selftest_result;

/* Returns 1 if it passes. `now` reads any clock that counts up, and may be null. */
int rg_selftest(rg_selftest_result *result, unsigned long long (*now)(void));

#ifdef __cplusplus
}
#endif

#endif
