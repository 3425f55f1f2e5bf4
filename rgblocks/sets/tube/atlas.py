"""What compiling prepares for the prover. It makes proofs tight and quick; none rests on it."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from rgblocks.sets.polynomials import Array
from rgblocks.sets.tube.kernel import Chart
from rgblocks.sets.tube.tape import Tape


@dataclass(frozen=True)
class Effort:
    """Each parameter's range is cut into its one of `cuts`, and a step has |A| h <= `pace`."""

    cuts: tuple[int, ...]
    pace: float

    def cells(self, tape: Tape) -> list[Array]:
        """The middle and half of each box of parameters and disturbances."""
        counts = np.append(self.cuts, np.ones(len(tape.lower) - tape.parameter_count))
        half = tape.half / counts
        places = itertools.product(*(range(int(count)) for count in counts))
        return [np.array([tape.lower + (2 * np.array(at) + 1) * half, half]) for at in places]


@dataclass(frozen=True, eq=False, kw_only=True)
class Atlas:
    """A chart for the rest under each of `commands`.

    `strides` are typical steps of the commands, and `scales` the sides' units. `ends` holds, for
    each command, the lowest and highest value that is proved safe at rest, and `reasons` why it
    stops there. A governor's step may evaluate the loop `budget` times.
    """

    commands: Array
    charts: list[Chart]
    strides: Array
    scales: Array
    effort: Effort
    ends: Array
    reasons: list[str]
    budget: int

    def nearest(self, v: Array) -> int:
        return int(np.abs((self.commands - v) / self.strides).sum(axis=1).argmin())
