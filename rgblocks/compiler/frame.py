"""The coordinates in which a set is built: the loop and its plan, about their steady state."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from rgblocks.compiler.between import views_between_samples
from rgblocks.compiler.hybrid import exponential
from rgblocks.compiler.loop import Loop, LoopLimit
from rgblocks.governors import Prediction
from rgblocks.sets.polynomials import Array
from rgblocks.sets.problem import Box, Limit, Problem, steady_state
from rgblocks.sets.region import Region

_ROUNDING = 1e-11


class Frame:
    """z = (x - its steady value under s, m, s - centre), for a plan (m, s).

    With a `target`, s is fixed there. Coordinates that no limit can see are left out.
    """

    def __init__(
        self, loop: Loop, prediction: Prediction, margin: float, target: Array | None = None
    ) -> None:
        self._loop, self._margin = loop, margin
        count, width, transient = len(loop.A), prediction.width, prediction.transient
        x, m, s = slice(count), slice(count, count + transient), slice(count + transient, None)
        size = count + transient + width
        rest, rest_size = steady_state(loop.A, np.column_stack([loop.drift, loop.B]))

        # From (1, z) to the given slots (1, x, v, w), at first with the centre at 0.
        given = np.zeros((1 + count + width + len(loop.centre), 1 + size))
        given[0, 0], given[1 + count + width :, 0] = 1.0, loop.centre
        given[1 : 1 + count] = np.column_stack([rest[:, 0], np.eye(count, s.start), rest[:, 1:]])
        given[1 + count : 1 + count + width, 1 + count :] = prediction.command
        self._given_size = np.abs(given)
        self._given_size[1 : 1 + count, 1 + s.start :] += 1e-3 * rest_size[:, 1:]
        self._given = given
        self.centre = self._middle(s) if target is None else target
        given[:, 0] += given[:, 1:][:, s] @ self.centre
        self._given_size[:, 0] = np.abs(given[:, 0])

        transition = np.eye(size)
        transition[x, x], transition[x, m] = loop.A, loop.B @ prediction.output
        transition[m, m] = prediction.transition
        seen = self._seen(transition)
        if target is not None:
            seen[s] = False
        self._given, self._given_size = (
            a[:, np.append(True, seen)] for a in (given, self._given_size)
        )
        self._transition, self._constant = transition[seen][:, seen], int(seen[s].sum())
        self._noise = loop.spread.through(np.eye(size, count)[seen])
        plan = [f"the planned {loop.inputs[i % width]}" for i in range(transient)]
        self._names = np.array([*loop.states, *plan, *loop.inputs])[seen].tolist()
        self.matrix = np.eye(size)
        self.matrix[x, s] = -rest[:, 1:]
        self.matrix = self.matrix[seen]
        self.origin = np.concatenate([given[1 : 1 + count, 0], np.zeros(transient), self.centre])
        self._steady = np.eye(size)[seen][:, s]

    def problem(self, box: Box | None = None, always: bool = False) -> Problem:
        """The limits at the samples and, given a box that holds z, between them where asked."""
        limits = []
        for limit in self._loop.limits:
            sampled = self._at_samples(limit)
            if box is not None and (always or limit.always):
                tolerance = 0.5 * self._margin * sampled.scale(box)
                sampled = views_between_samples(
                    self._loop, limit, sampled, self._given, box, tolerance
                )
            limits.append(sampled)
        return Problem(
            self._transition, self._noise, limits, self._names, self._constant, self._margin
        )

    def on_points(self, region: Region) -> Region:
        """A region of z, for points (x, plan)."""
        return region.seen_from(self.matrix, self.origin)

    def on_commands(self, region: Region) -> Region:
        """A region of z, for the loop at rest under a steady command."""
        return region.seen_from(self._steady, self.centre)

    def _maps(self, rows: Array, start: Array) -> Array:
        maps = rows @ start @ self._given
        maps[np.abs(maps) <= _ROUNDING * (np.abs(rows) @ np.abs(start) @ self._given_size)] = 0.0
        return np.asarray(maps)

    def _at_samples(self, limit: LoopLimit) -> Limit:
        segments = self._loop.segments
        maps = np.array([self._maps(limit.outputs, segment.start) for segment in segments])
        low, high = np.array([s.at_tick.extent(limit.outputs) for s in segments]).swapaxes(0, 1)
        allowance = np.zeros(len(maps))
        y = limit.outputs[:, 0]
        at_zero = y[0] + sum(
            c * y[list(m)].prod() for m, c in limit.curved.items() if m[-1] < len(y)
        )
        return Limit(
            limit.name,
            limit.curved,
            maps,
            low,
            high,
            allowance,
            limit.lower,
            limit.upper,
            len(maps),
            at_zero,
        )

    def _middle(self, steady: slice) -> Array:
        """The steady command that best centres the two-sided limits."""
        rows, wanted = [np.zeros(self._given.shape[1] - 1)[steady]], [0.0]
        for limit in self._loop.limits:
            width = limit.upper - limit.lower
            if math.isfinite(width):
                row = self._maps(limit.outputs, self._loop.segments[0].start)[0]
                rows.append(row[1:][steady] / width)
                wanted.append(((limit.upper + limit.lower) / 2 - row[0]) / width)
        sizes = np.abs(rows).max(axis=0)
        sizes[sizes == 0] = 1.0
        return np.asarray(np.linalg.lstsq(rows / sizes, wanted, rcond=1e-6)[0] / sizes)

    def _seen(self, transition: Array) -> NDArray[np.bool_]:
        loop = self._loop
        outputs = np.vstack([limit.outputs for limit in loop.limits])
        seen = np.zeros(len(transition), dtype=bool)
        for segment in loop.segments:
            for fraction in (0.0, 0.37, 1.0):
                moved = outputs @ exponential(segment.flow * segment.duration * fraction)
                seen |= self._maps(moved, segment.start)[:, 1:].any(axis=0)
        for _ in transition:
            seen |= transition[seen].any(axis=0)
        return seen
