"""What is known of a disturbance: a box, a polytope, or a normal distribution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rgblocks.errors import InputError
from rgblocks.modeling.numeric_types import Numbers
from rgblocks.modeling.uncertain import extreme

Array = NDArray[np.float64]


def checked_limits(lower: object, upper: object, owner: str) -> tuple[Array, Array]:
    """Lower and upper limits as arrays of one length. None means no limit."""
    try:
        low, high = np.broadcast_arrays(
            np.array(-np.inf if lower is None else lower, dtype=float, ndmin=1),
            np.array(np.inf if upper is None else upper, dtype=float, ndmin=1),
        )
    except (TypeError, ValueError):
        low = high = np.empty((0, 0))
    if low.ndim != 1 or not low.size:
        raise InputError(
            f"{owner}: lower={lower!r} and upper={upper!r} must be numbers, or lists of numbers"
            " of one length."
        )
    if np.isnan(low).any() or np.isnan(high).any():
        raise InputError(f"{owner}: a bound is NaN (lower={lower}, upper={upper}). Give numbers.")
    if (low > high).any() or np.isposinf(low).any() or np.isneginf(high).any():
        raise InputError(f"{owner}: lower={lower} is above upper={upper}. Swap them.")
    return low.copy(), high.copy()


@dataclass(frozen=True, eq=False)
class Bounds:
    """The values that a block's disturbance may take: a `box`, a `polytope` or `normal` noise."""

    lower: Array
    upper: Array
    vertices: Array | None = None
    std: Array | None = None
    seed: int = 0

    @classmethod
    def box(cls, lower: Numbers, upper: Numbers, owner: str = "Bounds") -> Bounds:
        """Any value from `lower` to `upper`. An uncertain bound counts at its widest.

        Args:
            lower: A number or a vector, in the disturbance's unit.
            upper: A number or a vector, in the disturbance's unit.
            owner: Names the block in errors. Default "Bounds".
        """
        lower = extreme(lower, min, f"{owner}: lower")
        upper = extreme(upper, max, f"{owner}: upper")
        low, high = checked_limits(lower, upper, owner)
        if not np.isfinite([low, high]).all():
            raise InputError(f"{owner}: lower={lower!s} and upper={upper!s} must both be finite.")
        return cls(low, high)

    @classmethod
    def polytope(cls, vertices: Numbers, owner: str = "Bounds") -> Bounds:
        """Any value in the convex hull of some points.

        Args:
            vertices: The points, one to a row, in the disturbance's unit.
            owner: Names the block in errors. Default "Bounds".
        """
        try:
            points = np.array(vertices, dtype=float)
        except (TypeError, ValueError):
            points = np.empty(0)
        if points.ndim != 2 or not points.size or not np.isfinite(points).all():
            raise InputError(f"{owner}: give the vertices as rows of finite numbers.")
        return cls(points.min(axis=0), points.max(axis=0), vertices=points)

    @classmethod
    def normal(cls, std: Numbers, seed: int = 0) -> Bounds:
        """Zero-mean Gaussian noise. It has no bound, so a governed loop refuses it.

        Args:
            std: The standard deviation, a number or a vector, in the disturbance's unit.
            seed: Picks the samples, together with the run's seed. Default 0.
        """
        spread = np.array(std, dtype=float, ndmin=1)
        return cls(
            np.full(len(spread), -np.inf), np.full(len(spread), np.inf), std=spread, seed=seed
        )

    @property
    def width(self) -> int:
        return len(self.lower)

    @property
    def centre(self) -> Array:
        if self.std is not None:
            return np.zeros(self.width)
        if self.vertices is not None:
            return np.asarray(self.vertices.mean(axis=0))
        return (self.lower + self.upper) / 2

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        """`count` random values, one to a row."""
        if self.std is not None:
            return generator.normal(0.0, self.std, (count, self.width))
        if self.vertices is not None:
            return generator.dirichlet(np.full(len(self.vertices), 0.5), count) @ self.vertices
        return generator.uniform(self.lower, self.upper, (count, self.width))

    def extreme(self, directions: Array) -> Array:
        """For each row of `directions`, the value that goes furthest along it."""
        if self.vertices is not None:
            return np.asarray(self.vertices[np.argmax(directions @ self.vertices.T, axis=-1)])
        return np.where(directions >= 0, self.upper, self.lower)

    def contains(self, value: Array) -> bool:
        size = np.maximum(np.abs(self.lower), np.abs(self.upper))
        if (value < self.lower - 1e-9 * size).any() or (value > self.upper + 1e-9 * size).any():
            return False
        if self.vertices is None:
            return True
        from scipy.optimize import nnls

        scale = np.where(size > 0, size, 1.0)
        weights_sum_to_one = np.vstack([(self.vertices / scale).T, np.ones(len(self.vertices))])
        return bool(nnls(weights_sum_to_one, np.append(value / scale, 1.0))[1] <= 1e-8)

    def __str__(self) -> str:
        if self.vertices is not None:
            return f"a polytope of {len(self.vertices)} vertices"
        return " x ".join(f"[{a:g}, {b:g}]" for a, b in zip(self.lower, self.upper, strict=True))
