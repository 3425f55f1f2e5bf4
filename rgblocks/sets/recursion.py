"""A direct set as the recursion that its rows unroll. It is what the C stores."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rgblocks.sets.formula import Formula
from rgblocks.sets.growth import Growth
from rgblocks.sets.polynomials import Array


@dataclass(frozen=True, eq=False)
class RepeatedLimit:
    """One limit, with a row for each side at step k of each view, while k < ends[view].

    Its outputs are y = maps[view] (1, z) after k steps, give or take e = radii[view]. The `growth`
    adds to both. For the parts p and q that the `formula` has at (y, e), the row is
    signs[side] p + q - bounds[view, side].
    """

    formula: Formula
    signs: Array
    bounds: Array
    maps: Array
    radii: Array
    growth: Growth
    ends: NDArray[np.intp]

    @property
    def steps(self) -> int:
        return int(self.ends.max())

    @property
    def is_curved(self) -> bool:
        """Whether a row is anything but linear in z."""
        factors = self.formula.factors
        degrees = ((factors > 0) & (factors <= self.maps.shape[1])).sum(axis=1)
        return bool(degrees.max(initial=0) > 1 or degrees[self.formula.ends[0] :].any())

    def noise(self) -> tuple[Array, Array]:
        """What the growth adds to y, and all of e, as arrays (step, view, output)."""
        totals = self.growth.totals()
        centres, radii = (np.inner(totals, s) for s in (self.growth.centres, self.growth.radii))
        return centres, self.radii + radii

    def values(self, path: Array) -> Array:
        """The rows, for (1, z) at each step."""
        centres, radii = self.noise()
        y = np.inner(path[: self.steps], self.maps) + centres
        value, spread = self.formula.parts(np.concatenate([y, radii], axis=-1))
        rows = self.signs * value[..., None] + (spread + 0 * value)[..., None] - self.bounds
        return np.asarray(rows[np.arange(self.steps)[:, None] < self.ends].ravel())


@dataclass(frozen=True, eq=False)
class Recursion:
    """The first entries of z decay by `transition`. The `settled` limits take them as 0."""

    transition: Array
    ahead: tuple[RepeatedLimit, ...]
    settled: tuple[RepeatedLimit, ...]

    @property
    def limits(self) -> list[RepeatedLimit]:
        return [*self.ahead, *self.settled]

    def values(self, point: Array) -> Array:
        """Every row at (1, z), in no set order."""
        decaying = slice(1, 1 + len(self.transition))
        path = np.tile(point, (max([1, *(limit.steps for limit in self.ahead)]), 1))
        for k in range(1, len(path)):
            path[k, decaying] = self.transition @ path[k - 1, decaying]
        rest = point.copy()
        rest[decaying] = 0.0
        return np.concatenate(
            [limit.values(path) for limit in self.ahead]
            + [limit.values(rest[None]) for limit in self.settled]
        )
