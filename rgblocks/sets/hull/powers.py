"""Enclosing every power of the period's map, by doubling. A slow pole costs a few more levels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgblocks.sets.hull.enclosed import Enclosed
from rgblocks.sets.hull.period import LEVELS_A_GROUP
from rgblocks.sets.polynomials import Array

_MOST_LEVELS = 44
_DECAYED = 1e-14
_BLOWN_UP = 1e30


class Powers:
    """`doubled[j]` is the map over 2^j periods, and `largest[j]` bounds those over no more.

    If the transient is shown to decay, the loop is `stable` for every parameter value.
    """

    def __init__(self, step: Enclosed, transient: slice) -> None:
        self.transient, self._eye = transient, np.eye(len(step.radius))
        self.doubled, self.largest = [step], [np.maximum(self._eye, step.size)]
        while len(self.doubled) < _MOST_LEVELS and _DECAYED < self._left() < _BLOWN_UP:
            last, within = self.doubled[-1], self.largest[-1]
            self.doubled.append(last @ last)
            self.largest.append(
                np.maximum(within, np.minimum(last.size @ within, within @ last.size))
            )
        self.stable = self._left() <= _DECAYED
        self._known = {0: Enclosed.exactly(step.terms, self._eye)}
        self._bends: dict[int, Enclosed] = {}

    def _left(self) -> float:
        return float(self.doubled[-1].size[self.transient, self.transient].sum())

    @cached_property
    def for_ever(self) -> Array:
        """A bound on the map over any number of periods."""
        multiples = np.maximum(self._eye, self.doubled[-1].size)
        multiples[self.transient] += (
            2 * _DECAYED * multiples[self.transient].max(axis=0, initial=0.0)
        )
        multiples[self.transient, self.transient] = 2 * _DECAYED
        return np.asarray(np.maximum(self.largest[-1], multiples @ self.largest[-1]))

    def at(self, steps: int) -> Enclosed:
        if steps not in self._known:
            level = (steps & -steps).bit_length() - 1
            earlier, last = steps - 2**level, self.doubled[level]
            self._known[steps] = self.at(earlier) @ last if earlier else last
        return self._known[steps]

    def bend(self, level: int) -> Enclosed:
        """The second difference at a stride of 2^level periods."""
        if level not in self._bends:
            change = self.doubled[level] - self._eye
            self._bends[level] = change @ change
        return self._bends[level]

    @cached_property
    def all_time(self) -> Span:
        return Span(self, 0, None)

    @cached_property
    def settled(self) -> Span:
        return Span(self, 2 ** (len(self.doubled) - 1), None)


@dataclass(frozen=True, eq=False)
class Span:
    """The 2^level periods from `first` on; with no level, all of them."""

    powers: Powers
    first: int
    level: int | None

    @property
    def last(self) -> int | None:
        """Where the chord ends."""
        if self.level is None:
            return None
        return self.first + 2**self.level if self.level else self.first

    @cached_property
    def bends(self) -> list[Enclosed]:
        """A row is within the sum of |row bend| `spread` of its chord."""
        start, level, found = self.powers.at(self.first), self.level, []
        if level is None:
            return [start]
        while level:
            stride = max(level - LEVELS_A_GROUP, 0)
            found.append(start @ self.powers.bend(stride) * (4 ** (level - stride) / 8))
            level = stride
        return found

    @cached_property
    def spread(self) -> Array:
        powers = self.powers
        if self.level is not None:
            return powers.largest[self.level]
        moving = np.zeros(powers.for_ever.shape)
        moving[powers.transient] = (powers.for_ever + np.eye(len(moving)))[powers.transient]
        return moving

    @cached_property
    def columns(self) -> Enclosed:
        """Side by side: the chord's middle, half its change, and the bends."""
        start, end = self.powers.at(self.first), self.powers.at(self.last or self.first)
        change = (end - start) * 0.5 if end is not start else start * 0.0
        return Enclosed.joined([(start + end) * 0.5, change, *self.bends], 1)

    @cached_property
    def largest(self) -> Array:
        within = self.powers.for_ever if self.level is None else self.spread
        start = self.powers.at(self.first).size
        return np.asarray(np.minimum(start @ within, within @ start))

    @cached_property
    def halves(self) -> tuple[Span, ...]:
        powers, first, level = self.powers, self.first, self.level
        if level is None:
            if first >= powers.settled.first:
                return ()
            return Span(powers, first, max(first.bit_length() - 1, 0)), Span(
                powers, 2 * first or 1, None
            )
        if not level:
            return ()
        return Span(powers, first, level - 1), Span(powers, first + 2 ** (level - 1), level - 1)
