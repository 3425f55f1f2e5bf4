"""The extracted loop: what is left of a diagram once its nonlinear terms have cancelled."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgblocks.compiler.hybrid import Segment
from rgblocks.compiler.residuals import Residual
from rgblocks.modeling.bounds import Bounds
from rgblocks.modeling.expressions import Symbol
from rgblocks.sets.disturbance_set import DisturbanceSet
from rgblocks.sets.polynomials import Array, Polynomial


@dataclass(frozen=True, eq=False)
class LoopLimit:
    """lower <= y0 + curved(y, theta) <= upper, where y = outputs e for the loop's slots e.

    With `always` it is kept between samples whatever the governor's setting, as the model of
    the loop rests on it.
    """

    name: str
    outputs: Array
    curved: Polynomial
    lower: float
    upper: float
    always: bool


@dataclass(frozen=True, eq=False)
class Loop:
    """x+ = A x + B v + Bw w + offset. Without a `period`, the same for dx/dt.

    Bw is for a w that is held over the period. `spread` covers any w within `disturbances`,
    about their centre. `slot_noise` is their range in the slots of the `segments`.
    """

    states: list[str]
    symbols: list[Symbol]
    inputs: list[str]
    disturbances: list[tuple[str, Bounds]]
    period: float | None
    A: Array
    B: Array
    Bw: Array
    offset: Array
    spread: DisturbanceSet
    slot_noise: DisturbanceSet
    segments: list[Segment]
    limits: list[LoopLimit]
    residuals: list[Residual]

    @property
    def centre(self) -> Array:
        return np.concatenate([np.zeros(0), *(bounds.centre for _, bounds in self.disturbances)])

    def slots_at(self, fraction: float) -> tuple[Array, DisturbanceSet]:
        """The map from the given slots to all, this far into the period, and the noise there."""
        if fraction not in self._instants:
            left = fraction * sum(segment.duration for segment in self.segments)
            for segment in self.segments:
                if left < segment.duration * (1 - 1e-9):
                    break
                left -= segment.duration
            self._instants[fraction] = segment.after(left, self.slot_noise)
        return self._instants[fraction]

    @cached_property
    def _instants(self) -> dict[float, tuple[Array, DisturbanceSet]]:
        return {}

    @property
    def drift(self) -> Array:
        """The offset with the disturbances at their centre."""
        return self.offset + self.Bw @ self.centre
