"""A nonlinear loop under a held command, as data: numbered operations and the routines on them."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rgblocks.sets.polynomials import Array

# As in arithmetic.c.
Kind = enum.IntEnum(
    "Kind",
    "SUM PRODUCT EXTREME ABOVE AT_LEAST FLOOR SELECT SINE EXP LOG POWER ATAN TANH ASIN",
    start=0,
)
OPERATION = np.dtype([("kind", "i4"), ("arguments", "i4", 3), ("numbers", "f8", 3)], align=True)


@dataclass(frozen=True)
class Sequence:
    """The operations to run, and the registers that then hold the results."""

    steps: tuple[int, ...] = ()
    outputs: tuple[int, ...] = ()


@dataclass(frozen=True, kw_only=True)
class TapeTick:
    """`sample` renews the states `sampled` in that order, then `update` renews `updated`."""

    sample: Sequence
    sampled: tuple[int, ...]
    update: Sequence
    updated: tuple[int, ...]
    duration: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Tape:
    """The inputs are the states, the commands, the parameters, then the disturbances.

    The governor reads the first `read` states; the rest are held signals that its tick renews.
    `flow` gives the rates, then the limits. `rest` is the same, with the next value in place of the
    rate for a state that is not `flowing`. A side is an upper limit, then minus the lower one.
    `lower`, `upper` and `nominal` span the parameters and the disturbances.
    """

    operations: NDArray[np.void]
    fixed: Sequence
    flow: Sequence
    rest: Sequence
    ticks: list[TapeTick]
    flowing: NDArray[np.bool_]
    read: int
    commands: int
    parameters: list[str]
    lower: Array
    upper: Array
    nominal: Array
    limits: list[str]
    bounds: Array
    always: NDArray[np.bool_]

    @property
    def states(self) -> int:
        return len(self.flowing)

    @property
    def parameter_count(self) -> int:
        return len(self.parameters)

    @property
    def period(self) -> float:
        return sum(tick.duration for tick in self.ticks)

    @cached_property
    def half(self) -> Array:
        return (self.upper - self.lower) / 2

    @property
    def jumps(self) -> bool:
        return not self.flowing.all()

    def whole_cell(self) -> Array:
        """The middle and half of the parameters and disturbances, as a new array."""
        return np.array([self.lower + self.half, self.half])

    def limit_of(self, excess: Array) -> str:
        """The limit whose side has the greatest excess."""
        return self.limits[int(excess.argmax()) // 2]

    def sides(self, values: Array) -> Array:
        """From the limits' values, or rows for them, to the sides'."""
        return np.stack([values, -values], axis=1).reshape(-1, *values.shape[1:])
