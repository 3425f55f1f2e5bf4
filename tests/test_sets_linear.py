"""Linear admissible sets and polyhedra: published answers, and other tools' faults."""

import itertools

import numpy as np
import pytest
from aircraft_oracle import STALL, transition
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import rgblocks as rg
from rgblocks import errors
from rgblocks.sets import lp

SOLVERS = ["auto", "cdd", "highs"]


def box(size):
    return np.vstack([np.eye(size), -np.eye(size)])


def rows_of(H, h):
    return sorted(map(tuple, (np.asarray(H) / np.asarray(h)[:, None]).round(9) + 0.0))


def maximum(objective, H, h):
    found = linprog(-objective, H, h, bounds=(None, None))
    return np.inf if found.status == 3 else -found.fun


@pytest.mark.parametrize("solver", SOLVERS)
def test_borrelli_bemporad_morari_example_11_12(solver):
    A = [[0.5, 0], [1, -0.5]]
    found = rg.admissible_set(A, box(2), [10] * 4, np.eye(2), ([-1, -1], [1, 1]), solver=solver)
    assert rows_of(found.H, found.h) == rows_of([*box(2), [1, -0.5], [-1, 0.5]], [10] * 4 + [9] * 2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_rawlings_mayne_diehl_exercise_2_5(solver):
    found = rg.admissible_set([[0.9, 1], [0, 0.09]], [[1, 1], [-1, -1]], [1, 1], solver=solver)
    rows = np.array([[1, 1], [0.9, 1.09], [0.81, 0.9981]])
    assert found.horizon == 2
    assert rows_of(found.H, found.h) == rows_of([*rows, *-rows], np.ones(6))


def six_states():
    A = np.random.default_rng(0).standard_normal((6, 6))
    return A * 0.95 / np.abs(np.linalg.eigvals(A)).max()


@pytest.mark.parametrize("size", [1e-6, 1e-3, 0.03, 1, 1e3, 1e6])
@pytest.mark.parametrize("solver", SOLVERS)
def test_the_size_of_the_box_does_not_matter(size, solver):
    found = rg.admissible_set(six_states(), box(6), np.full(12, size), solver=solver)
    assert (found.horizon, len(found.h)) == (5, 46)


def test_each_state_may_have_its_own_unit():
    units = np.logspace(-7, 8, 6)
    found = rg.admissible_set(units[:, None] * six_states() / units, box(6), np.tile(units, 2))
    assert (found.horizon, len(found.h)) == (5, 46)


def test_an_iteration_cap_is_an_error_and_never_a_set():
    with pytest.raises(errors.SizeLimitError, match="not determined"):
        rg.admissible_set(six_states(), box(6), np.ones(12), max_steps=4)
    assert rg.admissible_set(six_states(), box(6), np.ones(12), max_steps=5).horizon == 5


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), size=st.integers(1, 4), disturbed=st.booleans())
def test_random_sets_are_admissible_invariant_maximal_and_minimal(seed, size, disturbed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((size, size))
    A *= rng.uniform(0.3, 0.9) / np.abs(np.linalg.eigvals(A)).max()
    H, h = np.vstack([box(size), rng.standard_normal((2, size))]), rng.uniform(1, 2, 2 * size + 2)
    Bw, ends = 1e-3 * disturbed * rng.standard_normal((size, 1)), np.array([-1.0, 3.0])
    found = rg.admissible_set(A, H, h, Bw, tuple(ends))
    for row, limit in zip(H, h, strict=True):
        assert maximum(row, found.H, found.h) <= limit + 1e-7
    pushes = [(H @ np.linalg.matrix_power(A, k) @ Bw * ends).max(axis=1) for k in range(120)]
    every_row = np.vstack([H @ np.linalg.matrix_power(A, k) for k in range(120)])
    every_limit = np.concatenate(h - np.cumsum(pushes, axis=0) + pushes)
    for i, (row, limit) in enumerate(zip(found.H, found.h, strict=True)):
        assert maximum(row @ A, found.H, found.h) + (row @ Bw * ends).max() <= limit + 1e-7
        assert maximum(row, every_row, every_limit) <= limit + 1e-7
        assert maximum(row, np.delete(found.H, i, 0), np.delete(found.h, i)) > limit


def test_a_polytope_disturbance_tightens_by_its_support():
    triangle = rg.Polyhedron([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
    found = rg.admissible_set(
        np.eye(2, k=1), [*box(2), [1, 1]], [5, 5, 5, 5, 3], np.eye(2), triangle
    )
    # x1+ + x2+ = x2 + w1 + w2, and w1 + w2 is at most 1, where its box would give 2.
    assert found.contains([0, 1.99])
    assert not found.contains([0, 2.01])


def test_a_flat_an_unbounded_and_a_distant_set_are_kept_as_they_are():
    flat = rg.admissible_set(0.5 * np.eye(2), box(2), [1, 0, 1, 0])
    assert len(flat.h) == 4
    assert flat.contains([[1, 0], [-1, 0], [0, 1e-9]]).tolist() == [True, True, False]
    np.testing.assert_allclose(sorted(flat.vertices().tolist()), [[-1, 0], [1, 0]], atol=1e-12)

    strip = rg.admissible_set(0.5 * np.eye(2), [[1, 0], [-1, 0]], [1, 1])
    assert strip.contains([[1, 1e30], [1.01, 0]]).tolist() == [True, False]
    assert [bound.tolist() for bound in strip.bounds()] == [[-1, -np.inf], [1, np.inf]]
    with pytest.raises(errors.UnboundedSetError, match="x\\[1\\]"):
        strip.vertices()

    A, centre = six_states(), np.full(6, 1e7)
    push = centre - A @ centre
    distant = rg.admissible_set(A, box(6), 1 + box(6) @ centre, np.eye(6), (push, push))
    assert (distant.horizon, len(distant.h)) == (5, 46)


@pytest.mark.parametrize("centre", [0, 1e4, 1e8])
def test_minimal_keeps_a_thin_facet_and_drops_a_redundant_one(centre):
    H = np.array([*box(2), [1, 1], [1, -1], [1, 0]])
    found = rg.Polyhedron(H, H @ [centre, centre] + [1, 1, 1, 1, 1.9999, 2.5, 1]).minimal()
    np.testing.assert_array_equal(found.H, H[:5])


def test_the_polygon_for_which_cddlib_reports_a_ray():
    H = np.array(
        [
            *box(2),
            [0.49999999999999994, 0.8660254037844387],
            [0.8660254037844387, -0.49999999999999994],
        ]
    )
    h = np.array([1, 1, 1, 1, 1.3660253171818983, 0.36602545378443874])
    pairs = (list(pair) for pair in itertools.combinations(range(6), 2))
    corners = [np.linalg.solve(H[p], h[p]) for p in pairs if abs(np.linalg.det(H[p])) > 1e-9]
    expected = np.array([corner for corner in corners if (H @ corner <= h + 1e-13).all()])
    distances = np.abs(rg.Polyhedron(H, h).vertices()[:, None] - expected).max(axis=2)
    assert distances.min(axis=0).max() < 1e-7
    assert distances.min(axis=1).max() < 1e-7


def test_a_wrong_or_failed_lp_never_drops_a_row(monkeypatch):
    solve = lp.cdd.linprog_from_array

    def with_the_wrong_objective(table, kind):
        return solve([*table[:-1], [-entry for entry in table[-1]]], kind)

    monkeypatch.setattr(lp.cdd, "linprog_from_array", with_the_wrong_objective)
    assert len(rg.admissible_set(six_states(), box(6), np.ones(12), solver="cdd").h) == 46
    monkeypatch.setattr(lp.LinearProgram, "_by_highs", lambda self, cost: lp.Answer(np.inf))
    with pytest.raises(rg.RgblocksError, match="not determined"):
        rg.admissible_set(six_states(), box(6), np.ones(12), solver="highs", max_steps=50)


def test_the_papers_disturbance_leaves_no_set():
    arguments = (transition(0.98), [[1, 0, 0], [-1, 0, 0]], [STALL[1], -STALL[0]], [1, 0, 0])
    with pytest.raises(errors.EmptySetError, match="row 1.*largest bound that fits is 0.000231"):
        rg.admissible_set(*arguments, (-0.05, 0.05))
    assert rg.admissible_set(*arguments, (-2.3e-4, 2.3e-4)).contains([0, 0, 0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1.25]], [[1], [-1]], [1, 1]), "pole at 1.25"),
        (([[0, 1], [-1, 0]], box(2), [1] * 4), "pole at .*1j"),
        (([[0.5]], [[1], [-1]], [2, -1]), "equilibrium violates the constraint in row 1"),
        (([[0.5]], [[1]], [np.nan]), "h holds NaN"),
        (([[0.5]], [[1, 2]], [1]), "H has shape"),
        (([[0.5, 1]], [[1]], [1]), "A has shape"),
        (([[0.5]], [[1]], [1], [[1]], (1, -1)), "Swap"),
        (([[0.5]], [[1]], [1], [[1]], (np.nan, 1)), "lower bound of w"),
        (([[0.5]], [[1]], [1], [[1]]), "both Bw and w"),
    ],
)
def test_faults_are_named(arguments, message):
    with pytest.raises(rg.RgblocksError, match=message):
        rg.admissible_set(*arguments)
