"""An enclosure of a polynomial over each of many cells."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from rgblocks.compiler.algebra import Poly, Variable, lone_variable
from rgblocks.modeling.expressions import NonNegative, Positive, Select
from rgblocks.modeling.interval_arithmetic import EVERYTHING, Interval, power, times, undefined

_SIGN_TESTS = (Positive, NonNegative)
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
    if variable.operation.symbolic is Select:
        condition, chosen, other = variable.data
        branches = [enclose(chosen, ranges), enclose(other, ranges)]
        for i, branch in enumerate((chosen, other)):
            if np.any(undefined(branches[i])):
                branches[i] = enclose(branch, _given(condition, i == 0, ranges))
        return variable.operation.enclose(enclose(condition, ranges), *branches)
    return variable.operation.enclose(*(enclose(argument, ranges) for argument in variable.data))


def _given(
    condition: Poly, holds: bool, ranges: Mapping[Variable, Interval]
) -> Mapping[Variable, Interval]:
    """The ranges on one side of a test of a signal's sign, as in where(x > 0, sqrt(x), 0)."""
    test = lone_variable(condition)
    if test is None or not test[0].operation or test[0].operation.symbolic not in _SIGN_TESTS:
        return ranges
    compared = lone_variable(test[0].data[0])
    if compared is None or compared[0].operation:
        return ranges
    signal, factor = compared
    pick = np.maximum if (factor > 0) == holds else np.minimum
    low, high = _range(signal, ranges)
    return {**ranges, signal: (pick(low, 0.0), pick(high, 0.0))}
