"""Interval arithmetic on numbers or arrays of them. NaN marks where there may be no value."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Bound: TypeAlias = float | NDArray[np.float64]
Interval: TypeAlias = tuple[Bound, Bound]
Flags: TypeAlias = bool | np.bool_ | NDArray[np.bool_]

EVERYTHING = (-np.inf, np.inf)


def undefined(*intervals: Interval) -> Flags:
    missing: Flags = False
    for low, high in intervals:
        missing = missing | np.isnan(low) | np.isnan(high)
    return missing


def unless(missing: Flags, a: Interval) -> Interval:
    return np.where(missing, np.nan, a[0]), np.where(missing, np.nan, a[1])


def plus(a: Interval, b: Interval) -> Interval:
    return a[0] + b[0], a[1] + b[1]


def times(a: Interval, b: Interval) -> Interval:
    corners = [np.multiply(x, y) for x in a for y in b]
    low, high = (functools.reduce(pick, corners) for pick in (np.minimum, np.maximum))
    if not np.isnan(low).any():
        return low, high
    # 0 * inf is 0 here: the bound is infinite, but no value is.
    corners = [np.where(np.isnan(corner), 0.0, corner) for corner in corners]
    low, high = (functools.reduce(pick, corners) for pick in (np.minimum, np.maximum))
    return unless(undefined(a, b), (low, high))


def power(a: Interval, exponent: Bound) -> Interval:
    """For an exponent that is known exactly."""
    ends = [np.power(np.asarray(end, dtype=float), exponent) for end in a]
    low, high = np.minimum(ends[0], ends[1]), np.maximum(ends[0], ends[1])
    spans_zero = np.less_equal(a[0], 0) & np.greater_equal(a[1], 0)
    # NumPy gives -inf ** 0.5 a value.
    missing = (spans_zero & np.less(exponent, 0)) | (np.less(a[0], 0) & (exponent % 1 != 0))
    return unless(missing, (np.where(spans_zero, np.minimum(low, 0.0), low), high))


def general_power(a: Interval, b: Interval) -> Interval:
    if np.array_equal(b[0], b[1]):
        return power(a, b[0])
    low, high = times((np.log(a[0]), np.log(a[1])), b)
    missing = np.less_equal(a[0], 0) & np.less_equal(b[0], 0)
    return unless(missing, (np.exp(low), np.exp(high)))


def rising(function: Callable[[Bound], Bound]) -> Callable[[Interval], Interval]:
    return lambda a: (function(a[0]), function(a[1]))


def logarithm(a: Interval) -> Interval:
    return unless(np.less_equal(a[0], 0), (np.log(a[0]), np.log(a[1])))


def _passes(a: Interval, point: float, period: float) -> Flags:
    return np.greater_equal(np.floor((a[1] - point) / period), np.ceil((a[0] - point) / period))


def sine(a: Interval) -> Interval:
    ends = np.sin(a[0]), np.sin(a[1])
    return (
        np.where(_passes(a, -np.pi / 2, 2 * np.pi), -1.0, np.minimum(*ends)),
        np.where(_passes(a, np.pi / 2, 2 * np.pi), 1.0, np.maximum(*ends)),
    )


def cosine(a: Interval) -> Interval:
    return sine((a[0] + np.pi / 2, a[1] + np.pi / 2))


def tangent(a: Interval) -> Interval:
    return unless(_passes(a, np.pi / 2, np.pi), (np.tan(a[0]), np.tan(a[1])))


def hyperbolic_cosine(a: Interval) -> Interval:
    nearest = np.maximum(np.maximum(a[0], -a[1]), 0.0)
    return np.cosh(nearest), np.cosh(np.maximum(-a[0], a[1]))


def angle(y: Interval, x: Interval) -> Interval:
    """atan2. Away from the origin and the cut its extremes are at the corners."""
    corners = [np.arctan2(b, a) for b in y for a in x]
    cut = np.less_equal(x[0], 0) & np.less_equal(y[0], 0) & np.greater_equal(y[1], 0)
    low, high = (functools.reduce(pick, corners) for pick in (np.minimum, np.maximum))
    return np.where(cut, -np.pi, low), np.where(cut, np.pi, high)


def larger(a: Interval, b: Interval) -> Interval:
    return np.maximum(a[0], b[0]), np.maximum(a[1], b[1])


def clipped(a: Interval, lower: Interval, upper: Interval) -> Interval:
    low, high = larger(a, lower)
    return np.minimum(low, upper[0]), np.minimum(high, upper[1])


def select(condition: Interval, a: Interval, b: Interval) -> Interval:
    """A branch that cannot be taken need not have a value."""
    may_be_zero = np.less_equal(condition[0], 0) & np.greater_equal(condition[1], 0)
    may_be_other = np.not_equal(condition[0], 0) | np.not_equal(condition[1], 0)
    low = np.minimum(np.where(may_be_other, a[0], np.inf), np.where(may_be_zero, b[0], np.inf))
    high = np.maximum(np.where(may_be_other, a[1], -np.inf), np.where(may_be_zero, b[1], -np.inf))
    return unless(undefined(condition), (low, high))
