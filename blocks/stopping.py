"""Ending a run early."""

from __future__ import annotations

from typing import Any

import numpy as np

from rgblocks import Block
from rgblocks.blocks.checks import closed_sides, elementwise, ordered
from rgblocks.errors import InputError
from rgblocks.hints import Equations, Values


class Stop(Block):
    """Ends the run once any element of u is not 0 or, given limits, once one reaches a limit.

    The run's last row is at that instant, where y becomes 1, and `run.stopped` says why.

    Args:
        lower: Stop once u is at or below this, in the unit of u. Default None.
        upper: Stop once u is at or above this, in the unit of u. Default None.
        reason: The words for `run.stopped`. Default None: they name the condition.
    """

    lower: Any = None
    upper: Any = None
    reason: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.reason, str | None):
            raise InputError(f"Stop: reason is {self.reason!r}. Give text.")
        limited = self.lower is not None or self.upper is not None
        limits = closed_sides(self)
        elementwise(self, *limits)
        if len(limits) == 2:
            ordered(self, *limits)
        self._limited = limited
        met = f"reached its {' or '.join(limits)} limit" if limited else "is not 0"
        self.stop_when = {"y": self.reason or f"its input {met}"}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        if not self._limited:
            return {"y": (u.u > 0) + (u.u < 0)}
        met = 0.0 * u.u
        if self.lower is not None:
            met = np.where(u.u <= self.lower, 1.0, met)
        return {"y": met if self.upper is None else np.where(u.u >= self.upper, 1.0, met)}
