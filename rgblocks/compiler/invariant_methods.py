"""The methods whose sets are invariant: exact for a certain loop, but not always small."""

from __future__ import annotations

import dataclasses
import math

from rgblocks.compiler.certificate import Certificate
from rgblocks.compiler.proof_method import ProofMethod, Verdict
from rgblocks.compiler.reference import initial_reference
from rgblocks.compiler.sets import Sets
from rgblocks.compiler.task import Task
from rgblocks.errors import EmptySetError, InputError
from rgblocks.governors.targets import nearest_steady
from rgblocks.sets.direct import DirectSet
from rgblocks.sets.gilbert_tan import MAX_ROWS
from rgblocks.sets.lifted import lifted_set, lifted_size, linear_stage, require_liftable

# A margin may be this many times larger than the distances near a limit call for.
_INFLATED = 50.0
_MOST_STATES = 32
# Factored rows are screened in groups, so a step reads only a part of them.
_FACTORED_SAVING = 10.0


class Direct(ProofMethod):
    """Each limit at each predicted instant, kept as a function of a few outputs."""

    name = "direct"

    def accepts(self, task: Task) -> Verdict:
        return Verdict(True, "the state is estimated" if task.ports.block.estimate_bounds else None)

    def apply(self, task: Task, choice: str) -> Certificate:
        sets = task.direct_sets
        if task.prediction.has_home and sets.tightened is None:
            fixed = task.bound(task.fixed_at(sets.target))
            direct = DirectSet(fixed.problem, fixed.box, task.progress)
            region = fixed.coordinates.on_points(direct.region())
            sets = dataclasses.replace(sets, fixed_reference=region)
        return Certificate(task.system, task.loop, task.options, sets, choice)


class Lifted(ProofMethod):
    """A polyhedron in the monomials of the state and the plan."""

    name = "lifted"
    most_rows = MAX_ROWS

    def accepts(self, task: Task) -> Verdict:
        if task.ports.block.estimate_bounds:
            raise InputError("A governor with estimates= needs method='direct' or 'auto'.")
        require_liftable(task.fixed_at(task.coordinates.centre).problem())
        return Verdict(True)

    def apply(self, task: Task, choice: str) -> Certificate:
        return Certificate(task.system, task.loop, task.options, self._sets(task), choice)

    def _sets(self, task: Task) -> Sets:
        options, fixed = task.options, task.prediction.has_home
        coordinates = task.fixed_at(task.direct_sets.target) if fixed else task.coordinates
        linear = linear_stage(
            coordinates.problem(None, options.always),
            options.solver,
            lambda stage: task.progress(f"linear set: {stage}"),
            self.most_rows,
        )
        region, steady = lifted_set(
            coordinates.problem(linear.box, options.always),
            linear,
            options.solver,
            lambda stage: task.progress(f"lifted set: {stage}"),
            self.most_rows,
        )
        if fixed:
            return dataclasses.replace(
                task.direct_sets, fixed_reference=coordinates.on_points(region)
            )
        steady = coordinates.on_commands(steady)
        target = nearest_steady(steady, initial_reference(task.system))
        if target is None:
            raise EmptySetError(
                "The lifted set is empty: its bounds on the disturbances leave no safe steady"
                " command. Use method='direct', whose bounds are tighter."
            )
        return Sets(coordinates.on_points(region), steady, target)


def _objection(task: Task) -> str | None:
    """Why a box around the set, or one margin for a whole limit, would cost too much here."""
    if len(task.layered.states) > _MOST_STATES:
        return f"auto: a box around {len(task.layered.states)} states takes too many LPs"
    anchor = task.anchor(task.system, task.layered)
    for limit in anchor.loop.limits:
        half = (limit.upper - limit.lower) / 2
        for _, bound, unit, spare in anchor.sides(limit):
            if not spare:
                return f"auto: the loop starts on limit {limit.name!r}"
            whole = half if math.isfinite(half) else 0.0 if bound else unit
            if whole > _INFLATED * spare:
                return f"auto: limit {limit.name!r} has near and distant parts"
    return None


def _direct_numbers(task: Task) -> float:
    """About how many numbers the direct set would hold. A governor's step reads them all."""
    problem = task.bounded.problem
    each_step = sum(
        limit.maps.size / (_FACTORED_SAVING if limit.curved else 1 / len(limit.sides))
        for limit in problem.limits
    )
    return float(each_step * problem.steps_to_decay(1e-3))


class DirectIfSmall(Direct):
    """The direct set, where a step through it is quick and its C fits a small part."""

    most_numbers = 100_000
    # A QP costs far more than the rows do, and gains from their being exact.
    most_for_a_plan = 3_000_000

    def accepts(self, task: Task) -> Verdict:
        if reason := _objection(task):
            return Verdict(False, reason)
        numbers, prediction = _direct_numbers(task), task.prediction
        planned = prediction.transient > prediction.width
        if numbers > (self.most_for_a_plan if planned else self.most_numbers):
            return Verdict(False, f"auto: a direct set would hold about {numbers:.2g} numbers")
        return super().accepts(task)


class LiftedIfSmall(Lifted):
    """Lifting, where that is quick and loses nothing."""

    most_monomials = 35
    most_candidates = 5000
    # Each row that still cuts the set costs an LP over all the others.
    most_rows = 500

    def accepts(self, task: Task) -> Verdict:
        if task.ports.block.estimate_bounds or _objection(task):
            return Verdict(False)
        fixed, bounded = task.prediction.has_home, task.bounded
        if fixed and _direct_numbers(task) > DirectIfSmall.most_for_a_plan:
            return Verdict(False)
        sampled = (task.fixed_at(task.direct_sets.target) if fixed else task.coordinates).problem()
        dimension = lifted_size(sampled)[0]
        first = sum(
            len(limit.maps) * len(limit.sides) * 2 ** len(limit.parameters)
            for limit in bounded.problem.limits
        )
        rows = first * sampled.steps_to_decay(0.01)
        size = f"auto: lifting needs {dimension} dimensions and about {rows} rows"
        # A linear set is often determined long before a slow pole has decayed.
        linear = dimension == sampled.size and first < self.most_rows / 4
        if dimension > self.most_monomials or (rows > self.most_candidates and not linear):
            return Verdict(False, size)
        if sampled.noise and dimension > sampled.size:
            return Verdict(False, "auto: it bounds disturbed polynomials more tightly than lifting")
        if bounded.narrowed:
            return Verdict(False, "auto: the linear limits are too wide a box for lifting")
        return Verdict(
            True, size if rows <= self.most_candidates else "auto: few rows determine it"
        )
