"""Lifting, Taylor expansion, roots and intervals against plain evaluation."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rgblocks.compiler import algebra, intervals
from rgblocks.modeling.evaluation import FUNCTIONS
from rgblocks.sets.polynomials import Basis, lifted_dimension, taylor
from rgblocks.sets.roots import last_nonpositive

seeds = st.integers(0, 10**6)


def value(polynomial, point):
    return sum(c * math.prod(point[i] for i in monomial) for monomial, c in polynomial.items())


@given(seed=seeds, variables=st.integers(1, 4), degree=st.integers(1, 5))
def test_a_lifted_map_moves_the_monomials(seed, variables, degree):
    rng = np.random.default_rng(seed)
    affine = np.vstack([np.eye(1, variables + 1), rng.standard_normal((variables, variables + 1))])
    basis, point = Basis.full(variables, degree), np.append(1, rng.standard_normal(variables))
    moved = [value({monomial: 1}, (affine @ point)[1:]) for monomial in basis.monomials]
    assert len(basis) == 1 + lifted_dimension(variables, degree)
    np.testing.assert_allclose(basis.lift(affine, basis) @ basis(point), moved, atol=1e-8)


@given(seed=seeds)
def test_a_taylor_expansion_is_exact(seed):
    rng = np.random.default_rng(seed)
    polynomial = {monomial: rng.standard_normal() for monomial in Basis.full(3, 4).monomials}
    point, shift = rng.standard_normal((2, 3))
    expanded = {moved: value(terms, point) for moved, terms in taylor(polynomial).items()}
    assert value(expanded, shift) == pytest.approx(value(polynomial, point + shift), abs=1e-9)


@given(seed=seeds, degree=st.integers(1, 6))
def test_the_last_root_is_found_among_several(seed, degree):
    rng = np.random.default_rng(seed)
    roots = rng.permutation(np.linspace(-0.45, 1.35, 19))[:degree]
    coefficients = np.poly(roots)[::-1] * np.prod(np.sign(1 - roots))
    inside = roots[(roots > 0) & (roots < 1)]
    found = last_nonpositive(coefficients.tolist(), 1.0)
    assert found == (pytest.approx(inside.max(), abs=1e-9) if len(inside) else None)


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {"Add", "Mul", "Clip"}))
def test_an_interval_holds_every_value_of_its_function(name):
    rng, table = np.random.default_rng(0), algebra.Algebra()
    count = 2 if name in ("Pow", "Larger", "atan2") else 1
    signals = [table.variable("signal", i) for i in range(count)]
    poly = algebra.single(table.function(name, map(algebra.single, signals)))
    checked = 0
    for _ in range(200):
        ends = np.sort(rng.uniform(-4, 4, (count, 1)) + rng.normal(size=(count, 2)) * rng.uniform())
        low, high = intervals.enclose(poly, dict(zip(signals, map(tuple, ends), strict=True)))
        for point in rng.uniform(*ends.T, (10, count)):
            try:
                found = FUNCTIONS[name](*point)
            except ValueError:
                assert (low, high) == (-np.inf, np.inf)
            else:
                assert low - 1e-12 <= found <= high + 1e-12
                checked += math.isfinite(high - low)
    assert checked > 100
