"""Limits as engineers write them, and small sets for slow loops, against closed forms."""

import numpy as np
import pytest
from loops import SERVO, governed

from rgblocks import blocks

MARGIN = 1e-3
SERVO_PEAK = 1 + np.exp(-np.pi * 1.5 / np.sqrt(16 - 1.5**2))
METHODS = pytest.mark.parametrize("method", ["auto", "hull"])


def servo(reference):
    return governed(blocks.StateSpace(*SERVO, [1, 0]), reference=reference)


def two_lags(reference, x0=(0, 0), governor=None):
    """Each of two states moves straight towards its command."""
    plant = blocks.StateSpace(-2 * np.eye(2), 2 * np.eye(2), np.eye(2), x0=x0)
    return governed(plant, governor, reference, period=0.1)


def test_an_overshoot_limit_alone_holds_one_way_and_leaves_the_other_free():
    d = servo(2.0)
    d.constrain("top", d["plant"].y, upper=1)
    model = d.compile()
    run = model.simulate(6.0)
    assert 0.99 < run["gov.v"][0] * SERVO_PEAK <= 1
    assert run["gov.v"][-1] == pytest.approx(1 - MARGIN, abs=3e-4)
    assert not run.violated
    assert model.governor().reset([0, 0], -500.0) == pytest.approx([-500.0])


@METHODS
def test_a_limit_on_the_input_alone_makes_a_ramp(method):
    d = governed(blocks.StateSpace(-2, 2, 1), reference=10.0, period=0.1)
    d.constrain("drive", 2 * (d["hold"].y - d["plant"].y), -1, 1)
    run = d.compile(method=method).simulate(30.0, dt=0.1)
    # Each tick puts v 0.5 ahead of x, which then makes up 1 - exp(-0.2) of that.
    ramp = np.minimum(0.5 + 0.5 * (1 - np.exp(-0.2)) * np.arange(len(run.t)), 10)
    np.testing.assert_allclose(run["gov.v"], ramp, rtol=0.005)
    assert not run.violated


@pytest.mark.parametrize("governor", [blocks.ReferenceGovernor, blocks.CommandGovernor])
def test_a_norm_alone_is_followed_to_the_nearest_point_of_its_disc(governor):
    d = two_lags([3.0, 4.0], governor=governor())
    y = d["plant"].y
    d.constrain("disc", y[0] ** 2 + y[1] ** 2, upper=1)
    run = d.compile().simulate(6.0)
    np.testing.assert_allclose(run["gov.v"][-1], [0.6, 0.8], atol=3e-3)
    assert np.linalg.norm(run["plant.y"], axis=1).max() <= 1


@pytest.mark.parametrize(
    ("reference", "nearest"), [([0.0, 0.5], [0.0, 0.5]), ([10.0, 5.0], [4.0, 8.0])]
)
def test_a_cone_is_followed_towards_its_tip_and_to_its_side(reference, nearest):
    d = two_lags(reference, x0=[1, 20])
    across, along = d["plant"].y[0], d["plant"].y[1]
    d.constrain("cone", across**2 - (0.5 * along) ** 2, upper=0)
    d.constrain("front", along, lower=0)
    run = d.compile().simulate(10.0)
    np.testing.assert_allclose(run["plant.y"][-1], nearest, atol=0.05)
    assert (np.abs(run["plant.y"][:, 0]) <= 0.5 * run["plant.y"][:, 1]).all()


def test_a_limit_that_the_start_touches_is_left_and_kept():
    d = servo(blocks.Step(4.0, 2.0, -2.0))
    d.constrain("travel", d["plant"].y, 0, 1)
    run = d.compile().simulate(10.0)
    assert 0.99 < run["plant.y"].max() <= 1
    assert run["plant.y"][-1] == pytest.approx(0, abs=2e-3)
    assert not run.violated


def test_a_limit_that_every_rest_touches_lets_the_loop_move_one_way():
    d = governed(blocks.StateSpace(-1, 1, 1), reference=blocks.Step(8.0, 2.0, 0.0), period=0.1)
    d.constrain("current", d["hold"].y - d["plant"].y, 0, 0.5)
    run = d.compile().simulate(12.0)
    assert run["gov.v"][0] == pytest.approx(0.5, rel=5e-3)
    assert run["plant.y"][-1] == pytest.approx(2.0, abs=0.02)
    assert not run.violated


@METHODS
def test_a_distant_second_side_does_not_inflate_the_margin(method):
    d = servo(2.0)
    d.constrain("top", d["plant"].y, -1e9, 1)
    run = d.compile(method=method).simulate(6.0)
    assert run["gov.v"][-1] == pytest.approx(1 - MARGIN, abs=MARGIN)
    assert run["plant.y"].max() <= 1


@pytest.mark.parametrize("period", [1.0, 0.1])
def test_a_slow_lag_gets_few_rows_and_its_whole_square(period):
    d = governed(blocks.TransferFunction([1], [1000, 1]), period=period)
    d.constrain("level", d["plant"].y, -1, 1)
    moas = d.compile().moas
    assert moas.rows <= 100
    y, v = np.random.default_rng(0).uniform(-1.2, 1.2, (2, 4000, 1))
    size, inside = np.abs([y, v]).max(axis=0)[:, 0], moas.contains(1000 * y, v)
    assert not inside[size > 1].any()
    assert inside[size < 0.99].all()
