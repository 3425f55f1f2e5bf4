"""Traced expressions as Python source, for plain floats or for arrays."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rgblocks.modeling.operations import OPERATIONS, Operation
from rgblocks.simulation.printer import Printer
from rgblocks.simulation.schedule import Schedule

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


class PythonPrinter(Printer):
    """Its source needs SCALAR_NAMES."""

    def template(self, operation: Operation) -> str:
        return operation.python

    def number(self, value: float) -> str:
        return f"({value!r})"

    def choice(self, test: str, chosen: str, other: str) -> str:
        return f"{chosen} if {test} else {other}"

    def call(self, method: int, element: int, arguments: list[str]) -> str:
        return f"call({method}, {element}, {', '.join(arguments)})"

    def root(self, loop: int, unknowns: int, element: int, given: list[str]) -> str:
        return f"root({loop}, {unknowns}, {element}, {', '.join(given)})"

    def slope(self, delay: int, time: str) -> str:
        return f"past_slope({delay}, {time})"

    def command(self, element: int, inputs: list[str]) -> str:
        return f"command({element}, {', '.join(inputs)})"


class ArrayPrinter(PythonPrinter):
    """Its source needs ARRAY_NAMES."""

    def __init__(self, schedule: Schedule, *, frozen: bool = False) -> None:
        super().__init__(schedule, frozen=frozen, kinks=False)

    def template(self, operation: Operation) -> str:
        return operation.numpy or operation.python

    def choice(self, test: str, chosen: str, other: str) -> str:
        return f"where({test}, {chosen}, {other})"
