"""The ways of proving a governor safe. compile(method=) names a list of them, tried in turn."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass

from rgblocks.compiler.certificate import Certificate
from rgblocks.compiler.sets import Sets
from rgblocks.compiler.task import Task
from rgblocks.errors import (
    EmptySetError,
    InputError,
    SizeLimitError,
    UnboundedSetError,
    UnstableLoopError,
)
from rgblocks.governors.base import nearest_steady
from rgblocks.sets.gilbert_tan import MAX_ROWS
from rgblocks.sets.lifted import lifted_set, lifted_size, linear_stage, require_liftable

AS_ASKED = "as asked"


@dataclass(frozen=True)
class Verdict:
    """Whether a method takes on a task, and why, in the words of the summary."""

    accepted: bool
    reason: str | None = None


class GaveUpError(Exception):
    """A method that had accepted a task leaves it to the next one."""


class ProofMethod(ABC):
    @abstractmethod
    def accepts(self, task: Task) -> Verdict: ...

    @abstractmethod
    def apply(self, task: Task, choice: str) -> Certificate:
        """`choice` says how the method was picked."""


class Direct(ProofMethod):
    """Each limit at each predicted instant, kept as a function of a few outputs."""

    def accepts(self, task: Task) -> Verdict:
        return Verdict(True, "the state is estimated" if task.ports.block.estimate_bounds else None)

    def apply(self, task: Task, choice: str) -> Certificate:
        sets = task.direct_sets
        if task.prediction.has_home and sets.tightened is None:
            fixed = task.predict(task.fixed_at(sets.target))
            region = fixed.coordinates.on_points(fixed.direct.region())
            sets = dataclasses.replace(sets, fixed_reference=region)
        return Certificate(task.system, task.loop, task.options, sets, choice)


class Lifted(ProofMethod):
    """A polyhedron in the monomials of the state and the plan."""

    most_rows = MAX_ROWS

    def accepts(self, task: Task) -> Verdict:
        if task.ports.block.estimate_bounds:
            raise InputError("A governor with estimates= needs method='direct' or 'auto'.")
        require_liftable(task.fixed_at(task.coordinates.centre).problem())
        return Verdict(True)

    def apply(self, task: Task, choice: str) -> Certificate:
        return Certificate(task.system, task.loop, task.options, self._sets(task), choice)

    def _sets(self, task: Task) -> Sets:
        sets, options = task.direct_sets, task.options
        coordinates = task.fixed_at(sets.target)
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
        if task.prediction.has_home:
            return dataclasses.replace(sets, fixed_reference=coordinates.on_points(region))
        steady = coordinates.on_commands(steady)
        target = nearest_steady(steady, sets.target)
        if target is None:
            raise EmptySetError(
                "The lifted set is empty: its bounds on the disturbances leave no safe steady"
                " command. Use method='direct', whose bounds are tighter."
            )
        return Sets(coordinates.on_points(region), steady, target)


class LiftedIfSmall(Lifted):
    """Lifting, where that is quick and loses nothing."""

    most_monomials = 35
    most_candidates = 5000
    # Each row that still cuts the set costs an LP over all the others.
    most_rows = 500

    def accepts(self, task: Task) -> Verdict:
        if task.ports.block.estimate_bounds:
            return Verdict(False)
        sampled, predicted = task.fixed_at(task.direct_sets.target).problem(), task.predicted
        dimension = lifted_size(sampled)[0]
        first = sum(
            len(limit.maps) * len(limit.sides) * 2 ** len(limit.parameters)
            for limit in predicted.problem.limits
        )
        rows = first * sampled.steps_to_decay(0.01)
        size = f"auto: lifting needs {dimension} dimensions and about {rows} rows"
        if dimension > self.most_monomials or rows > self.most_candidates:
            return Verdict(False, size)
        if sampled.noise and dimension > sampled.size:
            return Verdict(False, "auto: it bounds disturbed polynomials more tightly than lifting")
        if predicted.narrowed:
            return Verdict(False, "auto: the linear limits are too wide a box for lifting")
        return Verdict(True, size)

    def apply(self, task: Task, choice: str) -> Certificate:
        try:
            return super().apply(task, choice)
        except (EmptySetError, SizeLimitError, UnboundedSetError):
            raise GaveUpError("auto: lifting gave no set, or too large a one") from None


METHODS: dict[str, tuple[ProofMethod, ...]] = {
    "auto": (LiftedIfSmall(), Direct()),
    "lifted": (Lifted(),),
    "direct": (Direct(),),
}


def certify(task: Task) -> Certificate:
    """The result of the first method that accepts the task and sees it through."""
    choice = AS_ASKED
    try:
        for method in METHODS[task.options.method]:
            verdict = method.accepts(task)
            choice = verdict.reason or choice
            try:
                if verdict.accepted:
                    return method.apply(task, choice)
            except GaveUpError as reason:
                choice = str(reason)
    except (EmptySetError, UnboundedSetError, UnstableLoopError) as error:
        causes = "".join(f" The term {residual}." for residual in task.loop.residuals)
        remedy = " Cancel it in the controller, or narrow its signals' limits." if causes else ""
        raise type(error)(f"{error}{causes}{remedy}") from None
    raise AssertionError("the last method of a list accepts every task")
