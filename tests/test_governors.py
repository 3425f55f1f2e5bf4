"""The update laws, as blocks and as plain objects."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from loops import SERVO, governed, pushed, servo
from scipy.optimize import minimize

import rgblocks as rg
from rgblocks import blocks, errors
from rgblocks.governors import Prediction

FAMILY = {
    "scalar": blocks.ReferenceGovernor(),
    "decay": blocks.ReferenceGovernor(0.9),
    "command": blocks.CommandGovernor(),
    "extended": blocks.ExtendedCommandGovernor(4, 0.5),
    "sequence": blocks.ExtendedCommandGovernor(5, 0.0, tracking=1.0),
}


@pytest.fixture(scope="module", params=FAMILY)
def model(request):
    return servo().replace("gov", FAMILY[request.param]).compile(method="direct")


def test_each_governor_reaches_r_inside_the_limits(model):
    for k in (0.8, 1.2):
        run = model.simulate(6.0, parameters={"k": k})
        assert not run.violated
        assert not run.notes
        assert run["gov.v"][-1] == pytest.approx(1.0, abs=1e-3)
    assert run.constraints["load"].max > 1.9


def test_the_plain_object_does_what_the_block_does(model):
    reference = blocks.Sine(1.3, 0.4)
    run, governor = model.simulate(3.0, reference=reference), model.governor()
    x = np.zeros(2)
    for k, (r, expected) in enumerate(zip(run["gov.r"], run["gov.v"], strict=True)):
        v = governor.step(x, r) if k else governor.reset(x, r)
        assert v[0] == pytest.approx(expected, abs=1e-5)
        x = model.A @ x + model.B @ v


@pytest.mark.parametrize("reference", [lambda t: 0.4 * t, blocks.Step(2.0, -1e9, 1e9)])
def test_an_unreachable_r_is_followed_to_the_nearest_safe_value(model, reference):
    run = model.simulate(12.0, reference=reference)
    assert not run.violated
    assert run["gov.v"][-1] == pytest.approx(1.1 * 0.999, abs=1e-3)
    assert "not a safe steady value" in run.notes[0]
    assert not run["gov.fallback"].any()


def test_a_state_that_leaves_the_set_is_flagged_and_recovered(model):
    governor, x = model.governor(), np.zeros(2)
    v, flags = governor.reset(x, 1.0), []
    for k in range(200):
        x = model.A @ x + model.B @ v + np.array([0, 9.0 * (k == 30)])
        v = governor.step(x, 1.0 if k < 35 else -0.5)
        flags.append(governor.fallback)
    assert flags.index(True) == 30
    assert not any(flags[80:])
    assert x[0] == pytest.approx(-0.5, abs=1e-3)


def test_a_run_names_the_assumptions_that_broke():
    model = pushed(blocks.Disturbance(-1, 1)).compile()
    run = model.simulate(6.0, disturbances={"w": lambda t: 30.0 * (2 <= t < 2.2)})
    assert run.violated
    assert "disturbance 'w' was 30 at t = 2 s, outside [-1, 1]" in run.broken_assumptions
    assert "then recovered" in run.notes[1]
    broken = servo().compile().simulate(1.0, parameters={"k": 3.0}).broken_assumptions
    assert broken == ["parameter 'k' is 3, outside [0.8, 1.2]"]


@pytest.mark.parametrize(
    "disturbance", [blocks.Disturbance(-1, 2), blocks.Disturbance(-1, 2, 0.05)]
)
def test_the_adversary_reaches_the_limit_that_random_draws_stay_clear_of(disturbance):
    model = pushed(disturbance).compile()
    random, worst = (
        model.simulate(12.0, disturbances=how).constraints["travel"].margin
        for how in ("random", "adversarial")
    )
    assert 0 < worst < 0.01 < 0.03 < random


@pytest.fixture(scope="module", params=["lifted", "direct"])
def gapped(request):
    """A lag whose command may not lie within 0.2 of +-0.5, though its state may."""
    d = governed(blocks.StateSpace(-1, 1, 1), blocks.ReferenceGovernor(enforce="samples"))
    v = d["gov"].v
    d.constrain("travel", d["plant"], -2, 2)
    d.constrain("step", v - d["plant"], -0.9, 0.9)
    d.constrain("gaps", (v**2 - 0.09) * (v**2 - 0.49), lower=0.0)
    return d.compile(method=request.param)


@settings(max_examples=40)
@given(x=st.floats(-1.0, 1.0), r=st.floats(0.72, 1.9))
def test_the_largest_lambda_is_found_across_a_gap(gapped, x, r):
    # The limit 'step' keeps v within 0.9 of x.
    governor, v = gapped.governor(), np.arange(x - 0.91, x + 0.91, 1.5e-4)
    start = governor.reset([x], -1.9)[0]
    admissible = v[gapped.moas.contains([x], v)]
    assert start == pytest.approx(admissible.min(), abs=2e-4)
    assert governor.step([x], r)[0] == pytest.approx(admissible[admissible <= r].max(), abs=2e-4)


def test_an_r_in_a_gap_goes_to_the_nearer_side(gapped):
    ends = [gapped.simulate(4.0, reference=r)["gov.v"][-1] for r in (0.45, 0.55)]
    np.testing.assert_allclose(ends, [0.3, 0.7], atol=1e-3)


def two_axes(governor, reference):
    d = governed(
        blocks.StateSpace(-np.diag([1, 3]), np.diag([1, 3]), np.eye(2)), governor, reference
    )
    y, v = d["plant"].y, d["gov"].v
    d.constrain("box", y, -2, 2)
    d.constrain("push", v - y, -0.5, 0.5)
    d.constrain("disc", y[0] ** 2 + y[1] ** 2, upper=1.0)
    return d


@pytest.mark.parametrize("name", FAMILY)
def test_a_vector_r_outside_a_disc_goes_to_the_nearest_point(name):
    run = two_axes(FAMILY[name], [3.0, 4.0]).compile(method="direct").simulate(15.0)
    assert not run.violated
    np.testing.assert_allclose(run["gov.v"][-1], np.array([0.6, 0.8]) * 0.999**0.5, atol=2e-3)


def test_the_command_governor_solves_its_weighted_qp():
    weights, r = np.array([1.0, 9.0]), np.array([0.5, 0.5])
    d = two_axes(blocks.CommandGovernor(weights), r)
    d.constrain("sum", d["gov"].v[0] + d["gov"].v[1] - d["plant"].y[0], upper=0.6)
    best = minimize(
        lambda v: weights @ (v - r) ** 2,
        [0, 0],
        constraints={"type": "ineq", "fun": lambda v: 0.6 - v.sum()},
        tol=1e-12,
    )
    np.testing.assert_allclose(d.compile().simulate(0.1)["gov.v"][0], best.x, atol=1e-6)


@pytest.mark.parametrize("method", ["lifted", "direct"])
def test_the_vehicle_goes_round_the_obstacle(ready, method):
    run = ready("vehicle", method=method).simulate(12.0)
    assert not run.violated
    assert np.hypot(*run["plant.y"][:, :2].T).min() >= 1.5
    np.testing.assert_allclose(run["plant.y"][-1], [4, 0.3, 0, 0], atol=1e-3)


def test_a_longer_plan_starts_where_a_held_command_cannot():
    x0, rate = {"plant.x": [0.0, 6.0]}, 1.2
    d = servo(load=False)
    d.constrain("command", d["gov"].v, -4 * rate, 4 * rate)
    d.constrain("speed", d["plant"].y[1], -0.8, 7)
    with pytest.raises(errors.InadmissibleStateError, match="plant.x\\[1\\] = 6"):
        d.compile().simulate(1.0, x0)
    model = d.replace("gov", blocks.ExtendedCommandGovernor(6, 0.5)).compile()
    run = model.simulate(4.0, x0)
    assert not run.violated
    assert model.moas.contains([0.0, 6.0], run["gov.v"][0])
    assert not model.moas.contains([0.0, 7.1], run["gov.v"][0])


@given(count=st.integers(2, 8), decay=st.floats(0, 0.9))
@settings(max_examples=20)
def test_laguerre_sequences_are_orthonormal(count, decay):
    plan = Prediction.laguerre(1, count, decay)
    rows = np.vstack([plan.output @ np.linalg.matrix_power(plan.transition, k) for k in range(500)])
    np.testing.assert_allclose(rows.T @ rows, np.eye(count), atol=1e-9)


def observed(bounds):
    d = rg.Diagram("observed")
    gov = d.add("gov", blocks.ReferenceGovernor(dt=0.05, estimates={"plant.x": bounds}))
    plant = d.add("plant", blocks.StateSpace(*SERVO, [1, 0]))
    observer = d.add("observer", blocks.LuenbergerObserver(*SERVO, [1, 0], [9, 0]))
    d.add("r", blocks.Constant(2.0)) >> gov.r >> plant >> observer.y >> gov.x_hat
    gov >> observer.u
    d.constrain("travel", plant, -1, 1)
    d.constrain("speed", plant.x[1], -1.5, 1.5)
    return d.compile()


def test_a_governor_on_an_observer_allows_for_the_stated_error():
    trusting, wary, x0 = observed([0, 0]), observed([0.05, 0.3]), {"plant.x": [-0.05, 0.2]}
    assert "the estimate of plant.x is off by at most" in str(wary)
    fooled, safe = trusting.simulate(5.0, x0), wary.simulate(5.0, x0)
    assert fooled.violated
    assert "the estimate of plant.x[0] was off by 0.05" in fooled.broken_assumptions[0]
    assert not safe.violated
    assert not safe.broken_assumptions
    assert safe["plant.y"][-1] > 0.8
    assert wary.verify(points=8).ok


def test_a_start_on_the_limit_is_admissible():
    d = governed(blocks.StateSpace(*SERVO, np.eye(2)))
    d.constrain("level", d["plant"].y[0], 0.0, 1.1)
    run = d.compile().simulate(4.0)
    assert (run["plant.y"][0, 0], run["gov.v"][-1], run.violated) == (0.0, 1.0, False)


@pytest.mark.parametrize(
    ("x", "r", "message"),
    [
        ([0], 1, "x \\(plant.x.*shape"),
        ([0, np.nan], 1, "NaN"),
        ([0, 0], [1, 2], "reference r"),
        ([0, 0], np.inf, "r holds"),
    ],
)
def test_bad_arguments_are_named(model, x, r, message):
    governor = model.governor()
    with pytest.raises(errors.InputError, match="Call reset"):
        governor.step([0, 0], 1)
    governor.reset([0, 0], 1)
    with pytest.raises(errors.InputError, match=message):
        governor.step(x, r)


@pytest.mark.parametrize(
    "make",
    [
        lambda: blocks.ReferenceGovernor(decay=0),
        lambda: blocks.ReferenceGovernor(decay=1.1),
        lambda: blocks.ReferenceGovernor(decay=np.nan),
        lambda: blocks.ReferenceGovernor(margin=0),
        lambda: blocks.ReferenceGovernor(enforce="often"),
        lambda: blocks.CommandGovernor([1, -1]),
        lambda: blocks.ExtendedCommandGovernor(horizon=1000),
        lambda: blocks.ExtendedCommandGovernor(decay=1),
    ],
)
def test_bad_settings_name_the_block(make):
    with pytest.raises(errors.InputError, match="Governor: "):
        make()


def test_a_disturbances_own_ticks_are_not_samples():
    governor = blocks.ReferenceGovernor(dt=0.12, enforce="samples")
    model = pushed(blocks.Disturbance(-0.1, 0.1, 0.05), governor).compile()
    run = model.simulate(2.4, dt=0.12)
    assert run.constraints["travel"].sample_max == run["plant.y[0]"].max()
    assert model.verify().ok


def test_a_distant_other_side_does_not_hide_a_violation():
    d = servo(load=False).replace("gov", blocks.Gain(1), {"r": "u", "v": "y"})
    d.constrain("top", d["plant"].y[0], lower=-1e9, upper=1.2)
    assert d.compile().simulate(2.0).constraints["top"].violated


def test_the_summary_says_when_r_is_out_of_reach():
    assert "the nearest is 1.09" in str(servo(reference=3.0).compile(method="direct"))
