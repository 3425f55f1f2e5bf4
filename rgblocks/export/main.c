/* An example: the governor on its loop's linear model, x+ = A x + B v + offset.
 *
 *     cc -std=c99 -O2 governor.c main.c -o example && ./example [r]
 */
#include <stdio.h>
#include <stdlib.h>

#include "governor.h"

@DATA@

int main(int argc, char **argv)
{
    static rg_governor governor;
    double x[RG_STATES], next[RG_STATES], v = 0, r = argc > 1 ? atof(argv[1]) : REFERENCE;

    for (int i = 0; i < RG_STATES; i++) x[i] = start[i];
    if (rg_reset(&governor, x, r, &v) != RG_OK) {
        fputs("No admissible v exists for the initial state.\n", stderr);
        return 1;
    }
    printf("t\tv");
    for (int i = 0; i < RG_STATES; i++) printf("\t%s", rg_state_names[i]);
    for (int k = 0; k <= 100; k++) {
        printf("\n%g\t%.12g", k * RG_PERIOD, v);
        for (int i = 0; i < RG_STATES; i++) {
            printf("\t%.12g", x[i]);
            next[i] = B[i] * v + offset[i];
            for (int j = 0; j < RG_STATES; j++) next[i] += A[i * RG_STATES + j] * x[j];
        }
        for (int i = 0; i < RG_STATES; i++) x[i] = next[i];
        if (rg_step(&governor, x, r, &v) != RG_OK) fputs("The state left the set.\n", stderr);
    }
    printf("\n");
    return 0;
}
