"""The hull method: uncertain dynamics, any limits, and a set of bounded size."""

from __future__ import annotations

import dataclasses

import numpy as np

from rgblocks.compiler.certificate import Certificate
from rgblocks.compiler.hull_problem import HullProblem
from rgblocks.compiler.proof_method import ProofMethod, Verdict
from rgblocks.compiler.sets import Sets
from rgblocks.compiler.task import Task, state_error
from rgblocks.errors import (
    DiagramError,
    EmptySetError,
    ExtractionError,
    RgblocksError,
    SizeLimitError,
)
from rgblocks.governors.targets import nearest_steady
from rgblocks.sets.hull.build import build_hull, inner_rest


class HullMethod(ProofMethod):
    name = "hull"

    def accepts(self, task: Task) -> Verdict:
        return Verdict(True)

    def apply(self, task: Task, choice: str) -> Certificate:
        system, options = task.scaled if task.uncertain else task.system, task.options
        layered = task.with_constants(system)
        anchor = task.anchor(system, layered)
        problem = HullProblem(layered, anchor, task.prediction, system.names, options.always)
        if not problem.family.outputs[..., 1:].any():
            raise DiagramError(
                "No constraint depends on the loop or on v. Constrain a signal in it."
            )
        if not anchor.is_within_limits:
            # Remainders grow with the distance from the anchor, so it has to be among safe rests.
            anchor = anchor.moved_by(inner_rest(problem.question))
            problem = HullProblem(layered, anchor, task.prediction, system.names, options.always)
        hull, margin = build_hull(problem.question, task.progress), task.ports.block.margin

        bounds = state_error(task.system, layered.symbols)
        errors = None if bounds is None else problem.matrix[:, : len(bounds)] * bounds
        # With an estimate, a steady command without room for its error is better than none.
        for room in (errors, None):
            steady = dataclasses.replace(hull.steady(margin, room), origin=anchor.command)
            if (target := nearest_steady(steady, anchor.reference)) is not None:
                break
        else:
            raise EmptySetError(
                "No steady command could be proved to keep constraint"
                f" {steady.tightest(anchor.command)[1]!r} with the governor's margin: those that"
                " keep it leave too little room. Widen that limit."
            )
        region = hull.region().seen_from(problem.matrix, problem.origin)
        tightened = (
            None
            if errors is None
            else hull.region(errors).seen_from(problem.matrix, problem.origin)
        )
        sets = Sets(region, steady, np.array(target), tightened=tightened)
        return Certificate(system, layered.nominal, options, sets, choice, layered=layered)


class HullIfUncertain(HullMethod):
    def accepts(self, task: Task) -> Verdict:
        return (
            Verdict(True, "auto: the dynamics are uncertain") if task.uncertain else Verdict(False)
        )

    def passing_on(self, error: RgblocksError) -> str | None:
        # The others take a constant for a disturbance, which cannot mend an empty set.
        if isinstance(error, SizeLimitError | ExtractionError):
            return "auto: no hull set was found, so the parameters count as disturbances"
        return None


class HullIfCertain(HullMethod):
    def accepts(self, task: Task) -> Verdict:
        return Verdict(not task.uncertain)
