"""Carrying the continuous states from one tick to the next, stopping at every switch."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rgblocks.errors import SimulationError
from rgblocks.modeling.expressions import Floor
from rgblocks.simulation.dense import NODES, basis, fit, value_at
from rgblocks.simulation.extremes import FlowMonitor
from rgblocks.simulation.features import LOOKS, Resolver
from rgblocks.simulation.history import History, time_slack
from rgblocks.simulation.python_emitter import Functions
from rgblocks.simulation.scenario import Scenario
from rgblocks.simulation.schedule import Schedule
from rgblocks.simulation.steppers import Explicit, Implicit, StalledError, is_stiff

DIVERGED = 1e100
MAX_STEPS = 10**8
_PACE_STEPS = 8192
_MAX_SWITCHES_AT_ONCE = 200
_MAX_PIECES = 4096
_AT_NODES = basis(NODES)
_STEPS_IF_UNTRACED = 1000


Probe = Callable[[float], tuple[list[Any], list[float]]]


def _bisect(probe: Probe, frozen: list[Any], early: float, late: float) -> tuple[float, float]:
    for _ in range(64):
        middle = (early + late) / 2
        if not early < middle < late:
            break
        if probe(middle)[0] == frozen:
            early = middle
        else:
            late = middle
    return early, late


class CrawlingError(StalledError):
    """The steps are too short for the run ever to end."""


class Flow:
    """Owns the time `t` and the continuous states `x`."""

    def __init__(
        self,
        schedule: Schedule,
        functions: Functions,
        scenario: Scenario,
        x: list[Any],
        d: list[Any],
        history: History | None,
        monitor: FlowMonitor | None,
    ) -> None:
        self.t, self.x, self.d = 0.0, x, d
        self._end, self._paced_from = scenario.t_end, 0.0
        self._schedule, self._functions = schedule, functions
        self._history, self._monitor = history, monitor
        blocks = schedule.system.blocks.values()
        self._stops = sorted({float(t) for block in blocks for t in block.breakpoints})
        self._longest = min(history.lags) if history else math.inf
        self._cap = scenario.max_step or math.inf
        if schedule.flows_untraced and not (scenario.max_step or schedule.system.sample_clocks):
            self._cap = scenario.t_end / _STEPS_IF_UNTRACED
        self._resolver = Resolver(schedule.features, scenario.t_end) if schedule.features else None
        self._lane_shape = np.shape([*x, *d, 0.0][0])
        self._has_jumps = bool(history or self._stops)
        self._limited = bool(self._has_jumps or self._resolver or self._cap < math.inf)
        self._switches = bool(schedule.modes)
        self._observed = bool(monitor or history or self._switches or self._resolver)
        self._stepper: Explicit | Implicit | None = None
        if x:
            self._stepper = Explicit(
                functions.rates, x, scenario.rtol, scenario.atol, self._observed
            )
            if scenario.solver not in ("auto", "DOP853"):
                self._stepper = Implicit(scenario.solver, self._stepper, self._cap)
        self._steps_before_check = 40.0 if x and scenario.solver == "auto" else math.inf
        self._hurried_switches = 0
        self._compared_states = schedule.states_read_by(schedule.compared)
        # For each guarded comparison: whether it is a floor, and the bend that is only rounding.
        self._stairs = [isinstance(mode, Floor) for mode in schedule.guarded]
        self._noise = [0.0] * len(schedule.guarded)
        self._window = 0.0 if schedule.guarded else math.inf

    def settle(self) -> None:
        """Rewrite the latches and freeze the comparisons, after a tick or a switch."""
        if self._schedule.latched:
            self._functions.latch(self.t, self.d, self.x)
        self.d[self._schedule.first_mode :] = self._functions.modes(self.t, self.d, self.x)[0]

    def advance(self, target: float) -> None:
        steps = 0
        while self.t < target:
            start, stop, nudge = self.t, target, 0.0
            if self._limited:
                stop = self._next_stop(target)
                nudge = 4 * time_slack(stop) if self._has_jumps else 0.0
            if self._stepper is None:
                end, x, polynomials = stop, self.x, ()
            else:
                end, x, polynomials = self._stepper.step(start, stop, nudge, self.x, self.d)
            if self._resolver and not self._resolves(self._resolver, end - start, polynomials):
                continue
            self.t, self.x = end, x
            if self._observed:
                self._observe(start, end - start, polynomials)
            steps += 1
            if steps > self._steps_before_check:
                self._check_stiffness()
            if not steps % 1024:
                self._check_progress(steps)

    def _check_progress(self, steps: int) -> None:
        if np.max(np.abs(self.x), initial=0.0) > DIVERGED:
            raise StalledError
        # The pace is taken after the first steps, which a fast transient may keep short.
        if steps % _PACE_STEPS == 1024:
            pace = (self.t - self._paced_from) / _PACE_STEPS
            if steps > _PACE_STEPS and self._end - self.t > MAX_STEPS * pace:
                raise CrawlingError
            self._paced_from = self.t

    def _next_stop(self, target: float) -> float:
        slack = 100 * time_slack(target)
        while self._stops and self._stops[0] <= self.t + slack:
            heapq.heappop(self._stops)
        stop = min(self.t + self._longest, self._stops[0] if self._stops else math.inf)
        if not isinstance(self._stepper, Implicit):
            stop = min(stop, self.t + self._cap)
        if self._resolver is not None:
            stop = min(stop, self.t + self._resolver.reach)
            if self._history is not None:
                stop = min(stop, self._history.horizon(self.t))
        return target if stop >= target - slack else stop

    def _resolves(self, resolver: Resolver, length: float, polynomials: Any) -> bool:
        last = self.t + length - 4 * time_slack(self.t + length)

        def arguments_at(s: float) -> tuple[float, ...]:
            x = [value_at(polynomial, s) for polynomial in polynomials]
            return self._functions.arguments(min(self.t + s * length, last), self.d, x)

        return resolver.accepts(length, arguments_at)

    def _observe(self, start: float, length: float, polynomials: Any) -> None:
        switched = self._switches and self._locate_switch(start, length, polynomials)
        if self._history is not None:
            self._remember(self._history, start, length, polynomials)
        full = self._monitor is None or self._monitor.add(
            start, length, self.t, polynomials, self.d
        )
        if full and self._monitor is not None:
            self._monitor.flush()
        if full and self._history is not None:
            self._history.forget_before(start)
        if switched:
            self.settle()

    def _locate_switch(self, start: float, length: float, polynomials: Any) -> bool:
        """Cut the step back to the first instant at which a comparison changes."""
        frozen = self.d[self._schedule.first_mode :]

        modes_at, d, x = self._functions.modes, self.d, list(self.x)
        read = [(i, polynomials[i]) for i in self._compared_states]

        def probe(t: float) -> tuple[list[Any], list[float]]:
            for i, polynomial in read:
                x[i] = value_at(polynomial, (t - start) / length)
            return modes_at(t, d, x)

        found = self._scan(probe, frozen, start, self.t)
        if found is None:
            self._hurried_switches = 0
            return False
        early, late = _bisect(probe, frozen, *found)
        # The window in which the change was seen may hide an earlier, shorter one.
        if self._stairs and (found := self._scan(probe, frozen, start, early)):
            late = _bisect(probe, frozen, *found)[1]
        modes = probe(late)[0]
        self.t = late
        self.x = [value_at(polynomial, (late - start) / length) for polynomial in polynomials]
        hurried = late - start < 1e-7 * length + 1e-11 * late
        self._hurried_switches = self._hurried_switches + 1 if hurried else 0
        if self._hurried_switches > _MAX_SWITCHES_AT_ONCE:
            owners = zip(self._schedule.modes.values(), modes, frozen, strict=True)
            block = next(block for block, new, old in owners if new != old)
            raise SimulationError(
                f"Block {block!r} switches without end at t = {late:.6g} s (a sliding mode)."
                " Give it hysteresis, smooth it with tanh, or sample it with a hold."
            )
        return True

    def _scan(
        self, probe: Probe, frozen: list[Any], start: float, end: float
    ) -> tuple[float, float] | None:
        """Two times with a change of the comparisons between them, if there is any.

        The step follows the states, not what is compared, so that gets a window of its own:
        it shrinks where a crossing could hide and grows elsewhere.
        """
        shortest = 1e-6 * (end - start) + 100 * time_slack(end)
        while start < end:
            window = self._window if self._window > shortest else shortest
            stop = start + window if start + window < end else end
            span, early, seen = stop - start, start, []
            for look in LOOKS:
                late = start + look * span if look < 1 else stop
                modes, guards = probe(late)
                if modes != frozen:
                    return early, late
                early = late
                seen.append(guards)
            if self._stairs and self._could_hide_a_crossing(seen, window == shortest):
                self._window = span / 4
                continue
            if stop < end:
                self._window = 2 * window
            start = early
        return None

    def _could_hide_a_crossing(self, seen: list[list[float]], last_try: bool) -> bool:
        s0, s1, s2, s3 = LOOKS
        for i, values in enumerate(zip(*seen, strict=True)):
            a, b, c, d = values
            first, second, third = (b - a) / (s1 - s0), (c - b) / (s2 - s1), (d - c) / (s3 - s2)
            bend = max(abs(second - first) / (s2 - s0), abs(third - second) / (s3 - s1))
            if not bend > self._noise[i] or 4 * bend < abs(second):
                continue
            if self._stairs[i]:
                values = tuple(min(value % 1, -value % 1) for value in values)
            if bend < 4 * min(map(abs, values)):
                continue
            if not last_try:
                return True
            self._noise[i] = 10 * bend
        return False

    def _remember(self, history: History, start: float, length: float, polynomials: Any) -> None:
        """Record the delayed signals over the step, in as many pieces as they need."""
        early, ends, budget = start, [self.t], _MAX_PIECES
        while ends:
            late = ends[-1]
            times = (early + (late - early) * NODES).tolist()
            if len(ends) == 1:
                times[-1] -= 4 * time_slack(late)
            points: Any = [()] * 8
            if self.x:
                weights = _AT_NODES
                if late - early != length:
                    weights = basis((early - start + (late - early) * NODES) / length)
                points = np.tensordot(weights, np.asarray(polynomials), (1, 1))
                points = points if self._schedule.lanes else points.tolist()
            taps: Any = [
                self._functions.taps(t, self.d, x) for t, x in zip(times, points, strict=True)
            ]
            if self._schedule.lanes:
                shape = self._lane_shape
                taps = [tuple(np.broadcast_to(value, shape) for value in row) for row in taps]
            values = np.array(taps)
            fitted = fit(values).swapaxes(0, 1)
            shortest = late - early < 1e-9 * length + 1000 * time_slack(late)
            if not (shortest or history.resolves(fitted, lenient=budget <= 0)):
                ends.append((early + late) / 2)
                budget -= 1
                continue
            for arrival in history.record(early, late, values, fitted):
                heapq.heappush(self._stops, arrival)
            early = ends.pop()

    def _check_stiffness(self) -> None:
        assert isinstance(self._stepper, Explicit)
        if self._schedule.lanes:
            if self._steps_before_check > 1000:
                raise StalledError  # each run then goes alone, where it can change its solver
        elif is_stiff(self._stepper.jacobian(self.t, self.x, self.d), self._stepper.h):
            self._stepper = Implicit("Radau", self._stepper, self._cap)
            self._steps_before_check = math.inf
        self._steps_before_check *= 1.5
