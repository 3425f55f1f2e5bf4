"""Smooth static blocks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from rgblocks import Block, as_array
from rgblocks.blocks.checks import array, certain, common_width, count, elementwise
from rgblocks.errors import InputError
from rgblocks.hints import Equations, Values


def _numbered_ports(block: Block, name: str, allowed: str) -> None:
    symbols = getattr(block, name)
    if not isinstance(symbols, str) or not symbols or set(symbols) - set(allowed):
        raise InputError(
            f"{type(block).__name__}: {name} is {symbols!r}. Give one of {allowed!r} for each"
            " input."
        )
    block.inputs = {f"u{i + 1}": None for i in range(len(symbols))}
    block.outputs = {"y": None}


class Gain(Block):
    """y = k @ u.

    Args:
        k: A matrix, or a single number, which scales a signal of any width.
    """

    k: Any

    def __post_init__(self) -> None:
        if as_array(self.k, "Gain: k").ndim == 0:
            elementwise(self, "k")
        else:
            rows, columns = array(self, "k", None, None).shape
            self.inputs, self.outputs = {"u": columns}, {"y": rows}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": self.k @ u.u if self.k.ndim == 2 else self.k * u.u}


class Sum(Block):
    """y = +-u1 +- u2 ...

    Args:
        signs: A + or - for each input. Default "++".
    """

    signs: str = "++"

    def __post_init__(self) -> None:
        _numbered_ports(self, "signs", "+-")

    def output(self, t: float, x: Values, u: Values) -> Equations:
        pairs = zip(self.signs, self.inputs, strict=True)
        return {"y": sum(u[port] if sign == "+" else -u[port] for sign, port in pairs)}


class Product(Block):
    """y = u1 * u2 / u3 ..., element by element.

    Args:
        operations: A * or / for each input. Default "**".
    """

    operations: str = "**"

    def __post_init__(self) -> None:
        _numbered_ports(self, "operations", "*/")

    def output(self, t: float, x: Values, u: Values) -> Equations:
        result = 1.0
        for operation, port in zip(self.operations, self.inputs, strict=True):
            result = result * u[port] if operation == "*" else result / u[port]
        return {"y": result}


class Polynomial(Block):
    """y = c[0] u^n + ... + c[n], element by element.

    Args:
        coefficients: The c, highest power first, as in np.polyval.
    """

    coefficients: Any

    def __post_init__(self) -> None:
        common_width(self, "coefficients")
        elementwise(self)

    def output(self, t: float, x: Values, u: Values) -> Equations:
        rising = enumerate(self.coefficients.tolist()[::-1])
        return {"y": sum((c * u.u**power for power, c in rising), 0 * u.u)}


class Function(Block):
    """y = function(u).

    Args:
        function: Takes u, as a number if it has width 1 and otherwise as an array. Returns a
            number or several.
        input_width: The width of u. Default None: that of its wires.
        output_width: The width of y. Default None: as many values as the function returns.
    """

    function: Callable[[Any], Any]
    input_width: int | None = None
    output_width: int | None = None

    shares_width = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"Function: {self.function!r} is not callable. Give f(u).")
        takes, gives = (
            None if getattr(self, name) is None else count(self, name, 10**6)
            for name in ("input_width", "output_width")
        )
        self.inputs, self.outputs = {"u": takes}, {"y": gives}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": self.function(u.u[0] if len(u.u) == 1 else u.u)}


class LookupTable(Block):
    """Straight lines through the points (points[i], values[i]), level beyond the ends.

    Args:
        points: Two or more values of u, in rising order.
        values: The value of y at each point.
    """

    points: Any
    values: Any

    def __post_init__(self) -> None:
        size = len(array(self, "points", None))
        array(self, "values", size)
        certain(self, "points")
        if size < 2 or (np.diff(self.points) <= 0).any():
            raise InputError("LookupTable: give two or more points, in rising order.")
        elementwise(self)

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": np.interp(u.u, self.points, self.values)}
