"""Enclosing one period: the flow on halves, quarters, ... of each segment, and the ticks.

A path's distance from its chord follows from its second differences at ever finer strides. That
stays small for a stiff mode once the mode has died, which a bound by derivatives would not.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm, matrix_balance

from rgblocks.errors import SizeLimitError
from rgblocks.sets.hull.enclosed import Enclosed
from rgblocks.sets.hull.family import Family
from rgblocks.sets.polynomials import Array

# Over 8 strides a path is within 8 * 8 / 8 second differences of its chord.
LEVELS_A_GROUP = 3
_SERIES_ORDER = 14
_FINEST_PIECE = 30
_PUSHES_A_PERIOD = 16
_PUSH_ACCURACY = 0.01
MAX_PUSHES = 4000


def _growth(sizes: Array) -> Array:
    """expm of a matrix of sizes, less the identity, whatever the units."""
    balanced, (scale, _) = matrix_balance(sizes, permute=False, separate=True)
    size = len(sizes)
    integral = expm(np.block([[balanced, np.eye(size)], [np.zeros((size, 2 * size))]]))[
        :size, size:
    ]
    return np.asarray(sizes @ np.abs(integral * scale[:, None] / scale))


class Halvings:
    """The flow over a duration halved `level` times. From `base` on, a series is accurate."""

    def __init__(self, flow: Enclosed, outputs: Enclosed, duration: float) -> None:
        self._outputs, self._eye = outputs, np.eye(len(flow.radius))
        speed = float(np.abs(np.linalg.eigvals(flow.size)).max()) * duration
        self.base = max(math.ceil(math.log2(2 * speed)), 0) if speed else 0
        step = flow * (duration / 2**self.base)
        self._sizes, self._series = step.size, [step]
        for order in range(2, _SERIES_ORDER + 1):
            self._series.append(self._series[-1] @ step * (1 / order))
        self._rest = self._series[-1].size @ _growth(self._sizes)
        self._moves: dict[int, Enclosed] = {}
        self._drifts: dict[int, tuple[Array, Array]] = {}
        self._bends: dict[int, Enclosed] = {}

    def move(self, level: int) -> Enclosed:
        if level not in self._moves:
            if level < self.base:
                self._moves[level] = self.move(level + 1) @ self.move(level + 1)
            else:
                share = 0.5 ** (level - self.base)
                total = Enclosed.exactly(self._outputs.terms, self._eye)
                for order, term in enumerate(self._series, start=1):
                    total += term * share**order
                self._moves[level] = total.widened(self._rest * share**_SERIES_ORDER)
        return self._moves[level]

    def _drift(self, level: int) -> tuple[Array, Array]:
        """The most that the slots, and the outputs, change within the time, per slot."""
        if level not in self._drifts:
            if level >= self.base:
                slots = _growth(self._sizes * 0.5 ** (level - self.base))
                self._drifts[level] = slots, self._outputs.size @ slots
            else:
                half, (slots, outputs) = self.move(level + 1), self._drift(level + 1)
                seen = self._outputs @ half
                self._drifts[level] = (
                    np.maximum(slots, (half - self._eye).size + half.size @ slots),
                    np.maximum(outputs, (seen - self._outputs).size + seen.size @ slots),
                )
        return self._drifts[level]

    def _bend(self, stride: int) -> Enclosed:
        """8 second differences at this level."""
        if stride not in self._bends:
            change = self.move(stride) - self._eye
            self._bends[stride] = change @ change * 8.0
        return self._bends[stride]

    def sag(self, start: Enclosed, level: int) -> tuple[Array, Array]:
        """How far the outputs, and the slots, get from their chord over the time from `start`."""
        bends, stride = [], level
        while stride < self.base:
            stride += LEVELS_A_GROUP
            bends.append(self._bend(stride))
        bends.append(self._series[1] * (0.25 ** (stride - self.base) / 4))
        bent = [bend @ start for bend in bends]
        slots, (slot_drift, output_drift) = sum(b.size for b in bent), self._drift(level)
        outputs = sum((self._outputs @ b).size for b in bent) + output_drift @ slots
        return outputs, slots + slot_drift @ slots


@dataclass(frozen=True, eq=False)
class Piece:
    """A stretch of a segment, or with no `segment` one instant.

    The slots go from `start` to `end`. Their columns are the `width` entries of z, then the
    vertices of the pushes that the period has carried so far, then of the disturbances' rates.
    """

    outputs: Enclosed
    start: Enclosed
    end: Enclosed
    width: int
    segment: EnclosedSegment | None = None
    level: int = 0
    index: int = 0

    @cached_property
    def ends(self) -> Enclosed:
        """The outputs at the start, then at the end."""
        return Enclosed.joined([self.outputs @ self.start, self.outputs @ self.end], 0)

    @cached_property
    def chord(self) -> Enclosed:
        """The rows on z of the outputs' middle, then of half their change."""
        mix = np.kron([[0.5, 0.5], [-0.5, 0.5]], np.eye(len(self.outputs.radius)))
        return self.ends.part(columns=slice(self.width)).mixed(np.asarray(mix, float))

    @cached_property
    def sags(self) -> tuple[Array, Array]:
        if self.segment is None:
            return np.zeros(
                (len(self.outputs.radius), self.start.radius.shape[1])
            ), 0 * self.start.radius
        return self.segment.halvings.sag(self.start, self.level)

    @cached_property
    def halves(self) -> tuple[Piece, ...]:
        if self.segment is None or self.level >= self.segment.halvings.base + _FINEST_PIECE:
            return ()
        middle = self.segment.halvings.move(self.level + 1) @ self.start
        return tuple(
            Piece(self.outputs, *ends, self.width, self.segment, self.level + 1, 2 * self.index + i)
            for i, ends in enumerate([(self.start, middle), (middle, self.end)])
        )


