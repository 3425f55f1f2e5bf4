"""The minimal realisation of a matrix of transfer functions, one cluster of poles at a time.

Integrals round a cluster give the Laurent coefficients there, and the rank of their Hankel
matrix is the number of states that the cluster needs. Each number carries a bound on what
rounding of the given coefficients does to it, so no decision depends on the units of a signal
or on the speed of other poles.
"""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from rgblocks.blocks.rational import Complexes, Matrix, Rational, Reals, condition, response
from rgblocks.blocks.realisation import Realisation, parallel, static

# The relative error that a few arithmetic steps leave in a coefficient.
_ROUNDING = 1e-13
# However ill-conditioned the coefficients, a larger share of a response is taken as meant.
_LARGEST_DOUBT = 1e-7
_TURN = np.exp(2j * np.pi * (np.arange(256) + 0.5) / 256)


class _Circle(NamedTuple):
    """One that is off the real axis stands for its mirror image too."""

    centre: complex
    radius: float

    @property
    def points(self) -> Complexes:
        return np.asarray(self.centre + self.radius * _TURN)

    def count(self, poles: Complexes) -> int:
        return int((abs(poles - self.centre) < self.radius).sum())


def without_residue(function: Rational) -> Rational:
    """With roots that only rounding has moved off the origin put back on it."""
    poles = _snapped(function.poles, function.poles, function.origin)
    zeros = _snapped(function.zeros, poles, function.origin)
    return dataclasses.replace(function, zeros=zeros, poles=poles)


def _snapped(roots: Complexes, poles: Complexes, origin: float) -> Complexes:
    roots = roots[np.argsort(abs(roots - origin))]
    for count in range(int((abs(roots - origin) < 1e-3).sum()), 0, -1):
        near = roots[:count] - origin
        beyond = abs(poles - origin)[abs(poles - origin) > 2 * abs(near).max()]
        if not beyond.size:
            continue
        residue = abs(np.poly(near / beyond.min())[1:]).max()
        if origin:
            doubt = _ROUNDING / 10 * condition(roots, np.array([origin + 1j * beyond.min()]))[0]
            negligible = residue < min(doubt, 1e-4)
        else:
            # In seconds too, or a slow root beside a very fast pole would pass for residue.
            negligible = residue < 10 * _ROUNDING and abs(np.poly(near)[1:]).max() < 1e-11
        if negligible:
            return np.concatenate([np.full(count, origin), roots[count:]])
    return roots


def modal(matrix: Matrix) -> Realisation:
    """A minimal realisation whose A has a diagonal block for each cluster."""
    direct = [[f.gain if len(f.zeros) == len(f.poles) else 0.0 for f in row] for row in matrix]
    circles = _circles([entry for row in matrix for entry in row])
    return parallel([static(np.array(direct)), *(_part(matrix, circle) for circle in circles)])


def _circles(entries: list[Rational]) -> list[_Circle]:
    """Disjoint circles round the poles. Those that rounding cannot tell apart share one."""
    origin = entries[0].origin
    poles = np.unique(np.concatenate([entry.poles for entry in entries]))
    # Coefficients place a slow zero well near s = 0, but not near z = 1.
    roots = poles if origin else np.concatenate([poles, *(entry.zeros for entry in entries)])
    slowest = min(abs(roots[roots != origin] - origin), default=1.0)
    pending = [{pole} for pole in poles if pole.imag >= 0]
    settled: list[tuple[set[complex], _Circle]] = []
    while pending:
        cluster = pending.pop()
        inside = np.array(list(cluster))
        if inside.imag.min() <= 0:
            inside = np.union1d(inside, inside.conj())
        centre = complex(inside.real.mean(), inside.imag.mean() if inside.imag.min() > 0 else 0.0)
        spread, size = abs(inside - centre).max(), abs(centre - origin) or slowest
        outside = np.setdiff1d(poles, inside)
        gap = abs(outside - centre).min(initial=np.inf)
        circle = _Circle(centre, max(1.4 * spread, min(gap, size) / 2))
        blurred = gap < size / 4 and any(
            _ROUNDING * condition(entry.poles, circle.points).max() > _LARGEST_DOUBT
            for entry in entries
            if circle.count(entry.poles)
        )
        if gap > 2 * spread and not blurred:
            settled.append((cluster, circle))
            continue
        nearest = outside[abs(outside - centre).argmin()]
        pair = {nearest, nearest.conjugate()}
        joined = [other for other in (*pending, *(c for c, _ in settled)) if other & pair]
        pending = [other for other in pending if not other & pair]
        settled = [(other, found) for other, found in settled if not other & pair]
        pending.append(cluster.union({nearest}, *joined))
    return [circle for _, circle in settled]


