"""Choosing a method. compile(method=) names a list of them, which are tried in turn."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterable

from rgblocks.compiler.certificate import Certificate
from rgblocks.compiler.hull_method import HullIfCertain, HullIfUncertain, HullMethod
from rgblocks.compiler.invariant_methods import Direct, DirectIfSmall, Lifted, LiftedIfSmall
from rgblocks.compiler.predictive_method import Predictive, PredictiveIfQuick
from rgblocks.compiler.proof_method import ProofMethod
from rgblocks.compiler.refusals import Attempt, nonlinear_refusal, refusal
from rgblocks.compiler.shortfall import shortfall, starts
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
    """Under "auto", the predictive method takes over where the bounds of linear sets cost much."""
    methods = METHODS[task.options.method]
    if task.options.method != "auto":
        return _first_that_succeeds(task, methods)
    try:
        linear = _first_that_succeeds(task, methods)
    except RgblocksError as error:
        if not task.is_nonlinear:
            raise
        try:
            return _first_that_succeeds(task, (Predictive(),), "auto: the loop is not linear")
        except RgblocksError as own:
            raise nonlinear_refusal(error, own) from None
    if task.is_nonlinear or (
        task.uncertain and not task.prediction.transient and not starts(linear)
    ):
        with contextlib.suppress(RgblocksError):
            predictive = _first_that_succeeds(task, (PredictiveIfQuick(),))
            if reason := shortfall(linear, predictive):
                return dataclasses.replace(predictive, choice=f"auto: {reason}")
    return linear


def _first_that_succeeds(
    task: Task, methods: Iterable[ProofMethod], choice: str = "as asked"
) -> Certificate:
    attempts = list[Attempt]()
    for method in methods:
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
