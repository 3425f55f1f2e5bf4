/* The scalar governor's design, as data, and what it keeps between samples. */
#ifndef RG_DESIGN_H
#define RG_DESIGN_H

/* Rows that must be <= 0, on (1, z). With `maps` they are factored: one polynomial limit at
 * `count` instants, and if `folded` they are on (1, z, |z|). Without, they are `count` combinations
 * of monomials, and none is above the total of `ceilings` times the monomials' sizes. */
typedef struct {
    int count, monomials, degree, outputs, polynomials, sides, folded;
    const int *factors;
    const double *coefficients, *ceilings, *maps, *weights, *signs, *bounds;
} block;

/* (0, z) = frame (point - origin), and z lies between lower and upper, `widths` apart. */
typedef struct {
    int inputs, width, count;
    const block *blocks;
    const double *frame, *origin, *lower, *upper, *widths, *rounding;
} region;

/* A plan is its transient, then the steady command. `fixed_reference`, if any, is a second set,
 * for plans that end at `fixed_target` exactly. */
typedef struct {
    int states, plan_size, way_point_count, estimated;
    double fixed_target, target_tolerance;
    const double *shift, *command, *way_points;
    const region *any_reference, *steady, *fixed_reference;
} design;

typedef struct {
    double *plan, *work, target, r;
    int limited;
} law_memory;

enum { LAW_OK, LAW_FALLBACK, LAW_INADMISSIBLE, LAW_BAD_INPUT };

typedef int law(const design *sets, law_memory *memory, const double *x, double r, double *v);

#endif
