"""The degree-7 polynomials that carry a solution between the ends of a step.

Eight coefficients c stand for c0 + s (c1 + (1 - s) (c2 + s (c3 + ...))), with s from 0 to 1.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Polynomials = Sequence[Sequence[float]]


def time_slack(t: float) -> float:
    """How far apart two computed times may be and still mean the same instant."""
    return 1e-14 * t + 1e-18


def value_at(coefficients: Sequence[float], s: float) -> float:
    c0, c1, c2, c3, c4, c5, c6, c7 = coefficients
    r = 1.0 - s
    return c0 + s * (c1 + r * (c2 + s * (c3 + r * (c4 + s * (c5 + r * (c6 + s * c7))))))


def slope_at(coefficients: Sequence[float], s: float) -> float:
    """The derivative by s."""
    value, slope = coefficients[7], 0.0
    for k in range(6, -1, -1):
        factor, sign = (1.0 - s, -1.0) if k % 2 else (s, 1.0)
        value, slope = coefficients[k] + factor * value, factor * slope + sign * value
    return slope


def basis(s: Array) -> Array:
    """The eight basis polynomials at `s`, along a new last axis."""
    return np.cumprod(np.stack([np.ones_like(s), *[s, 1 - s] * 3, s], axis=-1), axis=-1)


def chebyshev_nodes(count: int) -> Array:
    """Points of [0, 1], ends included, on which interpolation is well conditioned."""
    return np.asarray((1 - np.cos(np.linspace(0, np.pi, count))) / 2)


NODES = chebyshev_nodes(8)
FIT = np.linalg.inv(basis(NODES))


def fit(values: Array) -> Array:
    """Coefficients from the values at NODES. Both run along the first axis."""
    # Fitting the change keeps a large constant from rounding into the other coefficients.
    coefficients = (FIT @ (values - values[0]).reshape(8, -1)).reshape(values.shape)
    coefficients[0] = values[0]
    return np.asarray(coefficients)
