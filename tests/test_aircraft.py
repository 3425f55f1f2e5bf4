"""The aircraft's reference figures, derived from its diagram."""

import aircraft_oracle as oracle
import numpy as np
import pytest
from aircraft_oracle import CORNERS, DEGREE, FORCE, HEAVY, LIGHT, NOMINAL, settling_time
from savings import thorough
from scipy.integrate import solve_ivp

import rgblocks as rg
from rgblocks import blocks, errors
from rgblocks.diagrams import aircraft, aircraft_disturbed, aircraft_swap


@pytest.fixture(scope="module")
def model(ready):
    return ready("aircraft", estimator="ideal")


def commands_at_rest(model, degrees):
    v = np.linspace(degrees - 1, degrees + 1, 20_001)
    return v[model.moas.contains([degrees * DEGREE, 0], v * DEGREE)]


@pytest.mark.parametrize("arguments", [{}, {"estimator": "ideal"}, {"governor": False}])
def test_matrices(ready, arguments):
    model = ready("aircraft", **arguments)
    assert model.states == ["plant.alpha", "plant.alpha_dot"]
    np.testing.assert_allclose(
        model.A, [[0.98138925, 0.00721451], [-3.33470515, 0.49400927]], atol=1e-8
    )
    np.testing.assert_allclose(np.hstack([model.A, model.B]), oracle.transition(1)[:2], rtol=1e-12)
    assert (model.dt, model.Bw.shape, model.offset.tolist()) == (0.01, (2, 0), [0, 0])


@pytest.mark.parametrize(("decay", "horizon", "rows"), [(0.98, 76, 107), (0.979, 75, 105)])
def test_linear_set(ready, decay, horizon, rows):
    found = ready("aircraft", method="direct", decay=decay).linear_set
    assert (found.horizon, len(found.h)) == (horizon, rows)


def test_box_of_the_linear_set(model):
    lower, upper = model.linear_set.bounds()
    np.testing.assert_allclose([lower[1], upper[1]], [-23.28, 21.24], atol=5e-3)
    np.testing.assert_allclose([lower[2], upper[2]], [-0.01540, 0.43936], atol=5e-6)


@pytest.fixture(scope="module")
def brute_force():
    points = oracle.near_the_set(100_000)
    return points, oracle.admissible(points)


@pytest.mark.parametrize(
    ("method", "solver"),
    [("lifted", "auto"), ("lifted", "cdd"), ("lifted", "highs"), ("direct", "auto")],
)
def test_set_against_brute_force(ready, brute_force, method, solver):
    points, truth = brute_force
    moas = ready("aircraft", method=method, solver=solver).moas
    inside = moas.contains(points[:, :2], points[:, 2:])
    assert moas.method == method
    assert truth.sum() > 20_000
    assert not (inside & ~truth).any()
    assert inside.sum() >= 0.999 * truth.sum()


def test_set_for_all_times_against_a_fine_grid(ready):
    points = oracle.near_the_set(10_000)
    inside = ready("aircraft", enforce="always").moas.contains(points[:, :2], points[:, 2:])
    truth = oracle.admissible(points, instants=21, steps=200)
    assert not (inside & ~truth).any()
    assert inside.sum() >= 0.97 * truth.sum() > 1000


def test_the_papers_run(model):
    np.testing.assert_allclose(
        commands_at_rest(model, 14)[[0, -1]], [13.3126, 13.9308], atol=1.1e-4
    )
    run = model.simulate(2.0)
    assert run["gov.v"][0] / DEGREE == pytest.approx(13.3126, abs=1e-4)
    assert np.flatnonzero(run["gov.v"])[-1] == 53
    assert settling_time(run) == pytest.approx(1.00)
    assert (run["gov.v"][1:] <= 0.98 * run["gov.v"][:-1] + 1e-15).all()


@pytest.mark.parametrize("corner", CORNERS)
def test_every_corner_keeps_the_limits_at_the_samples(model, corner):
    run = model.simulate(2.0, parameters=corner)
    z = np.column_stack([run["plant.alpha"], run["plant.alpha_dot"], run["gov.v"]])
    np.testing.assert_allclose(run["ctrl.u"], oracle.force(z, **corner), atol=1e-3)
    np.testing.assert_allclose(z[1:, :2], z[:-1] @ oracle.transition(1)[:2].T, atol=1e-9)
    assert np.abs(run["ctrl.u"]).max() <= FORCE
    assert not any(report.violated_at_samples for report in run.constraints.values())
    assert not run.broken_assumptions
    assert not run.notes


