"""Holds and delays."""

from __future__ import annotations

import math
from typing import Any

from rgblocks import Block, DesignModel
from rgblocks.blocks.checks import certain, clocked, count, elementwise, positive, scalar
from rgblocks.blocks.linear import TransferFunction
from rgblocks.errors import InputError
from rgblocks.hints import Equations, Number, Values

MAX_DELAY_SAMPLES = 2000


class ZeroOrderHold(Block):
    """y = u as it was at the last tick; 0 before the first.

    Args:
        dt: The sample period, in s.
        offset: The time of the first tick, in s. Default 0.0.
    """

    dt: float
    offset: float = 0.0

    def __post_init__(self) -> None:
        clocked(self)
        elementwise(self)

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": u.u}


class UnitDelay(Block):
    """x+ = u, y = x.

    Args:
        dt: The sample period, in s.
        x0: The output until the second tick, in the unit of u. Default 0.0.
        offset: The time of the first tick, in s. Default 0.0.
    """

    dt: float
    x0: Any = 0.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        clocked(self)
        self.states = {"x": self.x0 if elementwise(self, "x0") else self.x0[0]}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": x.x}

    def update(self, t: float, x: Values, u: Values) -> Equations:
        return {"x": u.u}


class TransportDelay(Block):
    """y(t) = u(t - delay) for a scalar u, and `initial` until then.

    With `dt` the delay is a whole number of samples, which the compiler sees exactly. Without,
    it sees a Pade model of this `order`, and assumes that y is within `error` of it.

    Args:
        delay: The delay, in s.
        initial: The output until u comes through, in the unit of u. Default 0.0.
        dt: The sample period, in s. Default None: continuous.
        order: The order of the Pade model, from 1 to 10. Default 2.
        error: How far y may be from that model, in the unit of u. Default 0.0.
    """

    delay: float
    initial: Number = 0.0
    dt: float | None = None
    order: int = 2
    error: float = 0.0

    inputs = ("u",)
    outputs = ("y",)

    def __post_init__(self) -> None:
        positive(self, "delay")
        positive(self, "error", or_zero=True)
        scalar(self, "initial")
        count(self, "order", 10)
        certain(self, "delay")
        if self.dt is None:
            self.delays = {"past": ("u", self.delay, self.initial)}
            return
        samples = round(self.delay / self.dt)
        if not math.isclose(samples * self.dt, self.delay) or samples > MAX_DELAY_SAMPLES:
            raise InputError(
                f"TransportDelay: {self.delay:g} s is {self.delay / self.dt:g} samples of dt. Give"
                f" a whole number of them up to {MAX_DELAY_SAMPLES}, or leave dt out."
            )
        self.states = {"x": [self.initial] * samples}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": u.past if self.dt is None else x.x[0]}

    def update(self, t: float, x: Values, u: Values) -> Equations:
        return {} if self.dt is None else {"x": [*x.x[1:], u.u]}

    def design_model(self) -> DesignModel | None:
        if self.dt is not None:
            return None
        n = self.order
        bottom = [math.comb(n, k) / math.perm(2 * n, k) * self.delay**k for k in range(n, -1, -1)]
        top = [c * (-1) ** (n - i) for i, c in enumerate(bottom)]
        at_rest = [0.0] * (n - 1) + [self.initial * bottom[0]]
        return DesignModel(TransferFunction(top, bottom, x0=at_rest), self.error)
