"""A system from python-control or SciPy keeps its response and has no state too many or too few."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal
from wiring import assert_close, fed, run_of

import rgblocks as rg
from rgblocks import blocks


def response(block, s):
    return block.C @ np.linalg.solve(s * np.eye(len(block.A)) - block.A, block.B) + block.D


def matrix(rows, dt=0):
    """From a (numerator, poles) for each entry."""
    tops = [[np.atleast_1d(top) for top, _ in row] for row in rows]
    return control.tf(tops, [[np.atleast_1d(np.poly(p)) for _, p in row] for row in rows], dt)


PAIR = [0.1 + 0.7j, 0.1 - 0.7j]
MATRICES = {
    "a row": (matrix([[(1, [1]), (2, [1])]]), 1),
    "a column": (matrix([[(1, [0])], [(2, [0])]]), 1),
    "rank one": (matrix([[(1, [1]), (2, [1])], [(3, [1]), (6, [1])]]), 1),
    "barely rank two": (matrix([[(1, [1]), (1, [1])], [(1, [1]), (1 + 1e-9, [1])]]), 2),
    "part of a denominator": (matrix([[(1, [0.1, -0.3]), (2, [0.1])]]), 2),
    "repeated": (matrix([[(1, [0.3] * 3)], [(1, [0.3] * 2)], [(1, [0.3, -1])]]), 4),
    "integrators": (matrix([[(1, [0, 0]), (1, [0])], [(1, [0]), (1, [-1])]]), 3),
    "repeated pairs": (matrix([[(1, PAIR * 2), ([1, 2], PAIR), (0, [])]]), 4),
    "close poles": (matrix([[(1, [1]), (1, [1 + 1e-9]), (1, [1, -2])]]), 3),
    "a weak mode": (matrix([[([1, -1 + 1e-9], [1, -2]), (1, [-2])]]), 2),
    "a cancelled pole": (matrix([[([1, -0.1], [0.1, -2]), ([1, 1], [-2])]]), 1),
    "units": (matrix([[(1e-15, [1]), (1, [1, -1])], [(1, [1]), (1e15, [1])]]), 3),
    "time scales": (matrix([[(1, [-1e-7, -1e7]), (1, [-1e-7]), (1e7, [-1e7, 0])]]), 3),
    "a slow orbit": (matrix([[(1, [1e-3j, -1e-3j, -1e4]), (1, [1e-3j, -1e-3j])]]), 3),
    "delays": (matrix([[(1, [0, 0, 0.9]), (1, [0, 1])], [(1, [0]), (0, [])]], 0.1), 4),
    "fast sampling": (matrix([[(1e-9, [1, 0.999, 0.998]), (1e-3, [1])]], 1e-3), 3),
    "static": (matrix([[(1, []), (2, [])]]), 0),
}


@pytest.mark.parametrize("name", MATRICES)
def test_a_matrix_gets_as_many_states_as_its_mcmillan_degree(name):
    system, degree = MATRICES[name]
    block = blocks.from_system(system)
    assert len(block.A) == degree
    for s in np.exp([0.01j, 0.1j]) if system.dt else (0.02j, 0.5 + 2j):
        np.testing.assert_allclose(response(block, s), system(s), rtol=1e-6, atol=1e-30)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10**6), states=st.integers(1, 5), integrator=st.booleans())
def test_the_transfer_matrix_of_a_random_system_in_random_units(seed, states, integrator):
    rng = np.random.default_rng(seed)
    A = linalg.block_diag(rng.normal(size=(states, states)), *[0.0] * integrator)
    plain = control.ss(A, *(rng.normal(size=n) for n in ((len(A), 2), (3, len(A)), (3, 2))))
    units = np.outer(10.0 ** rng.integers(-9, 9, 3), 10.0 ** rng.integers(-9, 9, 2))
    ratios = control.ss2tf(plain)
    tops = [[ratios.num[i][j] * units[i, j] for j in range(2)] for i in range(3)]
    block = blocks.from_system(control.tf(tops, ratios.den))
    assert len(block.A) == len(A)
    np.testing.assert_allclose(response(block, 0.3 + 1j), plain(0.3 + 1j) * units, rtol=1e-7)


def test_feedback_stabilises_a_shared_unstable_pole():
    d = rg.Diagram()
    plant = d.add("p", blocks.from_system(MATRICES["a row"][0]))
    d.add("r", blocks.Constant([1.0, 0.3])) - np.array([[1.0], [2.0]]) @ plant >> plant
    assert_close(d.linearize().A, [[-4]])
    assert_close(run_of(d, 40)["p.y"][-1], 0.4)


def test_a_loop_round_a_shared_integrator_is_governed():
    d = rg.Diagram()
    v = d.add("r", blocks.Constant(2.0)) >> d.add("g", blocks.ReferenceGovernor(dt=0.1))
    plant = d.add("p", blocks.from_system(matrix([[(1, [0]), (2, [0, -3])]])))
    np.ones((2, 1)) @ (v - plant) >> plant
    d.constrain("y", plant.y, -1, 1)
    assert 0.99 < run_of(d, 10)["p.y"].max() <= 1


FILTERS = {
    "order 12": signal.butter(12, 0.05, output="zpk"),
    "slow": signal.butter(8, 0.005, output="zpk"),
    "elliptic band": signal.ellip(7, 1, 60, [0.02, 0.03], "bandpass", output="zpk"),
    "high pass": signal.cheby1(9, 1, 0.01, "highpass", output="zpk"),
    "repeated": ([], [0.98] * 9, 0.02**9),
    "pairs of zeros over real poles": ([1j, -1j, 0.5], [0.9, 0.8, 0.7, 0, 0, 0], -1e20),
    "moving average": (np.exp(2j * np.pi * np.arange(1, 40) / 40), [0] * 39, 1 / 40),
}


@pytest.mark.parametrize("name", FILTERS)
def test_a_discrete_filter_follows_its_first_order_factors(name):
    zeros, poles, gain = FILTERS[name]
    block = blocks.from_system(signal.dlti(zeros, poles, gain, dt=0.01))
    z = np.exp(2j * np.pi * np.arange(2**16) / 2**16)[:, None]
    spectrum = gain * np.prod(z - np.array(zeros), axis=1) / np.prod(z - np.array(poles), axis=1)
    steps = np.cumsum(np.fft.ifft(spectrum).real[:301])
    assert_close(run_of(fed(block, u=1.0), 3)["b.y"], steps, 1e-8)


@pytest.mark.parametrize("rate", [1e-6, 1.0, 1e9])
def test_a_continuous_filter_of_high_order_at_any_speed(rate):
    zeros, poles, gain = signal.cheby2(21, 80, rate, analog=True, output="zpk")
    block = blocks.from_system(signal.lti(zeros, poles, gain))
    rates = rate * np.geomspace(0.01, 10, 15)
    wanted = signal.freqs_zpk(zeros, poles, gain, rates)[1]
    np.testing.assert_allclose([response(block, 1j * w)[0, 0] for w in rates], wanted, rtol=1e-8)


def test_tiny_gains_keep_their_zeros():
    ratio = signal.lti([1], [1, 3, 2])
    ratio.num = [1e-15, 1e-18]
    for system in (signal.lti([-1e-3], [-1, -2], 1e-15), ratio):
        run = run_of(fed(blocks.from_system(system), u=1.0))
        assert_close(run["b.y"], 5e-19 + 1e-15 * (0.999 - 0.9995 * np.exp(-run.t)) * np.exp(-run.t))


def test_scipy_systems_with_several_outputs():
    ratios = blocks.from_system(signal.lti([[1, 2], [0, 3]], [1, 1, 3]))
    assert_close(abs(response(ratios, 1j)[:, 0]), abs(np.array([2 + 1j, 3]) / (2 + 1j)))
    poles = -np.arange(1.0, 7)
    roots = blocks.from_system(signal.lti([[-0.5], [4]], poles, [1, 2]))
    assert len(roots.A) == 6
    assert_close(response(roots, 1.0)[:, 0], np.array([1.5, -6]) / 5040)


@pytest.mark.parametrize(
    "system",
    [
        signal.lti([1, 2], [2, 1, 3]),
        signal.lti([[1, 2], [0, 3]], [2, 1, 3]),
        signal.lti([-1], [-2, -3 + 1j, -3 - 1j], 4),
        signal.lti([-1], -np.arange(2.0, 8), 4),
    ],
)
def test_x0_is_in_scipys_canonical_form(system):
    x0 = np.arange(1.0, len(system.to_ss().A) + 1)
    run = run_of(fed(blocks.from_system(system, x0), u=0.0), dt=0.1)
    _, y, x = signal.lsim(system, 0, run.t, x0)
    assert_close(run["b.y"], y)
    assert_close(run["b.x"], x)


def test_x0_of_a_matrix_is_by_entry_and_keeps_its_free_response():
    minimal = blocks.from_system(matrix([[(1, [-1]), (2, [-2])]]), [3, 4])
    assert_close(minimal.states["x"], [3, 4])
    reduced = blocks.from_system(matrix([[(1, [-1, -2]), (2, [-1])]]), [0, 1, 3])
    run = run_of(fed(reduced, u=[0, 0]))
    assert_close(run["b.y"], 8 * np.exp(-run.t) - np.exp(-2 * run.t))


@pytest.mark.parametrize(
    "system",
    [
        control.tf(4, 1),
        control.tf(4, 1, True),
        signal.dlti([4], [1], dt=None),
        signal.lti([], [], 4),
    ],
)
def test_a_static_gain_needs_no_time_base(system):
    block = blocks.from_system(system)
    assert (block.dt, block.states, block.D.tolist()) == (None, {}, [[4]])


@pytest.mark.parametrize(
    ("system", "x0", "message"),
    [
        (control.tf(1, [1, 1], None), None, "dt=None.*or to 0 if it is continuous"),
        (control.ss(1, 1, 1, 0, None), None, "dt=None"),
        (signal.dlti([1], [1, 1], dt=None), None, "dt=None.*period in seconds\\."),
        (signal.dlti([], [0.5], 1), None, "dt=True"),
        (signal.dlti(1, 1, 1, 0, dt=0), None, "dt=0"),
        (signal.lti([1, 0], [1]), None, "improper"),
        (signal.lti([1, 2], [3], 1), None, "improper"),
        (matrix([[(1, [1]), ([1, 0], [])]]), None, "improper"),
        (signal.lti([], [1j], 1), None, "not its conjugate"),
        (signal.lti([], [np.nan], 1), None, "finite"),
        (signal.lti([1j], [1, 1]), None, "real numbers"),
        (MATRICES["a row"][0], [1, 2, 3], "x0.*takes 2"),
        (MATRICES["a column"][0], [1, 2], "x0.*spare copies"),
        (signal.dlti(*FILTERS["slow"], dt=1), np.ones(8), "x0.*inaccurate.*with_arguments"),
    ],
)
def test_what_has_no_one_meaning_is_refused(system, x0, message):
    with pytest.raises(rg.RgblocksError, match=message):
        blocks.from_system(system, x0)
