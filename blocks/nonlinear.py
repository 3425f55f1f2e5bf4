"""Dynamics given by a function."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from rgblocks.blocks.checks import array, clocked, count
from rgblocks.blocks.linear import Dynamics
from rgblocks.errors import InputError
from rgblocks.hints import Equations, Numbers, Values


class _FromFunction(Dynamics):
    def __post_init__(self) -> None:
        if not callable(self.function):
            name = type(self).__name__
            raise InputError(f"{name}: {self.function!r} is not callable. Give f(t, x, u).")
        self.states = {"x": array(self, "x0", None)}
        width = None if self.input_width is None else count(self, "input_width", 10**6, least=0)
        self.inputs = {} if width == 0 else {"u": width}
        self.outputs = {"y": len(self.x0)}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": x.x}

    def motion(self, t: float, x: Values, u: Values) -> dict[str, Numbers]:
        return {"x": self.function(t, x.x, u.u if self.inputs else np.zeros(0))}


class ODE(_FromFunction):
    """dx/dt = function(t, x, u), y = x.

    Args:
        function: Takes the time in s, and x and u as arrays. Returns the rate of each state.
        x0: The initial state, which also sets the number of states.
        input_width: The width of u; 0 for a block without an input. Default None: that of its
            wires.
    """

    function: Callable[[Any, Any, Any], Any]
    x0: Any
    input_width: int | None = None


class DifferenceEquation(_FromFunction):
    """x+ = function(t, x, u), y = x.

    Args:
        function: Takes the time in s, and x and u as arrays. Returns the next state.
        x0: The initial state, which also sets the number of states.
        dt: The sample period, in s.
        input_width: The width of u; 0 for a block without an input. Default None: that of its
            wires.
        offset: The time of the first tick, in s. Default 0.0.
    """

    function: Callable[[Any, Any, Any], Any]
    x0: Any
    dt: float
    input_width: int | None = None
    offset: float = 0.0

    def __post_init__(self) -> None:
        clocked(self)
        super().__post_init__()
