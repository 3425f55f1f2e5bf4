"""Traced expressions as Python source, for plain floats or for arrays with a lane a run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rgblocks.modeling.expressions import Clip, Command, Expr, External, Max, NonNegative, Positive
from rgblocks.modeling.operations import operation_of

ARITHMETIC_ERRORS = (ArithmeticError, ValueError)

_CONSTANTS = {"inf": math.inf, "nan": math.nan, "ERRORS": ARITHMETIC_ERRORS}
SCALAR_NAMES: dict[str, Any] = {**vars(math), **_CONSTANTS, "maximum": max, "minimum": min}
ARRAY_NAMES: dict[str, Any] = {
    **{name: value for name, value in vars(np).items() if isinstance(value, np.ufunc)},
    **_CONSTANTS,
    "where": np.where,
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
                return f"({parts[0]} if {tests[0]} else {parts[1]})"
            return f"({parts[1]} if {tests[0]} else {parts[2]} if {tests[1]} else {parts[0]})"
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
        return f"(1.0/{base})"
    if repeat and 2 <= power <= 4:
        return f"({'*'.join([base] * power)})"
    return f"({base}**{power})"


def _joined(parts: list[str], operator: str) -> str:
    # Python's compiler recurses once per operator, so long sums are grouped.
    if len(parts) > 64:
        parts = [_joined(parts[i : i + 64], operator) for i in range(0, len(parts), 64)]
    return f"({operator.join(parts)})"
