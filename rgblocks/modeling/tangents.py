"""Directional derivatives of traced expressions, as expressions. Jumps are flat."""

from __future__ import annotations

from collections.abc import Mapping
from typing import cast

import sympy

from rgblocks.modeling.expressions import (
    Clip,
    Defined,
    Expr,
    Jump,
    Max,
    Opaque,
    Select,
    ShiftedExp,
    Symbol,
    kink_conditions,
)

ZERO: Expr = sympy.S.Zero


def tangent(expr: Expr, rates: Mapping[Symbol, Expr]) -> Expr:
    """The rate of `expr`, for these rates of its symbols. The others stand still."""
    if not expr.args:
        return rates.get(expr, ZERO) if isinstance(expr, sympy.Symbol) else ZERO
    if isinstance(expr, Jump | Defined):
        return ZERO
    parts = [tangent(argument, rates) for argument in expr.args]
    if isinstance(expr, Select):
        return _chosen(expr.args[0], *parts[1:])
    if isinstance(expr, Max):
        return _chosen(*kink_conditions(expr), *parts)
    if isinstance(expr, Clip):
        below, above = kink_conditions(expr)
        return _chosen(below, parts[1], _chosen(above, parts[2], parts[0]))
    total: Expr = sympy.Add(*(_term(expr, i, part) for i, part in enumerate(parts) if part != 0))
    return total


def with_tangents(
    steps: Mapping[Symbol, Expr], rates: Mapping[Symbol, Expr], mark: str
) -> tuple[dict[Symbol, Expr], dict[Symbol, Expr]]:
    """More steps that compute the rates of `steps`, and the rate of every symbol that has one."""
    more, known = {}, dict(rates)
    for symbol, expr in steps.items():
        if (rate := tangent(expr, known)) != 0:
            own = known[symbol] = sympy.Symbol(symbol.name + mark)
            more[own] = rate
    return more, known


def _chosen(condition: Expr, one: Expr, other: Expr) -> Expr:
    return one if one == other else Select(condition, one, other)


def _term(expr: Expr, index: int, rate: Expr) -> Expr:
    """What one argument's `rate` adds to that of `expr`."""
    before, argument, after = expr.args[:index], expr.args[index], expr.args[index + 1 :]
    if expr.is_Add:
        return rate
    if expr.is_Mul:
        return expr.func(*before, rate, *after)
    if expr.is_Pow and index == 0:
        term = expr.exp * argument ** (expr.exp - 1) * rate
        # A root has no slope at 0, but one that stays there has the rate 0.
        return term if expr.exp.is_Integer else Select(rate, term, ZERO)
    slope: Expr
    if expr.is_Pow:
        slope = expr * sympy.log(expr.base)
    elif isinstance(expr, ShiftedExp):
        slope = expr
    elif isinstance(expr, Opaque):
        step = 6e-6 * sympy.sqrt(argument**2 + 0.01)
        above, below = (expr.func(*before, argument + s, *after) for s in (step, -step))
        slope = (above - below) / (2 * step)
    else:
        slope = cast("sympy.Function", expr).fdiff(index + 1)
    return slope * rate
