"""What every way of proving a governor safe has in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from rgblocks.compiler.certificate import Certificate
from rgblocks.compiler.task import Task
from rgblocks.errors import EmptySetError, RgblocksError, SizeLimitError, UnboundedSetError


@dataclass(frozen=True)
class Verdict:
    """Whether a method takes on a task, and why, in the words of the summary."""

    accepted: bool
    reason: str | None = None


class ProofMethod(ABC):
    name: ClassVar[str]

    @abstractmethod
    def accepts(self, task: Task) -> Verdict: ...

    @abstractmethod
    def apply(self, task: Task, choice: str) -> Certificate:
        """`choice` says how the method was picked."""

    def passing_on(self, error: RgblocksError) -> str | None:
        """Why the next method gets the task after this error; None if it would fail too."""
        reasons = {
            EmptySetError: "came out empty",
            SizeLimitError: "would be too large",
            UnboundedSetError: "needs limits that enclose it",
        }
        reason = reasons.get(type(error))
        return reason and f"auto: a {self.name} set {reason}"
