"""Saying why no method gave a set."""

from __future__ import annotations

from dataclasses import dataclass

from rgblocks.compiler.hull_method import HullMethod
from rgblocks.compiler.proof_method import ProofMethod
from rgblocks.compiler.task import Task
from rgblocks.errors import EmptySetError, RgblocksError


@dataclass(frozen=True)
class Failure:
    method: ProofMethod
    error: RgblocksError


def refusal(task: Task, failures: list[Failure]) -> RgblocksError:
    """The hull method approximates least, so its reason is the likeliest to be the loop's own."""
    last = failures[-1].error
    error = next((f.error for f in failures if isinstance(f.method, HullMethod)), last)
    # A direct set can also say how much disturbance would fit.
    return last if isinstance(error, EmptySetError) and isinstance(last, EmptySetError) else error
