"""The coordinates in which a set is built: the loop and its plan, about their steady state."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from rgblocks.compiler.hybrid import exponential
from rgblocks.compiler.intersample import views_between_samples
from rgblocks.compiler.loop import Loop, LoopLimit
from rgblocks.compiler.observability import ROUNDING, derivatives, visible_part
from rgblocks.compiler.rounding import FLOAT_ERROR, rounding_errors
from rgblocks.governors import Prediction
from rgblocks.sets.disturbance_set import DisturbanceSet
from rgblocks.sets.polynomials import Array
from rgblocks.sets.problem import (
    MAX_HORIZON,
    Box,
    Limit,
    Problem,
    decay_steps,
    powers,
    steady_state,
)
from rgblocks.sets.region import Region

# Over a segment this many time constants long, a mode all but vanishes.
_STIFF = 5.0
_BOUND_FACTOR = 3.0


class ErrorCoordinates:
    """z = (x - its steady value under s, m, s - centre), for a plan (m, s).

    With a `target`, s is fixed there. Whatever no limit can see is left out.
    `artificial_bounds` limit the size of some decaying coordinates, by their index.
    """

    def __init__(
        self,
        loop: Loop,
        prediction: Prediction,
        margin: float,
        target: Array | None = None,
        artificial_bounds: Mapping[int, float] | None = None,
    ) -> None:
        self._loop, self._margin, self.artificial_bounds = (
            loop,
            margin,
            dict(artificial_bounds or {}),
        )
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
        rows = self._readings()
        # Decaying and constant coordinates cannot hide each other, so each kind is reduced alone.
        steady = rows[:, s] if target is None else np.zeros_like(rows[:, s])
        parts = [
            visible_part(rows[:, : s.start], transition[: s.start, : s.start]),
            visible_part(steady, transition[s, s]),
        ]
        seen = np.concatenate([kept for kept, _ in parts])
        merge = block_diag(*(merge for _, merge in parts))
        self._given, self._given_size = (
            a[:, np.append(True, seen)] for a in (given, self._given_size)
        )
        self._transition, self._constant = merge @ transition[:, seen], int(seen[s].sum())
        self._noise = loop.spread.through(merge[:, x])
        plan = [f"the planned {loop.inputs[i % width]}" for i in range(transient)]
        self._names = np.array([*loop.states, *plan, *loop.inputs])[seen].tolist()
        self.matrix = np.eye(size)
        self.matrix[x, s] = -rest[:, 1:]
        self.matrix = merge @ self.matrix
        self.origin = np.concatenate([given[1 : 1 + count, 0], np.zeros(transient), self.centre])
        self._steady = merge[:, s]

    def problem(self, box: Box | None = None, always: bool = False) -> Problem:
        """The limits at the samples and, given a box that holds z, between them where asked."""
        limits = []
        for limit, rounding in zip(self._loop.limits, self.rounding, strict=True):
            sampled = self._at_samples(limit, self._early if always or limit.always else [])
            if box is not None and (always or limit.always):
                tolerance = 0.5 * self._margin * sampled.scale(box)
                sampled = views_between_samples(
                    self._loop, limit, sampled, self._given, box, tolerance
                )
            limits.append(sampled.blurred(rounding))
        for i, size in self.artificial_bounds.items():
            maps, calm = np.eye(len(self._names) + 1)[None, None, 1 + i], np.zeros((1, 1))
            name = f"transient of {self._names[i]}"
            limits.append(Limit(name, {}, maps, calm, calm, calm[0], -size, size))
        return Problem(
            self._transition, self._noise, limits, self._names, self._constant, self._margin
        )

    def limit_at(self, index: int, fraction: float) -> Limit:
        """A limit with one view, at this fraction of the period."""
        limit, (start, noise) = self._loop.limits[index], self._loop.slots_at(fraction)
        low, high = np.array(noise.extent(limit.outputs))[:, None]
        view = dataclasses.replace(
            self._at_samples(limit, []),
            maps=self._maps(limit.outputs, start)[None],
            noise_low=low,
            noise_high=high,
        )
        return view.blurred(self.rounding[index])

    @cached_property
    def rounding(self) -> list[Array]:
        return rounding_errors(self._loop, self._given[:, 0])

    def bound_artificially(self, lower: Array, upper: Array) -> bool:
        """Bound the states that the limits leave open, far beyond where the others can drive them.

        A filter whose output has only an upper limit is such a state. False if that cannot be done.
        """
        problem, width = self.problem(), len(self.centre)
        sizes = np.maximum(np.abs(lower), np.abs(upper))
        loose = ~np.isfinite(sizes)
        own = problem.transition[loose][:, loose]
        if self._constant < width or not loose.any() or loose[-width:].any():
            return False
        if np.abs(np.linalg.eigvals(own)).max() >= 1:
            return False
        count = decay_steps(own, 0.01)
        if count > MAX_HORIZON:
            return False
        ahead = powers(np.eye(len(own)), own, count)
        jumps = np.abs(self.matrix[loose, -width:]) @ (upper - lower)[-width:]
        driven = np.abs(ahead @ problem.transition[loose][:, ~loose]) @ sizes[~loose]
        pushed = problem.noise.reach(ahead @ np.eye(len(sizes))[loose])
        reach = (np.abs(ahead) @ jumps).max(axis=0) + (driven + pushed).sum(axis=0)
        if not reach.all():
            return False
        self.artificial_bounds.update(
            zip(np.flatnonzero(loose).tolist(), _BOUND_FACTOR * reach, strict=True)
        )
        return True

    def on_points(self, region: Region) -> Region:
        """A region of z, for points (x, plan)."""
        return region.seen_from(self.matrix, self.origin)

    def on_commands(self, region: Region) -> Region:
        """A region of z, for the loop at rest under a steady command."""
        return region.seen_from(self._steady, self.centre)

    def _maps(self, rows: Array, start: Array) -> Array:
        maps = rows @ start @ self._given
        noise = np.full(maps.shape[-1], ROUNDING)
        noise[0] = FLOAT_ERROR  # the constant may be a small step from a far origin
        maps[np.abs(maps) <= noise * (np.abs(rows) @ np.abs(start) @ self._given_size)] = 0.0
        return np.asarray(maps)

    @cached_property
    def _early(self) -> list[tuple[Array, Array]]:
        """(move, start) for instants just after each tick, where a stiff mode is still alive.

        Only these can bound such a mode. They count as samples, of the undisturbed motion.
        """
        segments = self._loop.segments
        speed = float(np.abs(np.linalg.eigvals(segments[0].flow)).max())
        return [
            (exponential(segment.flow * 3**k / speed), segment.start)
            for segment in segments
            if speed * segment.duration > _STIFF
            for k in range(int(math.log(speed * segment.duration, 3)))
        ]

    def _ticks(self, limit: LoopLimit) -> list[tuple[Array, DisturbanceSet]]:
        """Each segment's start; then the inside of any tick that a limit's outputs tell from it.

        A residual's range may mix a state with a signal that is sampled just before its update.
        """
        segments = self._loop.segments
        return [(segment.start, segment.at_tick) for segment in segments] + [
            segment.within_tick
            for segment in segments
            if (limit.outputs @ (segment.within_tick[0] - segment.start)).any()
        ]

    def _at_samples(self, limit: LoopLimit, early: list[tuple[Array, Array]]) -> Limit:
        maps = np.array(
            [self._maps(limit.outputs, start) for start, _ in self._ticks(limit)]
            + [self._maps(limit.outputs @ move, start) for move, start in early]
        )
        noise = np.array([spread.extent(limit.outputs) for _, spread in self._ticks(limit)])
        low, high = np.pad(noise, ((0, len(early)), (0, 0), (0, 0))).swapaxes(0, 1)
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

    def _readings(self) -> Array:
        """Rows on z that fix the limits' outputs over a whole period."""
        loop = self._loop
        outputs = np.vstack([limit.outputs for limit in loop.limits])
        # A fast transient is over before any later instant that is tried; derivatives show it.
        slopes = list(derivatives(outputs, loop.segments[0].flow))
        rows = []
        for segment in loop.segments:
            later = [outputs @ exponential(segment.flow * segment.duration * f) for f in (0.37, 1)]
            rows.append(self._maps(np.vstack([outputs, *later, *slopes]), segment.start)[:, 1:])
            rows.append(self._maps(outputs, segment.within_tick[0])[:, 1:])
        return np.vstack(rows)
