"""Error-controlled steps: an explicit method, and SciPy's implicit ones for stiff plants."""

from __future__ import annotations

import functools
import math
from typing import Any, TypeAlias

import numpy as np
import scipy.integrate

from rgblocks.simulation.dense import NODES, Array, Polynomials, fit
from rgblocks.simulation.history import History
from rgblocks.simulation.motion import FAR, NUDGE, ROUNDING, extent
from rgblocks.simulation.outcome import Cause, StoppedError
from rgblocks.simulation.python_printer import ARITHMETIC_ERRORS
from rgblocks.simulation.runge_kutta import Rates, attempt_for
from rgblocks.simulation.scenario import Scenario

# The time reached, the states there, and each state's polynomial over the step.
Step: TypeAlias = tuple[float, list[float], Polynomials]


class Explicit:
    """Each state's error is held to atol + rtol times its extent so far.

    `span` holds each state's least and greatest value, in turn. `roundings` are the errors that
    rounding puts into the rates, if these are large enough to matter; no step can do better.
    """

    def __init__(self, rates: Rates, x: list[float], scenario: Scenario, dense: bool) -> None:
        self.rates, self.rtol, self.atol, self.dense = rates, scenario.rtol, scenario.atol, dense
        self.span = [value for value in x for _ in range(2)]
        self.h = math.inf
        self.roundings: list[float] = []
        self._attempt, self._atols = attempt_for(len(x)), [scenario.atol] * len(x)

    def step(self, t: float, stop: float, nudge: float, x: list[float], d: list[float]) -> Step:
        """One step towards `stop`. Its last stage is `nudge` early, on this side of any jump."""
        while True:
            h = stop - t
            end = stop
            if h > self.h:
                h /= math.ceil(h / self.h)
                end = t + h
            atols = [self.atol + h * r for r in self.roundings] if self.roundings else self._atols
            error, state, polynomials = self._attempt(
                self.rates, t, h, end - nudge, x, d, self.span, self.rtol, atols, self.dense
            )
            if self.dense and math.isnan(sum([polynomial[4] for polynomial in polynomials])):
                error, state = math.nan, None  # it ends outside the equations' domain
            if state is not None:
                grown = h * min(6.0, 0.9 * (error + 1e-30) ** -0.125)
                # A step cut short by a tick says nothing against a longer one.
                self.h = max(grown, self.h) if error < 0.1 and self.h < math.inf else grown
                return end, state, polynomials
            self.h = h * (max(0.1, 0.8 * error**-0.125) if error < math.inf else 0.1)
            if t + self.h / 4 <= t or self.h < 1e-30:
                raise StoppedError(Cause.STALLED)

    def extents(self, least: float) -> Array:
        pairs = zip(self.span[::2], self.span[1::2], strict=True)
        return np.array([extent(low, high, least) for low, high in pairs])

    def measure_roundings(
        self, t: float, x: list[float], d: list[float], history: History | None
    ) -> None:
        """A state near 0 has a fine tolerance, but its rate may subtract large ones."""
        here, sizes = np.array(self.rates(t, d, *x)), np.zeros(len(x))
        for i, value in enumerate(x):
            sizes += np.abs(self.rates(t, d, *x[:i], value * (1 + NUDGE), *x[i + 1 :]) - here)
        for _ in history.nudged() if history else ():
            sizes += np.abs(self.rates(t, d, *x) - here)
        errors = np.where(np.isfinite(sizes), 2 * ROUNDING / NUDGE * sizes, 0.0)
        tolerances = self.atol + self.rtol * self.extents(ROUNDING / self.rtol)
        self.roundings = errors.tolist() if (self.h * errors > 0.1 * tolerances).any() else []

    def jacobian(self, t: float, x: list[float], d: list[float]) -> Array:
        here, columns = np.array(self.rates(t, d, *x)), []
        for i, size in enumerate(self.extents(1e-5).tolist()):
            shift = 1e-7 * (size or 1.0)
            moved = [*x[:i], x[i] + shift, *x[i + 1 :]]
            columns.append((np.array(self.rates(t, d, *moved)) - here) / shift)
        return np.array(columns).T


def is_stiff(jacobian: Array, step: float) -> bool:
    """Whether stability, not accuracy, is what keeps the steps short."""
    if not np.isfinite(jacobian).all():
        return False  # a shift left the equations' domain
    return bool(-np.linalg.eigvals(jacobian).real.min() * step > 2.5)


class Implicit:
    """One of SciPy's stiff solvers, started afresh after every event.

    Its next start tries `first_step`, if that is set.
    """

    def __init__(self, method: str, explicit: Explicit, max_step: float) -> None:
        self._method = functools.partial(getattr(scipy.integrate, method), max_step=max_step)
        self._explicit = explicit
        self.first_step: float | None = None
        self._solver: Any = None
        self._state: list[float] | None = None
        self._origin = np.zeros(0)
        self._outgrown_at: Array | None = None

    def step(self, t: float, stop: float, nudge: float, x: list[float], d: list[float]) -> Step:
        solver, span = self._solver, self._explicit.span
        try:
            goes_on = x is self._state and solver.t_bound == stop and solver.status == "running"
            if not goes_on or self._has_outgrown_its_tolerance():
                solver = self._solver = self._started(t, stop, nudge, x, d)
            solver.step()
        except ARITHMETIC_ERRORS:
            raise StoppedError(Cause.STALLED) from None
        if solver.status == "failed" or not np.isfinite(solver.y).all():
            raise StoppedError(Cause.STALLED)
        self._state = state = (solver.y + self._origin).tolist()
        span[::2], span[1::2] = map(min, span[::2], state), map(max, span[1::2], state)
        polynomials = fit(solver.dense_output()(t + (solver.t - t) * NODES).T)
        polynomials[0] += self._origin
        return solver.t, state, polynomials.T.tolist()

    def _has_outgrown_its_tolerance(self) -> bool:
        limits = self._outgrown_at
        return limits is not None and bool((self._explicit.extents(0.0) > limits).any())

    def _started(self, t: float, stop: float, nudge: float, x: list[float], d: list[float]) -> Any:
        own = self._explicit
        # SciPy's rtol is of a state's size, so one far from its origin is given a new origin.
        size, pace = own.extents(1.0), np.abs(own.rates(t, d, *x))
        far = size > FAR * np.maximum(own.extents(0.0), FAR * pace * (stop - t))
        origin = self._origin = np.where(far, x, 0.0)
        size = np.where(far, own.extents(10 * ROUNDING / own.rtol), size)
        floor = own.atol + own.rtol * size
        self._outgrown_at = np.where(far, 10 * size, np.inf) if far.any() else None

        def rates(time: float, y: Array) -> Array:
            return np.array(own.rates(min(time, stop - nudge), d, *(y + origin).tolist()))

        def jacobian(time: float, y: Array) -> Array:
            return np.nan_to_num(own.jacobian(min(time, stop - nudge), (y + origin).tolist(), d))

        slopes = jacobian if far.any() else None
        first, self.first_step = self.first_step, None
        solver = self._method(
            rates, t, x - origin, stop, rtol=own.rtol, atol=floor, jac=slopes, first_step=first
        )
        if far.any():
            solver.newton_tol = 0.1  # of the tolerance, which is then not far above rounding
        return solver
