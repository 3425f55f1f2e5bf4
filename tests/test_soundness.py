"""Loops at the edge of what the compiler handles: hybrid, stiff, hidden, biased, degenerate."""

import math

import numpy as np
import pytest
from loops import SERVO, governed, pushed

import rgblocks as rg
from rgblocks import blocks, errors
from rgblocks.sets.disturbance_set import DisturbanceSet


def limited(plant, *limits, governor=None, reference=2.0, period=0.05):
    """Each limit is (weights on the plant's outputs or a function of them, lower, upper)."""
    d = governed(plant, governor, reference, period)
    for i, (signal, lower, upper) in enumerate(limits):
        y = d["plant"].y
        d.constrain(f"c{i}", signal(y) if callable(signal) else y[signal], lower, upper)
    return d


def servo():
    return blocks.StateSpace(*SERVO, np.eye(2))


def kept(model, seconds, **settings):
    run = model.simulate(seconds, **settings)
    assert not run.violated
    assert not run["gov.fallback"].any()
    return run


class Counting(rg.Block):
    """The servo, beside a counter that ticks."""

    dt: float = 0.05

    inputs = ("u",)
    outputs = {"y": 2}
    states = {"x": [0.0, 0.0], "count": 0.0}

    def output(self, t, x, u):
        return {"y": x.x}

    def derivative(self, t, x, u):
        return {"x": [x.x[1], 16 * (u.u - x.x[0]) - 3 * x.x[1]]}

    def update(self, t, x, u):
        return {"count": x.count + 1}


def test_the_continuous_state_of_a_block_that_also_ticks_still_flows():
    mixed, plain = (limited(p, (0, -1, 1)).compile(method="direct") for p in (Counting(), servo()))
    np.testing.assert_allclose(mixed.A, plain.A, rtol=1e-12)
    assert kept(mixed, 3.0).constraints["c0"].max == pytest.approx(1.0, abs=2e-3)


@pytest.mark.parametrize("speed", [1e3, 6e4])
def test_a_pulse_that_is_over_long_before_the_next_sample_is_limited(speed):
    # A unit step of v gives the pulse speed t exp(-speed t), whose peak is 1 / e.
    plant = blocks.StateSpace([[-speed, -speed], [0, -speed]], [speed, speed], [1, 0])
    moas = limited(plant, (0, -0.1, 0.1)).compile(method="direct").moas
    assert moas.contains([0, 0], 0.097 * math.e)
    assert not moas.contains([0, 0], 0.1001 * math.e)


def test_samples_only_covers_the_ticks_of_a_hold_faster_than_the_governor():
    governor = blocks.ReferenceGovernor(dt=0.3, enforce="samples")
    run = limited(servo(), (0, -1, 1), governor=governor).compile().simulate(3.0)
    assert 0.999 < run.constraints["c0"].sample_max <= 1 + 1e-9


def test_a_leftover_may_mix_an_offset_state_with_its_input():
    plant = blocks.DifferenceEquation(
        lambda t, x, u: x + 0.9 * (u - x) + 0.05 * (u - x) ** 3, [0], 0.1, offset=0.05
    )
    d = governed(plant, blocks.ReferenceGovernor(dt=0.1))
    d = d.replace("hold", blocks.ZeroOrderHold(0.1, offset=0.05))
    d.constrain("travel", d["plant"].y, -1, 1)
    d.constrain("command", d["hold"].y, -1, 1)
    model = d.compile()
    run = kept(model, 3.0, reference=blocks.Step(1.5, 1.0, -1.0))
    assert run["plant.y"][-1] < -0.5


@pytest.mark.parametrize(
    "governor", [blocks.ReferenceGovernor, blocks.CommandGovernor, blocks.ExtendedCommandGovernor]
)
def test_a_biased_estimate_does_not_trap_the_governor_at_a_limit(governor):
    d = rg.Diagram("biased")
    gov = d.add("gov", governor(dt=0.05, estimates={"plant.x": [0.05, 0.1]}))
    plant = d.add("plant", servo())
    d.add("r", blocks.Step(3.0, 2.0, -0.3)) >> gov.r >> plant
    plant.y + np.array([0.049, 0.0]) >> gov.x_hat
    d.constrain("travel", plant.y[0], -1, 1)
    run = kept(d.compile(), 7.0)
    assert run.constraints["travel"].max > 0.88
    assert run["gov.v"][-1] == pytest.approx(-0.3, abs=0.01)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_combination_of_states_that_no_limit_sees_is_free(unit):
    plant = blocks.StateSpace(-2 * np.eye(2), [unit, 1], [1 / unit, 1])
    model = limited(plant, (0, -1, 1)).compile()
    assert model.moas.contains([50 * unit, -49.01], 0.0)
    assert not model.moas.contains([50 * unit, -48.99], 0.0)
    assert kept(model, 1.0)["gov.v"][-1] == pytest.approx(0.999, abs=1e-5)


