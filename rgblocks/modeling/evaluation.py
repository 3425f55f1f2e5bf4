"""The numeric value of one traced expression, for work that is done once."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rgblocks.modeling.operations import Expr, External, Select, Symbol

SMOOTH = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "exp", "log"),
)

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in SMOOTH},
    "Add": lambda *terms: sum(terms),
    "Mul": lambda *factors: math.prod(factors),
    "Pow": math.pow,
    "Positive": lambda a: float(a > 0),
    "NonNegative": lambda a: float(a >= 0),
    "Floor": lambda a: float(math.floor(a)),
    "Larger": max,
    "Clip": lambda a, lower, upper: min(max(a, lower), upper),
}


def evaluate(
    expr: Expr, values: Mapping[Symbol, float], calls: Sequence[Callable[..., Any]] = ()
) -> float:
    """The value of `expr`. `calls` are the system's untraced methods, bound to parameters."""
    if expr.is_Symbol:
        return values[expr]
    if not expr.args:
        return float(expr)
    if isinstance(expr, Select):
        condition, chosen, other = expr.args
        return evaluate(chosen if evaluate(condition, values, calls) else other, values, calls)
    arguments = [evaluate(argument, values, calls) for argument in expr.args]
    if isinstance(expr, External):
        return float(calls[int(arguments[0])](*arguments[2:])[int(arguments[1])])
    return float(FUNCTIONS[type(expr).__name__](*arguments))
