"""A linear system of flows and ticks, and its exact map over one period."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy.linalg import expm, matrix_balance

from rgblocks.errors import ExtractionError, SizeLimitError
from rgblocks.modeling.clock import Clock
from rgblocks.sets.disturbance_set import DisturbanceSet
from rgblocks.sets.polynomials import Array
from rgblocks.sets.problem import powers

MAX_CELLS = 8192
MAX_TICKS_PER_PERIOD = 1000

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

    def pushes(self, noise: DisturbanceSet) -> list[DisturbanceSet]:
        """For each cell of age, all that a disturbance acting then can have added to e.

        The response on a cell is its cubic Hermite curve, whose integral against a bounded
        signal lies in the mean of its four control points' images, plus a bounded remainder.
        """
        flow, width, eye = self.flow, self.width, np.eye(len(self.flow))
        gains, slopes = self.moves @ flow, self.moves @ flow @ flow * (width / 3)
        fourth = noise.reach(gains @ np.linalg.matrix_power(flow, 4))
        found = []
        for j in range(self.count):
            points = np.array(
                [gains[j], gains[j] + slopes[j], gains[j + 1] - slopes[j + 1], gains[j + 1]]
            )
            remainder = DisturbanceSet(eye * (self.growth @ fourth[j]) * width**5 / 720).through(
                eye
            )
            found.append(noise.through(points * width / 4) + remainder)
        return found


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
        pushes = Grid(self.flow, seconds, 4).pushes(noise) if noise.through(self.flow) else []
        spread = self.carried.through(move)
        return move @ self.start, DisturbanceSet.total([spread, *pushes]) if pushes else spread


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