def test_a_cancelled_pole_and_a_spare_reference_need_no_limits():
    cancelled = limited(blocks.TransferFunction([2, 2], [1, 3, 2]), (0, -1, 1))
    assert kept(cancelled.compile(), 1.0)["gov.v"][-1] == pytest.approx(0.999, abs=1e-5)
    plant = blocks.StateSpace([[-2]], [[1, 1]], [1])
    spare = limited(plant, (0, -1, 1), governor=blocks.CommandGovernor(), reference=[3, 1])
    np.testing.assert_allclose(kept(spare.compile(), 1.0)["gov.v"][-1], [1.999, -0.001], atol=1e-5)


def test_a_mode_that_is_barely_seen_is_not_left_out():
    plant = blocks.StateSpace(np.diag([-2, -2.0001]), [1, 1], [1, 1])
    moas = limited(plant, (0, -1, 1)).compile(method="direct").moas
    # These states cancel at first, and part by 1e-4 t exp(-2 t) of their size: 1.84e-5 at most.
    assert moas.contains([5e4, -5e4], 0.0)
    assert not moas.contains([6e4, -6e4], 0.0)


@pytest.mark.parametrize("decay", [1.0, 0.9])
def test_a_filtered_signal_may_have_an_upper_limit_alone(decay):
    plant = blocks.StateSpace([[0, 1, 0], [-16, -3, 0], [1, 0, -1]], [0, 16, 0], np.eye(3))
    d = limited(plant, (0, -1, 1), (2, None, 0.5), governor=blocks.ReferenceGovernor(decay))
    model = d.compile(method="direct")
    assert kept(model, 3.0)["gov.v"][-1] == pytest.approx(0.4995, abs=1e-4)
    assert model.moas.contains([0, 0, -3], 0.0)


def test_a_limit_on_v_alone_inherits_the_period_of_the_hold():
    d = governed(servo(), reference=2.0)
    d.constrain("command", d["gov"].v, -1, 1)
    model = d.compile()
    assert model.dt == 0.05
    assert kept(model, 0.2)["gov.v"][-1] == pytest.approx(0.999)


def test_a_saturation_that_the_governor_cannot_reach_is_left_to_saturate():
    gust = rg.Diagram("gust")
    cap = gust.add("wave", blocks.Sine(30.0, 0.6)) >> gust.add("cap", blocks.Saturation(-1, 1))
    gust.output("y", cap)
    capped, bounded = (kept(pushed(w).compile(), 3.0) for w in (gust, blocks.Disturbance(-1, 1)))
    assert capped["gov.target"][-1] == pytest.approx(bounded["gov.target"][-1], abs=1e-6)


def test_a_narrow_dead_zone_costs_about_its_width():
    inner = rg.Diagram("sticky")
    zone = inner.input("u") >> inner.add("zone", blocks.DeadZone(-0.02, 0.02))
    inner.output("y", zone >> inner.add("servo", servo()))
    d = limited(inner, (0, -1, 1))
    d.constrain("command", d["gov"].v, -3, 3)
    assert kept(d.compile(), 4.0)["plant.y"][-1, 0] > 0.94


@pytest.mark.parametrize("wide", [1e2, 1e6])
def test_a_wide_limit_around_a_curved_one_costs_nothing(wide):
    d = limited(servo(), (0, -wide, wide), (lambda y: y[0] ** 2 + y[1] ** 2, None, 1))
    model = d.compile()
    assert model.moas.rows < 2000
    assert kept(model, 4.0)["gov.v"][-1] == pytest.approx(0.9995, abs=2e-4)


def test_auto_gives_up_lifting_a_set_of_many_rows():
    plant = blocks.TransferFunction([1], np.poly([-1] * 5))
    assert limited(plant, (0, -1, 1), period=0.2).compile().moas.method == "direct"


def test_a_large_spread_is_summed_in_parts():
    corners = np.array([[[1.0, -2.0, 0.0], [0.0, 0.0, 3.0]]])
    spread = DisturbanceSet.total([DisturbanceSet(np.ones((2, 1)), (corners,))] * 2000)
    sizes = np.arange(1000.0)
    low, high = spread.extent(np.outer(sizes, [1, 0]))
    np.testing.assert_allclose([low, high], [-6000 * sizes, 4000 * sizes])


@pytest.mark.parametrize(("H", "h"), [(np.zeros((0, 2)), []), ([[0, 0]], [1]), ([[0, 0]], [0])])
def test_rows_that_limit_nothing_give_the_whole_space(H, h):
    found = rg.admissible_set(0.5 * np.eye(2), H, h)
    assert found.H.shape == (0, 2)
    assert found.contains([1e9, -1e9])


def test_a_system_without_states_is_refused():
    with pytest.raises(errors.InputError, match="A is empty"):
        rg.admissible_set(np.zeros((0, 0)), np.zeros((1, 0)), [1])
