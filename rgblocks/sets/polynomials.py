"""Polynomials in several variables, and bases of monomials to evaluate and lift them in."""

from __future__ import annotations

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]

# A monomial lists its variables in order, with repeats: x0^2 x3 is (0, 0, 3), and 1 is ().
Monomial: TypeAlias = tuple[int, ...]
Polynomial: TypeAlias = Mapping[Monomial, float]


def degree(polynomial: Polynomial, variables: int) -> int:
    """The degree in the first `variables` variables."""
    return max((sum(i < variables for i in monomial) for monomial in polynomial), default=0)


def fixed(polynomial: Polynomial, values: Mapping[int, float]) -> dict[Monomial, float]:
    """The polynomial with numbers in place of some variables."""
    result: dict[Monomial, float] = defaultdict(float)
    for monomial, coefficient in polynomial.items():
        factor = math.prod(values[i] for i in monomial if i in values)
        result[tuple(i for i in monomial if i not in values)] += coefficient * factor
    return {monomial: c for monomial, c in result.items() if c}


def taylor(polynomial: Polynomial) -> dict[Monomial, dict[Monomial, float]]:
    """The polynomials g[a] for which p(y + e) is the sum of g[a](y) e^a."""
    expansion: dict[Monomial, dict[Monomial, float]] = defaultdict(lambda: defaultdict(float))
    for monomial, coefficient in polynomial.items():
        powers = Counter(monomial)
        for taken in itertools.product(*(range(power + 1) for power in powers.values())):
            pairs = list(zip(powers.items(), taken, strict=True))
            moved = tuple(i for (i, _), k in pairs for _ in range(k))
            kept = tuple(i for (i, power), k in pairs for _ in range(power - k))
            ways = math.prod(math.comb(power, k) for (_, power), k in pairs)
            expansion[moved][kept] += coefficient * ways
    return {moved: dict(terms) for moved, terms in expansion.items()}


def majorant(polynomial: Polynomial, sizes: Array) -> Array:
    """A bound on |p| where |y| <= sizes (last axis), and further variables lie in [-1, 1]."""
    total = np.zeros(sizes.shape[:-1])
    for monomial, coefficient in polynomial.items():
        own = [i for i in monomial if i < sizes.shape[-1]]
        total = total + abs(coefficient) * sizes[..., own].prod(axis=-1)
    return total


def value_range(polynomial: Polynomial, low: Array, high: Array) -> tuple[Array, Array]:
    """Bounds on p for y in a box (last axis), where further variables lie in [-1, 1]."""
    centre, radius, count = (low + high) / 2, (high - low) / 2, low.shape[-1]
    middle, spread = np.zeros((2, *low.shape[:-1]))
    for moved, terms in taylor(polynomial).items():
        own = (
            c * centre[..., list(m)].prod(axis=-1)
            for m, c in terms.items()
            if not m or m[-1] < count
        )
        if moved:
            spread = spread + np.abs(sum(own)) * radius[..., [i for i in moved if i < count]].prod(
                axis=-1
            )
        else:
            middle = middle + sum(own)
    return middle - spread, middle + spread


def lifted_dimension(variables: int, top_degree: int) -> int:
    """How many monomials of degree 1 to `top_degree` there are."""
    return math.comb(variables + top_degree, top_degree) - 1


class Basis:
    """An ordered list of monomials.

    Points are passed with a 1 in front, (1, y0, y1, ...), along their first axis. `factors[:, m]`
    are the entries of such a point whose product is monomial m.
    """

    def __init__(self, variables: int, monomials: Iterable[Monomial]) -> None:
        self.variables = variables
        self.monomials = list(monomials)
        self.index = {monomial: i for i, monomial in enumerate(self.monomials)}
        self.degree = max([1, *map(len, self.monomials)])
        padded = [[i + 1 for i in m] + [0] * (self.degree - len(m)) for m in self.monomials]
        self.factors = np.array(padded, dtype=np.intp).reshape(-1, self.degree).T.copy()
        self._first, *self._others = self.factors

    @classmethod
    def full(cls, variables: int, top_degree: int) -> Basis:
        """1, then the variables, then every monomial of degree 2, and so on."""
        each_degree = (
            itertools.combinations_with_replacement(range(variables), d)
            for d in range(top_degree + 1)
        )
        return cls(variables, itertools.chain.from_iterable(each_degree))

    def __len__(self) -> int:
        return len(self.monomials)

    def __call__(self, point: Array) -> Array:
        values = point[self._first]
        for factor in self._others:
            values *= point[factor]
        return values

    def slopes(self, point: Array) -> Array:
        """The derivative of each monomial by each entry of the point: (entry, monomial, ...)."""
        result = np.zeros((self.variables + 1, len(self), *point.shape[1:]))
        gathered = point[self.factors]
        for position, factor in enumerate(self.factors):
            others = np.delete(gathered, position, axis=0).prod(axis=0)
            result[factor, np.arange(len(self))] += others
        return result

    def coefficients(self, polynomial: Polynomial) -> Array:
        row = np.zeros(len(self))
        for monomial, coefficient in polynomial.items():
            row[self.index[monomial]] = coefficient
        return row

    def bounds(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The exact range of each monomial over a box."""
        low, high = np.ones(len(self)), np.ones(len(self))
        for m, monomial in enumerate(self.monomials):
            for i, power in Counter(monomial).items():
                ends = [
                    lower[i] ** power,
                    upper[i] ** power,
                    np.clip(0.0, lower[i], upper[i]) ** power,
                ]
                products = np.outer([low[m], high[m]], ends)
                low[m], high[m] = products.min(), products.max()
        return low, high

    def lift(self, affine: Array, target: Basis) -> Array:
        """The matrix L with self(y) = L target(z), where (1, y) = affine (1, z).

        `target` must be a full basis of at least this degree.
        """
        lower = [m for m in target.monomials if len(m) < target.degree]
        lifted = np.zeros((len(self), len(target)))
        lifted[:, 0] = 1.0
        products = [
            [target.index[tuple(sorted((*monomial, j)))] for monomial in lower]
            for j in range(target.variables)
        ]
        for factor in self.factors:
            forms, previous = affine[factor], lifted[:, : len(lower)]
            lifted = lifted * forms[:, :1]
            for j, columns in enumerate(products, start=1):
                lifted[:, columns] += previous * forms[:, j : j + 1]
        return lifted
