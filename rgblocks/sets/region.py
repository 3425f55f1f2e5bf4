"""A set given by rows, with the searches that a governor makes in it."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rgblocks.sets.polynomials import Array
from rgblocks.sets.problem import Box
from rgblocks.sets.redundancy import TOLERANCE
from rgblocks.sets.roots import last_nonpositive
from rgblocks.sets.rows import Cutter, Rows

# A search stops this far inside the edge, so that rounding and solver error stay inside too.
AIM_INSIDE = 2e-8
MAX_CUTS = 200
# Beyond this a row's polynomial has lost digits, so the search starts again on a shorter segment.
FAR_OUTSIDE = 100.0
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Region:
    """The points p at which every row is <= 0. Rows read (1, z), for (0, z) = frame (p - origin).

    Rows are in units of their limit's scale. `box` bounds z, and `names` are the limits'.
    """

    blocks: tuple[Rows, ...]
    frame: Array
    origin: Array
    box: Box
    names: list[str]
    method: str
    horizon: int

    def __len__(self) -> int:
        return sum(map(len, self.blocks))

    def seen_from(self, matrix: Array, origin: Array) -> Region:
        """The same set for points q, where p = matrix (q - origin). Its own origin must be 0."""
        return dataclasses.replace(self, frame=self.frame @ matrix, origin=origin)

    def inner(self, points: Array) -> Array:
        """(1, z) for one point, or in columns for rows of points."""
        inner = self.frame @ (points - self.origin).T
        inner[0] = 1.0
        return inner

    def values(self, point: Array) -> Array:
        inner = self.inner(point)
        return np.concatenate([np.zeros(0), *(block.values(inner) for block in self.blocks)])

    def gradients(self, point: Array, chosen: NDArray[np.intp]) -> Array:
        """The gradients of the rows `chosen`, which must be in rising order."""
        inner, parts, first = self.inner(point), [], 0
        for block in self.blocks:
            own = chosen[(chosen >= first) & (chosen < first + len(block))] - first
            parts.append(block.gradients(inner, own))
            first += len(block)
        return np.vstack(parts) @ self.frame

    def tightest(self, point: Array) -> tuple[float, str]:
        """The largest row at a point, and its limit's name."""
        values = self.values(point)
        if not len(values):
            return -math.inf, ""
        row = int(values.argmax())
        owners = np.concatenate([block.owners for block in self.blocks])
        return float(values[row]), self.names[owners[row]]

    def excess(self, points: Array) -> Array:
        """The largest row at each of many points, or at least one above 0 if there is one."""
        worst = np.full(len(points), -np.inf)
        inner = self.inner(points)
        for block in self.blocks:
            alive = np.flatnonzero(worst <= 1.0)
            at_once = max(1, _VALUES_AT_ONCE // (4 * len(block)))
            for start in range(0, len(alive), at_once):
                part = alive[start : start + at_once]
                worst[part] = np.maximum(worst[part], block.values(inner[:, part]).max(axis=0))
        return worst

    def contains(self, point: Array, tolerance: float = TOLERANCE) -> bool:
        inner = self.inner(point)
        return all(block.values(inner).max() <= tolerance for block in self.blocks)

    def last_inside(self, start: Any, end: Any) -> float | None:
        """The largest s in [0, 1] for which start + s (end - start) is inside, or None.

        From s = 1, step back to the last root of a row that is violated. No admissible s is
        ever passed, so the answer is the true maximum even if they do not form an interval.
        """
        ends = (np.array((start, end)) - self.origin).dot(self.frame.T)
        ends[:, 0] = 1.0
        cutters: list[Cutter] = []
        s = length = 1.0
        for _ in range(MAX_CUTS):
            for i, block in enumerate(self.blocks):
                if i == len(cutters):
                    cutters.append(block.along(ends))
                if (polynomial := cutters[i](s)) is not None:
                    break
            else:
                return s * length
            root = last_nonpositive([polynomial[0] + AIM_INSIDE, *polynomial[1:]], s)
            if root is None and not polynomial[0] <= TOLERANCE:
                return None
            s = root or 0.0
            if sum(polynomial) > FAR_OUTSIDE:
                ends[1] = ends[0] + s * (ends[1] - ends[0])
                cutters, s, length = [], 1.0, s * length
        return None

    def nearest_on_line(self, point: Array, direction: Array) -> Array | None:
        """The point of the set nearest to `point` among point + s direction, or None."""
        here, move = self.inner(point)[1:], (self.frame @ direction)[1:]
        moving = move != 0
        if not moving.any():
            return point if self.contains(point) else None
        pad = 1e-6 * (self.box.upper - self.box.lower)
        walls = (np.array([self.box.lower - pad, self.box.upper + pad]) - here)[:, moving]
        low = float((walls / move[moving]).min(axis=0).max())
        high = float((walls / move[moving]).max(axis=0).min())
        if low > high:
            return None
        middle, found = min(max(0.0, low), high), []
        for edge in (low, high):
            s = self.last_inside(point + edge * direction, point + middle * direction)
            if s is not None:
                found.append(middle if s == 1 else edge + s * (middle - edge))
        return point + min(found, key=abs) * direction if found else None
