"""A linear system of flows and ticks, and its exact map over one period."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm, matrix_balance

from rgblocks.errors import ExtractionError, SizeLimitError
from rgblocks.modeling.clock import Clock
from rgblocks.sets.disturbance_set import DisturbanceSet
from rgblocks.sets.polynomials import Array
from rgblocks.sets.problem import powers

MAX_CELLS = 8192
MAX_TICKS_PER_PERIOD = 1000
# Cells are joined while their remainders add up to less than this share of a slot's spread.
_NEGLIGIBLE = 1e-7
_FEWEST_PIECES = 32

Assignment = tuple[Clock, int, Array]


@dataclass(frozen=True, eq=False)
class Hybrid:
    """A vector e of slots, with de/dt = flow e between ticks.

    At a tick each of `samples` sets e[slot] = row . e in turn, and then all `updates` do at once.
    `given` lists the slots that a period starts from: the constant 1, states, inputs, then
    disturbances. `noise` is how far the disturbances' slots may be from their centre at any time.
    """

    flow: Array
    samples: list[Assignment]
    updates: list[Assignment]
    given: list[int]
    noise: DisturbanceSet

    def tick(self, time: Fraction) -> tuple[Array, Array]:
        """The maps from e to e after the samples, and after the updates too."""
        sampled = np.eye(len(self.flow))
        for slot, row in ticks_at(time, self.samples):
            sampled[slot] = row @ sampled
        updated = sampled.copy()
        for slot, row in ticks_at(time, self.updates):
            updated[slot] = row @ sampled
        return sampled, updated


def ticks_at(time: Fraction, assignments: list[Assignment]) -> list[tuple[int, Array]]:
    return [(slot, row) for clock, slot, row in assignments if clock.ticks_at(time)]


def exponential(matrix: Array) -> Array:
    """expm, made indifferent to units, and exactly zero where no path leads."""
    balanced, (scale, _) = matrix_balance(matrix, permute=False, separate=True)
    reach = 1.0 * ((matrix != 0) | np.eye(len(matrix), dtype=bool))
    for _ in range(len(matrix).bit_length()):
        reach = np.sign(reach @ reach)
    # Slots that never move can be scaled at will. Small columns keep expm's squaring short.
    fixed = ~matrix.any(axis=1)
    shrink = np.where(fixed, 2.0 ** -np.ceil(np.log2(1 + np.abs(balanced).sum(axis=0))), 1.0)
    scale = scale * shrink
    return np.asarray(expm(balanced * shrink) * scale[:, None] / scale * reach)


class Grid:
    """A flow on equal cells, short enough for simple bounds on what happens inside each."""

    def __init__(self, flow: Array, duration: float, least: int) -> None:
        speed = float(np.abs(np.linalg.eigvals(np.abs(flow))).max()) * duration
        if speed > MAX_CELLS:
            raise SizeLimitError(
                f"The loop has a mode about {speed:.3g} times faster than its sampling; bounds"
                f" between samples allow {MAX_CELLS}. Sample faster, or leave that mode out."
            )
        self.count = min(2 ** math.ceil(math.log2(max(4 * speed, least))), MAX_CELLS)
        self.flow, self.width = flow, duration / self.count
        self.moves = powers(np.eye(len(flow)), exponential(flow * self.width), self.count + 1)
        self.growth = np.abs(exponential(np.abs(flow) * self.width))

    def pushed(self, noise: DisturbanceSet) -> DisturbanceSet:
        """All that a disturbance acting throughout can have added to e at the end."""
        bends = self._bends(noise)
        nodes = self._graded(noise, bends)
        lengths = np.diff(nodes) * self.width
        box = DisturbanceSet(np.diag(lengths**5 @ np.maximum.reduceat(bends, nodes[:-1])))
        parts = [noise.through(points) for points in self._control_points(nodes)]
        return DisturbanceSet.total([*parts, box.through(np.eye(len(self.flow)))])

    def pushes(self, noise: DisturbanceSet, outputs: Array) -> Array:
        """(low, high) of what a disturbance can have added to each output, by its cell of age."""
        slack = self.width**5 * self._bends(noise) @ np.abs(outputs).T
        stacks = self._control_points(np.arange(self.count + 1))
        extents = [noise.extent(outputs @ points) for points in stacks]
        return np.asarray(np.sum(extents, axis=0) + np.array([-slack, slack]))

    def _control_points(self, nodes: NDArray[np.int_]) -> Iterator[Array]:
        """Four stacks of maps, each with one for every piece of age between two nodes.

        The response on a piece is its cubic Hermite curve, whose integral against a bounded
        signal lies in the sum of the disturbances' images under these, plus a bounded remainder.
        """
        lengths = np.diff(nodes)[:, None, None] * self.width
        gains = self.moves[nodes] @ self.flow
        slopes = gains @ self.flow / 3
        yield gains[:-1] * lengths / 4
        yield (gains[:-1] + slopes[:-1] * lengths) * lengths / 4
        yield (gains[1:] - slopes[1:] * lengths) * lengths / 4
        yield gains[1:] * lengths / 4

    def _bends(self, noise: DisturbanceSet) -> Array:
        """By cell and slot. A piece's remainder is its largest one times its length to the 5th."""
        fourth = noise.reach(self.moves[:-1] @ self.flow @ np.linalg.matrix_power(self.flow, 4))
        return np.asarray(fourth @ self.growth.T / 720)

    def _graded(self, noise: DisturbanceSet, bends: Array) -> NDArray[np.int_]:
        """Nodes that join cells into longer pieces at ages where the fast modes have died."""
        allowed = _NEGLIGIBLE * noise.reach(self.moves @ self.flow).mean(axis=0)
        starts = np.ones(self.count + 1, dtype=bool)
        for power in range(1, (self.count // _FEWEST_PIECES).bit_length()):
            cells = 2**power
            worst = bends.reshape(-1, cells, len(self.flow)).max(axis=1)
            smooth = (worst * (cells * self.width) ** 4 <= allowed).all(axis=1)
            starts[:-1].reshape(-1, cells)[smooth, 1:] = False
        return np.flatnonzero(starts)


@dataclass(frozen=True, eq=False)
class Segment:
    """The time from one tick to the next. `start` maps the given slots to e just after the tick.

    `at_tick` is the disturbances' effect on e at the tick itself, their own slots included, and
    `carried` the part of it that the flow carries on. `within_tick` is `start` and `at_tick` after
    the samples but before the updates, which is what the sampled blocks read.
    """

    flow: Array
    duration: float
    start: Array
    at_tick: DisturbanceSet
    carried: DisturbanceSet
    within_tick: tuple[Array, DisturbanceSet]

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.flow, self.duration, 32)

    def after(self, seconds: float, noise: DisturbanceSet) -> tuple[Array, DisturbanceSet]:
        """`start` and `at_tick`, some time into the segment."""
        if seconds <= 1e-9 * self.duration:
            return self.start, self.at_tick
        state, spread = self.carried_on(seconds, noise)
        return state, spread + noise

    def carried_on(self, seconds: float, noise: DisturbanceSet) -> tuple[Array, DisturbanceSet]:
        """`start` and `carried`, after flowing for `seconds` under `noise`."""
        move = exponential(self.flow * seconds)
        spread = self.carried.through(move)
        if noise.through(self.flow):
            spread = DisturbanceSet.total([spread, Grid(self.flow, seconds, 4).pushed(noise)])
        return move @ self.start, spread


def instants_of(clocks: set[Clock], period: Fraction) -> list[Fraction]:
    """When any of the clocks ticks within a period, from 0 on."""
    for clock in sorted(clock for clock in clocks if not clock.divides(period)):
        raise ExtractionError(
            f"A constraint depends on a signal sampled every {float(clock.period):g} s, which does"
            f" not go a whole number of times into the governor's {float(period):g} s. Give the"
            " governor a dt that is a multiple of it."
        )
    if sum(period / clock.period for clock in clocks) > MAX_TICKS_PER_PERIOD:
        raise SizeLimitError(
            f"The loop's clocks tick more than {MAX_TICKS_PER_PERIOD} times in their common period"
            f" of {float(period):g} s. Bring the rates closer together."
        )
    return sorted({Fraction(0), *(t for clock in clocks for t in clock.ticks_before(period))})


def one_period(
    hybrid: Hybrid, period: Fraction, watched: Iterable[Clock] = ()
) -> tuple[list[Segment], Array, DisturbanceSet]:
    """The period's segments, the map from the given slots to e at its end, and the spread there.

    A segment also starts at each tick of `watched`, though nothing may change there.
    """
    clocks = {clock for clock, _, _ in hybrid.samples + hybrid.updates}.union(watched)
    instants = instants_of(clocks, period)
    size = len(hybrid.flow)
    state, spread = np.eye(size)[:, hybrid.given], DisturbanceSet.none(size)
    forgetting = np.diag(hybrid.noise.reach(np.eye(size)) == 0).astype(float)
    segments = []
    for now, then in zip(instants, [*instants[1:], period], strict=True):
        duration, (sampled, jump) = float(then - now), hybrid.tick(now)
        within = sampled @ state, (spread + hybrid.noise).through(sampled)
        state, at_tick = jump @ state, (spread + hybrid.noise).through(jump)
        carried = at_tick.through(forgetting)
        segments.append(Segment(hybrid.flow, duration, state, at_tick, carried, within))
        state, spread = segments[-1].carried_on(duration, hybrid.noise)
    return segments, state, spread
