"""Writing uncertain coefficients in terms of thetas, each of which lies in [-1, 1]."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from rgblocks.compiler.algebra import (
    Algebra,
    Factors,
    Poly,
    brief,
    constant,
    fingerprint,
    parameters_in,
    parted,
    product,
    scaled,
    single,
    substituted,
    text,
    total,
)
from rgblocks.compiler.intervals import cells_of, enclose
from rgblocks.errors import ExtractionError


def centred(algebra: Algebra, poly: Poly) -> Poly:
    """`poly` with no parameters, and affine in every theta.

    A coefficient that is affine in each parameter keeps that form, which is exact. Any other
    gets a theta of its own over a proved range, which is sound.
    """
    coefficients: dict[Factors, Poly] = defaultdict(dict)
    for term, pair in poly.items():
        uncertain, others = parted(term)
        coefficients[others][uncertain] = pair
    parts = []
    for term, coefficient in coefficients.items():
        if all(v.kind == "parameter" and power == 1 for key in coefficient for v, power in key):
            written = substituted(coefficient, lambda v, _: _on_its_range(algebra, single(v)))
        else:
            lead = next(iter(coefficient.values()))[0]
            written = scaled(_on_its_range(algebra, scaled(coefficient, 1 / lead)), lead)
        parts.append(product(written, {term: (1.0, 1.0)}))
    return total(parts)


def _on_its_range(algebra: Algebra, factor: Poly) -> Poly:
    parameters = parameters_in(factor)
    ranges = {v: (v.data.lower, v.data.upper) for v in parameters}
    if factor == single(parameters[0]):
        low, high = ranges[parameters[0]]
    else:
        least, most = enclose(factor, cells_of(ranges))
        low, high = float(np.min(least)), float(np.max(most))
    if not math.isfinite(high - low):
        raise ExtractionError(
            f"The factor {brief(factor)} is unbounded or undefined somewhere in its parameters'"
            " ranges. Narrow them."
        )
    theta = algebra.variable("theta", fingerprint(factor), f"[{text(factor)}]")
    return total([constant((low + high) / 2), scaled(single(theta), (high - low) / 2)])
