"""The least and greatest value of each watched expression, between the samples too."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from rgblocks.simulation.dense import Array, basis, chebyshev_nodes
from rgblocks.simulation.lanes import stack_rows
from rgblocks.simulation.motion import FAR
from rgblocks.simulation.python_emitter import Functions
from rgblocks.simulation.schedule import Schedule

_NODES = chebyshev_nodes(9)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, 8))
_FINE = np.linspace(0, 1, 129)
_TO_FINE = chebyshev.chebvander(2 * _FINE - 1, 8) @ _TO_SERIES
_MAX_SPLITS = 10


class Peaks:
    """Running maxima of -value and +value, and their times: arrays (side, expression, lane).

    `undefined` is the first time at which an expression had no finite value.
    """

    def __init__(self, count: int, lanes: int) -> None:
        self.size = np.full((2, count, lanes), -np.inf)
        self.time = np.zeros((2, count, lanes))
        self.undefined = np.full((count, lanes), np.inf)

    def add_rows(self, times: Array, values: Array) -> None:
        """Take in values of shape (time, expression, lane)."""
        missing = ~np.isfinite(values)
        first = np.where(missing, times[:, None, None], np.inf).min(axis=0)
        np.minimum(self.undefined, first, out=self.undefined)
        for side, signed in enumerate((-values, values)):
            signed = np.where(missing, -np.inf, signed)
            best, where = signed.max(axis=0), signed.argmax(axis=0)
            better = best > self.size[side]
            self.size[side][better], self.time[side][better] = best[better], times[where][better]

    def add_points(self, side: int, index: int, lanes: Any, sizes: Array, times: Array) -> None:
        best = self.size[side, index]
        np.fmax.at(best, lanes, sizes)
        reached = sizes == best[lanes]
        self.time[side, index, lanes[reached]] = times[reached]


class FlowMonitor:
    """Collects the integrator's steps and searches them in bulk.

    A step is sampled at nine nodes. One that could hold an extreme is interpolated, or split
    if nine nodes do not resolve it.
    """

    def __init__(self, schedule: Schedule, functions: Functions, peaks: Peaks) -> None:
        self._schedule, self._functions, self._peaks = schedule, functions, peaks
        self._states = schedule.states_read_by(schedule.watch)
        read = {*schedule.watch.loads, *schedule.modes}
        self._slot_numbers = [i for slot, i in schedule.d_index.items() if slot in read]
        self._lanes = peaks.size.shape[2]
        self._times: list[tuple[float, float, float]] = []
        self._polynomials: list[Any] = []
        self._slots: list[list[Any]] = []
        self._room = max(8, min(1024, 40_000 // self._lanes))

    def add(self, start: float, length: float, end: float, polynomials: Any, d: list[Any]) -> bool:
        """Keep a step that is valid from `start` to `end`. True if it is time to flush."""
        self._times.append((start, length, end))
        self._polynomials.append([polynomials[i] for i in self._states])
        self._slots.append([d[i] for i in self._slot_numbers])
        return len(self._times) >= self._room

    def flush(self) -> None:
        if not self._times:
            return
        count, lanes = len(self._times), self._lanes
        start, length, end = np.array(self._times).T
        states = len(self._states)
        polynomials = np.array(self._polynomials).reshape(count, states, 8, lanes)
        slots = stack_rows(self._slots, lanes, self._schedule.lanes)
        self._times, self._polynomials, self._slots = [], [], []
        steps, low, high = np.arange(count), np.zeros(count), (end - start) / length
        for splits in range(_MAX_SPLITS + 1):
            s = low[:, None] + (high - low)[:, None] * _NODES
            times = start[steps, None] + length[steps, None] * s
            times[:, -1] *= 1 - 4e-14  # the end of a step lies before any jump there
            x = basis(s)[:, None] @ (polynomials[steps] if splits else polynomials)
            point = (
                times[:, :, None],
                dict(
                    zip(
                        self._slot_numbers,
                        slots[steps].swapaxes(0, 1)[:, :, None],
                        strict=True,
                    )
                ),
                dict(zip(self._states, x.swapaxes(0, 1), strict=True)),
            )
            rough = np.zeros(len(steps), dtype=bool)
            for index, value in enumerate(self._functions.watch(*point)):
                if not np.isfinite(value).all():
                    # A frozen branch may be taken a little past its domain.
                    live = self._functions.live_watch(*point)[index]
                    value = np.where(np.isfinite(value), value, live)
                self._search(index, np.broadcast_to(value, (*s.shape, lanes)), times, rough)
            if not rough.any() or rough.sum() > 100 * self._room:
                return
            edges = np.linspace(low[rough], high[rough], 5, axis=1)
            steps, low, high = steps[rough].repeat(4), edges[:, :-1].ravel(), edges[:, 1:].ravel()

    def _search(self, index: int, values: Array, times: Array, rough: Any) -> None:
        missing = ~np.isfinite(values)
        if missing.any():
            first = np.where(missing, times[:, :, None], np.inf).min(axis=(0, 1))
            np.minimum(self._peaks.undefined[index], first, out=self._peaks.undefined[index])
            values = np.where(missing, np.nan, values)
        least, most = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
        tail = np.abs(_TO_SERIES[7:] @ (values - values[:, :1])).sum(axis=1)
        # Nodes that do not follow the curve say little of how far it goes.
        reach = np.where(tail <= 1e-3 * (most - least), 0.1, 2.0) * (most - least)
        tops = np.array([-least, most])
        bests = np.fmax(self._peaks.size[:, index], np.fmax.reduce(tops, axis=1))
        size = bests.max(axis=0)
        scale = np.minimum(size, np.maximum(FAR * bests.sum(axis=0), 1e-7 * size))
        for side, (sign, top, best) in enumerate(zip((-1, 1), tops, bests, strict=True)):
            steps, lanes = np.nonzero((top == best) | (top + reach > best + 1e-12 * scale))
            unresolved = ~(tail[steps, lanes] <= 1e-7 * scale[lanes])
            rough[steps[unresolved]] = True
            size, place = _interpolated_peak(np.nan_to_num(sign * values[steps, :, lanes]))
            size[unresolved] = top[steps, lanes][unresolved]
            when = times[steps, 0] + place * (times[steps, -1] - times[steps, 0])
            self._peaks.add_points(side, index, lanes, size, when)


def _interpolated_peak(nodes: Array) -> tuple[Array, Array]:
    # Interpolating the change keeps a constant exactly constant.
    fine = (nodes - nodes[:, :1]) @ _TO_FINE.T
    top = fine.argmax(axis=1)
    middle = np.clip(top, 1, len(_FINE) - 2)
    before, at, after = (fine[np.arange(len(fine)), middle + shift] for shift in (-1, 0, 1))
    slope, bend = (after - before) / 2, before - 2 * at + after
    vertex = np.clip(-slope / np.where(bend < 0, bend, -np.inf), -1, 1)
    size = np.maximum(fine.max(axis=1), at + slope * vertex + bend * vertex**2 / 2)
    return nodes[:, 0] + size, _FINE[top]
