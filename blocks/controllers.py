"""Controllers. Those with a reference input share the ports r, y and u, so they swap easily."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from rgblocks import Block, as_array, nominal
from rgblocks.blocks.checks import array, closed_sides, positive, scalar
from rgblocks.blocks.linear import Dynamics
from rgblocks.errors import InputError
from rgblocks.hints import Equations, Number, Numbers, Values

Matrix = NDArray[np.floating[Any]]


class PID(Dynamics):
    """y = clip(kp u + integral + kd (u - filter) / lag, lower, upper), for the error u.

    d(filter)/dt = (u - filter) / lag, and d(integral)/dt = ki u + (y - y before the clip) /
    tracking, which is back-calculation against windup. `tracking` defaults to |kp / ki|, or
    `dt` if longer. With `dt` the integral takes forward Euler steps and the filter backward ones.
    """

    kp: Number
    ki: Number = 0.0
    kd: Number = 0.0
    _: KW_ONLY
    lag: Number = 0.01
    lower: Number | None = None
    upper: Number | None = None
    tracking: Any = None
    dt: float | None = None
    offset: float = 0.0

    inputs = ("u",)
    outputs = ("y",)

    def __post_init__(self) -> None:
        limits = closed_sides(self)
        scalar(self, "kp", "ki", "kd", *limits)
        if len(limits) == 2 and nominal(self.lower) >= nominal(self.upper):
            raise InputError(f"{type(self).__name__}: lower is not below upper. Swap them.")
        if self.tracking is None:
            reset_time = abs(nominal(self.kp) / (nominal(self.ki) or 1.0)) or 1.0
            # An Euler step longer than `tracking` would overshoot the limit that it unwinds to.
            self.tracking = max(reset_time, self.dt or 0.0)
        positive(self, "lag", "tracking")
        gains = {"integral": self.ki, "filter": self.kd}
        self.states = {name: 0.0 for name, k in gains.items() if not isinstance(k, float) or k}

    def _errors(self, u: Values) -> tuple[Number, Number, Number]:
        """What the proportional, integral and derivative terms act on."""
        return u.u, u.u, u.u

    def _slope(self, x: Values, u: Values) -> Number:
        filtered: Number = x.filter
        return (self._errors(u)[2] - filtered) / (self.lag + (self.dt or 0.0))

    def _effort(self, x: Values, u: Values) -> tuple[Number, Number]:
        """The output before and after its limits."""
        free = self.kp * self._errors(u)[0] + (x.integral if "integral" in self.states else 0.0)
        if "filter" in self.states:
            free = free + self.kd * self._slope(x, u)
        unlimited = self.lower is None and self.upper is None
        return free, free if unlimited else np.clip(free, self.lower, self.upper)

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return dict.fromkeys(self.outputs, self._effort(x, u)[1])

    def motion(self, t: float, x: Values, u: Values) -> dict[str, Numbers]:
        rates: dict[str, Number] = {"filter": self._slope(x, u)} if "filter" in self.states else {}
        if "integral" in self.states:
            free, limited = self._effort(x, u)
            rates["integral"] = self.ki * self._errors(u)[1] + (limited - free) / self.tracking
        return dict(rates) if self.dt is None else {n: x[n] + self.dt * r for n, r in rates.items()}


class SetpointPID(PID):
    """A PID from r and y to u: P acts on b r - y, I on r - y, and D on c r - y."""

    _: KW_ONLY
    b: Number = 1.0
    c: Number = 0.0

    inputs = ("r", "y")  # type: ignore[assignment]
    outputs = ("u",)

    def __post_init__(self) -> None:
        super().__post_init__()
        scalar(self, "b", "c")

    def _errors(self, u: Values) -> tuple[Number, Number, Number]:
        return self.b * u.r - u.y, u.r - u.y, self.c * u.r - u.y


class StateFeedback(Block):
    """u = bias + feedforward @ r - K @ x. Without a feedforward there is no input r.

    `ports` names one scalar input for each state, in place of the vector input x.
    """

    K: Any
    feedforward: Any = None
    bias: Any = 0.0
    ports: Sequence[str] | None = None
    dt: float | None = None
    offset: float = 0.0

    def __post_init__(self) -> None:
        rows, columns = array(self, "K", None, None).shape
        if len(array(self, "bias", None)) != 1:
            array(self, "bias", rows)
        if self.ports is not None and len({*self.ports} - {"r"}) != columns:
            raise InputError(f"StateFeedback: K has {columns} columns. Name as many ports.")
        self._measured = {"x": columns} if self.ports is None else dict.fromkeys(self.ports, 1)
        self.inputs, self.outputs = self._measured, {"u": rows}
        if self.feedforward is not None:
            self.inputs = {"r": array(self, "feedforward", rows, None).shape[1], **self._measured}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        effort = self.bias - self.K @ np.concatenate([u[port] for port in self._measured])
        return {"u": effort if self.feedforward is None else effort + self.feedforward @ u.r}


class DynamicInversion(Block):
    """u = -kp (y - r) - kd y_dot + gain * estimate: a PD that cancels an estimated term."""

    kp: Number
    kd: Number
    gain: Number = 1.0

    inputs = ("r", "y", "y_dot", "estimate")
    outputs = ("u",)

    def __post_init__(self) -> None:
        scalar(self, "kp", "kd", "gain")

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"u": -self.kp * (u.y - u.r) - self.kd * u.y_dot + self.gain * u.estimate}


def lqr(A: Numbers, B: Numbers, Q: Numbers, R: Numbers, discrete: bool = False) -> Matrix:
    """The K for which u = -K x minimises the integral (or sum) of x'Qx + u'Ru."""
    a, q, r = (
        nominal(as_array(m, f"lqr: {n}", ndim=2)) for n, m in zip("AQR", (A, Q, R), strict=True)
    )
    b = nominal(as_array(B, "lqr: B"))
    b = b[:, None] if b.ndim == 1 and len(a) > 1 else np.atleast_2d(b)
    n, m = len(a), b.shape[-1]
    shapes = {"A": (n, n), "B": (n, m), "Q": (n, n), "R": (m, m)}
    for matrix, (name, shape) in zip((a, b, q, r), shapes.items(), strict=True):
        if matrix.shape != shape:
            raise InputError(f"lqr: {name} has shape {matrix.shape}. Give {shape[0]} x {shape[1]}.")
    return optimal_gain("lqr", a, b, q, r, discrete)


def optimal_gain(owner: str, A: Matrix, B: Matrix, Q: Matrix, R: Matrix, discrete: bool) -> Matrix:
    """What `lqr` gives, for matrices of numbers whose shapes fit. Errors name `owner`."""
    if np.linalg.eigvalsh(R + R.T).min() <= 0:
        raise InputError(f"{owner}: R is not positive definite. Give it a positive diagonal.")
    if np.linalg.eigvalsh(Q + Q.T).min() < -1e-12 * np.abs(Q).max():
        raise InputError(f"{owner}: Q has a negative eigenvalue. Give a positive semidefinite one.")
    try:
        if not discrete:
            return np.linalg.solve(R, B.T @ scipy.linalg.solve_continuous_are(A, B, Q, R))
        P = scipy.linalg.solve_discrete_are(A, B, Q, R)
        return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    except ValueError as error:
        raise InputError(
            f"{owner}: the Riccati equation has no solution ({error}). Check that Q and R are"
            " symmetric, and that every unstable mode can be reached and seen."
        ) from None
