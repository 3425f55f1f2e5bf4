"""Controllers. Those with a reference input share the ports r, y and u, so they swap easily."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any, Literal

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from rgblocks import Block, as_array, nominal
from rgblocks.blocks.checks import array, closed_sides, later, positive, scalar
from rgblocks.blocks.integrator import unless_winding_up
from rgblocks.blocks.linear import Dynamics
from rgblocks.errors import InputError, require_choice
from rgblocks.hints import Equations, Number, Numbers, Values

Matrix = NDArray[np.floating[Any]]


class PID(Dynamics):
    """y = clip(kp u + integral + kd (u - filter) / lag, lower, upper), for the error u.

    d(filter)/dt = (u - filter) / lag and d(integral)/dt = ki u, to which back-calculation adds
    (y - y before the clip) / tracking. With `dt` the integral takes forward Euler steps and the
    filter backward ones.

    Args:
        kp: The proportional gain, in the output's unit per unit of error.
        ki: The integral gain, in the unit of kp per s. Default 0.0.
        kd: The derivative gain, in the unit of kp times s. Default 0.0.
        lag: The derivative filter's time constant, in s. Default 0.01.
        lower: The least output, in its unit. Default None: no limit.
        upper: The greatest output, in its unit. Default None: no limit.
        tracking: The time constant of back-calculation, in s. Default None: |kp / ki|, or `dt` if
            that is longer.
        dt: The sample period, in s. Default None: continuous.
        offset: The time of the first tick, in s. Default 0.0.
        anti_windup: "back-calculation", or "clamping", which halts the integral while it would
            drive the output further past a limit. Default "back-calculation".
        x0: The integral at t = 0, in the output's unit, or the pair (integral, filter). The filter
            is in the error's unit. Default 0.0.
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
    anti_windup: Literal["back-calculation", "clamping"] = later("back-calculation")
    x0: Any = later(0.0)

    inputs = ("u",)
    outputs = ("y",)

    def __post_init__(self) -> None:
        limits = closed_sides(self)
        scalar(self, "kp", "ki", "kd", *limits)
        if len(limits) == 2 and nominal(self.lower) >= nominal(self.upper):
            raise InputError(f"{type(self).__name__}: lower is not below upper. Swap them.")
        owner = type(self).__name__
        require_choice(f"{owner}: anti_windup", self.anti_windup, ("back-calculation", "clamping"))
        if self.anti_windup == "clamping" and self.tracking is not None:
            raise InputError(f"{owner}: clamping has no use for tracking. Leave one of them out.")
        if self.tracking is None:
            reset_time = abs(nominal(self.kp) / (nominal(self.ki) or 1.0)) or 1.0
            # An Euler step longer than `tracking` would overshoot the limit that it unwinds to.
            self.tracking = max(reset_time, self.dt or 0.0)
        positive(self, "lag", "tracking")
        self.states = self._initial_states()

    def _initial_states(self) -> dict[str, Any]:
        given = array(self, "x0", None).tolist()
        if len(given) not in (1, 2):
            raise InputError(
                f"{type(self).__name__}: x0 has {len(given)} values. Give the integral, or the pair"
                " (integral, filter)."
            )
        integral, filtered = [*given, 0.0][:2]
        # Without ki, an integral that starts off 0 stays as a bias.
        needed = {"integral": (self.ki, integral), "filter": (self.kd,)}
        return {
            name: start
            for (name, numbers), start in zip(needed.items(), (integral, filtered), strict=True)
            if any(not isinstance(number, float) or number for number in numbers)
        }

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
            rate = self.ki * self._errors(u)[1]
            if self.anti_windup == "clamping":
                rate = rate if limited is free else unless_winding_up(rate, free, limited)
            elif not isinstance(self.ki, float) or self.ki:
                rate = rate + (limited - free) / self.tracking
            rates["integral"] = rate
        return dict(rates) if self.dt is None else {n: x[n] + self.dt * r for n, r in rates.items()}


class SetpointPID(PID):
    """A PID from r and y to u: P acts on b r - y, I on r - y, and D on c r - y.

    Args:
        kp: The proportional gain, in the output's unit per unit of error.
        ki: The integral gain, in the unit of kp per s. Default 0.0.
        kd: The derivative gain, in the unit of kp times s. Default 0.0.
        lag: The derivative filter's time constant, in s. Default 0.01.
        lower: The least output, in its unit. Default None: no limit.
        upper: The greatest output, in its unit. Default None: no limit.
        tracking: The time constant of back-calculation, in s. Default None: |kp / ki|, or `dt` if
            that is longer.
        dt: The sample period, in s. Default None: continuous.
        offset: The time of the first tick, in s. Default 0.0.
        anti_windup: "back-calculation", or "clamping", which halts the integral while it would
            drive the output further past a limit. Default "back-calculation".
        x0: The integral at t = 0, in the output's unit, or the pair (integral, filter). The filter
            is in the error's unit. Default 0.0.
        b: The weight of r in the proportional term. Default 1.0.
        c: The weight of r in the derivative term. Default 0.0.
    """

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

    Args:
        K: The gain matrix, with a row for each input of the plant and a column for each state.
        feedforward: The matrix that multiplies r. Default None: no input r.
        bias: A constant that is added to u, in its unit. Default 0.0.
        ports: The names of the scalar inputs. Default None: one vector input x.
        dt: The sample period, in s. Default None: continuous.
        offset: The time of the first tick, in s. Default 0.0.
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
    """u = -kp (y - r) - kd y_dot + gain * estimate: a PD that cancels an estimated term.

    Args:
        kp: The proportional gain, in the unit of u per unit of y.
        kd: The derivative gain, in the unit of kp times s.
        gain: What multiplies the estimate. Default 1.0.
    """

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
    """The K for which u = -K x minimises the integral (or sum) of x'Qx + u'Ru.

    Args:
        A: The plant's state matrix, n by n.
        B: Its input matrix, n by m.
        Q: The weight of the states, n by n and positive semidefinite.
        R: The weight of the inputs, m by m and positive definite.
        discrete: Whether the plant is x+ = A x + B u. Default False: it is continuous.
    """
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
