"""Saying why no method gave a set, without blaming the loop for an approximation of it."""

from __future__ import annotations

import re
from dataclasses import dataclass

from rgblocks.compiler.hull_method import HullMethod
from rgblocks.compiler.predictive_method import Predictive
from rgblocks.compiler.proof_method import ProofMethod
from rgblocks.compiler.residuals import Residual
from rgblocks.compiler.task import Task
from rgblocks.errors import (
    DiagramError,
    EmptySetError,
    ExtractionError,
    RgblocksError,
    UnstableLoopError,
)
from rgblocks.modeling.governed_loop import naming_saturation
from rgblocks.modeling.system import System


@dataclass(frozen=True)
class Attempt:
    method: ProofMethod
    error: RgblocksError


def refusal(task: Task, attempts: list[Attempt]) -> RgblocksError:
    error = _most_telling(task, attempts)
    linear = not isinstance(attempts[-1].method, Predictive)
    doubtful = linear and isinstance(error, EmptySetError | UnstableLoopError)
    if doubtful and (residuals := _residuals(task)):
        return _of_the_approximation(error, residuals)
    if isinstance(error, UnstableLoopError | ExtractionError):
        error = _naming_resets(_naming_blocks(error, task.system), task.system)
    return naming_saturation(error, task.ports.brought_in)


def nonlinear_refusal(linear: RgblocksError, predictive: RgblocksError) -> RgblocksError:
    """The predictive method's reason where it has judged the true loop; else both."""
    if isinstance(predictive, EmptySetError | UnstableLoopError):
        return predictive
    if isinstance(predictive, ExtractionError | DiagramError):
        return linear
    return type(linear)(f"{linear} The predictive method needs no such bound. {predictive}")


def _most_telling(task: Task, attempts: list[Attempt]) -> RgblocksError:
    """The hull method approximates least, so its reason is the likeliest to be the loop's own."""
    last = attempts[-1].error
    error = next((f.error for f in attempts if isinstance(f.method, HullMethod)), last)
    # A direct set can also say how much disturbance would fit.
    if isinstance(error, EmptySetError) and isinstance(last, EmptySetError) and not task.uncertain:
        return last
    return error


def _naming_blocks(error: RgblocksError, system: System) -> RgblocksError:
    """`error`, with where each parameter is whose value it gives."""
    places = [
        f"{system.names[parameter]} is in {', '.join(users)}"
        for parameter, users in system.users.items()
        if f" {system.names[parameter]} = " in str(error)
    ]
    return type(error)(f"{error} ({'; '.join(places)}.)") if places else error


def _naming_resets(error: RgblocksError, system: System) -> RgblocksError:
    """`error`, with why nothing is known of a state that it names."""
    for state in system.states:
        name = system.names[state.symbol]
        if state.latch is not None and re.search(rf"(?<![\w.]){re.escape(name)}(?!\w)", str(error)):
            return type(error)(
                f"{error} Block {state.block!r} resets or latches {name}, so nothing is known of"
                " its value. That belongs outside the governed loop."
            )
    return error


def _residuals(task: Task) -> list[Residual]:
    try:
        return task.with_constants(task.system).residuals
    except RgblocksError:
        return []


def _of_the_approximation(error: RgblocksError, residuals: list[Residual]) -> RgblocksError:
    first = residuals[0]
    cause = (
        f"The term {first.term} in {first.place} (from {', '.join(first.blocks)}) does not cancel,"
        f" so it is taken as a linear fit and a disturbance of +-{first.bound:.3g}."
    )
    if isinstance(error, UnstableLoopError):
        effect = "The loop with that fit is not stable, though the true one may be."
    else:
        effect = "With that, no steady command can be proved safe, though one may be."
    remedy = (
        f"Give {', '.join(first.signals[:3])} narrower limits, which makes the fit closer."
        if first.signals
        else "Make that term smaller."
    )
    return type(error)(f"{cause} {effect} {remedy}")
