"""A law for trying a set out: it does what the set predicts."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from rgblocks.governors.base import Design, Governor
from rgblocks.sets.polynomials import Array


class Follower(Governor):
    """Keeps to the plan that it is reset with. For `checks` steps it tries that against the set."""

    def __init__(self, design: Design, checks: int) -> None:
        super().__init__(design)
        self.checks = checks

    def step(self, x: ArrayLike, r: ArrayLike) -> Array:
        self.plan, self.checks = self._shift.dot(self.plan), self.checks - 1
        self.fallback = self.checks >= 0 and not self.holds(np.asarray(x), self.plan)
        return self._command.dot(self.plan)  # type: ignore[no-any-return]