@pytest.mark.parametrize(
    ("corner", "late", "peak"), [(NOMINAL, 433.3, 440.0), (HEAVY, 531.3, 537.9)]
)
def test_the_peak_between_samples_is_reported(model, corner, late, peak):
    """It comes just before a sample. A grid of 20 points a period, without its end, sees less."""
    run = model.simulate(1.0, parameters=corner)
    z = np.column_stack([run["plant.alpha"], run["plant.alpha_dot"], run["gov.v"]])
    at = [oracle.force(z @ oracle.expm(oracle.FLOW * s).T, **corner).max() for s in (0.0095, 0.01)]
    np.testing.assert_allclose(np.array(at) / 1e3, [late, peak], atol=0.05)
    assert run.constraints["elevator"].max == pytest.approx(at[1], rel=1e-8)
    assert run.constraints["elevator"].violated


def test_ungoverned(ready):
    run = ready("aircraft", governor=False).simulate(1.0)
    assert run["ctrl.u"][0] == run.constraints["elevator"].min == pytest.approx(-12.4e6, abs=5e4)
    exact = solve_ivp(
        lambda t, z: oracle.FLOW @ z,
        (0, 1),
        [14 * DEGREE, 0, 0],
        t_eval=run.t,
        rtol=1e-11,
        atol=1e-13,
    )
    ideal = ready("aircraft", governor=False, estimator="ideal").simulate(1.0)
    np.testing.assert_allclose(ideal["plant.alpha"], exact.y[0], atol=1e-9)


@pytest.mark.parametrize(
    ("window", "errors_kn", "excess_kn"), [(0.01, [12, 20], 0.5), (0.05, [61, 96], 2.3)]
)
def test_the_window_estimators_error(ready, window, errors_kn, excess_kn):
    model = ready("aircraft", method="direct", window=window)
    runs = [model.simulate(0.7, parameters=corner) for corner in (LIGHT, HEAVY)]
    peaks = [np.abs(run["est.estimate"] - run["plant.lift"]).max() / 1e3 for run in runs]
    np.testing.assert_allclose(peaks, errors_kn, atol=0.6)
    assert -runs[0].constraints["elevator"].sample_margin / 1e3 == pytest.approx(
        excess_kn, abs=0.05
    )
    assert "est.estimate" in runs[0].broken_assumptions[0]


def test_an_error_bound_restores_the_guarantee_at_the_samples(ready):
    model = ready("aircraft", error=25e3)
    np.testing.assert_allclose(model.Bw, model.B * 0.2 / oracle.KP, rtol=1e-9)
    for corner in (LIGHT, HEAVY):
        run = model.simulate(0.8, parameters=corner)
        assert not run.broken_assumptions
        assert not run.constraints["elevator"].violated_at_samples


@pytest.mark.parametrize(
    ("bound", "expected"), [(25e3, [13.319, 13.925]), (1e5, [13.335, 13.908]), (2e5, [])]
)
def test_a_lift_error_held_over_each_sample(bound, expected):
    held = rg.Diagram("held")
    held.output(
        "estimate", held.input("truth") + held.add("w", blocks.Disturbance(-bound, bound, 0.01))
    )
    found = commands_at_rest(aircraft.build().replace("est", held).compile(), 14)
    np.testing.assert_allclose(found[[0, -1]] if len(found) else [], expected, atol=2e-3)


