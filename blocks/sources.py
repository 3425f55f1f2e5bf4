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
    """y = value."""

    value: Any

    def __post_init__(self) -> None:
        self.outputs = {"y": common_width(self, "value")}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": self.value}


class Step(Block):
    """y = before until `time`, and after from then on."""

    time: Number
    before: Any = 0.0
    after: Any = 1.0

    def __post_init__(self) -> None:
        scalar(self, "time")
        self.outputs = {"y": common_width(self, "before", "after")}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": np.where(t * _ON_TIME >= self.time, self.after, self.before)}


class Ramp(Block):
    """y = initial + slope max(t - start, 0)."""

    slope: Any = 1.0
    start: Any = 0.0
    initial: Any = 0.0

    def __post_init__(self) -> None:
        self.outputs = {"y": common_width(self, "slope", "start", "initial")}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": self.initial + self.slope * np.maximum(t - self.start, 0.0)}


class Sine(Block):
    """y = bias + amplitude sin(2 pi frequency t + phase), with the frequency in Hz."""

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
    """y = amplitude for the first `duty` of each period from `start` on, and 0 otherwise."""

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
    """y = amplitude sin(2 pi (f0 t + (f1 - f0) t^2 / (2 duration))): from f0 Hz to f1 Hz."""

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
    """y = function(t), of `width` elements."""

    function: Callable[[Any], Any]
    width: int = 1

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"TimeFunction: {self.function!r} is not callable. Give f(t).")
        self.outputs = {"y": count(self, "width", 10**6)}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": self.function(t)}
