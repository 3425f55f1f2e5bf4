"""Traced expressions as Python source, for plain floats or for arrays with a lane a run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rgblocks.modeling.evaluation import SMOOTH
from rgblocks.modeling.operations import Clip, Expr, Larger, NonNegative, Positive

ARITHMETIC_ERRORS = (ArithmeticError, ValueError)

_CONSTANTS = {"inf": math.inf, "nan": math.nan, "ERRORS": ARITHMETIC_ERRORS}
SCALAR_NAMES: dict[str, Any] = {
    **{name: getattr(math, name) for name in (*SMOOTH, "floor", "pow")},
    **_CONSTANTS,
    "maximum": max,
    "minimum": min,
}
ARRAY_NAMES: dict[str, Any] = {
    **{name: getattr(np, name) for name in (*SMOOTH, "floor", "pow", "maximum", "minimum")},
    **_CONSTANTS,
    "where": np.where,
}


def kink_conditions(expr: Expr) -> tuple[Expr, ...]:
    """The comparisons that choose the branch of a max or a clip."""
    if isinstance(expr, Larger):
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
        kind, parts = type(expr).__name__, [self(argument) for argument in expr.args]
        conditions = kink_conditions(expr)
        if not self.arrays and any(condition in self.known for condition in conditions):
            tests = [self(condition) for condition in conditions]
            if kind == "Larger":
                return f"({parts[0]} if {tests[0]} else {parts[1]})"
            return f"({parts[1]} if {tests[0]} else {parts[2]} if {tests[1]} else {parts[0]})"
        match kind:
            case "Add" | "Mul":
                return _joined(parts, " + " if kind == "Add" else "*")
            case "Pow":
                return self._power(expr, parts[0], parts[1])
            case "Positive" | "NonNegative":
                return f"(1.0*({parts[0]} {'>' if kind == 'Positive' else '>='} 0))"
            case "Floor":
                return f"(1.0*floor({parts[0]}))"
            case "Select" if self.arrays:
                return f"where({', '.join(parts)})"
            case "Select":
                return f"({parts[1]} if {parts[0]} else {parts[2]})"
            case "Larger":
                return f"maximum({parts[0]}, {parts[1]})"
            case "Clip":
                return f"minimum(maximum({parts[0]}, {parts[1]}), {parts[2]})"
            case "External":
                return f"call({expr.args[0]}, {expr.args[1]}, {', '.join(parts[2:])})"
            case "Command":
                return f"command({expr.args[0]}, {', '.join(parts[1:])})"
        return f"{kind}({', '.join(parts)})"

    def _power(self, expr: Expr, base: str, exponent: str) -> str:
        power = expr.args[1]
        if not power.is_Integer:
            return f"pow({base}, {exponent})"
        if power == -1:
            return f"(1.0/{base})"
        if expr.args[0].is_Symbol and 2 <= power <= 4:
            return f"({'*'.join([base] * int(power))})"
        return f"({base}**{int(power)})"


def _joined(parts: list[str], operator: str) -> str:
    # Python's compiler recurses once per operator, so long sums are grouped.
    if len(parts) > 64:
        parts = [_joined(parts[i : i + 64], operator) for i in range(0, len(parts), 64)]
    return f"({operator.join(parts)})"
