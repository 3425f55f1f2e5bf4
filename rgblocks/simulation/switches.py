"""Finding the first instant in a step at which a frozen comparison changes."""

from __future__ import annotations

import math
from collections.abc import Callable

from rgblocks.modeling.expressions import Floor
from rgblocks.simulation.dense import Polynomials, time_slack, value_at
from rgblocks.simulation.features import LOOKS
from rgblocks.simulation.python_emitter import Functions
from rgblocks.simulation.schedule import Schedule

MAX_SWITCHES_AT_ONCE = 200

Probe = Callable[[float], tuple[list[float], list[float]]]


class SwitchLocator:
    """`sliding` is the number of a mode that has been found to switch without end."""

    def __init__(self, schedule: Schedule, functions: Functions) -> None:
        self.sliding: int | None = None
        self._modes_at, self._first_mode = functions.modes, schedule.first_mode
        self._states = schedule.states_read_by(schedule.compared)
        self._x = [0.0] * len(schedule.x_index)
        self._hurried_switches = 0
        # For each guarded comparison: whether it is a floor, and the bend that is only rounding.
        # A guard for each slide comes after them.
        self._stairs = [isinstance(mode, Floor) for mode in schedule.guarded]
        self._stairs += [False] * schedule.surfaces.capacity
        self._noise = [0.0] * len(self._stairs)
        self._window = 0.0 if schedule.guarded else math.inf

    def first_switch(
        self,
        start: float,
        end: float,
        polynomials: Polynomials,
        d: list[float],
        sliding_modes: Callable[..., tuple[list[float], list[float]]] | None = None,
    ) -> float | None:
        frozen, length, x = d[self._first_mode :], end - start, self._x
        modes_at = sliding_modes or self._modes_at
        read = [(i, polynomials[i]) for i in (range(len(x)) if sliding_modes else self._states)]

        def probe(t: float) -> tuple[list[float], list[float]]:
            for i, polynomial in read:
                x[i] = value_at(polynomial, (t - start) / length)
            return modes_at(t, d, x)

        found = self._scan(probe, frozen, start, end)
        if found is None:
            self._hurried_switches = 0
            return None
        early, late = _bisect(probe, frozen, *found)
        # The window in which the change was seen may hide an earlier, shorter one.
        if self._stairs and (found := self._scan(probe, frozen, start, early)):
            late = _bisect(probe, frozen, *found)[1]
        hurried = late - start < 1e-7 * length + 1e-11 * late
        self._hurried_switches = self._hurried_switches + 1 if hurried else 0
        if self._hurried_switches > MAX_SWITCHES_AT_ONCE:
            pairs = enumerate(zip(probe(late)[0], frozen, strict=True))
            self.sliding = next(i for i, (new, old) in pairs if new is not old and new != old)
        return late

    def _scan(
        self, probe: Probe, frozen: list[float], start: float, end: float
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


def _bisect(probe: Probe, frozen: list[float], early: float, late: float) -> tuple[float, float]:
    for _ in range(64):
        middle = (early + late) / 2
        if not early < middle < late:
            break
        if probe(middle)[0] == frozen:
            early = middle
        else:
            late = middle
    return early, late
