"""Carrying the continuous states from one tick to the next, stopping at every switch."""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence

from rgblocks.simulation.dense import Polynomials, time_slack, value_at
from rgblocks.simulation.extremes import FlowMonitor
from rgblocks.simulation.features import Resolver
from rgblocks.simulation.history import History
from rgblocks.simulation.launch import Launch
from rgblocks.simulation.outcome import Cause, StoppedError
from rgblocks.simulation.overlap import Overlap
from rgblocks.simulation.pace import Pace
from rgblocks.simulation.python_emitter import Functions
from rgblocks.simulation.scenario import EXPLICIT_SOLVERS
from rgblocks.simulation.sliding import Sliding
from rgblocks.simulation.steppers import Explicit, Implicit, Step, is_stiff
from rgblocks.simulation.switches import SwitchLocator

# Stiffness is looked for once a tick has taken this many steps, then half as many again, and so on.
STEPS_BEFORE_CHECK = 40.0
# Rounding is measured after this many steps that end at no tick, and one more for each state.
STEPS_BETWEEN_ROUNDINGS = 32
# While it matters, it is measured this often, and at each tick.
STEPS_WHILE_ROUNDED = 16
# As a share of the time so far.
JUST_AHEAD = 1e-9


def _nearer(stop: float, other: float, target: float) -> float:
    """The earlier of two stops, or the target if only rounding parts them."""
    stop = min(stop, other)
    return target if stop >= target - 100 * time_slack(target) else stop


