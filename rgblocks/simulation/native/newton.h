/* Solving z = f(z), for nonlinear algebraic loops. */
#ifndef RG_NEWTON_H
#define RG_NEWTON_H

#include "functions.h"

/* For n unknowns z and the arguments a: the n values of f, then its Jacobian, column by column. */
typedef void rg_expansion(const double *a, const double *z, double *found);

/* Rounding is judged against `size`. `best` is an element of the best solution so far, of this `rank`. */
typedef struct {
    rg_expansion *f;
    const double *arguments;
    int count, rank;
    double size, best, values[MAX_UNKNOWNS * (MAX_UNKNOWNS + 1)];
} rg_loop;

/* Solve `count` rows of `count` + 1 numbers for their last column. What is left open is 0.
 * Returns whether they are regular. */
static inline int eliminate(double *rows, int count)
{
    int width = count + 1, regular = 1;
    for (int k = 0; k < count - 1; k++) {
        double *pivot = rows + k * width, *best = pivot;
        for (int i = k + 1; i < count; i++)
            if (fabs(rows[i * width + k]) > fabs(best[k])) best = rows + i * width;
        /* The change of sign keeps the determinant, which is left on the diagonal. */
        for (int j = 0; j < width && best != pivot; j++) {
            double value = best[j];
            best[j] = -pivot[j];
            pivot[j] = value;
        }
        for (int i = k + 1; i < count && pivot[k] != 0; i++) {
            double *row = rows + i * width, factor = row[k] / pivot[k];
            for (int j = 0; j < width && factor != 0; j++) row[j] -= factor * pivot[j];
        }
    }
    for (int k = count - 1; k >= 0; k--) {
        double *row = rows + k * width, known = 0;
        for (int j = k + 1; j < count; j++) known += row[j] * rows[j * width + count];
        row[count] = row[k] != 0 ? (row[count] - known) / row[k] : 0;
        regular &= row[k] != 0 && isfinite(row[k]);
    }
    return regular;
}

/* How far z is from a solution. It leaves the expansion there in the loop. */
static inline double misfit_at(rg_loop *loop, const double *z)
{
    double total = 0;
    loop->f(loop->arguments, z, loop->values);
    for (int i = 0; i < loop->count; i++) total += fabs(loop->values[i] - z[i]);
    return total;
}

static inline int newton(rg_loop *loop, double *z, int halvings)
{
    int count = loop->count, width = count + 1;
    double rows[MAX_UNKNOWNS * (MAX_UNKNOWNS + 1)], trial[MAX_UNKNOWNS], misfit = misfit_at(loop, z), size = loop->size;
    for (int round = 0; round < NEWTON_STEPS; round++) {
        const double *values = loop->values, *step = rows + count;
        double found = misfit;
        int done, halving;
        if (!(0 < misfit && misfit < INFINITY)) return misfit == 0;
        for (int i = 0; i < count; i++) {
            for (int j = 0; j < count; j++) rows[i * width + j] = values[(j + 1) * count + i] - (i == j);
            rows[i * width + count] = z[i] - values[i];
        }
        done = eliminate(rows, count);
        for (int i = 0; i < count; i++)
            done &= fabs(step[i * width]) <= (fabs(values[i] - z[i]) <= 1e-6 * fabs(z[i]) ? 1e-9 : 4e-15) * fabs(z[i]);
        for (halving = 0; halving < halvings; halving++) {
            for (int i = 0; i < count; i++) trial[i] = z[i] + ldexp(step[i * width], -halving);
            if (done || (found = misfit_at(loop, trial)) < (1 - ldexp(0.25, -halving)) * misfit) break;
        }
        if (halving == halvings) break;
        for (int i = 0; i < count; i++) z[i] = trial[i];
        if (done) return 1;
        misfit = found;
    }
    for (int i = 0; i < count; i++) size = larger(size, fabs(z[i]));
    return misfit <= 1e-13 * size + 1e-15;
}

static inline double excess_at(rg_loop *loop, double z)
{
    loop->f(loop->arguments, &z, loop->values);
    return loop->values[0] - z;
}

