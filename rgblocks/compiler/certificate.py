"""What a method returns: sets that are proved safe, and all that follows from them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgblocks.compiler.adversary import Adversary
from rgblocks.compiler.error_coordinates import ErrorCoordinates
from rgblocks.compiler.layered import LayeredLoop
from rgblocks.compiler.loop import Loop
from rgblocks.compiler.moas import Moas
from rgblocks.compiler.options import Options
from rgblocks.compiler.reference import initial_reference
from rgblocks.compiler.sets import Sets
from rgblocks.compiler.stalling import stall
from rgblocks.governors import Design, Governor, Prediction
from rgblocks.governors.predictive import predictive_law
from rgblocks.modeling.system import GovernorPorts, System
from rgblocks.sets.lifted import linear_stage
from rgblocks.sets.linear import LinearSet
from rgblocks.sets.tube.atlas import Atlas


@dataclass(frozen=True, eq=False)
class Certificate:
    """`choice` says how the method was picked. With any `caveats`, nothing is guaranteed.

    A hull set covers the whole `layered` loop, of which `loop` is then the nominal one.
    """

    system: System
    loop: Loop
    options: Options
    sets: Sets
    choice: str
    caveats: tuple[str, ...] = ()
    layered: LayeredLoop | None = None

    @property
    def ports(self) -> GovernorPorts:
        assert self.system.governor is not None
        return self.system.governor

    @property
    def invariant(self) -> bool:
        """Whether a continued plan is sure to stay in the set, and not only to keep the limits."""
        return self.layered is None and self.sets.prover is None

    @cached_property
    def design(self) -> Design:
        loop, sets = self.loop, self.sets
        prediction: Prediction = self.ports.block.prediction(len(self.ports.v))
        return Design(
            states=loop.states,
            A=loop.A,
            B=loop.B,
            offset=loop.drift,
            prediction=prediction,
            region=sets.any_reference if sets.tightened is None else sets.tightened,
            steady=sets.steady,
            home_target=sets.target,
            home=sets.fixed_reference,
            estimated=sets.tightened is not None or not self.invariant,
        )

    @cached_property
    def _law(self) -> Governor:
        law: Governor = self.ports.block.law(self.design)
        if self.sets.prover is None:
            return law
        return predictive_law(law, self.sets.prover, self.ports.name, self.ports.block.margin)

    def governor(self) -> Governor:
        return self._law.fresh()

    @cached_property
    def moas(self) -> Moas:
        return Moas(self.sets, self.design)

    @cached_property
    def adversary(self) -> Adversary:
        return Adversary(self.loop, self.sets.target)

    @cached_property
    def linear_set(self) -> LinearSet:
        """The set of the linear limits at the samples: on (x, v), or (x, plan) for richer plans."""
        prediction, target = self.design.prediction, self.sets.target
        fixed = self.sets.fixed_reference is not None
        coordinates = ErrorCoordinates(
            self.loop, prediction, self.ports.block.margin, target if fixed else None
        )
        table = linear_stage(coordinates.problem(), self.options.solver).table
        rows, origin = table.rows[:, 1:] @ coordinates.matrix, coordinates.origin
        if fixed:
            rows = rows[:, : -prediction.width]
            origin = np.append(origin[: len(self.loop.A)], target)
        return LinearSet(rows, rows @ origin - table.rows[:, 0], int(table.steps.max(initial=0)))

    @property
    def covers_all_times(self) -> bool:
        return self.options.always or not any(segment.flow.any() for segment in self.loop.segments)

    def describe(self) -> list[str]:
        """The sets, for the summary."""
        sets, main = self.sets, self.sets.main
        lines = [f"{main.method}, {len(main)} rows, horizon {main.horizon} ({self.choice})"]
        if sets.prover is not None:
            lines = self._describe_tubes(sets.prover.atlas)
        target = ", ".join(f"{value:g}" for value in sets.target)
        if not np.array_equal(sets.target, initial_reference(self.system)):
            lines.append(f"r at t = 0 is not a safe steady value; the nearest is {target}")
        if self.layered and (warning := stall(self.system, self.layered, sets)):
            lines.append(warning)
        if sets.fixed_reference is not None:
            rows = len(sets.any_reference)
            lines.append(f"that is for r = {target}; any other r uses a direct set of {rows} rows")
        return lines

    def _describe_tubes(self, atlas: Atlas) -> list[str]:
        cells = math.prod(atlas.effort.cuts)
        lines = [
            f"{self.sets.main.method}, {cells} cell(s) of parameters, at most {atlas.budget}"
            f" evaluations a step ({self.choice})",
            "the poles, A and B are those of the loop at rest under the target",
        ]
        for i, name in enumerate(self.loop.inputs):
            (low, high), (below, above) = atlas.ends[i] + 0.0, atlas.reasons[2 * i : 2 * i + 2]
            beyond = [
                f"{side} that, {why}" for side, why in (("below", below), ("above", above)) if why
            ]
            along = " along its own axis" if len(self.loop.inputs) > 1 else ""
            lines.append("; ".join([f"{name} rests in [{low:.6g}, {high:.6g}]{along}", *beyond]))
        return lines
