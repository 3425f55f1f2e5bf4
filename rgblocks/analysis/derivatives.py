"""Exact derivatives of traced expressions, carried forward beside their values."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from rgblocks.modeling.evaluation import FUNCTIONS
from rgblocks.modeling.operations import Expr, External, Jump, Select, Symbol

# A value and its gradient. A gradient of 0.0 stands for all zeros.
Dual: TypeAlias = tuple[float, Any]

_PARTIALS: dict[str, Callable[..., Sequence[float]]] = {
    "Add": lambda *terms: [1.0] * len(terms),
    "Mul": lambda *parts: [math.prod(parts[:i] + parts[i + 1 :]) for i in range(len(parts))],
    "Pow": lambda a, b: [b * math.pow(a, b - 1), math.pow(a, b) * math.log(a) if a > 0 else 0.0],
    "Larger": lambda a, b: [(a > b) + (a == b) / 2, (b > a) + (a == b) / 2],
    "Clip": lambda a, low, high: [low <= a <= high, a < low, a > high],
    "sin": lambda a: [math.cos(a)],
    "cos": lambda a: [-math.sin(a)],
    "tan": lambda a: [1 / math.cos(a) ** 2],
    "asin": lambda a: [1 / math.sqrt(1 - a * a)],
    "acos": lambda a: [-1 / math.sqrt(1 - a * a)],
    "atan": lambda a: [1 / (1 + a * a)],
    "atan2": lambda y, x: [x / (x * x + y * y), -y / (x * x + y * y)],
    "sinh": lambda a: [math.cosh(a)],
    "cosh": lambda a: [math.sinh(a)],
    "tanh": lambda a: [1 - math.tanh(a) ** 2],
    "exp": lambda a: [math.exp(a)],
    "log": lambda a: [1 / a],
}


def differentiate(
    expr: Expr, known: Mapping[Symbol, Dual], calls: Sequence[Callable[..., Any]]
) -> Dual:
    """Jumps are flat, and code that could not be traced gets central differences."""
    if expr.is_Symbol:
        return known[expr]
    if not expr.args:
        return float(expr), 0.0
    if isinstance(expr, Select):
        chosen = expr.args[1] if differentiate(expr.args[0], known, calls)[0] else expr.args[2]
        return differentiate(chosen, known, calls)
    values, gradients = zip(*(differentiate(a, known, calls) for a in expr.args), strict=True)
    if isinstance(expr, External):

        def function(*at: float) -> float:
            return float(calls[int(at[0])](*at[2:])[int(at[1])])

        moving = [(i, g) for i, g in enumerate(gradients) if np.any(g)]
        return function(*values), sum(_difference(function, values, i) * g for i, g in moving)
    name = type(expr).__name__
    if isinstance(expr, Jump) or not any(map(np.any, gradients)):
        return FUNCTIONS[name](*values), 0.0
    pairs = zip(_PARTIALS[name](*values), gradients, strict=True)
    return FUNCTIONS[name](*values), sum(partial * gradient for partial, gradient in pairs)


def _difference(function: Callable[..., float], at: Sequence[float], index: int) -> float:
    step = 1e-6 * (abs(at[index]) or 1.0)
    above, below = (function(*at[:index], at[index] + s, *at[index + 1 :]) for s in (step, -step))
    return (above - below) / (2 * step)
