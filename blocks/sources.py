"""Blocks that make signals."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from rgblocks import Block, nominal
from rgblocks.blocks.checks import common_width, count, positive, scalar
from rgblocks.errors import InputError
from rgblocks.hints import Equations, Number, Values

# Makes an edge that falls on a tick count as reached there, whichever way t was rounded.
_ON_TIME = 1 + 1e-14


class Constant(Block):
    """y = value.

    Args:
        value: A number or a vector, in y's unit.
    """

    value: Any

    def __post_init__(self) -> None:
        self.outputs = {"y": common_width(self, "value")}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": self.value}


class Step(Block):
    """y = before until `time`, and after from then on.

    Args:
        time: When it steps, in s.
        before: A number or a vector, in y's unit. Default 0.
        after: A number or a vector, in y's unit. Default 1.
    """

    time: Number
    before: Any = 0.0
    after: Any = 1.0

    def __post_init__(self) -> None:
        scalar(self, "time")
        self.outputs = {"y": common_width(self, "before", "after")}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": np.where(t * _ON_TIME >= self.time, self.after, self.before)}


class Ramp(Block):
    """y = initial + slope max(t - start, 0). Any argument may be a vector.

    Args:
        slope: The rise, in y's unit per s. Default 1.
        start: When it starts to rise, in s. Default 0.
        initial: The value until then, in y's unit. Default 0.
    """

    slope: Any = 1.0
    start: Any = 0.0
    initial: Any = 0.0

    def __post_init__(self) -> None:
        self.outputs = {"y": common_width(self, "slope", "start", "initial")}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": self.initial + self.slope * np.maximum(t - self.start, 0.0)}


class Sine(Block):
    """y = bias + amplitude sin(2 pi frequency t + phase). Any argument may be a vector.

    Args:
        amplitude: The peak about the bias, in y's unit. Default 1.
        frequency: The frequency, in Hz, where Simulink takes rad/s. Default 1.
        phase: The phase at t = 0, in rad. Default 0.
        bias: The mean, in y's unit. Default 0.
    """

    amplitude: Any = 1.0
    frequency: Any = 1.0
    phase: Any = 0.0
    bias: Any = 0.0

    def __post_init__(self) -> None:
        self.outputs = {"y": common_width(self, "amplitude", "frequency", "phase", "bias")}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        angle = 2 * np.pi * self.frequency * t + self.phase
        return {"y": self.bias + self.amplitude * np.sin(angle)}


class Pulse(Block):
    """y = amplitude for the first `duty` of each period from `start` on, and 0 otherwise.

    Args:
        period: The time between rising edges, in s.
        duty: The fraction of a period for which y is high, above 0 and up to 1. Default 0.5.
        amplitude: A number or a vector, in y's unit. Default 1.
        start: The first rising edge, in s. Default 0.
    """

    period: Number
    duty: Number = 0.5
    amplitude: Any = 1.0
    start: Number = 0.0

    def __post_init__(self) -> None:
        positive(self, "period", "duty")
        scalar(self, "start")
        if nominal(self.duty) > 1:
            raise InputError(f"Pulse: duty is {self.duty}. Give a fraction between 0 and 1.")
        self.outputs = {"y": common_width(self, "amplitude")}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        # Counting both kinds of edge lets the solver find even a very short pulse.
        cycles = (t * _ON_TIME - self.start) / self.period
        high = (np.floor(cycles) - np.floor(cycles - self.duty)) * (t * _ON_TIME >= self.start)
        return {"y": self.amplitude * high}


class Chirp(Block):
    """y = amplitude sin(2 pi (f0 t + (f1 - f0) t^2 / (2 duration))).

    Args:
        f0: The frequency at t = 0, in Hz.
        f1: The frequency at t = duration, in Hz. The sweep goes on past it.
        duration: The time from f0 to f1, in s.
        amplitude: The peak, in y's unit. Default 1.
    """

    f0: Any
    f1: Any
    duration: Number
    amplitude: Any = 1.0

    def __post_init__(self) -> None:
        positive(self, "duration")
        self.outputs = {"y": common_width(self, "f0", "f1", "amplitude")}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        cycles = self.f0 * t + (self.f1 - self.f0) * t**2 / (2 * self.duration)
        return {"y": self.amplitude * np.sin(2 * np.pi * cycles)}


class TimeFunction(Block):
    """y = function(t).

    Args:
        function: Takes the time in s, and returns a number or a vector.
        width: How many elements it returns. Default 1.
    """

    function: Callable[[Any], Any]
    width: int = 1

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"TimeFunction: {self.function!r} is not callable. Give f(t).")
        self.outputs = {"y": count(self, "width", 10**6)}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": self.function(t)}
