"""Error-controlled steps: an explicit method, and SciPy's implicit ones for stiff plants."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.integrate

from rgblocks.simulation.dense import NODES, fit
from rgblocks.simulation.python_printer import ARITHMETIC_ERRORS
from rgblocks.simulation.runge_kutta import attempt_for

# The time reached, the states there, and each state's polynomial over the step.
Step: TypeAlias = tuple[float, list[Any], Any]


class StalledError(Exception):
    """No step, however short, meets the tolerance."""


class Explicit:
    """Each state's error is held to atol + rtol times the largest size that it has had."""

    def __init__(
        self, rates: Callable[..., Any], x: list[Any], rtol: float, atol: float, dense: bool
    ) -> None:
        self.rates, self.rtol, self.atol, self.dense = rates, rtol, atol, dense
        self.peak = [abs(value) for value in x]
        self.h = math.inf
        self._attempt = attempt_for(len(x), lanes=isinstance(x[0], np.ndarray))

    def step(self, t: float, stop: float, nudge: float, x: list[Any], d: list[Any]) -> Step:
        """One step towards `stop`. Its last stage is `nudge` early, on this side of any jump."""
        while True:
            h = stop - t
            end = stop
            if h > self.h:
                h /= math.ceil(h / self.h)
                end = t + h
            try:
                error, state, polynomials = self._attempt(
                    self.rates, t, h, end - nudge, x, d, self.peak, self.rtol, self.atol, self.dense
                )
            except ARITHMETIC_ERRORS:
                error, state = math.inf, None
            if state is not None:
                grown = h * min(6.0, 0.9 * (error + 1e-30) ** -0.125)
                # A step cut short by a tick says nothing against a longer one.
                self.h = max(grown, self.h) if error < 0.1 and self.h < math.inf else grown
                return end, state, polynomials
            self.h = h * (max(0.1, 0.8 * error**-0.125) if error < math.inf else 0.1)
            if t + self.h / 4 <= t or self.h < 1e-30:
                raise StalledError

    def is_stiff(self, t: float, x: list[float], d: list[Any]) -> bool:
        """Whether stability, not accuracy, is what keeps the steps short."""
        columns = []
        try:
            here = np.array(self.rates(t, d, *x))
            for i, size in enumerate(self.peak):
                shift = 1e-7 * (size or 1.0)
                moved = [*x[:i], x[i] + shift, *x[i + 1 :]]
                columns.append((np.array(self.rates(t, d, *moved)) - here) / shift)
        except ARITHMETIC_ERRORS:
            return False  # the shift left the equations' domain
        if not np.isfinite(columns).all():
            return False
        return bool(-np.linalg.eigvals(columns).real.min() * self.h > 2.5)


class Implicit:
    """One of SciPy's stiff solvers, started afresh after every event."""

    def __init__(self, method: str, explicit: Explicit) -> None:
        self._method = getattr(scipy.integrate, method)
        self._rates, self.peak = explicit.rates, explicit.peak
        self._rtol, self._atol = explicit.rtol, explicit.atol
        self._solver: Any = None
        self._state: list[float] | None = None

    def step(self, t: float, stop: float, nudge: float, x: list[Any], d: list[Any]) -> Step:
        def rates(time: float, y: Any) -> Any:
            try:
                return np.array(self._rates(min(time, stop - nudge), d, *y.tolist()))
            except ARITHMETIC_ERRORS:
                return np.full(len(y), np.nan)

        solver = self._solver
        try:
            if x is not self._state or solver.t_bound != stop or solver.status != "running":
                floor = self._atol + self._rtol * np.array(self.peak)
                solver = self._solver = self._method(rates, t, x, stop, rtol=self._rtol, atol=floor)
            solver.step()
        except ARITHMETIC_ERRORS:
            raise StalledError from None
        if solver.status == "failed" or not np.isfinite(solver.y).all():
            raise StalledError
        self._state = state = solver.y.tolist()
        self.peak[:] = np.maximum(self.peak, np.abs(state)).tolist()
        values = solver.dense_output()(t + (solver.t - t) * NODES)
        return solver.t, state, fit(values.T).T.tolist()