class Flow:
    """Owns the time `t`, the continuous states `x` and the held values `d`.

    `stop` is the number of the system's stop that has ended the flow, if any has.
    """

    def __init__(
        self,
        launch: Launch,
        functions: Functions,
        history: History | None,
        monitor: FlowMonitor | None,
        budget: float,
    ) -> None:
        schedule, scenario = launch.schedule, launch.scenario
        self.t, self.x, self.d = 0.0, list(launch.x), list(launch.d)
        self.pace = Pace(scenario, budget)
        self.stop: int | None = None
        self._heeds_stops = launch.heeds_stops
        self._schedule, self._functions = schedule, functions
        self._history, self._monitor = history, monitor
        self._stops, self._max_step = list(schedule.breakpoints), launch.timing.max_step
        self._lag = min(history.lags) if history else math.inf
        self._resolver = Resolver(schedule.features, scenario.t_end) if schedule.features else None
        self._locator = SwitchLocator(schedule, functions) if schedule.modes else None
        self._has_jumps = bool(history or self._stops)
        self._limited = bool(self._has_jumps or self._resolver or self._max_step < math.inf)
        self._explicit = Explicit(functions.rates, self.x, scenario, schedule.is_dense)
        self._stepper: Explicit | Implicit = self._explicit
        if self.x and scenario.solver not in EXPLICIT_SOLVERS:
            self._stepper = Implicit(scenario.solver, self._explicit, self._max_step)
        self.is_sliding, self._sliding = False, None
        if schedule.sides:
            self._sliding = Sliding(schedule, functions, self.d, self._explicit, launch.heeds_stops)
        self._overlap = history and Overlap(history, self._taps, self._explicit.span, scenario.rtol)
        # A sample or a switch may put a kink in a signal. One short step lets it through the delay.
        self._kinked, self._samples = False, len(launch.timing.periods) > 1
        checks = self.x and scenario.solver == "auto"
        self._steps_before_check = STEPS_BEFORE_CHECK if checks else math.inf

    def settle(self, switched: bool = False) -> None:
        """Rewrite the latches and freeze the comparisons, after a tick or a switch."""
        # A jump of the states may undo the very condition that caused it.
        if self._schedule.resets and self._stops_here():
            return
        if sliding := self._sliding:
            sliding.settle(self.t, self.x, switched)
            self.is_sliding = bool(sliding.sides.slides)
            self._explicit.rates = sliding.sides.rates if self.is_sliding else self._functions.rates
        else:
            if self._schedule.latched:
                self._functions.latch(self.t, self.d, self.x)
            self.d[self._schedule.first_mode :] = self._functions.modes(self.t, self.d, self.x)[0]
        self._stops_here()

    def _stops_here(self) -> bool:
        if self._heeds_stops and self.stop is None:
            met = self._functions.stops(self.t, self.d, self.x)
            self.stop = next((i for i, value in enumerate(met) if value > 0), None)
        return self.stop is not None

    def _stops_just_ahead(self) -> bool:
        """A stop at the edge of the equations' domain is as good as met where the steps end."""
        if self._heeds_stops:
            t, d, rates = self.t, list(self.d), self._explicit.rates(self.t, self.d, *self.x)
            x = [value + JUST_AHEAD * t * rate for value, rate in zip(self.x, rates, strict=True)]
            d[self._schedule.first_mode :] = self._functions.modes(t, d, x)[0]
            met = self._functions.stops(t, d, x)
            self.stop = next((i for i, value in enumerate(met) if value > 0), None)
        return self.stop is not None

    def advance(self, target: float) -> None:
        steps, self._kinked = 0, self._samples
        while self.t < target and self.stop is None:
            start, end, nudge, x = self.t, target, 0.0, self.x
            polynomials: Polynomials = ()
            long_step = None
            if self._limited:
                end = self._next_stop(target)
                if self._overlap and (long_step := self._long_step(self._overlap, end)) is None:
                    end = _nearer(start + self._lag, end, target)
                nudge = 4 * time_slack(end) if self._has_jumps else 0.0
            if long_step:
                end, x, polynomials = long_step
            elif x:
                try:
                    end, x, polynomials = self._stepper.step(start, end, nudge, x, self.d)
                except StoppedError:
                    if self._stops_just_ahead():
                        return
                    raise
            if self._resolver and not self._resolves(self._resolver, end - start, polynomials):
                if long_step and self._history:
                    self._history.drop_last()
                continue
            self.t, self.x = end, x
            if self._schedule.is_dense:
                self._observe(start, end - start, polynomials, is_recorded=bool(long_step))
            if self._schedule.loops:
                self._functions.keep_guesses(self.t, self.d, self.x)
            steps += 1
            if steps > self._steps_before_check:
                self._check_stiffness()
            if self.t < target:
                self.pace.check(self.t, steps, self.x, self._explicit.span)
            is_due = self.t < target and self.pace.steps % (STEPS_BETWEEN_ROUNDINGS + len(x)) == 0
            if is_due and self._history:
                self._history.measure(self._taps, self.t, self.x)
            is_stale = self._explicit.roundings and (
                self.t >= target or self.pace.steps % STEPS_WHILE_ROUNDED == 0
            )
            if (is_due or is_stale) and x and self._stepper is self._explicit:
                self._explicit.measure_roundings(self.t, self.x, self.d, self._history)

    def _next_stop(self, target: float) -> float:
        slack = 100 * time_slack(target)
        while self._stops and self._stops[0] <= self.t + slack:
            heapq.heappop(self._stops)
        stop = self._stops[0] if self._stops else math.inf
        if not isinstance(self._stepper, Implicit):
            stop = min(stop, self.t + self._max_step)
        if self._resolver is not None:
            stop = min(stop, self.t + self._resolver.reach)
            if self._history is not None:
                stop = min(stop, self._history.horizon(self.t))
        return _nearer(stop, target, target)

    def _long_step(self, overlap: Overlap, stop: float) -> Step | None:
        """A step towards `stop` that is longer than the shortest delay, if that can be done."""
        t, stepper = self.t, self._stepper
        h = self._explicit.h if stepper is self._explicit else math.inf
        if self._kinked or not overlap.pays(t, self.x, stop - t, h):
            return None
        if isinstance(stepper, Implicit):
            # BDF and LSODA would begin each round at their lowest order.
            stepper = Implicit("Radau", self._explicit, self._max_step)

        def attempt(end: float) -> Step:
            if not self.x:
                return end, [], ()
            if isinstance(stepper, Implicit):
                stepper.first_step = end - t
            return stepper.step(t, end, 4 * time_slack(end), self.x, self.d)

        parts = max(math.ceil((stop - t) / min(overlap.reach, h)), 1)
        return overlap.step(t, stop if parts == 1 else t + (stop - t) / parts, attempt)

    def _resolves(self, resolver: Resolver, length: float, polynomials: Polynomials) -> bool:
        last = self.t + length - 4 * time_slack(self.t + length)

        def arguments_at(s: float) -> tuple[float, ...]:
            x = [value_at(polynomial, s) for polynomial in polynomials]
            return self._functions.arguments(min(self.t + s * length, last), self.d, x)

        return resolver.accepts(length, arguments_at)

    def _observe(
        self, start: float, length: float, polynomials: Polynomials, is_recorded: bool
    ) -> None:
        locator, history, monitor = self._locator, self._history, self._monitor
        sliding = self._sliding if self.is_sliding else None
        modes = sliding.modes if sliding else None
        switch = (
            locator.first_switch(start, self.t, polynomials, self.d, modes) if locator else None
        )
        if locator and switch is not None:
            self.t, self.x = switch, [value_at(p, (switch - start) / length) for p in polynomials]
            if locator.sliding is not None:
                raise StoppedError(Cause.SLIDING, locator.sliding)
        if history is not None and is_recorded:
            history.last = self._taps(self.t - 4 * time_slack(self.t), self.x)
        elif history is not None:
            if history.last is None:
                history.measure(self._taps, start, self.x)
            for arrival in history.remember(start, length, self.t, polynomials, self._taps):
                heapq.heappush(self._stops, arrival)
        searched = monitor is None
        if monitor and sliding and self._schedule.watch_slides:
            monitor.search_sliding(start, length, self.t, polynomials, sliding.watch)
            searched = True
        if searched or (monitor and monitor.add(start, length, self.t, polynomials, self.d)):
            if monitor is not None:
                monitor.flush()
            if history is not None:
                history.forget_before(start)
        if sliding:
            sliding.look(self.t - 4 * time_slack(self.t) if self._has_jumps else self.t, self.x)
        # What comes out of a delay may jump, and throw the states off a surface, with no switch.
        if switch is not None or (sliding and self._has_jumps):
            self.settle(switched=True)
        self._kinked = switch is not None
        # SciPy's solvers can step past a stop at the edge of the equations' domain.
        may_be_past = self.stop is not None and isinstance(self._stepper, Implicit)
        if may_be_past and math.isnan(sum(self._functions.rates(self.t, self.d, *self.x))):
            share = (self.t * (1 - JUST_AHEAD) - start) / length
            self.x = [value_at(polynomial, max(share, 0.0)) for polynomial in polynomials]

    def _taps(self, t: float, x: Sequence[float]) -> Sequence[float]:
        if self.is_sliding and self._sliding:
            return self._sliding.taps(t, x)
        return self._functions.taps(t, self.d, x)

    def _check_stiffness(self) -> None:
        self._steps_before_check *= 1.5
        if is_stiff(self._explicit.jacobian(self.t, self.x, self.d), self._explicit.h):
            self._stepper = Implicit("Radau", self._explicit, self._max_step)
            self._steps_before_check = math.inf
