"""A piece of straight-line code, in no language."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from rgblocks.modeling.expressions import Expr, Symbol


@dataclass(frozen=True)
class Assignment:
    """symbol = expr. With a `clock`, a number in `Schedule.clocks`, at its ticks only."""

    symbol: Symbol
    expr: Expr
    clock: int | None = None


@dataclass(frozen=True)
class Routine:
    """Read `loads` from x, d and the delays, compute `steps`, give `results`, then do `stores`."""

    loads: Sequence[Symbol]
    steps: Sequence[Assignment]
    results: Sequence[Expr]
    stores: Sequence[Assignment] = ()
