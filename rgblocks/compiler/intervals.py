"""Interval arithmetic on arrays: an enclosure of a polynomial over each of many cells."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from rgblocks.compiler.algebra import Poly, Variable, as_number

Interval: TypeAlias = tuple[Any, Any]
EVERYTHING = (-np.inf, np.inf)

_CELLS = 20_000
_MAX_CELLS_PER_VARIABLE = 4096


def cells_of(ranges: Mapping[Variable, tuple[float, float]]) -> dict[Variable, Interval]:
    """A box cut into many equal cells. An enclosure's excess shrinks with their width."""
    count = min(int(_CELLS ** (1 / max(len(ranges), 1))), _MAX_CELLS_PER_VARIABLE)
    places = np.arange(count ** len(ranges))
    cells = {}
    for i, (variable, (low, high)) in enumerate(ranges.items()):
        edges, place = np.linspace(low, high, count + 1), places // count**i % count
        cells[variable] = (edges[place], edges[place + 1])
    return cells


def enclose(poly: Poly, ranges: Mapping[Variable, Interval]) -> Interval:
    """Bounds on `poly`. They are infinite wherever it is unbounded or undefined."""
    # Terms that share their parameters are summed first, so that their signs can offset.
    groups: dict[Any, Interval] = {}
    with np.errstate(all="ignore"):
        for term, (value, _) in poly.items():
            part: Interval = (value, value)
            for variable, power in term:
                if variable.kind != "theta":
                    part = _times(part, _power(_range(variable, ranges), power))
            thetas = tuple(factor for factor in term if factor[0].kind == "theta")
            before = groups.get(thetas, (0.0, 0.0))
            groups[thetas] = (before[0] + part[0], before[1] + part[1])
        parts = [_times(part, (-1.0, 1.0)) if thetas else part for thetas, part in groups.items()]
        return _defined(sum(p[0] for p in parts), sum(p[1] for p in parts))


def _defined(low: Any, high: Any) -> Interval:
    unknown = np.isnan(low) | np.isnan(high)
    return np.where(unknown, -np.inf, low), np.where(unknown, np.inf, high)


def _range(variable: Variable, ranges: Mapping[Variable, Interval]) -> Interval:
    if variable.kind == "parameter":
        return ranges.get(variable, (variable.data.lower, variable.data.upper))
    if variable.kind == "free":
        return variable.data  # type: ignore[no-any-return]
    if variable.kind != "function":
        return ranges.get(variable, EVERYTHING)
    arguments = [enclose(argument, ranges) for argument in variable.data]
    if variable.label != "Pow":
        return _defined(*_FUNCTIONS[variable.label](*arguments))
    exponent = as_number(variable.data[1])
    if exponent is None:
        low, high = np.exp(_times(_FUNCTIONS["log"](arguments[0]), arguments[1]))
        return _defined(np.where(arguments[0][0] > 0, low, np.nan), high)
    return _defined(*_power(arguments[0], exponent))


def _times(a: Interval, b: Interval) -> Interval:
    corners = np.broadcast_arrays(*(np.multiply(x, y) for x in a for y in b))
    # Only 0 * inf gives NaN here, and an exact zero stays zero.
    corners = np.where(np.isnan(corners), 0.0, corners)  # type: ignore[assignment]
    return np.min(corners, axis=0), np.max(corners, axis=0)


def _power(a: Interval, power: float) -> Interval:
    ends = [np.power(np.asarray(end, dtype=float), power) for end in a]
    low, high = np.minimum(*ends), np.maximum(*ends)
    spans_zero = np.less_equal(a[0], 0) & np.greater_equal(a[1], 0)
    if power < 0:
        return np.where(spans_zero, -np.inf, low), np.where(spans_zero, np.inf, high)
    return np.where(spans_zero, np.minimum(low, 0.0), low), high


def _rising(function: Callable[[Any], Any]) -> Callable[[Interval], Interval]:
    return lambda a: (function(a[0]), function(a[1]))


def _passes(a: Interval, point: float, period: float) -> Any:
    return np.floor((a[1] - point) / period) >= np.ceil((a[0] - point) / period)


def _sine(a: Interval) -> Interval:
    ends = np.sin(a[0]), np.sin(a[1])
    return (
        np.where(_passes(a, -np.pi / 2, 2 * np.pi), -1.0, np.minimum(*ends)),
        np.where(_passes(a, np.pi / 2, 2 * np.pi), 1.0, np.maximum(*ends)),
    )


def _tangent(a: Interval) -> Interval:
    pole = _passes(a, np.pi / 2, np.pi)
    return np.where(pole, -np.inf, np.tan(a[0])), np.where(pole, np.inf, np.tan(a[1]))


def _select(condition: Interval, a: Interval, b: Interval) -> Interval:
    may_be_zero = (condition[0] <= 0) & (condition[1] >= 0)
    may_be_other = (condition[0] != 0) | (condition[1] != 0)
    return (
        np.minimum(np.where(may_be_other, a[0], np.inf), np.where(may_be_zero, b[0], np.inf)),
        np.maximum(np.where(may_be_other, a[1], -np.inf), np.where(may_be_zero, b[1], -np.inf)),
    )


_FUNCTIONS: dict[str, Callable[..., Interval]] = {
    **{name: _rising(getattr(np, name)) for name in ("exp", "log", "sinh", "tanh", "asin", "atan")},
    "sin": _sine,
    "cos": lambda a: _sine((a[0] + np.pi / 2, a[1] + np.pi / 2)),
    "tan": _tangent,
    "acos": lambda a: (np.acos(a[1]), np.acos(a[0])),
    "cosh": lambda a: _rising(np.cosh)(np.sqrt(_power(a, 2))),  # type: ignore[arg-type]
    "atan2": lambda y, x: (-np.pi, np.pi),
    "Positive": _rising(lambda value: 1.0 * (value > 0)),
    "NonNegative": _rising(lambda value: 1.0 * (value >= 0)),
    "Floor": _rising(np.floor),
    "fraction": lambda a: (0.0, 1.0),
    "Larger": lambda a, b: (np.maximum(a[0], b[0]), np.maximum(a[1], b[1])),
    "Select": _select,
}
