"""How a governor predicts its own future commands."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rgblocks.errors import InputError
from rgblocks.sets.polyhedron import checked_array
from rgblocks.sets.polynomials import Array


@dataclass(frozen=True, eq=False)
class Prediction:
    """A plan is (m, s): v = s + output m, where m+ = transition m decays and s is steady.

    Args:
        transition: A square, stable matrix.
        output: A matrix with a row for each reference.
    """

    transition: Array
    output: Array

    def __post_init__(self) -> None:
        transition = checked_array(self.transition, "The Prediction's transition", None, None)
        if transition.shape[0] != transition.shape[1]:
            raise InputError(
                f"The Prediction's transition has shape {transition.shape}. Give a square matrix."
            )
        output = checked_array(self.output, "The Prediction's output", None, len(transition))
        radius = np.abs(np.linalg.eigvals(transition)).max(initial=0.0)
        if radius >= 1 - 1e-10:
            raise InputError(
                f"The Prediction's transition is not stable: it has a pole of size {radius:.6g}."
                " Give one with every pole inside the unit circle, so that a plan settles."
            )
        object.__setattr__(self, "transition", transition)
        object.__setattr__(self, "output", output)

    @classmethod
    def decaying(cls, width: int, decay: float) -> Prediction:
        """v - s shrinks by `decay` each sample. With decay = 1, v = s is held.

        Args:
            width: The number of references.
            decay: A factor above 0, and at most 1.
        """
        count = 0 if decay == 1 else width
        return cls(decay * np.eye(count), np.eye(width, count))

    @classmethod
    def laguerre(cls, width: int, count: int, decay: float) -> Prediction:
        """`count` orthonormal sequences with the pole `decay`; with 0, that many commands.

        Args:
            width: The number of references.
            count: The number of sequences for each.
            decay: The pole, from 0 up to 1.
        """
        ladder = (-decay) ** np.arange(count)
        above = sum(np.eye(count, k=k) * ladder[k - 1] for k in range(1, count))
        transition = decay * np.eye(count) + (1 - decay**2) * above
        output = np.sqrt(1 - decay**2) * ladder
        return cls(
            *(np.asarray(np.kron(part, np.eye(width)), float) for part in (transition, output))
        )

    @property
    def width(self) -> int:
        """The number of references."""
        return len(self.output)

    @property
    def transient(self) -> int:
        """The length of m."""
        return len(self.transition)

    @property
    def has_home(self) -> bool:
        """Whether v and its end s fix the plan, so that a known s gives a set on (x, v) alone."""
        return np.array_equal(self.output, np.eye(self.width))

    @property
    def command(self) -> Array:
        """The map from a plan to v."""
        return np.hstack([self.output, np.eye(self.width)])

    @property
    def shift(self) -> Array:
        """The map from a plan to the same plan one sample later."""
        matrix = np.eye(self.transient + self.width)
        matrix[: self.transient, : self.transient] = self.transition
        return matrix
