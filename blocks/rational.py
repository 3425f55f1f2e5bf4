"""Rational functions held by their roots, which keep the accuracy that coefficients lose."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Reals: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]


@dataclass(frozen=True)
class Rational:
    """gain * prod(s - zeros) / prod(s - poles).

    `origin` is where integrators lie: 0 in continuous time and 1 in discrete time.
    """

    zeros: Complexes
    poles: Complexes
    gain: float
    origin: float

    @classmethod
    def from_coefficients(cls, numerator: Reals, denominator: Reals, origin: float) -> Rational:
        """The coefficients have no leading zeros, so a numerator of zero is empty."""
        if not numerator.size:
            return cls(np.zeros(0, complex), np.zeros(0, complex), 0.0, origin)
        zeros, poles = (_roots(tuple(part.tolist())) for part in (numerator, denominator))
        return cls(zeros, poles, numerator[0] / denominator[0], origin)

    def __call__(self, points: Complexes) -> Complexes:
        # A zero and a pole in turn, because either product alone may overflow.
        values = np.full(len(points), self.gain, complex)
        for i, pole in enumerate(self.poles):
            values *= (points - self.zeros[i] if i < len(self.zeros) else 1.0) / (points - pole)
        return values


Matrix: TypeAlias = Sequence[Sequence[Rational]]


def response(matrix: Matrix, points: Complexes) -> Complexes:
    """Indexed by point, output and input."""
    return np.moveaxis(np.array([[entry(points) for entry in row] for row in matrix]), -1, 0)


def probes(matrix: Matrix) -> Complexes:
    """Points beside the frequency axis, at every pole and across all the time scales."""
    poles = np.unique(np.concatenate([entry.poles for row in matrix for entry in row]))
    discrete = bool(matrix[0][0].origin)
    rates = np.log(poles[poles != 0]) if discrete else poles
    rates = rates[rates != 0]
    sizes = abs(rates) if rates.size else np.ones(1)
    # The odd directions keep the points off poles, which tend to be round numbers.
    sweep = np.geomspace(sizes.min() / 10, 3.0 if discrete else sizes.max() * 10, 60)
    beside = 1j * rates.imag + np.maximum(abs(rates.real), 1e-3 * abs(rates)) * np.exp(0.3j)
    points = np.concatenate([sweep * np.exp(1.53j), beside])
    return np.asarray(np.exp(points) if discrete else points, complex)


def condition(roots: Complexes, points: Complexes, least: float = 0.0) -> Reals:
    """By how much a polynomial's values magnify a relative error in its coefficients.

    The error is that of roots whose size is at least `least`.
    """
    sizes = abs(points[:, None]) + np.maximum(abs(roots), least)
    distances = np.maximum(abs(points[:, None] - roots), np.finfo(float).tiny)
    with np.errstate(over="ignore"):
        return np.asarray(np.prod(sizes / distances, axis=1))


@functools.lru_cache(maxsize=256)
def _roots(coefficients: tuple[float, ...]) -> Complexes:
    """The roots of exactly these coefficients. np.roots loses half the digits of a double root."""
    import mpmath
    import sympy

    exact = sympy.Poly([sympy.Rational(c) for c in coefficients], sympy.Dummy())
    roots: list[complex] = []
    for factor, multiplicity in exact.sqf_list()[1]:
        rough = np.roots([float(c) for c in factor.monic().all_coeffs()])
        # From real or equal starts, the iteration could not reach a complex pair.
        starts = rough * (1 + 1e-6 * np.exp(1j * np.arange(1, len(rough) + 1)))
        with mpmath.workdps(60):
            found = mpmath.polyroots(
                [int(c) for c in factor.clear_denoms()[1].all_coeffs()],
                maxsteps=2000,
                extraprec=600,
                roots_init=starts.tolist(),
            )
        roots += [complex(root) for root in found] * multiplicity
    return np.array(roots, complex)