class EnclosedSegment:
    """From one tick to the next. `sampled` is the instant inside the tick, `ticked` after it."""

    def __init__(
        self,
        period: Period,
        sampled: Enclosed,
        ticked: Enclosed,
        duration: float,
        halvings: Halvings,
    ) -> None:
        family, self.halvings = period.family, halvings
        self.sampled, self.ticked = (
            Piece(period.outputs, x, x, family.size) for x in (sampled, ticked)
        )
        # A disturbance's own slot is drawn afresh at each instant, so it carries nothing on.
        forget = np.diag(np.where(family.noise.any(axis=(1, 2)), 0.0, 1.0))
        carried = period.without_idle(ticked.part(columns=slice(family.size, None)).mixed(forget))
        start = Enclosed.joined([ticked.part(columns=slice(family.size)), carried, period.rates], 1)
        self.carried = slice(family.size, family.size + carried.radius.shape[1])
        self.whole = Piece(period.outputs, start, halvings.move(0) @ start, family.size, self)
        grid = self._grid(self.whole, period.coarsest_push) if period.rates.radius.size else []
        self.push_ends = np.array([(piece.index + 1) / 2**piece.level for piece in grid])
        rates = slice(self.carried.stop, None)
        # What the disturbances add while each piece of the grid goes by: by the trapezoid rule,
        # which is an upper bound for a chord.
        self.pushes = [
            Enclosed.joined(
                [
                    x.part(columns=rates).widened(piece.sags[1][:, rates])
                    for x in (piece.start, piece.end)
                ],
                1,
            )
            * (duration / 2 ** (piece.level + 1))
            for piece in grid
        ]
        self.end = Enclosed.joined(
            [self.whole.end.part(columns=slice(self.carried.stop)), *self.pushes], 1
        )

    def _grid(self, piece: Piece, coarsest: int) -> list[Piece]:
        rates = slice(self.carried.stop, None)
        if piece.level >= self.halvings.base + 3 and piece.level >= coarsest:
            return [piece]
        if piece.level >= coarsest:
            reached = np.maximum(piece.start.size, piece.end.size)[:, rates]
            # A rate that was large for an instant counts for as much as it added.
            early = self._added[:, rates] * 2**piece.level
            if (piece.sags[1][:, rates] <= _PUSH_ACCURACY * (reached + early)).all():
                return [piece]
        return [part for half in piece.halves for part in self._grid(half, coarsest)]

    @cached_property
    def _added(self) -> Array:
        """Roughly the mean size of each column over the segment."""
        piece, means = self.whole, [self.whole.end.size]
        for _ in range(self.halvings.base):
            piece = piece.halves[0]
            means.append(piece.end.size / 2**piece.level)
        return np.asarray(np.max(means, axis=0))


class Period:
    """`step` is the map of z over the period, and `pushes` the vertices that are added to it."""

    def __init__(self, family: Family, combined: Callable[[Array], Enclosed]) -> None:
        self.family, self.outputs = family, combined(family.outputs)
        flow, terms = combined(family.flow), self.outputs.terms
        self.drawn = Enclosed.exactly(terms, family.noise.reshape(len(family.noise), -1))
        self.rates = self.without_idle(flow @ self.drawn)
        self.coarsest_push = max(math.ceil(math.log2(_PUSHES_A_PERIOD / len(family.ticks))), 0)
        durations = {tick.duration for tick in family.ticks}
        halvings = {duration: Halvings(flow, self.outputs, duration) for duration in durations}
        state = Enclosed.exactly(terms, family.enter)
        self.segments: list[EnclosedSegment] = []
        for tick in family.ticks:
            state = Enclosed.joined([state, self.drawn], 1)
            for sample in tick.samples:
                state = combined(sample) @ state
            ticked = combined(tick.update) @ state
            self.segments.append(
                EnclosedSegment(self, state, ticked, tick.duration, halvings[tick.duration])
            )
            state = self.segments[-1].end
            if state.radius.shape[1] > MAX_PUSHES:
                raise SizeLimitError(
                    f"The disturbances act at over {MAX_PUSHES} points of one period. Give the"
                    " governor a shorter dt."
                )
        moved = state.mixed(family.leave)
        self.step = moved.part(columns=slice(family.size)) + family.carry
        self.pushes = self.without_idle(moved.part(columns=slice(family.size, None)))

    def without_idle(self, pushes: Enclosed) -> Enclosed:
        vertices = self.family.noise.shape[2]
        moving = pushes.size.any(axis=0).reshape(-1, vertices).any(axis=1)
        return pushes.part(columns=np.repeat(moving, vertices))
