"""Blocks with kinks and jumps. A run locates the instants at which they switch."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rgblocks import Block
from rgblocks.blocks.checks import closed_sides, elementwise, ordered, positive, scalar
from rgblocks.hints import Equations, Number, Values


class Saturation(Block):
    """y = u, limited to [lower, upper]; None leaves a side open. A governor keeps it inactive.

    Args:
        lower: The least y, in the unit of u, or None.
        upper: The greatest y, in the unit of u, or None.
    """

    lower: Any
    upper: Any

    def __post_init__(self) -> None:
        closed = closed_sides(self)
        elementwise(self, *closed)
        if len(closed) == 2:
            ordered(self, *closed)

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": np.clip(u.u, self.lower, self.upper)}


class DeadZone(Block):
    """y = 0 for u in [lower, upper]; outside, how far u is past the nearer end.

    Args:
        lower: Where the zone begins, in the unit of u.
        upper: Where it ends, in the unit of u.
    """

    lower: Any
    upper: Any

    def __post_init__(self) -> None:
        elementwise(self, "lower", "upper")
        ordered(self, "lower", "upper")

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": np.maximum(u.u - self.upper, 0.0) + np.minimum(u.u - self.lower, 0.0)}


class RateLimiter(Block):
    """y follows u, rising by at most `rate` and falling by at most `falling` (or `rate`) a second.

    Sampled: y(k) = y(k-1) + dt clip((u - y(k-1)) / dt). Continuous: dy/dt = clip((u - y) / lag).
    A governor keeps it inactive.

    Args:
        rate: The fastest rise, in the unit of u per s.
        falling: The fastest fall, as a positive number in the same unit. Default None: `rate`.
        x0: The initial y, in the unit of u. Default 0.0.
        lag: The time constant with which a continuous one follows u, in s. Default 1e-3.
        dt: The sample period, in s. Default None: continuous.
        offset: The time of the first tick, in s. Default 0.0.
    """

    rate: Number
    falling: Any = None
    x0: Any = 0.0
    lag: Number = 1e-3
    dt: float | None = None
    offset: float = 0.0

    def __post_init__(self) -> None:
        self.falling = self.rate if self.falling is None else self.falling
        positive(self, "rate", "falling", "lag")
        width = elementwise(self, "x0")
        self.states = {"x": self.x0 if width else self.x0[0]}

    def _slope(self, x: Values, u: Values) -> Any:
        return np.clip((u.u - x.x) / (self.dt or self.lag), -self.falling, self.rate)

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": x.x + self.dt * self._slope(x, u) if self.dt else x.x}

    def derivative(self, t: float, x: Values, u: Values) -> Equations:
        return {} if self.dt else {"x": self._slope(x, u)}

    def update(self, t: float, x: Values, u: Values) -> Equations:
        return {"x": self.output(t, x, u)["y"]} if self.dt else {}


class Relay(Block):
    """y = high once u rises above `on`, until it falls below `off`; then y = low.

    Args:
        on: The threshold for switching on, in the unit of u. Default 0.0.
        off: The threshold for switching off, at most `on`. Default 0.0.
        high: The output while on. Default 1.0.
        low: The output while off. Default -1.0.
        initially_on: Whether it is on if u starts between the thresholds. Default False.
    """

    on: Number = 0.0
    off: Number = 0.0
    high: Number = 1.0
    low: Number = -1.0
    initially_on: bool = False

    def __post_init__(self) -> None:
        scalar(self, "on", "off", "high", "low")
        ordered(self, "off", "on")
        elementwise(self)
        self.states = {"x": float(self.initially_on)}

    def latch(self, t: float, x: Values, u: Values) -> dict[str, NDArray[np.float64]]:
        return {"x": np.where(u.u > self.on, 1.0, np.where(u.u < self.off, 0.0, x.x))}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": np.where(self.latch(t, x, u)["x"], self.high, self.low)}


class Quantiser(Block):
    """y = the multiple of `step` nearest to u; halves round up.

    Args:
        step: The distance between levels, in the unit of u.
    """

    step: Number

    def __post_init__(self) -> None:
        positive(self, "step")
        elementwise(self)

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": self.step * np.floor(u.u / self.step + 0.5)}


class Switch(Block):
    """y = u1 while control >= threshold, else u2.

    Args:
        threshold: The least control that selects u1, in its unit. Default 0.0.
    """

    threshold: Number = 0.0

    inputs = {"u1": None, "control": 1, "u2": None}
    outputs = {"y": None}

    def __post_init__(self) -> None:
        scalar(self, "threshold")

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": np.where(u.control >= self.threshold, u.u1, u.u2)}
