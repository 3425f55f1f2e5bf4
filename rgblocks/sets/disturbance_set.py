"""The set of values that bounded disturbances can add to a vector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rgblocks.sets.polynomials import Array

_NUMBERS_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class DisturbanceSet:
    """A sum of segments and polytopes. It contains the origin.

    Each column of `segments` is the half of a symmetric segment. Each of `hulls` has shape
    (polytope, coordinate, vertex).
    """

    segments: Array
    hulls: tuple[Array, ...] = ()

    @classmethod
    def none(cls, size: int) -> DisturbanceSet:
        return cls(np.zeros((size, 0)))

    @classmethod
    def total(cls, parts: list[DisturbanceSet]) -> DisturbanceSet:
        """The sum of many, with polytopes of one shape stacked."""
        hulls = [hull for part in parts for hull in part.hulls]
        counts = sorted({hull.shape[2] for hull in hulls})
        stacks = (np.concatenate([h for h in hulls if h.shape[2] == count]) for count in counts)
        return cls(np.hstack([part.segments for part in parts]), tuple(stacks))

    def __bool__(self) -> bool:
        return bool(self.segments.size or self.hulls)

    def __add__(self, other: DisturbanceSet) -> DisturbanceSet:
        return DisturbanceSet(np.hstack([self.segments, other.segments]), self.hulls + other.hulls)

    def through(self, matrices: Array) -> DisturbanceSet:
        """The image under a matrix; for a stack of matrices, the sum of the images."""
        stack = matrices.reshape(int(np.prod(matrices.shape[:-2])), *matrices.shape[-2:])
        segments = np.hstack(list(stack @ self.segments))
        hulls = (np.concatenate([matrix @ hull for matrix in stack]) for hull in self.hulls)
        return DisturbanceSet(segments[:, segments.any(axis=0)], tuple(h for h in hulls if h.any()))

    def extent(self, directions: Array) -> tuple[Array, Array]:
        """The least and greatest value of direction . point, for directions on the last axis."""
        flat = directions.reshape(int(np.prod(directions.shape[:-1])), directions.shape[-1])
        numbers = self.segments.size + sum(hull.size for hull in self.hulls)
        at_once = max(1, _NUMBERS_AT_ONCE // max(1, numbers))
        low, high = np.empty((2, len(flat)))
        for start in range(0, len(flat), at_once):
            part = slice(start, start + at_once)
            high[part] = np.abs(flat[part] @ self.segments).sum(axis=1)
            low[part] = -high[part]
            for hull in self.hulls:
                values = flat[part] @ hull
                low[part] += values.min(axis=2).sum(axis=0)
                high[part] += values.max(axis=2).sum(axis=0)
        return low.reshape(directions.shape[:-1]), high.reshape(directions.shape[:-1])

    def reach(self, directions: Array) -> Array:
        """The largest size of direction . point."""
        low, high = self.extent(directions)
        return np.maximum(-low, high)
