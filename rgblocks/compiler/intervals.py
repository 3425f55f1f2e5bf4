"""An enclosure of a polynomial over each of many cells."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from rgblocks.compiler.algebra import Poly, Variable
from rgblocks.modeling.interval_arithmetic import EVERYTHING, Interval, power, times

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
    return variable.operation.enclose(*(enclose(argument, ranges) for argument in variable.data))
