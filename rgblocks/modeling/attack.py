"""What the compiler's adversary hands to a run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Attack:
    """The most harmful values of a disturbance, for the loop's state x and command v.

    It is the one of `rows` for which response[k] (x - rest (1, v)) + reach[k] is greatest.
    """

    rows: Array
    rest: Array
    response: Array
    reach: Array

    def value(self, readings: Sequence[float]) -> list[float]:
        """`readings` begin with x and end with v."""
        x, v = readings[: len(self.rest)], readings[1 - self.rest.shape[1] :]
        transient = x - self.rest[:, 0] - self.rest[:, 1:] @ v
        found: list[float] = self.rows[(self.response @ transient + self.reach).argmax()].tolist()
        return found
