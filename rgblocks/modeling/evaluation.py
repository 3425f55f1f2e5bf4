"""The value of one traced expression, or bounds on it, for work that is done once."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy

from rgblocks.modeling.expressions import Expr, External, Select, Symbol
from rgblocks.modeling.interval_arithmetic import Bound, Interval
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
    arguments = [evaluate(argument, values, calls) for argument in expr.args]
    if isinstance(expr, External):
        return float(calls[int(arguments[0])](*arguments[2:])[int(arguments[1])])
    return float(operation_of(expr).value(*arguments))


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