def _part(matrix: Matrix, circle: _Circle) -> Realisation:
    """The Ho-Kalman realisation of the poles within a circle."""
    counts = np.array([[circle.count(entry.poles) for entry in row] for row in matrix])
    outputs, inputs = counts.shape
    depth = max(counts.sum(axis=0).max(), counts.sum(axis=1).max())
    values = response(matrix, circle.points)
    values[:, counts == 0] = 0.0
    sizes = abs(values).max(axis=0)
    moments = np.tensordot(_TURN ** np.arange(1, 2 * depth + 1)[:, None], values, 1) / len(_TURN)
    # The sum's own rounding would move an integrator off the origin.
    moments[abs(moments) < 4e-15 * sizes] = 0.0
    if not circle.centre.imag:
        moments = moments.real
    hankel, shifted = (
        np.block([[moments[i + j + shift] for j in range(depth)] for i in range(depth)])
        for shift in (0, 1)
    )
    doubt = np.array([[_doubt(entry, circle.points) for entry in row] for row in matrix])
    left, right, rows, columns = _factors(hankel, np.tile(doubt * sizes, (depth, depth)))
    inner = _triangular_quotient(left[rows], shifted[np.ix_(rows, columns)], right[:, columns])
    A = circle.centre * np.eye(len(rows)) + circle.radius * inner
    B, C, D = circle.radius * right[:, :inputs], left[:outputs], np.zeros(counts.shape)
    if not circle.centre.imag:
        return Realisation(A.real, B.real, C.real, D)
    return Realisation(
        np.block([[A.real, -A.imag], [A.imag, A.real]]),
        np.vstack([B.real, B.imag]),
        np.hstack([2 * C.real, -2 * C.imag]),
        D,
    )


def _doubt(entry: Rational, points: Complexes) -> float:
    """The share of an entry's size on these points that may be rounding."""
    # A zero slower than every pole usually comes of cancellation, at the size of those poles.
    slowest = min(abs(entry.poles[entry.poles != 0]), default=0.0)
    growth = np.median(condition(entry.zeros, points, slowest) + condition(entry.poles, points))
    return min(_ROUNDING * float(growth), _LARGEST_DOUBT)


def _factors(matrix: Complexes, doubt: Reals) -> tuple[Complexes, Complexes, list[int], list[int]]:
    """Factors of least rank, and their pivots, by elimination until all that is left is in doubt.

    Unlike singular values, this judges a small entry by its own error and not by its neighbours'.
    """
    left, right = np.zeros_like(matrix[:, :0]), np.zeros_like(matrix[:0])
    rows, columns = [], []
    while (certain := abs(matrix) > doubt).any():
        certainty = np.divide(abs(matrix), doubt, out=np.zeros(doubt.shape), where=certain)
        scaled = _equilibrated(np.where(certainty > 1e-3 * certainty.max(), abs(matrix), 0.0))
        i, j = np.unravel_index((scaled * np.sqrt(certainty)).argmax(), matrix.shape)
        down, across = matrix[:, j] / matrix[i, j], matrix[i] / matrix[i, j]
        size = abs(across).max()
        left = np.column_stack([left, matrix[:, j] * size])
        right = np.vstack([right, across / size])
        rows.append(int(i))
        columns.append(int(j))
        # Errors add as squares: their plain sum doubles at each step and would hide real modes.
        doubt = np.hypot(
            np.hypot(doubt, np.outer(abs(down), doubt[i])), np.outer(doubt[:, j], abs(across))
        )
        matrix = matrix - np.outer(down, matrix[i])
        matrix[i], matrix[:, j] = 0.0, 0.0
    return left, right, rows, columns


def _equilibrated(sizes: Reals) -> Reals:
    """With rows and columns scaled towards equal sums, which removes their units."""
    for axis in (0, 1) * 100:
        sums = sizes.sum(axis=axis, keepdims=True)
        sizes = sizes / np.where(sums > 0, sums, 1.0)
    return sizes


def _triangular_quotient(lower: Complexes, middle: Complexes, upper: Complexes) -> Complexes:
    """lower^-1 middle upper^-1, without the pivoting that would mix rows in different units."""
    from scipy.linalg import solve_triangular

    if not middle.size:
        return middle
    half = solve_triangular(lower, middle, lower=True)
    return np.asarray(solve_triangular(upper.T, half.T, lower=True).T)
