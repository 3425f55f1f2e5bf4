"""Lifting, Taylor expansion, roots and intervals against plain evaluation."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rgblocks.modeling.operations import OPERATIONS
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


ARGUMENTS = {"Add": 3, "Mul": 3, "Pow": 2, "Max": 2, "atan2": 2, "Clip": 3, "Select": 3}
each_operation = pytest.mark.parametrize("operation", OPERATIONS.values(), ids=lambda o: o.name)


@each_operation
def test_an_interval_holds_every_value_of_its_function(operation):
    rng, count, checked = np.random.default_rng(0), ARGUMENTS.get(operation.name, 1), 0
    for _ in range(200):
        ends = np.sort(rng.uniform(-4, 4, (count, 1)) + rng.normal(size=(count, 2)) * rng.uniform())
        ends = ends.round() if rng.uniform() < 0.3 else ends
        low, high = operation.enclose(*map(tuple, ends))
        for point in (*rng.uniform(*ends.T, (10, count)), *ends.T):
            try:
                found = operation.value(*point)
            except ValueError:
                assert np.isnan([low, high]).all()
            else:
                assert np.isnan(low) or low - 1e-12 <= found <= high + 1e-12
                checked += math.isfinite(high - low)
    assert checked > 100


@each_operation
def test_what_is_undefined_stays_so_inside_any_function(operation):
    arguments = [(0.25, 0.5)] * ARGUMENTS.get(operation.name, 1)
    assert np.isfinite(operation.enclose(*arguments)).all()
    assert np.isnan(operation.enclose((np.nan, np.nan), *arguments[1:])).all()


@each_operation
def test_partials_agree_with_differences(operation):
    point = np.array([0.6, 0.3, 0.9][: ARGUMENTS.get(operation.name, 1)])
    steps = 1e-6 * np.eye(len(point))
    slopes = [(operation.value(*point + h) - operation.value(*point - h)) / 2e-6 for h in steps]
    np.testing.assert_allclose(np.array(operation.partials(*point), float), slopes, atol=1e-8)
