/* An example: the governor on its loop's linear model, x+ = A x + B v + offset.
 *
 *     cc -std=c99 -O2 governor.c main.c -lm -o example && ./example [r ...]
 */
#include <stdio.h>
#include <stdlib.h>

#include "governor.h"

@DATA@

int main(int argc, char **argv)
{
    static rg_governor governor;
    double x[RG_STATES + 1], next[RG_STATES + 1], r[RG_REFERENCES], v[RG_REFERENCES];

    for (int j = 0; j < RG_REFERENCES; j++) r[j] = j + 1 < argc ? atof(argv[j + 1]) : reference[j];
    for (int i = 0; i < RG_STATES + !RG_STATES; i++) x[i] = start[i];
    if (rg_reset_vector(&governor, x, r, v) != RG_OK) {
        fputs("No admissible v exists for the initial state.\n", stderr);
        return 1;
    }
    printf("t");
    for (int j = 0; j < RG_REFERENCES; j++) RG_REFERENCES > 1 ? printf("\tv[%d]", j) : printf("\tv");
    for (int i = 0; i < RG_STATES; i++) printf("\t%s", rg_state_names[i]);
    for (int k = 0; k <= 100; k++) {
        printf("\n%g", k * RG_PERIOD);
        for (int j = 0; j < RG_REFERENCES; j++) printf("\t%.12g", v[j]);
        for (int i = 0; i < RG_STATES; i++) {
            printf("\t%.12g", x[i]);
            next[i] = offset[i];
            for (int j = 0; j < RG_REFERENCES; j++) next[i] += B[i * RG_REFERENCES + j] * v[j];
            for (int j = 0; j < RG_STATES; j++) next[i] += A[i * RG_STATES + j] * x[j];
        }
        for (int i = 0; i < RG_STATES; i++) x[i] = next[i];
        if (rg_step_vector(&governor, x, r, v) == RG_FALLBACK) fputs("The state left the set.\n", stderr);
    }
    printf("\n");
    return 0;
}
