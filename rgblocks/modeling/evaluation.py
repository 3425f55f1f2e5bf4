"""The value of one traced expression, or bounds on it, for work that is done once."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy

from rgblocks.modeling.algebraic import LoopBody, NoSolutionError, Root, body_of
from rgblocks.modeling.expressions import Expr, External, Select, Symbol
from rgblocks.modeling.interval_arithmetic import Bound, Interval
from rgblocks.modeling.newton import fixed_point
from rgblocks.modeling.operations import operation_of

Call = Callable[..., Sequence[float]]


def evaluate(expr: Expr, values: Mapping[Symbol, float], calls: Sequence[Call] = ()) -> float:
    """The value of `expr`. `calls` are the system's untraced methods, bound to parameters."""
    if isinstance(expr, sympy.Symbol):
        return values[expr]
    if not expr.args:
        return float(expr)
    if isinstance(expr, Select):
        condition, chosen, other = expr.args
        return evaluate(chosen if evaluate(condition, values, calls) else other, values, calls)
    if isinstance(expr, Root):
        given = [evaluate(argument, values, calls) for argument in expr.args[2:]]
        return solution(body_of(expr), given)[int(expr.args[1])]
    arguments = [evaluate(argument, values, calls) for argument in expr.args]
    if isinstance(expr, External):
        return float(calls[int(arguments[0])](*arguments[2:])[int(arguments[1])])
    return float(operation_of(expr).value(*arguments))


def expansion(body: LoopBody, arguments: Sequence[float], z: Sequence[float]) -> list[float]:
    """A loop's results and then their Jacobian, column by column; NaN where it has none."""
    steps, results = body.expansion
    values = dict(zip((*body.arguments, *body.unknowns), (*arguments, *z), strict=True))

    def value(expr: Expr) -> float:
        try:
            return evaluate(expr, values)
        except (ArithmeticError, ValueError):
            return math.nan

    for symbol, expr in steps.items():
        values[symbol] = value(expr)
    return [*map(value, results)]


def solution(body: LoopBody, arguments: Sequence[float]) -> list[float]:
    guess, size = [math.nan] * len(body.unknowns), max(map(abs, arguments), default=0.0)
    if (found := fixed_point(functools.partial(expansion, body, arguments), guess, size)) is None:
        raise NoSolutionError(body.path)
    return found


def enclosure(expr: Expr, ranges: Mapping[Symbol, Interval], rounding: float = 0.0) -> Interval:
    """Bounds on a traced `expr` over boxes; NaN where it may have no value.

    Each step's result is widened by the fraction `rounding`.
    """
    if isinstance(expr, sympy.Symbol):
        return ranges[expr]
    if not expr.args:
        return float(expr), float(expr)
    low, high = operation_of(expr).enclose(*(enclosure(a, ranges, rounding) for a in expr.args))
    if not rounding:
        return low, high
    return low * (1 - rounding * np.sign(low)), high * (1 + rounding * np.sign(high))


def evaluate_many(expr: Expr, values: Mapping[Symbol, Bound]) -> Bound:
    """The values of a traced `expr` at many points; NaN where it has none."""
    if isinstance(expr, sympy.Symbol):
        return values[expr]
    if not expr.args:
        return float(expr)
    operation, arguments = operation_of(expr), [evaluate_many(a, values) for a in expr.args]
    if operation.variadic:
        return operation.value(*arguments)
    return operation.enclose(*((argument, argument) for argument in arguments))[1]
