"""The sets that a method builds."""

from __future__ import annotations

from dataclasses import dataclass

from rgblocks.sets.polynomials import Array
from rgblocks.sets.region import Region
from rgblocks.sets.tube.prover import Prover


@dataclass(frozen=True, eq=False)
class Sets:
    """The plans towards any steady command, and those towards the fixed `target`.

    `steady` holds the safe steady commands. `tightened` is `any_reference` less the error of an
    estimated state. With a `prover`, the sets are what that accepts.
    """

    any_reference: Region
    steady: Region
    target: Array
    fixed_reference: Region | None = None
    tightened: Region | None = None
    prover: Prover | None = None

    @property
    def main(self) -> Region:
        return self.any_reference if self.fixed_reference is None else self.fixed_reference
