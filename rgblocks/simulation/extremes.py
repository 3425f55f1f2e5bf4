"""The least and greatest value of each watched expression, between the samples too."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from rgblocks.simulation.dense import Array, Polynomials, basis, chebyshev_nodes
from rgblocks.simulation.motion import extent
from rgblocks.simulation.python_emitter import Functions
from rgblocks.simulation.schedule import Schedule

WATCH_NODES = chebyshev_nodes(9)
TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * WATCH_NODES - 1, 8))
FINE_POINTS = 129
MAX_SPLITS = 10
# What no splitting resolves, in more places of one step than this, is rounding noise.
MAX_ROUGH_PLACES = 16
_FINE = np.linspace(0, 1, FINE_POINTS)
_TO_FINE = chebyshev.chebvander(2 * _FINE - 1, 8) @ TO_SERIES
# Few parts at a time reach the finest split soon, and there learn how large the noise is.
_PARTS = 128
_AT_ONCE = 1024


class Peaks:
    """`table` is laid out as an Outcome's peaks, and the other arrays are views of it."""

    def __init__(self, count: int) -> None:
        self.table = np.tile([-np.inf, -np.inf, 0.0, 0.0, np.inf], (count, 1))
        self.size, self.time, self.undefined = (
            self.table[:, :2],
            self.table[:, 2:4],
            self.table[:, 4],
        )

    def add_rows(self, times: Array, values: Array) -> None:
        """Take in values of shape (time, expression)."""
        missing = ~np.isfinite(values)
        first = np.where(missing, times[:, None], np.inf).min(axis=0)
        np.minimum(self.undefined, first, out=self.undefined)
        for side, signed in enumerate((-values, values)):
            signed = np.where(missing, -np.inf, signed)
            best, where = signed.max(axis=0), signed.argmax(axis=0)
            better = best > self.size[:, side]
            self.size[better, side], self.time[better, side] = best[better], times[where][better]

    def add_points(self, index: int, side: int, sizes: Array, times: Array) -> None:
        if sizes.size and sizes.flat[best := sizes.argmax()] > self.size[index, side]:
            self.size[index, side], self.time[index, side] = sizes.flat[best], times.flat[best]


