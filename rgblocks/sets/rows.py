"""The two forms in which a set's rows are kept. Both give values that must be <= 0.

Points are (1, z), along the first axis. Every row is the largest of a few polynomials.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rgblocks.sets.polynomials import Array, Basis
from rgblocks.sets.redundancy import TOLERANCE
from rgblocks.sets.screen import Screen

# Given s, None if every row holds at ends[0] + s (ends[1] - ends[0]). Otherwise a polynomial in s
# that equals the largest row there, and is nowhere above that row.
Cutter: TypeAlias = Callable[[float], list[float] | None]

_SCREENED_FROM = 1500
_TO_LINE = np.array([[1.0, 0.0], [-1.0, 1.0]])


@functools.cache
def interpolation(degree: int) -> tuple[Array, Array]:
    """Matrices from a segment's ends to nodes on it, and from values there to coefficients."""
    nodes = (1 - np.cos(np.linspace(0, np.pi, degree + 1))) / 2
    return np.array([1 - nodes, nodes]), np.linalg.inv(np.vander(nodes, increasing=True)).T.copy()


@dataclass(frozen=True, eq=False)
class MonomialRows:
    """Linear combinations of the monomials of z: a lifted set, or a linear one."""

    basis: Basis
    matrix: Array
    owners: NDArray[np.int_]

    def __len__(self) -> int:
        return len(self.matrix)

    def values(self, points: Array) -> Array:
        return self.matrix @ (points if self.basis.degree == 1 else self.basis(points))

    def within(self, point: Array, tolerance: float) -> bool:
        return bool(self.values(point).max() <= tolerance)

    def gradients(self, point: Array, chosen: Any) -> Array:
        if self.basis.degree == 1:
            return np.asarray(self.matrix[chosen])
        return np.asarray(self.matrix[chosen] @ self.basis.slopes(point).T)

    def along(self, ends: Array) -> Cutter:
        if self.basis.degree == 1:
            table = (_TO_LINE @ ends) @ self._transposed
        else:
            blend, fit = interpolation(self.basis.degree)
            table = self.basis(ends.T.dot(blend)).dot(fit).T.dot(self._transposed)
        exponents = range(len(table))

        def cut(s: float) -> list[float] | None:
            values = np.array([s**k for k in exponents]).dot(table)
            row = values.argmax()
            return None if values[row] <= TOLERANCE else table[:, row].tolist()

        return cut

    @functools.cached_property
    def _transposed(self) -> Array:
        return np.ascontiguousarray(self.matrix.T)


@dataclass(frozen=True, eq=False)
class FactoredRows:
    """One polynomial limit at many predicted instants, kept as a function of few outputs.

    At instant i, (1, y) = maps[:, i] (1, z) and g = polynomials basis(y). For each side,
    signs[side] g[0] + weights[:, i] . |g[1:]| - bounds[side, i] is a row. The sum covers the worst
    parameters and disturbances by the signs of g alone.
    """

    basis: Basis
    polynomials: Array
    maps: Array
    weights: Array
    signs: Array
    bounds: Array
    owner: int

    def __len__(self) -> int:
        return self.bounds.size

    @property
    def owners(self) -> NDArray[np.int_]:
        return np.full(len(self), self.owner)

    def values(self, points: Array) -> Array:
        if points.ndim == 1:
            y = (points @ self.by_input).reshape(len(self.maps), -1)
            return self._values_of(y, slice(None)).ravel()
        outputs, instants, width = self.maps.shape
        y = (self.maps.reshape(-1, width) @ points).reshape(outputs, -1)
        g = (self.polynomials @ self.basis(y)).reshape(len(self.polynomials), instants, -1)
        spread = np.einsum("ti,tip->ip", self.weights, np.abs(g[1:]))
        sides = self.signs[:, None, None] * g[0] + spread - self.bounds[:, :, None]
        return np.asarray(sides.reshape(len(self), *points.shape[1:]))

    def within(self, point: Array, tolerance: float) -> bool:
        """Of many instants, only those that the screen leaves in doubt are tried."""
        if self.maps.shape[1] >= _SCREENED_FROM and tolerance >= 0:
            doubted = self._screen.doubted(point)
            if not len(doubted):
                return True
            if 4 * len(doubted) < self.maps.shape[1]:
                return bool(
                    self._values_of(self.maps[:, doubted] @ point, doubted).max() <= tolerance
                )
        return bool(self.values(point).max() <= tolerance)

    def _values_of(self, y: Array, instants: slice | NDArray[np.intp]) -> Array:
        """The rows as an array (side, instant), from the outputs at those instants."""
        g = self.polynomials @ self.basis(y)
        spread = np.einsum("ti,ti->i", self.weights[:, instants], np.abs(g[1:], out=g[1:]))
        return np.asarray(self.signs[:, None] * g[0] + spread - self.bounds[:, instants])

    @functools.cached_property
    def by_input(self) -> Array:
        return np.ascontiguousarray(self.maps.reshape(-1, self.maps.shape[2]).T)

    @functools.cached_property
    def _by_instant(self) -> Array:
        return np.ascontiguousarray(self.maps.swapaxes(0, 1))

    @functools.cached_property
    def _screen(self) -> Screen:
        return Screen(
            self.basis, self.polynomials, self.maps, self.weights, self.signs, self.bounds
        )

    def gradients(self, point: Array, chosen: Any) -> Array:
        sides, instants = np.divmod(chosen, self.maps.shape[1])
        maps = self._by_instant[instants]
        y = (maps.reshape(-1, len(point)) @ point).reshape(maps.shape[:2]).T.copy()
        by_output = self.basis.slopes(y) * self._active(y, sides, instants)
        return np.asarray((by_output.sum(axis=1).T[:, None] @ maps)[:, 0])

    def along(self, ends: Array) -> Cutter:
        blend, fit = interpolation(self.basis.degree)

        def cut(s: float) -> list[float] | None:
            point = ends[0] + s * (ends[1] - ends[0])
            values = self.values(point)
            row = int(values.argmax())
            if values[row] <= TOLERANCE:
                return None
            side, instant = divmod(row, self.maps.shape[1])
            maps = self.maps[:, instant]
            active = self._active((maps @ point)[:, None], [side], [instant])[:, 0]
            at_nodes = active @ self.basis(maps @ ends.T @ blend) - self.bounds[side, instant]
            return (at_nodes @ fit).tolist()  # type: ignore[no-any-return]

        return cut

    def _active(self, y: Array, sides: Any, instants: Any) -> Array:
        """The coefficients of the polynomial that each row equals at its column of y."""
        mix = np.where(self.polynomials @ self.basis(y) < 0, -1.0, 1.0)
        mix[0] = self.signs[sides]
        mix[1:] *= self.weights[:, instants]
        return np.asarray(self.polynomials.T @ mix)