@pytest.mark.parametrize(
    ("bound", "coverage", "at_rest"), [(0.002, 0.998, True), (0.005, 0.977, False)]
)
def test_the_disturbed_set_against_an_outer_bound(bound, coverage, at_rest):
    points = oracle.near_the_set(20_000)
    step, steps = oracle.transition(0.98), 200
    # The two pushes that are worst for the force's linear part, and the two for alpha.
    effects = np.array([np.linalg.matrix_power(step, k)[:, 1] * bound for k in range(steps)])
    signs = [np.sign(effects @ row)[:, None] for row in ([-oracle.KP, -oracle.KD, 0], [1, 0, 0])]
    pushes = np.array([s * np.cumsum(sign * effects, axis=0) for sign in signs for s in (1, -1)])
    outer, z = oracle.within_limits(points), points
    for k in range(steps):
        z = z @ step.T
        for push in pushes[:, k]:
            outer[outer] = oracle.within_limits(z[outer] + push)
    for method in ("lifted", "direct"):
        model = aircraft_disturbed.build(bound).compile(method=method)
        inside = model.moas.contains(points[:, :2], points[:, 2:])
        np.testing.assert_allclose(model.Bw, [[0], [1]], atol=1e-12)
        assert not (inside & ~outer).any()
        assert inside.sum() >= (coverage - 0.002) * outer.sum()
        if method == "lifted":
            assert bool(len(commands_at_rest(model, 14))) == at_rest


def test_the_papers_own_disturbance_is_refused():
    with pytest.raises(errors.EmptySetError, match="'stall'.*largest bound that fits"):
        aircraft_disturbed.build(0.05, Bw=(1, 0)).compile()


def test_limits_kept_at_all_times(ready):
    always = ready("aircraft", enforce="always", estimator="ideal")
    assert len(commands_at_rest(always, 10.95))
    assert not len(commands_at_rest(always, 11.0))
    with pytest.raises(errors.InadmissibleStateError, match="plant.alpha = 0.244.*'elevator'"):
        always.simulate(1.0)
    start = {"plant.alpha": 10 * DEGREE}
    assert not any(always.simulate(1.5, start, corner).violated for corner in CORNERS)
    assert settling_time(always.simulate(1.5, start)) == pytest.approx(0.89, abs=0.011)
    sampled = ready("aircraft", estimator="ideal").simulate(1.5, start, HEAVY)
    assert settling_time(sampled) == pytest.approx(0.82)
    assert sampled.constraints["elevator"].max == pytest.approx(434e3, rel=0.02)


def test_the_classic_governor(ready):
    model = ready("aircraft", estimator="ideal", decay=1.0, alpha0=0.0)
    assert settling_time(model.simulate(2.0, reference=8 * DEGREE), 8 * DEGREE) == pytest.approx(
        0.77
    )

    def steady_limit(force):
        roots = np.roots([-HEAVY["l3"], 0, HEAVY["l1"], HEAVY["l0"] - 5 * force])
        return roots[roots > 0].min()

    run = model.simulate(4.0, reference=14 * DEGREE)
    assert steady_limit(FORCE) / DEGREE == pytest.approx(10.6948, abs=1e-4)
    assert run["plant.alpha"][-1] == pytest.approx(steady_limit(0.999 * FORCE), rel=1e-6)
    assert "not a safe steady value" in run.notes[0]


def test_aircraft_safe_recovers_in_time_and_within_its_limits_at_every_corner(ready):
    model = ready("aircraft_safe")
    for corner in CORNERS:
        run = model.simulate(1.0, parameters=corner)
        assert run["plant.alpha"][0] == 14 * DEGREE
        assert min(report.margin for report in run.constraints.values()) > 0
        assert settling_time(run) <= 0.8
        assert not run.broken_assumptions
        assert not run.notes
        assert 0 < np.abs(run["est.estimate"] - run["plant.lift"]).max() < 28e3


@pytest.mark.parametrize("controller", thorough(aircraft_swap.CONTROLLERS, "pid"))
def test_each_controller_is_governed_at_every_corner(ready, controller):
    model = ready("aircraft_swap", controller=controller)
    assert ("does not cancel" in str(model)) == (controller != "inversion")
    for corner in CORNERS:
        run = model.simulate(1.0, parameters=corner)
        assert not run.violated
        assert not run.notes
        assert run["plant.alpha"][-1] == pytest.approx(4 * DEGREE, abs=0.2 * DEGREE)


@pytest.mark.parametrize(("fractions", "step"), [([0], 54), ([0, 0.5, 1], 62)])
def test_the_best_possible_recovery(fractions, step):
    assert oracle.can_settle_by(step, fractions)
    assert not oracle.can_settle_by(step - 1, fractions)
