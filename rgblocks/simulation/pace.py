"""Noticing a run that will never end."""

from __future__ import annotations

import math
from collections.abc import Sequence

from rgblocks.simulation.outcome import Cause, StoppedError
from rgblocks.simulation.scenario import Scenario

DIVERGED = 1e100
MAX_STEPS = 10**8
PACE_STEPS = 8192
FIRST_MARK = 64
# A runaway: this many times in a row the steps have doubled in hardly more time than before,
# and the product of the states' sizes has grown.
RUNAWAY_DOUBLINGS, RUNAWAY_SLOWING, RUNAWAY_GROWTH = 4, 1.4, 1.5


def runaway_steps(scenario: Scenario) -> float:
    """A runaway is stopped if it is bound for more steps than this."""
    return MAX_STEPS if scenario.max_step else 1e6


class OverBudgetError(Exception):
    """The run has taken the steps that it was allowed."""


class Pace:
    """Counts the steps that do not end at a tick."""

    def __init__(self, scenario: Scenario, budget: float) -> None:
        self.steps, self._budget = 0, budget
        self._end, self._runaway_steps = scenario.t_end, runaway_steps(scenario)
        self._paced_from = 0.0
        self._mark, self._streak, self._last_mark = FIRST_MARK, 0, (0.0, 0.0, 0.0)

    def check(self, t: float, nth: int, x: Sequence[float], span: Sequence[float]) -> None:
        """After the `nth` step since the last tick. `span` holds the states' ranges."""
        self.steps += 1
        if self.steps > self._budget:
            raise OverBudgetError
        if self.steps == self._mark:
            self._check_runaway(t, span)
        if nth % 1024:
            return
        if any(abs(value) > DIVERGED for value in x):
            raise StoppedError(Cause.STALLED)
        # The pace is taken after the first steps, which a fast transient may keep short.
        if nth % PACE_STEPS == 1024:
            pace = (t - self._paced_from) / PACE_STEPS
            if nth > PACE_STEPS and self._end - t > MAX_STEPS * pace:
                raise StoppedError(Cause.CRAWLING)
            self._paced_from = t

    def _check_runaway(self, t: float, span: Sequence[float]) -> None:
        then, last_duration, last_size = self._last_mark
        ranges = zip(span[::2], span[1::2], strict=True)
        duration, size = t - then, sum(math.log(max(high, -low) + 1e-300) for low, high in ranges)
        grows = size - last_size >= math.log(RUNAWAY_GROWTH)
        self._streak = (
            self._streak + 1 if grows and duration <= RUNAWAY_SLOWING * last_duration else 0
        )
        doublings_left = math.log2(self._runaway_steps / self.steps)
        endless = self._end - t > duration * doublings_left
        if endless and self._streak >= RUNAWAY_DOUBLINGS and self.steps >= PACE_STEPS:
            raise StoppedError(Cause.RUNAWAY)
        self._mark, self._last_mark = 2 * self._mark, (t, duration, size)
