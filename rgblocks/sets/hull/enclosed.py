"""Matrices that are polynomials in a few parameters, up to a proved remainder: Taylor models."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from rgblocks.sets.polynomials import Array

Index: TypeAlias = int | slice | Sequence[int] | NDArray[np.intp] | NDArray[np.bool_]
# Part of [-1, 1] for each parameter, as (middle, half-width).
Window: TypeAlias = tuple[tuple[float, float], ...]


class Terms:
    """The monomials of `count` parameters up to `degree`, lowest first. Get them by `terms_of`."""

    def __init__(self, count: int, degree: int) -> None:
        self.count, self.degree = count, degree
        monomials = [
            monomial
            for order in range(degree + 1)
            for monomial in itertools.combinations_with_replacement(range(count), order)
        ]
        self.exponents = np.array(
            [[m.count(i) for i in range(count)] for m in monomials], dtype=int
        )
        self.orders = np.array([len(monomial) for monomial in monomials])
        self.first_of_order = np.searchsorted(self.orders, range(degree + 1))
        self.by_order = np.equal.outer(range(degree + 1), self.orders).astype(float)
        place = {monomial: i for i, monomial in enumerate(monomials)}
        targets = [
            place[tuple(sorted(a + b))]
            for a in monomials
            for b in monomials
            if len(a + b) <= degree
        ]
        # From the products of pairs of terms, in that order, to the terms that they make.
        self.gather = csr_array((np.ones(len(targets)), (targets, np.arange(len(targets)))))
        self._shifts: dict[Window, Array] = {}

    def __len__(self) -> int:
        return len(self.orders)

    def shift(self, window: Window) -> Array:
        """From a polynomial's coefficients to those with the window stretched to [-1, 1]."""
        if window not in self._shifts:
            if len(self._shifts) > 2000:
                self._shifts.clear()
            matrix, powers = np.ones((len(self), len(self))), np.arange(self.degree + 1)
            ways = np.array([[math.comb(n, k) for n in powers] for k in powers])
            for own, (middle, half) in zip(self.exponents.T, window, strict=True):
                table = (
                    ways
                    * middle ** np.maximum(powers - powers[:, None], 0)
                    * half ** powers[:, None]
                )
                matrix *= table[own[:, None], own]
            self._shifts[window] = matrix
        return self._shifts[window]


@functools.cache
def terms_of(count: int, degree: int) -> Terms:
    return Terms(count, degree if count else 0)


@dataclass(frozen=True, eq=False)
class Enclosed:
    """For parameters in [-1, 1], a matrix within `radius` of a sum of coefficients times terms."""

    terms: Terms
    coefficients: Array
    radius: Array

    @classmethod
    def exactly(cls, terms: Terms, matrix: Array) -> Enclosed:
        coefficients = np.zeros((len(terms), *matrix.shape))
        coefficients[0] = matrix
        return cls(terms, coefficients, np.zeros(matrix.shape))

    @classmethod
    def joined(cls, parts: Sequence[Enclosed], axis: int) -> Enclosed:
        """Stacked as rows (axis 0) or as columns (axis 1)."""
        coefficients = np.concatenate([part.coefficients for part in parts], axis=axis + 1)
        return cls(parts[0].terms, coefficients, np.concatenate([p.radius for p in parts], axis))

    @property
    def centre(self) -> Array:
        return np.asarray(self.coefficients[0])

    @cached_property
    def _size_by_order(self) -> Array:
        return np.asarray(np.tensordot(self.terms.by_order, np.abs(self.coefficients), 1))

    @cached_property
    def size(self) -> Array:
        """A bound on each entry's absolute value."""
        if len(self.terms) == 1:
            return np.asarray(np.abs(self.coefficients[0]) + self.radius)
        return np.asarray(self._size_by_order.sum(axis=0) + self.radius)

    def part(self, rows: Index = slice(None), columns: Index = slice(None)) -> Enclosed:
        coefficients = self.coefficients[:, rows][:, :, columns]
        return Enclosed(self.terms, coefficients, self.radius[rows][:, columns])

    def widened(self, radius: Array) -> Enclosed:
        return Enclosed(self.terms, self.coefficients, self.radius + radius)

    def truncated(self, degree: int) -> Enclosed:
        terms = terms_of(self.terms.count, min(degree, self.terms.degree))
        dropped = np.abs(self.coefficients[len(terms) :]).sum(axis=0)
        return Enclosed(terms, self.coefficients[: len(terms)], self.radius + dropped)

    def __add__(self, other: Enclosed | Array) -> Enclosed:
        if not isinstance(other, Enclosed):
            other = Enclosed.exactly(self.terms, other)
        coefficients = self.coefficients + other.coefficients
        return Enclosed(self.terms, coefficients, self.radius + other.radius)

    def __sub__(self, other: Enclosed | Array) -> Enclosed:
        return self + other * -1.0

    def __mul__(self, factor: float) -> Enclosed:
        return Enclosed(self.terms, self.coefficients * factor, self.radius * abs(factor))

    def mixed(self, matrix: Array) -> Enclosed:
        """`matrix` times this."""
        return Enclosed(self.terms, matrix @ self.coefficients, np.abs(matrix) @ self.radius)

    def __matmul__(self, other: Enclosed | Array) -> Enclosed:
        if not isinstance(other, Enclosed):
            return Enclosed(self.terms, self.coefficients @ other, self.radius @ np.abs(other))
        terms = self.terms
        radius = self.radius @ other.size + (self.size - self.radius) @ other.radius
        if len(terms) == 1 or not radius.size:
            return Enclosed(terms, self.coefficients @ other.coefficients, radius)
        products, done = np.empty((terms.gather.shape[1], *radius.shape)), 0
        edges = [*terms.first_of_order.tolist(), len(terms)]
        for order in range(terms.degree + 1):
            left = self.coefficients[edges[order] : edges[order + 1], None]
            right = other.coefficients[: edges[terms.degree - order + 1]]
            block = products[done : done + len(left) * len(right)]
            np.matmul(left, right, out=block.reshape(len(left), len(right), *radius.shape))
            done += len(block)
        # Order k of this factor overflows the degree with the other's top k orders.
        top_orders = np.cumsum(other._size_by_order[:0:-1], axis=0)
        radius += (self._size_by_order[1:] @ top_orders).sum(axis=0)
        summed = np.asarray(terms.gather @ products.reshape(len(products), -1))
        return Enclosed(terms, summed.reshape(len(terms), *radius.shape), radius)
