"""A row as a function of a few numbers: a polynomial, plus the sizes of some others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rgblocks.sets.polynomials import Array, Polynomial


@dataclass(frozen=True, eq=False)
class Formula:
    """Monomial m is coefficients[m] times the entries factors[m] of (1, variables).

    Polynomial t is the sum of those from ends[t - 1] to ends[t].
    """

    ends: NDArray[np.intp]
    factors: NDArray[np.intp]
    coefficients: Array

    @classmethod
    def of(cls, polynomials: Sequence[Polynomial]) -> Formula:
        monomials = [monomial for polynomial in polynomials for monomial in polynomial]
        degree = max([1, *map(len, monomials)])
        factors = [[i + 1 for i in m] + [0] * (degree - len(m)) for m in monomials]
        return cls(
            np.cumsum([len(polynomial) for polynomial in polynomials]),
            np.array(factors, dtype=np.intp).reshape(-1, degree),
            np.array([c for polynomial in polynomials for c in polynomial.values()], dtype=float),
        )

    def parts(self, variables: Array) -> tuple[Array, Array]:
        """The first polynomial, and the others' summed sizes. Variables are on the last axis."""
        known = np.insert(variables, 0, 1.0, axis=-1)
        values = []
        for own in np.split(np.arange(len(self.factors)), self.ends[:-1]):
            values.append(known[..., self.factors[own]].prod(axis=-1) @ self.coefficients[own])
        return values[0], np.abs(values[1:]).sum(axis=0)
