"""Signals that the predictive method must keep apart or let cancel, and leaving a stall."""

import numpy as np
import pytest

import rgblocks as rg
from rgblocks import blocks


def commanded(reference=5.0, dt=0.05):
    d = rg.Diagram("loop")
    source = reference if isinstance(reference, rg.Block) else blocks.Constant(reference)
    return d, d.add("r", source) >> d.add("gov", blocks.ReferenceGovernor(dt=dt))


def cubic_lag(d, signal):
    plant = d.add("plant", blocks.ODE(lambda t, x, u: [4 * (u[0] - x[0] - 0.2 * x[0] ** 3)], [0.0]))
    signal >> plant
    d.constrain("x", plant.y, -1, 1)
    return plant


class Load(rg.Block):
    dt: float | None = None
    outputs = ("y",)

    def output(self, t, x, u):
        return {"y": np.where(t > 5, 0.5, 0.0)}


def test_a_sampled_source_does_not_cancel_a_continuous_one_of_the_same_formula():
    d, v = commanded()
    cubic_lag(d, v + d.add("load", Load()) - d.add("measured", Load(dt=0.7)))
    run = d.compile(method="predictive").simulate(7.0)
    assert not run.violated
    # x = 1 rests under 1.2, and the two may differ by 0.5.
    assert 0.25 < run["gov.v"].max() <= 1.2 - 0.5


def test_a_feedforward_cancels_its_load():
    d, v = commanded()
    load = d.add("load", blocks.Sine(0.3, 0.3))
    cubic_lag(d, (v - load >> d.add("drive", blocks.Gain(1.0))) + load)
    assert d.compile(method="predictive").moas.target == pytest.approx([1.2], abs=0.01)


def test_a_far_cap_does_not_round_a_signal_away():
    d, v = commanded()
    d.constrain("capped", np.minimum(cubic_lag(d, v).y, 1e20), -0.777, 0.777)
    run = d.compile(method="predictive").simulate(4.0)
    assert 0.77 < run.constraints["capped"].max < 0.777


def test_a_quantised_sensor_is_a_small_disturbance():
    d, v = commanded()
    plant = d.add("plant", blocks.ODE(lambda t, x, u: [u[0] - np.sin(x[0])], [0.0]))
    3 * (v - (plant.y >> d.add("sensor", blocks.Quantiser(0.05)))) >> plant
    d.constrain("x", plant.y, -1, 1)
    rest = 1 + np.sin(1) / 3
    assert rest - 0.05 < d.compile(method="predictive").moas.target[0] < rest - 0.025


def test_a_long_step_is_taken_where_no_short_one_is_safe():
    d, v = commanded(blocks.Step(3.0, 5.0, 0.0))
    k = rg.Uncertain(1.0, rel=0.4, name="k")
    rates = blocks.ODE(lambda t, x, u: [x[1], 4 * (u[0] - k * np.sin(x[0])) - 2 * x[1]], [0, 0], 1)
    d.constrain("x", (v >> d.add("plant", rates)).y[0], -1, 1)
    run = d.compile(method="predictive").simulate(12.0, parameters={"k": 1.4})
    assert not run.violated
    assert run["gov.v"][-1] == 0


@pytest.mark.parametrize(
    "load",
    [blocks.Pulse(2.1, 0.5, 0.1), blocks.TimeFunction(lambda t: 0.05 * np.mod(t, 2.1))],
    ids=["pulse", "sawtooth"],
)
def test_a_periodic_load_is_bounded(load):
    d, v = commanded()
    cubic_lag(d, v + d.add("load", load))
    assert 0.85 < d.compile(method="predictive").simulate(5.0).constraints["x"].max < 1


def test_a_relay_is_within_its_two_values():
    d, v = commanded()
    relay = d.add("relay", blocks.Relay(0.5, 0.3, 0.05, -0.05))
    cubic_lag(d, v + relay).y >> relay
    assert d.compile(method="predictive").moas.target == pytest.approx([1.15], abs=0.02)


def test_a_wrapped_angle_is_exact_away_from_its_jump():
    d, v = commanded()
    wrap = blocks.Function(lambda x: np.mod(x + np.pi, 2 * np.pi) - np.pi)
    d.constrain("angle", cubic_lag(d, v).y >> d.add("wrap", wrap), -0.8, 0.8)
    assert d.compile(method="predictive").moas.target == pytest.approx([0.9024], abs=0.003)
