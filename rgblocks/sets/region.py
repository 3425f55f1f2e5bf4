"""A set given by rows, with the searches that a governor makes in it."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rgblocks.sets.hull_rows import FoldedRows, HullRows
from rgblocks.sets.polynomials import Array
from rgblocks.sets.problem import Box
from rgblocks.sets.recursion import Recursion
from rgblocks.sets.redundancy import TOLERANCE
from rgblocks.sets.roots import last_nonpositive
from rgblocks.sets.rows import Cutter, FactoredRows, MonomialRows

Rows: TypeAlias = MonomialRows | FactoredRows | HullRows | FoldedRows

# A search stops this far inside the edge, so that rounding and solver error stay inside too.
AIM_INSIDE = 2e-8
MAX_CUTS = 200
# Beyond this a row's polynomial has lost digits, so the search starts again on a shorter segment.
FAR_OUTSIDE = 100.0
# A curved row whose coefficients sum to more than BLURRED has too few digits to show its root. The
# search then narrows to where it is within VICINITY of 0, give or take the share BLUR of that sum.
BLURRED, BLUR, VICINITY = 1e6, 1e-13, 1e3
# A segment that spans more box widths than this is cut to the box before it is searched.
LONG_SEGMENT = 10.0
# An answer that rounds to a point outside gives up this share of its step, then 4 times as much...
FIRST_RETREAT = 2.0**-50
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Region:
    """The points p at which every row is <= 0. Rows read (1, z), for (0, z) = frame (p - origin).

    Rows are in units of their limit's scale. `box` bounds z, and `names` are the limits'.
    A `recursion` gives the same rows from far fewer numbers.
    """

    blocks: tuple[Rows, ...]
    frame: Array
    origin: Array
    box: Box
    names: list[str]
    method: str
    horizon: int
    recursion: Recursion | None = field(default=None, kw_only=True)

    def __len__(self) -> int:
        return sum(map(len, self.blocks))

    @cached_property
    def widths(self) -> Array:
        """The box's sides, none of them 0."""
        sides = self.box.upper - self.box.lower
        return np.where(sides > 0, sides, 1.0)

    @cached_property
    def crossings(self) -> Array:
        """How many box widths z moves for a unit of each coordinate; 0 if no row sees it."""
        return np.asarray(np.abs(self.frame[1:] / self.widths[:, None]).max(axis=0, initial=0.0))

    @cached_property
    def rounding(self) -> Array:
        """Times |p|, about how far rounding p at each step of the horizon can move a row."""
        return 2 * (self.horizon + 8) * math.ulp(1.0) * self.crossings

    @cached_property
    def _most_crossings(self) -> float:
        return math.hypot(*self.crossings)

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
        return all(block.within(inner, tolerance) for block in self.blocks)

    def last_inside(self, start: Any, end: Any) -> float | None:
        """The largest s in [0, 1] for which start + s (end - start) is inside, or None.

        From s = 1, step back to the last root of a row that is violated. No admissible s is
        ever passed, so the answer is the true maximum even if they do not form an interval.
        """
        whole = (np.array((start, end)) - self.origin).dot(self.frame.T)
        whole[:, 0] = 1.0
        cutters: dict[int, Cutter] = {}
        # s is a share of the part of the segment that begins at `first` and has this `length`.
        ends, s, first, length, count, i = whole, 1.0, 0.0, 1.0, len(self.blocks), 0
        for _ in range(MAX_CUTS):
            # The block that cut last is the likeliest to cut again.
            for _ in range(count):
                if i not in cutters:
                    cutters[i] = self.blocks[i].along(ends)
                if (polynomial := cutters[i](s)) is not None:
                    break
                i = (i + 1) % count
            else:
                return first + s * length
            if (part := _sharper_part(polynomial, s)) is not None:
                first, length = first + part[0] * length, (part[1] - part[0]) * length
            else:
                root = last_nonpositive([polynomial[0] + AIM_INSIDE, *polynomial[1:]], s)
                if root is not None or polynomial[0] <= TOLERANCE:
                    s = root or 0.0
                    if sum(polynomial) <= FAR_OUTSIDE:
                        continue
                    length *= s
                elif first:
                    first, length = 0.0, first
                else:
                    return None
            ends = whole[0] + np.outer([first, first + length], whole[1] - whole[0])
            cutters, s = {}, 1.0
        return None

    def advance(self, start: list[float], end: list[float]) -> list[float] | None:
        """The last point of a segment that is inside as floats can hold it, or None."""
        if math.dist(start, end) * self._most_crossings > LONG_SEGMENT:
            with np.errstate(all="ignore"):
                cut = self._cut_to_box(start, end)
                # An open set goes on past its box.
                if cut is not end and self.contains(np.array(end)):
                    return end
                found = self._last_point(start, cut)
                if cut != end and found == cut:
                    return self._last_point(cut, end) or found
                return found
        return self._last_point(start, end)

    def _last_point(self, start: list[float], end: list[float]) -> list[float] | None:
        fraction = self.last_inside(start, end)
        if fraction is None:
            return None
        if fraction == 1:
            return end
        s, retreat, refused = fraction, FIRST_RETREAT, None
        while True:
            point = [a + s * (b - a) for a, b in zip(start, end, strict=True)]
            if point != refused and self.contains(np.array(point)):
                return point
            if s == 0:
                return None
            s, retreat, refused = fraction * (1 - retreat), 4 * retreat, point

    def _cut_to_box(self, start: list[float], end: list[float]) -> list[float]:
        """For a long segment, where it is a width past the box for good. Nothing overflows."""
        half = np.array(end) / 2 - np.array(start) / 2
        size = np.abs(half).max()
        move = self.frame[1:] @ (half / size)
        if not np.abs(move / self.widths).max() * size > LONG_SEGMENT / 2:
            return end
        walls = np.where(move > 0, self.box.upper + self.widths, self.box.lower - self.widths)
        length = max(((walls - self.inner(np.array(start))[1:]) / move)[move != 0].min(), 0.0)
        if not length / 2 < size:
            return end
        return [a + length * b for a, b in zip(start, (half / size).tolist(), strict=True)]

    @np.errstate(all="ignore")
    def nearest_on_axis(self, point: Array, axis: int) -> Array | None:
        """The nearest point of the set that differs from `point` on one axis only, or None."""
        rates = self.frame[1:, axis]
        moving = rates != 0
        if not moving.any():
            return point if self.contains(point) else None

        def at(value: float) -> list[float]:
            return [*point[:axis].tolist(), value, *point[axis + 1 :].tolist()]

        # Measured from the origin: beside a far point, the box's walls would round together.
        base, pad = float(self.origin[axis]), 1e-6 * self.widths
        here = self.inner(np.array(at(base)))[1:]
        walls = ((np.array([self.box.lower - pad, self.box.upper + pad]) - here) / rates)[:, moving]
        low = base + float(walls.min(axis=0).max())
        high = base + float(walls.max(axis=0).min())
        if not low <= high:
            return None
        wanted = min(max(float(point[axis]), low), high)
        ends = [self.advance(at(wall), at(wanted)) for wall in (low, high)]
        found = [end for end in ends if end is not None]
        return np.array(min(found, key=lambda end: abs(end[axis] - wanted))) if found else None


def _sharper_part(polynomial: list[float], end: float) -> tuple[float, float] | None:
    """For a blurred row, a short part of [0, end] that holds its last root."""
    if len(polynomial) < 3 or not (size := sum(map(abs, polynomial))) > BLURRED:
        return None
    constant, *others = polynomial
    if (high := last_nonpositive([constant - BLUR * size - VICINITY, *others], end)) is None:
        return None
    low = last_nonpositive([constant + BLUR * size + VICINITY, *others], high) or 0.0
    return (low, high) if high - low < 0.5 else None
