"""A direct set's rows for one limit: one by one, and as the recursion that repeats them.

Both are in units of the limit's `scale`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rgblocks.sets.formula import Formula
from rgblocks.sets.growth import Growth
from rgblocks.sets.polynomials import Array, Basis, Polynomial, fixed, taylor
from rgblocks.sets.problem import Limit
from rgblocks.sets.recursion import RepeatedLimit
from rgblocks.sets.rows import FactoredRows, MonomialRows


@dataclass(frozen=True, eq=False)
class Instants:
    """A limit's outputs at some instants: y = maps (1, z) + e, with e in [low, high]."""

    maps: Array
    low: Array
    high: Array
    allowance: Array


def _nominal(limit: Limit, polynomial: Polynomial) -> Polynomial:
    return fixed(polynomial, dict.fromkeys(limit.parameters, 0.0))


def _changes(limit: Limit) -> Iterator[tuple[list[int], Polynomial]]:
    """Taylor's terms: which outputs' errors each is a product of, and its coefficient."""
    for moved, coefficient in taylor(limit.polynomial).items():
        if moved and (term := _nominal(limit, coefficient)):
            yield [i for i in moved if i < limit.outputs], term


def unrolled(limit: Limit, scale: float, owner: int, at: Instants) -> MonomialRows | FactoredRows:
    maps, radius, reserve = at.maps.copy(), (at.high - at.low) / 2, at.allowance
    maps[..., 0] += (at.high + at.low) / 2
    polynomials, weights = [_nominal(limit, limit.polynomial)], []
    for errors, term in _changes(limit):
        weight = radius[:, errors].prod(axis=1)
        if set(term) == {()}:
            reserve = reserve + abs(term[()]) * weight
        elif weight.any():
            polynomials.append(term)
            weights.append(weight)
    signs, bounds = np.array(limit.sides).T
    room = (bounds[:, None] - reserve) / scale
    if polynomials == [{(0,): 1.0}]:
        matrix = signs[:, None, None] * maps[:, 0] / scale
        matrix[..., 0] -= room
        matrix = matrix.reshape(-1, matrix.shape[-1])
        linear = Basis.full(matrix.shape[1] - 1, 1)
        return MonomialRows(linear, matrix, np.full(len(matrix), owner))
    basis = Basis(limit.outputs, {monomial: None for p in polynomials for monomial in p})
    with_one = np.zeros((limit.outputs + 1, *maps[:, 0].shape))
    with_one[0, :, 0], with_one[1:] = 1.0, maps.swapaxes(0, 1)
    coefficients = np.array([basis.coefficients(p) for p in polynomials]) / scale
    stacked = np.array(weights).reshape(len(weights), len(maps))
    return FactoredRows(basis, coefficients, with_one, stacked, signs, room, owner)


def repeated(limit: Limit, scale: float, growth: Growth, ends: NDArray[np.intp]) -> RepeatedLimit:
    maps, radii = limit.maps.copy(), (limit.noise_high - limit.noise_low) / 2
    maps[..., 0] += (limit.noise_high + limit.noise_low) / 2
    noisy = np.asarray(radii.any(axis=0) | growth.radii.any(axis=(0, 2)))
    polynomials = [_nominal(limit, limit.polynomial)]
    for errors, term in _changes(limit):
        if noisy[errors].all():
            polynomials.append(
                {(*m, *(limit.outputs + i for i in errors)): c for m, c in term.items()}
            )
    signs, bounds = np.array(limit.sides).T
    return RepeatedLimit(
        formula=Formula.of([{m: c / scale for m, c in p.items()} for p in polynomials]),
        signs=signs,
        bounds=(bounds - limit.allowance[:, None]) / scale,
        maps=maps,
        radii=radii,
        growth=growth.first(int(ends.max())),
        ends=ends,
    )
