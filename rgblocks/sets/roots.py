"""Real roots of one-variable polynomials on an interval, on plain floats for speed."""

from __future__ import annotations

import math
from collections.abc import Sequence


def value(coefficients: Sequence[float], s: float) -> float:
    """Coefficients run from the constant upwards."""
    total = 0.0
    for coefficient in reversed(coefficients):
        total = total * s + coefficient
    return total


def last_nonpositive(coefficients: Sequence[float], end: float) -> float | None:
    """The largest s in [0, end] with p(s) <= 0, or None."""
    right, at_right = end, value(coefficients, end)
    if at_right <= 0:
        return end
    for left in (*reversed(_turning_points(coefficients, end)), 0.0):
        at_left = value(coefficients, left)
        if at_left <= 0:
            return _root(coefficients, left, right, at_left, at_right)
        right, at_right = left, at_left
    return None


def _turning_points(coefficients: Sequence[float], end: float) -> list[float]:
    """Where the slope changes sign in (0, end), in order. Between them p is monotonic."""
    if len(coefficients) <= 2:
        return []
    if len(coefficients) == 4 and coefficients[3]:
        c, b, a = coefficients[1], coefficients[2], 3 * coefficients[3]
        if b * b <= a * c:
            return []
        q = -b - math.copysign(math.sqrt(b * b - a * c), b)
        return sorted(s for s in (q / a, c / q) if 0 < s < end)
    slope = [power * c for power, c in enumerate(coefficients)][1:]
    found = []
    left, at_left = 0.0, slope[0]
    for right in (*_turning_points(slope, end), end):
        at_right = value(slope, right)
        if (at_left > 0) != (at_right > 0):
            found.append(_root(slope, left, right, at_left, at_right))
        left, at_left = right, at_right
    return found


def _root(
    coefficients: Sequence[float], left: float, right: float, at_left: float, at_right: float
) -> float:
    """Newton's method, kept inside a bracket on which p is monotonic and changes sign."""
    s = left + (right - left) * at_left / (at_left - at_right)
    for _ in range(100):
        height = slope = 0.0
        for coefficient in reversed(coefficients):
            slope = slope * s + height
            height = height * s + coefficient
        if (height > 0) == (at_right > 0):
            right = s
        else:
            left = s
        step = height / slope if slope else math.inf
        if abs(step) <= 1e-14 * s:
            break
        s = s - step if left < s - step < right else (left + right) / 2
        if right - left <= 1e-15 * right:
            break
    return s
