"""Choosing a method. compile(method=) names a list of them, which are tried in turn."""

from __future__ import annotations

from rgblocks.compiler.certificate import Certificate
from rgblocks.compiler.hull_method import HullIfCertain, HullIfUncertain, HullMethod
from rgblocks.compiler.invariant_methods import Direct, DirectIfSmall, Lifted, LiftedIfSmall
from rgblocks.compiler.predictive_method import Predictive
from rgblocks.compiler.proof_method import ProofMethod
from rgblocks.compiler.refusals import Attempt, refusal
from rgblocks.compiler.task import Task
from rgblocks.errors import RgblocksError

METHODS: dict[str, tuple[ProofMethod, ...]] = {
    "auto": (HullIfUncertain(), LiftedIfSmall(), DirectIfSmall(), HullIfCertain(), Direct()),
    "lifted": (Lifted(),),
    "direct": (Direct(),),
    "hull": (HullMethod(),),
    "predictive": (Predictive(),),
}


def certify(task: Task) -> Certificate:
    """The result of the first method that accepts the task and sees it through."""
    choice, attempts = "as asked", list[Attempt]()
    for method in METHODS[task.options.method]:
        try:
            verdict = method.accepts(task)
            choice = verdict.reason or choice
            if verdict.accepted:
                return method.apply(task, choice)
        except RgblocksError as error:
            attempts.append(Attempt(method, error))
            if (reason := method.passing_on(error)) is None:
                break
            choice = reason
    raise refusal(task, attempts) from None
