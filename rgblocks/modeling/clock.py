"""Sample times as exact fractions, so that ticks of different clocks coincide exactly."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from rgblocks.errors import InputError
from rgblocks.modeling.uncertain import finite_number


def rational(seconds: float) -> Fraction:
    """The simplest fraction that `seconds` stands for: 0.01 is 1/100 and 1 / 30 is 1/30."""
    exact = Fraction(seconds)
    for digits in range(0, 400, 3):
        simple = exact.limit_denominator(10**digits)
        if abs(simple - exact) <= abs(exact) / 10**15:
            return simple
    return exact


def aligned(time: Fraction, periods: Iterable[Fraction]) -> Fraction:
    """`time` as an exact, simple multiple of a period from which only rounding parts it.

    pi / 100 and 3 pi / 100 round to unrelated fractions, whose ticks would never quite meet.
    """
    for period in periods:
        exact = period * (time / period).limit_denominator(100)
        if abs(exact - time) <= time * 4 / 10**15:
            return exact
    return time


def duration(value: object, what: str) -> Fraction:
    """A checked, positive length of time."""
    seconds = finite_number(value, what)
    if seconds <= 0:
        raise InputError(f"{what} is {value!r}. Give a time above 0, in seconds.")
    return rational(seconds)


@dataclass(frozen=True, order=True)
class Clock:
    """Ticks at offset + k period, for k = 0, 1, ..."""

    period: Fraction
    offset: Fraction = Fraction(0)

    @classmethod
    def checked(cls, dt: object, offset: object, owner: str) -> Clock:
        period = duration(dt, f"{owner}: dt")
        start = rational(finite_number(offset, f"{owner}: offset"))
        if not 0 <= start < period:
            raise InputError(f"{owner}: offset is {offset!r}. Give 0 <= offset < dt = {dt!r}.")
        return cls(period, start)

    def aligned_with(self, periods: Sequence[Fraction]) -> Clock:
        period = aligned(self.period, periods)
        return Clock(period, aligned(self.offset, [period, *periods]))

    def ticks_before(self, end: Fraction) -> list[Fraction]:
        count = math.ceil((end - self.offset) / self.period)
        return [self.offset + k * self.period for k in range(count)]

    def ticks_at(self, time: Fraction) -> bool:
        return (time - self.offset) % self.period == 0

    def divides(self, period: Fraction) -> bool:
        return period % self.period == 0
