"""Carrying the continuous states from one tick to the next, stopping at every switch."""

from __future__ import annotations

import heapq
import math
from typing import Any

import numpy as np

from rgblocks.errors import SimulationError
from rgblocks.simulation.dense import NODES, basis, value_at
from rgblocks.simulation.extremes import FlowMonitor
from rgblocks.simulation.history import History, time_slack
from rgblocks.simulation.program import Functions, Program
from rgblocks.simulation.scenario import Scenario
from rgblocks.simulation.steppers import Explicit, Implicit, StalledError

DIVERGED = 1e100
_MAX_SWITCHES_AT_ONCE = 200
_AT_NODES = basis(NODES)


class Flow:
    """Owns the time `t` and the continuous states `x`."""

    def __init__(
        self,
        program: Program,
        functions: Functions,
        scenario: Scenario,
        x: list[Any],
        d: list[Any],
        history: History | None,
        monitor: FlowMonitor | None,
    ) -> None:
        self.t, self.x, self.d = 0.0, x, d
        self._program, self._functions = program, functions
        self._history, self._monitor = history, monitor
        blocks = program.system.blocks.values()
        self._stops = sorted({float(t) for block in blocks for t in block.breakpoints})
        self._longest = min(history.lags) if history else math.inf
        self._has_jumps = bool(history or self._stops)
        self._switches = bool(program.modes)
        self._observed = bool(monitor or history or self._switches)
        self._stepper: Explicit | Implicit | None = None
        if x:
            self._stepper = Explicit(
                functions.rates, x, scenario.rtol, scenario.atol, self._observed
            )
            if scenario.solver not in ("auto", "DOP853"):
                self._stepper = Implicit(scenario.solver, self._stepper)
        self._steps_before_check = 40.0 if x and scenario.solver == "auto" else math.inf
        self._hurried_switches = 0

    def settle(self) -> None:
        """Rewrite the latches and freeze the comparisons, after a tick or a switch."""
        self._functions.latch(self.t, self.d, self.x)
        self.d[self._program.first_mode :] = self._functions.modes(self.t, self.d, self.x)

    def advance(self, target: float) -> None:
        steps = 0
        while self.t < target:
            start, stop, nudge = self.t, target, 0.0
            if self._has_jumps:
                stop = self._next_stop(target)
                nudge = 4 * time_slack(stop)
            if self._stepper is None:
                end, x, polynomials = stop, self.x, ()
            else:
                end, x, polynomials = self._stepper.step(start, stop, nudge, self.x, self.d)
            self.t, self.x = end, x
            if self._observed:
                self._observe(start, end - start, polynomials)
            steps += 1
            if steps > self._steps_before_check:
                self._check_stiffness()
            if not steps % 1024 and np.max(np.abs(self.x), initial=0.0) > DIVERGED:
                raise StalledError

    def _next_stop(self, target: float) -> float:
        slack = 100 * time_slack(target)
        while self._stops and self._stops[0] <= self.t + slack:
            heapq.heappop(self._stops)
        stop = min(self.t + self._longest, self._stops[0] if self._stops else math.inf)
        return target if stop >= target - slack else stop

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
        frozen = self.d[self._program.first_mode :]

        def probe(t: float) -> tuple[list[Any], list[Any]]:
            x = [value_at(polynomial, (t - start) / length) for polynomial in polynomials]
            return x, self._functions.modes(t, self.d, x)

        early = start
        for late in (start + length / 4, start + length / 2, start + 0.75 * length, self.t):
            x, modes = probe(late)
            if modes != frozen:
                break
            early = late
        else:
            self._hurried_switches = 0
            return False
        for _ in range(64):
            middle = (early + late) / 2
            if not early < middle < late:
                break
            found = probe(middle)
            if found[1] == frozen:
                early = middle
            else:
                late, (x, modes) = middle, found
        self.t, self.x = late, x
        hurried = late - start < 1e-7 * length + 1e-11 * late
        self._hurried_switches = self._hurried_switches + 1 if hurried else 0
        if self._hurried_switches > _MAX_SWITCHES_AT_ONCE:
            owners = zip(self._program.modes.values(), modes, frozen, strict=True)
            block = next(block for block, new, old in owners if new != old)
            raise SimulationError(
                f"Block {block!r} switches without end at t = {late:.6g} s (a sliding mode)."
                " Give it hysteresis, smooth it with tanh, or sample it with a hold."
            )
        return True

    def _remember(self, history: History, start: float, length: float, polynomials: Any) -> None:
        span = self.t - start
        times = (start + span * NODES).tolist()
        times[-1] -= 4 * time_slack(self.t)
        points: Any = [()] * 8
        if self.x:
            weights = _AT_NODES if span == length else basis(NODES * span / length)
            points = np.tensordot(weights, np.asarray(polynomials), (1, 1))
            points = points if self._program.lanes else points.tolist()
        taps = [self._functions.taps(t, self.d, x) for t, x in zip(times, points, strict=True)]
        if self._program.lanes:
            shape = np.shape(self.x[0])
            taps = [tuple(np.broadcast_to(value, shape) for value in row) for row in taps]
        for arrival in history.record(start, self.t, np.array(taps)):
            heapq.heappush(self._stops, arrival)

    def _check_stiffness(self) -> None:
        assert isinstance(self._stepper, Explicit)
        if self._program.lanes:
            if self._steps_before_check > 1000:
                raise StalledError  # each run then goes alone, where it can change its solver
        elif self._stepper.is_stiff(self.t, self.x, self.d):
            self._stepper = Implicit("Radau", self._stepper)
            self._steps_before_check = math.inf
        self._steps_before_check *= 1.5
