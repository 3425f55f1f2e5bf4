"""Traced expressions as Python source, for plain floats or for arrays with a lane a run.

The source never raises. As in C, it overflows to infinity, and what has no value is NaN. A NaN
passes through comparisons and limits too.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rgblocks.modeling.expressions import Clip, Command, Expr, External, Max, NonNegative, Positive
from rgblocks.modeling.operations import OPERATIONS, operation_of

ARITHMETIC_ERRORS = (ArithmeticError, ValueError)


def _total(name: str) -> Callable[..., float]:
    quick, careful = getattr(math, name), getattr(np, name)

    def function(*arguments: float) -> float:
        try:
            return quick(*arguments)  # type: ignore[no-any-return]
        except ARITHMETIC_ERRORS:
            with np.errstate(all="ignore"):
                return float(careful(*arguments))

    return function


def _floor(a: float) -> float:
    return a // 1.0 if math.isfinite(a) else math.nan


# Every NaN that a comparison gives is the one object, so that lists of them compare equal.
_NAMES = [o.name.lower() for o in OPERATIONS.values() if hasattr(math, o.name.lower())]
SCALAR_NAMES: dict[str, Any] = {
    **{name: _total(name) for name in _NAMES},
    "inf": math.inf,
    "nan": math.nan,
    "floor": _floor,
    "inverse": lambda a: 1.0 / a if a else math.copysign(math.inf, a),
    "above_zero": lambda a: 1.0 if a > 0 else 0.0 if a <= 0 else math.nan,
    "at_least_zero": lambda a: 1.0 if a >= 0 else 0.0 if a < 0 else math.nan,
    "maximum": lambda a, b: a if a >= b else b if a < b else math.nan,
    "minimum": lambda a, b: a if a <= b else b if a > b else math.nan,
}
ARRAY_NAMES: dict[str, Any] = {
    **{name: getattr(np, name) for name in (*_NAMES, "inf", "nan", "maximum", "minimum")},
    "inverse": np.reciprocal,
    "above_zero": lambda a: np.heaviside(a, 0.0),
    "at_least_zero": lambda a: np.heaviside(a, 1.0),
    "where": lambda condition, a, b: np.where(condition, a, b) + 0.0 * condition,
}


def kink_conditions(expr: Expr) -> tuple[Expr, ...]:
    """The comparisons that choose the branch of a max or a clip."""
    if isinstance(expr, Max):
        return (NonNegative(expr.args[0] - expr.args[1]),)
    if isinstance(expr, Clip):
        value, lower, upper = expr.args
        return tuple(
            Positive(0) if bound.is_infinite else Positive(sign * (value - bound))
            for sign, bound in ((-1, lower), (1, upper))
        )
    return ()


class Printer:
    """Prints only numbers and generated names: none of the user's text reaches the source.

    `known` gives the source for symbols, and for comparisons that are frozen during a step.
    """

    def __init__(self, known: Mapping[Expr, str], arrays: bool) -> None:
        self.known, self.arrays = known, arrays

    def __call__(self, expr: Expr) -> str:
        if expr in self.known:
            return self.known[expr]
        if expr.is_Symbol:
            return str(expr.name)
        if not expr.args:
            return f"({float(expr)!r})"
        parts = [self(argument) for argument in expr.args]
        conditions = kink_conditions(expr)
        if not self.arrays and any(condition in self.known for condition in conditions):
            tests = [self(condition) for condition in conditions]
            if isinstance(expr, Max):
                return f"({parts[0]} if {tests[0]} > 0 else {parts[1]} + {tests[0]})"
            below, above = (f"{test} > 0" for test in tests)
            return f"({parts[1]} if {below} else {parts[2]} if {above} else {parts[0]})"
        if isinstance(expr, External):
            return f"call({expr.args[0]}, {expr.args[1]}, {', '.join(parts[2:])})"
        if isinstance(expr, Command):
            return f"command({expr.args[0]}, {', '.join(parts[1:])})"
        if expr.is_Pow and expr.exp.is_Integer:
            return _whole_power(parts[0], int(expr.exp), repeat=expr.base.is_Symbol)
        operation = operation_of(expr)
        if operation.variadic:
            return _joined(parts, operation.python)
        template = operation.numpy if self.arrays and operation.numpy else operation.python
        return template.format(*parts)


def _whole_power(base: str, power: int, repeat: bool) -> str:
    if power == -1:
        return f"inverse({base})"
    if repeat and 2 <= power <= 4:
        return f"({'*'.join([base] * power)})"
    return f"pow({base}, {power}.0)"


def _joined(parts: list[str], operator: str) -> str:
    # Python's compiler recurses once per operator, so long sums are grouped.
    if len(parts) > 64:
        parts = [_joined(parts[i : i + 64], operator) for i in range(0, len(parts), 64)]
    return f"({operator.join(parts)})"
