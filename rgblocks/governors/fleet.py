"""Many governors of one design, stepped together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rgblocks.governors.base import Governor
from rgblocks.sets.polynomials import Array


class Fleet:
    """One governor for each row of x and r."""

    def __init__(self, governors: Sequence[Governor]) -> None:
        self.governors = governors
        self.targets = np.array([governor.target for governor in governors])
        self.fallbacks = np.zeros(len(governors), dtype=bool)
        self.plans = np.zeros((len(governors), len(governors[0].design.prediction.shift)))
        self.noteworthy: list[int] = []

    def reset(self, x: Array, r: Array) -> Array:
        return self._each("reset", x, r)

    def step(self, x: Array, r: Array) -> Array:
        return self._each("step", x, r)

    def _each(self, law: str, x: Array, r: Array) -> Array:
        v, self.noteworthy = np.empty_like(r), []
        for lane, governor in enumerate(self.governors):
            v[lane] = getattr(governor, law)(x[lane], r[lane])
            self.targets[lane], self.fallbacks[lane] = governor.target, governor.fallback
            self.plans[lane] = governor.plan
            if governor.limited or governor.fallback:
                self.noteworthy.append(lane)
        return v
