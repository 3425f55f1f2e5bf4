"""One run as an engine hands it back."""

from __future__ import annotations

import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rgblocks.simulation.dense import Array
from rgblocks.simulation.governing import GovernorJournal


class Cause(enum.Enum):
    """Why a run stops early."""

    STALLED = "no step, however short, meets the tolerance"
    CRAWLING = "the steps are too short for the run ever to end"
    RUNAWAY = "the steps shorten without end as the states grow"
    SLIDING = "a comparison switches without end"
    DIVERGED = "a logged signal is huge or has no value"
    RAISED = "a governor or a disturbance function failed on its numbers"


class StoppedError(Exception):
    """Ends a run in Python. `mode` is the number of a comparison that slides."""

    def __init__(self, cause: Cause, mode: int = 0) -> None:
        self.cause, self.mode = cause, mode


@dataclass(frozen=True, kw_only=True)
class Failure:
    """Where a run stopped. `row` is its last tick's, and `past` looks up a delayed signal."""

    cause: Cause
    t: float
    x: Sequence[float]
    d: Sequence[float]
    row: Sequence[float]
    past: Callable[[int, float], float] | None
    mode: int = 0
    error: BaseException | None = None


@dataclass(eq=False, kw_only=True)
class Outcome:
    """A row of `table` holds the signals, the watched expressions, and the governor's status.

    The peaks have a row for each watched expression: the greatest -value and +value, their
    times, and the first time at which it had no finite value. `stop` is the number of the
    system's stop that ended the run, at its last row.
    """

    engine: str
    t: Array
    table: Array
    peaks: Array
    sample_peaks: Array
    journal: GovernorJournal | None
    failure: Failure | None
    stop: int | None = None