class FlowMonitor:
    """Collects the integrator's steps and searches them in bulk.

    A step is sampled at nine nodes. One that could hold an extreme is interpolated, or split in
    four if nine nodes do not resolve it.
    """

    def __init__(self, schedule: Schedule, functions: Functions, peaks: Peaks) -> None:
        self._functions, self._peaks = functions, peaks
        self._states = schedule.states_read_by(schedule.watch)
        read = {*schedule.watch.loads, *schedule.modes, *schedule.guesses.values()}
        read.update(schedule.guessed.values())
        self._slot_numbers = [i for slot, i in schedule.d_index.items() if slot in read]
        self._noise = [0.0] * len(schedule.watched)
        self._times: list[tuple[float, float, float]] = []
        self._polynomials: list[Polynomials] = []
        self._slots: list[list[float]] = []

    def add(
        self, start: float, length: float, end: float, polynomials: Polynomials, d: list[float]
    ) -> bool:
        """Keep a step that is valid from `start` to `end`. True if it is time to flush."""
        self._times.append((start, length, end))
        self._polynomials.append([polynomials[i] for i in self._states])
        self._slots.append([d[i] for i in self._slot_numbers])
        return len(self._times) >= _AT_ONCE

    def search_sliding(
        self,
        start: float,
        length: float,
        end: float,
        polynomials: Polynomials,
        watch: Callable[[float, list[float]], Sequence[float]],
    ) -> None:
        """Search one step at once, for `watch` holds only until the slides change."""

        def at_points(times: Array, x: Array, _: Array) -> list[Array]:
            points = x.reshape(len(x), -1).T.tolist()
            values = np.array(list(map(watch, times.ravel().tolist(), points)))
            return list(values.T.reshape(-1, *times.shape))

        bounds = np.array([[start, length, end]])
        self._search_steps(bounds, np.array([polynomials]), np.zeros((1, 0)), at_points)

    def flush(self) -> None:
        if not self._times:
            return
        bounds = np.array(self._times)
        polynomials = np.array(self._polynomials).reshape(len(bounds), len(self._states), 8)
        slots = np.array(self._slots)
        self._times, self._polynomials, self._slots = [], [], []
        self._search_steps(bounds, polynomials, slots, self._watch)

    def _search_steps(
        self,
        bounds: Array,
        polynomials: Array,
        slots: Array,
        watch: Callable[[Array, Array, Array], list[Array]],
    ) -> None:
        (start, length, end), count = bounds.T, len(bounds)
        parts = [(0, np.arange(count), np.zeros(count), (end - start) / length)]
        while parts:
            splits, steps, low, width = parts.pop()
            s = low[:, None] + width[:, None] * WATCH_NODES
            times = start[steps, None] + length[steps, None] * s
            times[:, -1] *= 1 - 4e-14  # the end of a step lies before any jump there
            x = (polynomials[steps] @ basis(s).swapaxes(1, 2)).swapaxes(0, 1)
            rough = np.zeros(len(steps), dtype=bool)
            for index, values in enumerate(watch(times, x, slots[steps].T[:, :, None])):
                tails = self._search(index, values, times)
                own = tails > self._noise[index]
                rough |= own
                if splits == MAX_SPLITS and np.bincount(steps, own).max() > MAX_ROUGH_PLACES:
                    self._noise[index] = 4 * np.median(tails[own])
            if splits < MAX_SPLITS and rough.any():
                low = (low[rough, None] + width[rough, None] * np.arange(4) / 4).ravel()
                steps, width = steps[rough].repeat(4), width[rough].repeat(4) / 4
                batches = (slice(i, i + _PARTS) for i in range(0, len(low), _PARTS))
                parts += [(splits + 1, steps[b], low[b], width[b]) for b in batches]

    def _watch(self, times: Array, x: Array, slots: Array) -> list[Array]:
        d = dict(zip(self._slot_numbers, slots, strict=True))
        states = dict(zip(self._states, x, strict=True))
        found = [np.broadcast_to(v, times.shape) for v in self._functions.watch(times, d, states)]
        if all(np.isfinite(values).all() for values in found):
            return found
        # A frozen branch may be taken a little past its domain.
        both = zip(found, self._functions.live_watch(times, d, states), strict=True)
        return [np.where(np.isfinite(frozen), frozen, live) for frozen, live in both]

    def _search(self, index: int, values: Array, times: Array) -> Array:
        """For each part, how far the nodes are from resolving it if that matters, or 0."""
        peaks, missing = self._peaks, ~np.isfinite(values)
        peaks.undefined[index] = times.min(initial=peaks.undefined[index], where=missing)
        signed = np.where(missing, -np.inf, [-values, values])
        for side in range(2):
            peaks.add_points(index, side, signed[side], times)
        tops = signed.max(axis=2)
        moved = tops.sum(axis=0)
        tail = np.abs((values - values[:, :1]) @ TO_SERIES[7:].T).sum(axis=1)
        # Nodes that do not follow the curve say little of how far it goes.
        reach = np.where(tail <= 1e-3 * moved, 0.1, 2.0) * moved
        scale = extent(-peaks.size[index, 0], peaks.size[index, 1], 1e-7)
        chosen = tops + reach > peaks.size[index, :, None] + 1e-12 * scale
        resolved: NDArray[np.bool_] = tail <= 1e-7 * scale
        for side, parts in enumerate(chosen & resolved):
            size, place = _interpolated_peak(signed[side, parts])
            when = times[parts, 0] + place * (times[parts, -1] - times[parts, 0])
            peaks.add_points(index, side, size, when)
        return np.where(chosen.any(axis=0) & ~resolved, np.where(np.isfinite(tail), tail, moved), 0)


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
