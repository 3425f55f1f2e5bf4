"""Rows that also read |z|, so that a remainder can shrink to nothing as the loop comes to rest."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rgblocks.sets.polynomials import Array, Basis
from rgblocks.sets.redundancy import TOLERANCE
from rgblocks.sets.rows import Cutter, FactoredRows, interpolation

_FEW = 64
# A QP's answer often lies on a kink. Within this of one, rounding must not pick a gradient's side.
KINK = 1e-8


def _sides(values: Array) -> Array:
    return np.where(np.abs(values) > KINK, np.sign(values), 0.0)


@dataclass(frozen=True, eq=False)
class FoldedRows:
    """Factored rows of one side on (1, z, |z|), which only grow with |z|."""

    inner: FactoredRows

    def __len__(self) -> int:
        return len(self.inner)

    @property
    def owners(self) -> NDArray[np.int_]:
        return self.inner.owners

    def values(self, points: Array) -> Array:
        return self.inner.values(np.concatenate([points, np.abs(points[1:])]))

    def within(self, point: Array, tolerance: float) -> bool:
        return bool(self.values(point).max() <= tolerance)

    def gradients(self, point: Array, chosen: NDArray[np.intp]) -> Array:
        both = self.inner.gradients(np.append(point, np.abs(point[1:])), chosen)
        both[:, 1 : len(point)] += both[:, len(point) :] * _sides(point[1:])
        return both[:, : len(point)]

    def along(self, ends: Array) -> Cutter:
        inner, width = self.inner, ends.shape[1]
        blend, fit = interpolation(inner.basis.degree)
        both = np.concatenate([ends, ends[:, 1:]], axis=1)
        change, signs, sign = both[1] - both[0], np.ones(2 * width - 1), inner.signs[0]
        nodes = both.T.dot(blend)

        def cut(s: float) -> list[float] | None:
            point = both[0] + s * change
            np.copysign(1.0, point[width:], out=signs[width:])
            y = (signs * point).dot(inner.by_input).reshape(len(inner.maps), -1)
            g = inner.polynomials.dot(inner.basis(y))
            values = sign * g[0] + np.add.reduce(np.abs(g[1:]) * inner.weights) - inner.bounds[0]
            row = values.argmax()
            if values[row] <= TOLERANCE:
                return None
            mix = np.copysign(1.0, g[:, row])
            mix[0] = sign
            mix[1:] *= inner.weights[:, row]
            monomials = inner.basis((inner.maps[:, row] * signs).dot(nodes))
            at_nodes = mix.dot(inner.polynomials).dot(monomials) - inner.bounds[0, row]
            found: list[float] = at_nodes.dot(fit).tolist()
            return found

        return cut


@dataclass(frozen=True, eq=False)
class HullRows:
    """lines[0] q + the sum of |lines[1:] q| + radii |q|, for q = (1, z). Each row is convex."""

    lines: Array
    radii: Array
    owners: NDArray[np.int_]

    def __len__(self) -> int:
        return len(self.radii)

    @functools.cached_property
    def _transposed(self) -> tuple[Array, Array]:
        return self.lines.reshape(-1, self.lines.shape[2]).T.copy(), self.radii.T.copy()

    @staticmethod
    def _summed(parts: Array, blur: Array) -> Array:
        """The rows, from each line's values and the radii's. It overwrites `parts`."""
        slopes = parts[..., 1:, :]
        np.abs(slopes, out=slopes)
        return np.asarray(np.add.reduce(parts, axis=-2) + blur)

    def _at(self, points: Array) -> Array:
        """For one point, or for points in rows."""
        lines, radii = self._transposed
        parts = points.dot(lines).reshape(*points.shape[:-1], *self.lines.shape[:2])
        return self._summed(parts, np.abs(points).dot(radii))

    def values(self, points: Array) -> Array:
        return self._at(points.T).T

    def within(self, point: Array, tolerance: float) -> bool:
        return bool(self._at(point).max() <= tolerance)

    def gradients(self, point: Array, chosen: NDArray[np.intp]) -> Array:
        lines = self.lines[:, chosen]
        slopes = (_sides(lines[1:] @ point)[:, :, None] * lines[1:]).sum(axis=0)
        return np.asarray(lines[0] + slopes + self.radii[chosen] * _sides(point))

    def along(self, ends: Array) -> Cutter:
        """A convex row that holds at both ends holds between them, so ever fewer are watched.

        The cutter must be asked for falling s.
        """
        lines, radii = self._transposed
        start, move = ends[0], ends[1] - ends[0]
        first, change = np.array([start, move]).dot(lines).reshape(2, *self.lines.shape[:2])
        broken = ~(self._summed(first.copy(), np.abs(start).dot(radii)) <= TOLERANCE)
        watched = [first, change, radii, broken]

        def cut(s: float) -> list[float] | None:
            first, change, radii, broken = watched
            if not len(broken):
                return None
            point = start + s * move
            values = self._summed(first + s * change, np.abs(point).dot(radii))
            row = values.argmax()
            if values[row] <= TOLERANCE:
                if not broken.any():
                    watched[3] = broken[:0]
                return None
            signs = np.copysign(1.0, first[:, row] + s * change[:, row])
            signs[0], radius = 1.0, np.copysign(radii[:, row], point)
            if len(broken) > _FEW:
                kept = np.flatnonzero(np.logical_or(broken, values > TOLERANCE))
                watched[:] = [part.take(kept, axis=-1) for part in watched]
            return [
                float(signs.dot(first[:, row]) + radius.dot(start)),
                float(signs.dot(change[:, row]) + radius.dot(move)),
            ]

        return cut

    def folded(self) -> FoldedRows:
        """The same rows in the general form."""
        lines, count, width = self.lines.shape
        maps = np.zeros((1 + lines, count, 2 * width - 1))
        maps[0, :, 0], maps[1:, :, :width] = 1.0, self.lines
        maps[1, :, 0] += self.radii[:, 0]
        maps[1, :, width:] = self.radii[:, 1:]
        return FoldedRows(
            FactoredRows(
                Basis(lines, [(i,) for i in range(lines)]),
                polynomials=np.eye(lines),
                maps=maps,
                weights=np.ones((lines - 1, count)),
                signs=np.ones(1),
                bounds=np.zeros((1, count)),
                owner=int(self.owners[0]),
            )
        )


def gathered(blocks: Sequence[HullRows | FoldedRows]) -> tuple[HullRows | FoldedRows, ...]:
    """The same rows, with the linear ones in one block and first."""
    linear = [block for block in blocks if isinstance(block, HullRows)]
    curved = [block for block in blocks if isinstance(block, FoldedRows)]
    if not linear:
        return tuple(curved)
    most = max(len(block.lines) for block in linear)
    lines = [
        np.pad(block.lines, ((0, most - len(block.lines)), (0, 0), (0, 0))) for block in linear
    ]
    radii, owners = np.vstack([b.radii for b in linear]), np.concatenate([b.owners for b in linear])
    return HullRows(np.concatenate(lines, axis=1), radii, owners), *curved
