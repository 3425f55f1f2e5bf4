"""An enclosure of a polynomial over each of many cells."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from rgblocks.compiler.algebra import Poly, Variable, lone_variable, total
from rgblocks.modeling.expressions import Max
from rgblocks.modeling.interval_arithmetic import EVERYTHING, Interval, power, times
from rgblocks.modeling.operations import OPERATIONS

_TINY = 1e-300
_MOST_APART = 6
_CELLS = 20_000
_MAX_CELLS_PER_VARIABLE = 4096


def cells_of(
    ranges: Mapping[Variable, tuple[float, float]], zero_apart: bool = False
) -> dict[Variable, Interval]:
    """A box cut into many equal cells. An enclosure's excess shrinks with their width.

    With `zero_apart`, 0 is a cell of its own, so that a test such as x == 0 or x > 0 is decided.
    """
    count = min(int(_CELLS ** (1 / max(len(ranges), 1))), _MAX_CELLS_PER_VARIABLE)
    axes = []
    for low, high in ranges.values():
        edges = (
            np.linspace(low, high, count + 1)
            if math.isfinite(high - low)
            else np.array([low, high])
        )
        axis = np.array([edges[:-1], edges[1:]])
        if zero_apart and low <= 0 <= high and len(ranges) <= _MOST_APART:
            below, above = (
                np.minimum(axis[:, axis[0] < 0], -_TINY),
                np.maximum(axis[:, axis[1] > 0], _TINY),
            )
            axis = np.hstack([below, np.zeros((2, 1)), above])
        axes.append(axis)
    places, cells = np.arange(math.prod(axis.shape[1] for axis in axes)), {}
    for variable, axis in zip(ranges, axes, strict=True):
        places, place = np.divmod(places, axis.shape[1])
        cells[variable] = (axis[0, place], axis[1, place])
    return cells


def enclose(poly: Poly, ranges: Mapping[Variable, Interval]) -> Interval:
    """Bounds on `poly`. They are infinite where it is unbounded, and NaN where it is undefined."""
    # Terms that share their parameters are summed first, so that their signs can offset.
    groups: dict[Any, Interval] = {}
    with np.errstate(all="ignore"):
        for term, (value, _) in poly.items():
            part: Interval = (value, value)
            for variable, exponent in term:
                if variable.kind != "theta":
                    part = times(part, power(_range(variable, ranges), exponent))
            thetas = tuple(factor for factor in term if factor[0].kind == "theta")
            before = groups.get(thetas, (0.0, 0.0))
            groups[thetas] = (before[0] + part[0], before[1] + part[1])
        parts = [times(part, (-1.0, 1.0)) if thetas else part for thetas, part in groups.items()]
        return sum(p[0] for p in parts), sum(p[1] for p in parts)


def _range(variable: Variable, ranges: Mapping[Variable, Interval]) -> Interval:
    if variable.kind == "parameter":
        return ranges.get(variable, (variable.data.lower, variable.data.upper))
    if variable.kind == "free":
        return variable.data  # type: ignore[no-any-return]
    if variable.operation is None:
        return ranges.get(variable, EVERYTHING)
    arguments = [enclose(argument, ranges) for argument in variable.data]
    if variable.operation.symbolic is sympy.Pow and _is_absolute_value(variable.data[0]):
        arguments[0] = (np.maximum(arguments[0][0], 0.0), arguments[0][1])
    return variable.operation.enclose(*arguments)


def _is_absolute_value(poly: Poly) -> bool:
    """Intervals forget that max(a, -a) is never below 0, and a root needs to know."""
    variable, factor = lone_variable(poly) or (None, 0.0)
    if variable is None or variable.operation is not OPERATIONS[Max] or factor < 0:
        return False
    return not total(variable.data)