/* For one unknown: a solution where f(z) - z changes its sign between a and b, or NaN. */
static inline double root_between(rg_loop *loop, double a, double b)
{
    double at_a = excess_at(loop, a), z;
    if (!(at_a * excess_at(loop, b) < 0)) return NAN;
    for (int round = 0; round < NEWTON_STEPS; round++) {
        double middle = (a + b) / 2;
        *(at_a * excess_at(loop, middle) > 0 ? &a : &b) = middle;
    }
    z = b;
    if (newton(loop, &z, HALVINGS)) return z;
    /* Where the slope is infinite, this is as near as any number gets. */
    return fabs(excess_at(loop, b)) <= 1e-7 * fabs(b) ? b : NAN;
}

static inline int has_slope(rg_loop *loop, const double *z)
{
    int finite = 1;
    loop->f(loop->arguments, z, loop->values);
    for (int i = 0; i < loop->count * (loop->count + 1); i++) finite &= isfinite(loop->values[i]) != 0;
    return finite;
}

/* Whether a small lag in the loop would settle at z, by the signs of a trace and a determinant.
 * Where f has no slope, it is the slope just beside z that counts. */
static inline int is_stable_root(rg_loop *loop, const double *z)
{
    int count = loop->count, width = count + 1, positive = 1;
    double rows[MAX_UNKNOWNS * (MAX_UNKNOWNS + 1)], beside[MAX_UNKNOWNS], trace = 0;
    for (int attempt = 0; attempt < 3; attempt++) {
        double shift = attempt == 2 ? -1e-12 : attempt * 1e-12;
        for (int i = 0; i < count; i++) beside[i] = z[i] + shift * (z[i] != 0 ? fabs(z[i]) : 1);
        if (!has_slope(loop, beside)) continue;
        for (int i = 0; i < count; i++) {
            for (int j = 0; j < count; j++) rows[i * width + j] = (i == j) - loop->values[(j + 1) * count + i];
            rows[i * width + count] = 0;
            trace += rows[i * width + i];
        }
        if (!eliminate(rows, count)) return 0;
        for (int i = 0; i < count; i++) positive ^= rows[i * width + i] < 0;
        return positive && trace > 1e-9;
    }
    return 0;
}

/* Keep one element of a solution if its rank is the highest so far: 3 if it is stable, 2 if f has
 * a slope there, and else 1. Returns whether the search is over. */
static inline int keep_best_root(rg_loop *loop, const double *z, int element)
{
    int rank = is_stable_root(loop, z) ? 3 : 1 + has_slope(loop, z);
    if (rank > loop->rank) loop->rank = rank, loop->best = z[element];
    return rank == 3;
}

/* One of `count` unknowns, or NaN. `given` holds a guess for each, NaN for none, then the loop's
 * arguments. The solution is a stable one, unless only others are found or the guess is at another. */
static inline double loop_root(rg_expansion *f, int count, int element, int length, const double *given)
{
    rg_loop loop;
    double guess[MAX_UNKNOWNS] = {0}, z[MAX_UNKNOWNS], inner[2];
    int is_guided = 1;
    loop.f = f, loop.arguments = given + count, loop.count = count, loop.size = 0, loop.rank = 0, loop.best = NAN;
    for (int i = count; i < length; i++) {
        if (!isfinite(given[i])) return NAN;
        loop.size = larger(loop.size, fabs(given[i]));
    }
    for (int i = 0; i < count; i++) {
        is_guided &= isfinite(given[i]) != 0;
        z[i] = guess[i] = isfinite(given[i]) ? given[i] : 0;
    }
    if (newton(&loop, z, HALVINGS) && keep_best_root(&loop, z, element)) return loop.best;
    if (is_guided && loop.rank == 2 && !is_stable_root(&loop, guess)) return loop.best;
    inner[0] = inner[1] = guess[0];
    for (int power = NEAREST_START; power <= FURTHEST_START; power++)
        for (int side = 0; side < 2; side++) {
            for (int i = 0; i < count; i++) z[i] = guess[i] + (1 - 2 * side) * pow(10, power) / (1 + 0.37 * i);
            if (count == 1) {
                double found = root_between(&loop, inner[side], z[0]);
                if (!isnan(found) && keep_best_root(&loop, &found, 0)) return found;
                inner[side] = z[0];
            }
            if (newton(&loop, z, FEW_HALVINGS) && keep_best_root(&loop, z, element)) return loop.best;
        }
    return loop.best;
}

#endif
