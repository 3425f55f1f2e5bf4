"""A linear loop of flows and ticks whose coefficients are functions of constant parameters."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rgblocks.sets.hull.enclosed import Enclosed, Terms
from rgblocks.sets.polynomials import Array, Polynomial


@dataclass(frozen=True, eq=False)
class Tick:
    """The slots pass through each of `samples` and then `update`, and flow for `duration`."""

    samples: list[Array]
    update: Array
    duration: float


@dataclass(frozen=True, eq=False)
class FamilyLimit:
    """A limit on y0 + curved(y, theta), where y are these `outputs` of the family.

    It holds `always` or at the ticks. With `inside_ticks` it also holds before their updates.
    """

    name: str
    outputs: slice
    curved: Polynomial
    lower: float
    upper: float
    always: bool
    inside_ticks: bool

    @property
    def polynomial(self) -> Polynomial:
        return {(0,): 1.0, **self.curved}


@dataclass(frozen=True, eq=False)
class Family:
    """Over a period the slots start at `enter` z, and then z+ = `leave` slots + `carry` z.

    z = (1, transient, steady command), where the transient has `decaying` entries. `flow`,
    `outputs` and the ticks' matrices are stacks: the sum of each layer times its factor.
    `factors(terms, lower, upper)` encloses those over a box of parameters, as a column. `noise`
    has the vertices of each disturbance: an array (slot, disturbance, vertex).
    """

    parameters: list[str]
    lower: Array
    upper: Array
    nominal: Array
    factors: Callable[[Terms, Array, Array], Enclosed]
    flow: Array
    ticks: list[Tick]
    outputs: Array
    limits: list[FamilyLimit]
    noise: Array
    enter: Array
    leave: Array
    carry: Array
    decaying: int

    @property
    def size(self) -> int:
        return len(self.carry)

    @property
    def transient(self) -> slice:
        return slice(1, 1 + self.decaying)

    @property
    def commands(self) -> slice:
        return slice(1 + self.decaying, None)

    def seen_through(self, change: Array) -> Family:
        """The same loop for the coordinates `change` z."""
        back = np.linalg.inv(change)
        return dataclasses.replace(
            self,
            enter=self.enter @ back,
            leave=change @ self.leave,
            carry=change @ self.carry @ back,
        )

    def where(self, point: Array) -> str:
        return ", ".join(f"{n} = {v:.6g}" for n, v in zip(self.parameters, point, strict=True))
