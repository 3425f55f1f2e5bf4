"""Many governors of one design, stepped together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from rgblocks.governors.base import Governor
from rgblocks.governors.scalar import ScalarGovernor
from rgblocks.sets.batch import last_inside_each
from rgblocks.sets.polynomials import Array


class Fleet:
    """One governor for each row of x and r.

    The scalar law's ordinary steps are taken on whole arrays. Any other step is left to that
    row's own governor.
    """

    def __init__(self, governors: Sequence[Governor]) -> None:
        self.governors, self._design = governors, governors[0].design
        prediction, count = self._design.prediction, len(governors)
        self._shift, self._command = prediction.shift, prediction.command
        self._scalar = np.array([type(governor) is ScalarGovernor for governor in governors])
        self._r = np.zeros((count, prediction.width))
        self.plans, self.targets = np.zeros((count, len(self._shift))), self._r.copy()
        self.fallbacks = np.zeros(count, dtype=bool)
        # The rows whose governor was limited or fell back in a step of its own.
        self.noteworthy: list[int] = []

    def reset(self, x: Array, r: Array) -> Array:
        return self._alone("reset", range(len(x)), x, r)

    def step(self, x: Array, r: Array) -> Array:
        design, transient = self._design, self._design.prediction.transient
        shifted = self.plans @ self._shift.T
        goals = np.hstack([np.zeros((len(x), transient)), self.targets])
        ordinary = self._scalar & (r == self._r).all(axis=1)
        at_home = np.zeros(len(x), dtype=bool)
        if design.home is not None:
            at_home = (
                np.hstack([shifted[:, transient:], self.targets]) == np.tile(design.home_target, 2)
            ).all(axis=1)
        fractions = np.full((len(x), 1), np.nan)
        for region, rows in (
            (design.home, ordinary & at_home),
            (design.region, ordinary & ~at_home),
        ):
            if region is not None and rows.any():
                starts, ends = (np.hstack([x, plans])[rows] for plans in (shifted, goals))
                fractions[rows, 0] = last_inside_each(region, starts, ends)
        rest = np.flatnonzero(np.isnan(fractions)).tolist()
        for row in rest:
            self.governors[row].plan = self.plans[row]
        self.plans = np.where(fractions == 1, goals, shifted + fractions * (goals - shifted))
        self.fallbacks[:] = False
        return self._alone("step", rest, x, r)

    def _alone(self, law: str, rows: Any, x: Array, r: Array) -> Array:
        self._r, self.noteworthy = r, []
        for row in rows:
            governor = self.governors[row]
            getattr(governor, law)(x[row], r[row])
            self.plans[row], self.targets[row] = governor.plan, governor.target
            self.fallbacks[row] = governor.fallback
            if governor.limited or governor.fallback:
                self.noteworthy.append(row)
        return self.plans @ self._command.T
