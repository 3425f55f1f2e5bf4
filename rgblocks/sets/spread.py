"""The set of values that bounded disturbances can add to a vector."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rgblocks.sets.polynomials import Array


@dataclass(frozen=True, eq=False)
class Spread:
    """A sum of segments and polytopes. It contains the origin.

    Each column of `segments` is the half of a symmetric segment. Each of `hulls` has shape
    (polytope, coordinate, vertex).
    """

    segments: Array
    hulls: tuple[Array, ...] = ()

    @classmethod
    def none(cls, size: int) -> Spread:
        return cls(np.zeros((size, 0)))

    def __bool__(self) -> bool:
        return bool(self.segments.size or self.hulls)

    def __add__(self, other: Spread) -> Spread:
        return Spread(np.hstack([self.segments, other.segments]), self.hulls + other.hulls)

    def through(self, matrices: Array) -> Spread:
        """The image under a matrix; for a stack of matrices, the sum of the images."""
        stack = matrices.reshape(int(np.prod(matrices.shape[:-2])), *matrices.shape[-2:])
        segments = np.hstack(list(stack @ self.segments))
        hulls = (np.concatenate([matrix @ hull for matrix in stack]) for hull in self.hulls)
        return Spread(segments[:, segments.any(axis=0)], tuple(h for h in hulls if h.any()))

    def extent(self, directions: Array) -> tuple[Array, Array]:
        """The least and greatest value of direction . point, for directions on the last axis."""
        flat = directions.reshape(int(np.prod(directions.shape[:-1])), directions.shape[-1])
        high = np.abs(flat @ self.segments).sum(axis=1)
        low = -high
        for hull in self.hulls:
            values = flat @ hull
            low, high = low + values.min(axis=2).sum(axis=0), high + values.max(axis=2).sum(axis=0)
        return low.reshape(directions.shape[:-1]), high.reshape(directions.shape[:-1])

    def reach(self, directions: Array) -> Array:
        """The largest size of direction . point."""
        low, high = self.extent(directions)
        return np.maximum(-low, high)
