"""Narrow smooth features, such as a pulse in time or a bump in the road.

Error control sees only what its stages land on. But a function can be narrow only where an
argument passes a place of its own: zero for exp, tanh or a divisor. Those arguments are smooth
on a far wider scale, so a step is held to what resolves them, and closes in on the place.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import sympy

from rgblocks.modeling.evaluation import enclosure
from rgblocks.modeling.expressions import Expr, NonNegative, ShiftedExp
from rgblocks.modeling.interval_arithmetic import EVERYTHING
from rgblocks.modeling.operations import OPERATIONS

_LEVELLING = (sympy.exp, ShiftedExp, sympy.tanh, sympy.atan, sympy.sinh, sympy.cosh)
_HIGH_POWER = 12
SHORTEST_REACH = 4e-12  # of t_end
# Where in a span things are tried: unevenly, so that no period hides between them.
LOOKS = (0.22, 0.47, 0.76, 1.0)


@dataclass(frozen=True)
class Feature:
    """In one step `argument` may move by `stride`, plus `growth` times its distance from 0."""

    argument: Expr
    stride: float = 1.5
    growth: float = 3.0


def features_in(expr: Expr) -> Iterator[Feature]:
    for part in _sorted(expr, *_LEVELLING, sympy.Pow, sympy.log, sympy.tan, sympy.atan2):
        first = part.args[0]
        if isinstance(part, _LEVELLING):
            yield Feature(first)
        elif isinstance(part, sympy.tan):
            yield Feature(sympy.cos(first), stride=0.0)
        elif isinstance(part, sympy.atan2):
            yield Feature(first**2 + part.args[1] ** 2, stride=0.0)
        elif part.is_Pow and not part.exp.is_number:
            yield Feature(part.exp * sympy.log(first**2 + 0.01) / 2)
            yield Feature(part.exp)
        elif part.is_Pow and part.exp > 0:
            if part.exp > _HIGH_POWER:
                yield Feature(part.exp * sympy.log(first**2 + 0.01) / 2)
        elif not first.has(sympy.exp, ShiftedExp, sympy.cosh):
            yield Feature(first, stride=0.0)


def phases_in(expr: Expr) -> Iterator[Feature]:
    """Inside a feature's argument, a wave has to be followed turn by turn."""
    return (Feature(wave.args[0], growth=0.0) for wave in _sorted(expr, sympy.sin, sympy.cos))


def domain_edges(expr: Expr) -> Iterator[Expr]:
    """The comparisons that change where `expr` starts or stops having a value."""
    limited = [kind for kind, operation in OPERATIONS.items() if operation.domain != EVERYTHING]
    for part in _sorted(expr, sympy.Pow, *limited):
        if part.is_Pow and part.exp.is_Integer:
            continue
        lower, upper = (0.0, math.inf) if part.is_Pow else OPERATIONS[type(part)].domain
        argument = part.args[0]
        low, high = enclosure(argument, dict.fromkeys(argument.free_symbols, EVERYTHING))
        if not low >= lower:
            yield NonNegative(argument - lower if lower else argument)
        if upper < math.inf and not high <= upper:
            yield NonNegative(upper - argument)


def _sorted(expr: Expr, *kinds: type[Expr]) -> list[Expr]:
    found = expr.atoms(*kinds)
    return sorted(found, key=str) if len(found) > 1 else list(found)


class Resolver:
    """Keeps `reach`, the longest step that is known to resolve every feature."""

    def __init__(self, features: Sequence[Feature], t_end: float) -> None:
        self.reach = math.inf
        self._strides = [feature.stride for feature in features]
        self._growths = [feature.growth for feature in features]
        self._shortest = SHORTEST_REACH * t_end

    def accepts(self, length: float, arguments_at: Callable[[float], Sequence[float]]) -> bool:
        """Judge a step by the features' arguments at fractions of it."""
        worst = 0.0
        for i, values in enumerate(zip(*map(arguments_at, (0.0, *LOOKS)), strict=True)):
            if not math.isfinite(sum(values)):
                continue
            low, high = min(values), max(values)
            allowed = self._strides[i] + self._growths[i] * max(low, -high, 0.0) + 1e-300
            if high - low > allowed and length <= self._shortest:
                self._strides[i] = 10 * (high - low)  # a pole, or rounding noise
            else:
                worst = max(worst, (high - low) / allowed)
        if worst > 1:
            self.reach = length / 3
        elif worst < 0.4:
            self.reach *= 2
        return worst <= 1
