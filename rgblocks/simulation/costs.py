"""About how long Python takes to run a schedule, and a compiler to build it.

The figures are counts times fixed prices, in seconds, so that a choice made from them does not
depend on the machine's load.
"""

from __future__ import annotations

import math

from rgblocks.simulation.overlap import LEAST_OVERLAP
from rgblocks.simulation.routine import Routine
from rgblocks.simulation.schedule import Schedule
from rgblocks.simulation.timing import Timing


class Costs:
    def __init__(self, schedule: Schedule) -> None:
        states, delays = len(schedule.x_index), len(schedule.delay_index)
        rates, tick = _size(schedule.rates), _size(schedule.tick)
        self.step = 8e-6 + 4e-6 * min(states, 60) + 4e-7 * rates
        self.step += sum(2e-5 for checks in (schedule.modes, schedule.features) if checks)
        if delays:
            self.step += 6e-5 + 2e-5 * delays
        self._tick = 2e-6 + 3e-8 * tick + (3e-5 if schedule.system.governor else 0.0)
        self._delays = [delay.seconds for delay in schedule.system.delays]
        self.build = 0.6 + 5e-4 * (rates + tick)

    def run(self, timing: Timing) -> float:
        ticks = timing.last / min(timing.periods)
        # Steps that are much longer than a delay take several rounds each.
        delayed = min(
            timing.end / min(self._delays, default=math.inf), LEAST_OVERLAP * (ticks + 100)
        )
        steps = max(ticks, timing.end / timing.max_step, delayed)
        # A delay brings each kink round again, which costs a few steps.
        return 3e-4 + ticks * self._tick + steps * self.step * (5 if self._delays else 1)


def _size(routine: Routine) -> int:
    """About its number of operations."""
    pending = [*routine.results, *(line.expr for line in (*routine.steps, *routine.stores))]
    count = 0
    while pending:
        count += 1
        pending += pending.pop().args
    return count
