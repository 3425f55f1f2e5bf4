"""Whether a command, held from a state, is proved safe for every parameter and disturbance."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rgblocks.sets.polynomials import Array
from rgblocks.sets.tube.atlas import Atlas
from rgblocks.sets.tube.kernel import Carried, Kernel, Mode, Status
from rgblocks.sets.tube.rests import Tangent, moved_to
from rgblocks.sets.tube.tape import Tape

# What a call costs beside its evaluations, in evaluations.
CALL_COST = 12


class Finding(NamedTuple):
    """The worst over the cells. If it did not pass, `cell` failed at `time`."""

    status: Status
    excess: Array
    work: int
    time: float
    cell: int

    @property
    def passed(self) -> bool:
        return self.status <= Status.SCREENED


@dataclass(frozen=True, eq=False)
class Prover:
    """The true state is within `error` of the one that is given."""

    tape: Tape
    atlas: Atlas
    error: Array | None = None

    @cached_property
    def kernel(self) -> Kernel:
        return Kernel(self.tape, self.atlas.scales)

    @cached_property
    def cells(self) -> list[Array]:
        return self.atlas.effort.cells(self.tape)

    def carry(
        self, x: Array, v: Array, cell: Array, mode: Mode, budget: int, until: float = 0.0
    ) -> Carried:
        chart, shape = self.atlas.charts[self.atlas.nearest(v)], None
        # The first tick overwrites the held signals, so they may start anywhere.
        into = chart.into[:, : len(x)]
        if self.error is not None:
            shape = np.count_nonzero(self.error) * (into * self.error**2) @ into.T
        return self.kernel.carry(
            chart,
            (into @ (x - chart.origin[: len(x)]))[None],
            command=v,
            cell=cell,
            mode=mode,
            pace=self.atlas.effort.pace,
            budget=budget,
            until=until,
            shape=shape,
        )

    def prove(self, x: Array, v: Array, budget: int, first: Iterable[int] = ()) -> Finding:
        """Over every cell, beginning with those that are `first`."""
        order = dict.fromkeys([*first, *range(len(self.cells))])
        return self._over(order, x, v, Mode.PROVE, budget, 0.0)

    def screen(
        self, x: Array, v: Array, budget: int, cells: Iterable[int], until: float
    ) -> Finding:
        """A prediction for some cells and a short time. It proves nothing."""
        return self._over(cells, x, v, Mode.SCREEN, budget, until)

    def measure(
        self, x: Array, v: Array, budget: int, cells: Iterable[int], until: float
    ) -> Finding:
        """Like a screen that goes on past a violation."""
        return self._over(cells, x, v, Mode.MEASURE, budget, until)

    def _over(
        self, cells: Iterable[int], x: Array, v: Array, mode: Mode, budget: int, until: float
    ) -> Finding:
        found = Finding(Status.UNFINISHED, np.full(len(self.tape.bounds), -np.inf), 0, 0.0, 0)
        for cell in cells:
            tube = self.carry(x, v, self.cells[cell], mode, budget - found.work, until)
            excess, work = np.maximum(found.excess, tube.excess), found.work + tube.work + CALL_COST
            found = Finding(tube.status, excess, work, tube.time, cell)
            if not tube.passed:
                break
        return found

    def station(self, index: int) -> Tangent:
        parts = [self.atlas.charts[index].origin, self.atlas.commands[index], self.tape.nominal]
        return Tangent.at(self.kernel, np.concatenate(parts))

    def rest_under(self, v: Array) -> Tangent | None:
        return moved_to(self.kernel, self.station(self.atlas.nearest(v)), v)
