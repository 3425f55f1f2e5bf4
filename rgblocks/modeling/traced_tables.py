"""np.interp on traced numbers: a first value plus a hinge at each point of the table."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from rgblocks.modeling.expressions import Expr, Max, NonNegative, Positive, number
from rgblocks.modeling.tracing import (
    Scalar,
    UntraceableError,
    expression_of,
    holds_traced,
    traced_like,
)

MAX_POINTS = 600  # a run stops at each kink and sums every hinge: its cost grows as the square


def interp(
    x: Any,
    xp: Any,
    fp: Any,
    left: Any = None,
    right: Any = None,
    period: float | None = None,
) -> Any:
    if holds_traced([xp, period]):
        raise UntraceableError("np.interp traces only if its points xp are plain numbers")
    points, values = np.asarray(xp, dtype=float), np.asarray(fp, dtype=object)
    if points.ndim != 1 or points.shape != values.shape or not points.size:
        raise ValueError("np.interp needs flat lists xp and fp of one length")
    # Uncertain values are exempt: in a closure, NumPy could not take over from the trace.
    if len(points) > MAX_POINTS and not holds_traced(values):
        raise UntraceableError(
            f"np.interp traces tables of up to {MAX_POINTS} points, and this has {len(points)}"
        )
    x = np.asarray(x, dtype=object)
    if period is not None:
        points, values = _one_period(points, values, abs(period))
        x, left, right = np.asarray(x % abs(period), dtype=object), None, None
    ends = [values[0] if left is None else left, values[-1] if right is None else right]
    if not all(isinstance(v, Scalar) or np.isfinite(v) for v in (*points, *values, *ends)):
        raise UntraceableError("np.interp traces only if its table, left and right are finite")
    widths = np.diff(points)
    if (widths < 0).any():
        raise UntraceableError("np.interp traces only if its points xp are in rising order")

    # A point that is given twice is a step.
    rises = np.diff(values)
    slopes = [rise / width if width else 0.0 for rise, width in zip(rises, widths, strict=True)]
    bends = np.diff(np.array([0.0, *slopes, 0.0], dtype=object))
    knots = [number(point) for point in points.tolist()]
    hinges = [(expression_of(bend), knot) for bend, knot in zip(bends, knots, strict=True)]
    steps = [(expression_of(rises[i]), knots[i]) for i in np.flatnonzero(widths == 0)]
    below, above = expression_of(ends[0] - values[0]), expression_of(ends[1] - values[-1])

    def value_at(at: Expr) -> Expr:
        total: Expr = sympy.Add(
            expression_of(values[0]),
            *(bend * Max(at - knot, 0) for bend, knot in hinges),
            *(rise * NonNegative(at - knot) for rise, knot in steps),
            below * Positive(knots[0] - at),
            above * Positive(at - knots[-1]),
        )
        return total

    return traced_like(x, [value_at(expression_of(item)) for item in x.flat])


def _one_period(
    points: NDArray[np.float64], values: NDArray[np.object_], period: float
) -> tuple[NDArray[np.float64], NDArray[np.object_]]:
    """The table over [0, period], with a neighbour from the period on each side."""
    if not period:
        raise ValueError("np.interp needs a period other than 0")
    order = np.argsort(points % period)
    inside = points[order] % period
    around = np.array([inside[-1] - period, *inside, inside[0] + period])
    return around, values[[order[-1], *order, order[0]]]
