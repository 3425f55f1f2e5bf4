"""An upper bound on factored rows, a group of neighbouring instants at a time."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from rgblocks.sets.polynomials import Array, Basis

_GROUP = 32
# Of the terms that make up a bound. It is far more than their rounding.
_SAFETY = 1e-12


class Screen:
    """The arguments are those of FactoredRows.

    In a group, y is within radius |z| of centre z. A polynomial is then within
    |coefficients| (monomials(|centre z| + radius |z|) - monomials(|centre z|)) of its value there.
    """

    def __init__(
        self,
        basis: Basis,
        polynomials: Array,
        maps: Array,
        weights: Array,
        signs: Array,
        bounds: Array,
    ) -> None:
        self._basis, self._polynomials, self._signs = basis, polynomials, signs[:, None]
        self._sizes, self._instants = np.abs(polynomials), maps.shape[1]
        starts = np.arange(0, self._instants, _GROUP)
        low, high = (pick.reduceat(maps, starts, axis=1) for pick in (np.minimum, np.maximum))
        self._centre = ((low + high) / 2).reshape(-1, maps.shape[2])
        self._radius = ((high - low) / 2 + _SAFETY * np.maximum(high, -low)).reshape(
            self._centre.shape
        )
        self._weights = np.maximum.reduceat(np.abs(weights), starts, axis=1)
        self._bounds = np.minimum.reduceat(bounds, starts, axis=1)

    def doubted(self, point: Array) -> NDArray[np.intp]:
        """The instants whose rows are not surely at or below 0."""
        y = (self._centre @ point).reshape(-1, self._bounds.shape[1])
        reach = self._basis(np.abs(y) + (self._radius @ np.abs(point)).reshape(y.shape))
        monomials = self._basis(y)
        g = self._polynomials @ monomials
        change = self._sizes @ ((1 + _SAFETY) * reach - np.abs(monomials))
        spread = (self._weights * (np.abs(g[1:]) + change[1:])).sum(axis=0)
        worst = self._signs * g[0] + np.abs(self._signs) * change[0] + spread
        groups = np.flatnonzero(~(worst <= self._bounds).all(axis=0))
        instants: NDArray[np.intp] = (groups[:, None] * _GROUP + np.arange(_GROUP)).ravel()
        return np.compress(instants < self._instants, instants)
