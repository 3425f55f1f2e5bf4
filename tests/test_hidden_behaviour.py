"""Blocks that do more than their trace or their design model shows."""

import functools
import math

import numpy as np
import pytest

import rgblocks as rg
from rgblocks import blocks, errors

RNG = np.random.default_rng(1)
SETTINGS = {"rng": np.random.default_rng(1)}


def commanded():
    d = rg.Diagram("loop")
    return d, d.add("r", blocks.Constant(2.0)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.05))


def limited_lag(d, signal):
    plant = signal >> d.add("plant", blocks.TransferFunction([10], [1, 10]))
    d.constrain("y", plant.y, -1, 1)
    return plant


class LateLoad(rg.Block):
    dt: float = 0.5
    offset: float = 0.25
    outputs = ("y",)
    disturbances = {"w": rg.Bounds.box(0.5, 0.6)}

    def output(self, t, x, u):
        return {"y": u.w}


def test_a_disturbance_is_within_its_bounds_before_its_first_tick():
    d, v = commanded()
    limited_lag(d, v - d.add("load", LateLoad()))
    run = d.compile().simulate(2.0)
    assert run["load.y"][0] == pytest.approx(0.55)
    assert 0.85 < run.constraints["y"].max <= 1


def dropped(u, rng):
    return 0 * u if rng.random() < 0.01 else u


class Link:
    def __init__(self):
        self.rng = np.random.default_rng(1)

    def send(self, u):
        return dropped(u, self.rng)


class Network(rg.Block):
    inputs, outputs = ("u",), ("y",)

    def lost(self):
        return RNG.random() < 0.01

    def output(self, t, x, u):
        return {"y": 0.0 if self.lost() else u.u}


@pytest.mark.parametrize(
    "network",
    [
        blocks.Function(Link().send),
        blocks.Function(lambda u: dropped(u, SETTINGS["rng"])),
        blocks.Function(functools.partial(dropped, rng=np.random.default_rng(1))),
        Network(),
    ],
    ids=["bound method", "dict", "partial", "helper method"],
)
def test_a_rare_random_event_is_untraced_however_its_generator_is_reached(network):
    d, v = commanded()
    limited_lag(d, v >> d.add("network", network) >> d.add("hold", blocks.ZeroOrderHold(0.05)))
    with pytest.raises(errors.ExtractionError, match="'network'.*cannot be traced"):
        d.compile()


class Sampler(rg.Block):
    dt: float = 0.2
    inputs, outputs = ("u",), ("y",)

    def output(self, t, x, u):
        return {"y": u.u}

    def design_model(self):
        return rg.DesignModel(blocks.Gain(1.0))


class RingingServo(rg.Block):
    inputs, outputs = ("u",), ("y",)
    states = {"y": 0.0, "rate": 0.0}

    def derivative(self, t, x, u):
        return {"y": x.rate, "rate": 25 * (u.u - x.y) - 4 * x.rate}

    def design_model(self):
        return rg.DesignModel(blocks.TransferFunction([1.0], [0.2, 1]))


class Valve(rg.Block):
    gain: float = 1.0
    inputs, outputs = ("u",), ("y",)

    def output(self, t, x, u):
        return {"y": self.gain * u.u}

    def design_model(self):
        return rg.DesignModel(blocks.Gain(1.0))


def behind(block):
    d, v = commanded()
    limited_lag(d, v >> d.add("part", block))
    return d


def sampled_feedback():
    d, v = commanded()
    plant = d.add("plant", blocks.TransferFunction([8], [1, 0]))
    v - plant.y >> d.add("part", Sampler()) >> plant
    d.constrain("y", plant.y, -1, 1)
    return d


@pytest.mark.parametrize("build", [sampled_feedback, lambda: behind(RingingServo())])
def test_a_design_model_that_is_seen_to_be_inexact_guarantees_nothing(build):
    with pytest.warns(errors.RgblocksWarning, match="'part'"):
        model = build().compile()
    assert "Guaranteed" not in str(model)
    assert model.simulate(3.0).constraints["y"].max > 1


def test_loading_tries_the_design_models_of_the_given_diagram(tmp_path):
    exact = behind(Valve(1.0)).compile()
    assert "Guaranteed" in str(exact)
    with pytest.warns(errors.RgblocksWarning, match="'part'"):
        loaded = rg.load_model(exact.save(tmp_path / "m.npz"), behind(Valve(1.2)))
    assert "Guaranteed" not in str(loaded)


@pytest.mark.parametrize(
    "term",
    [
        lambda x: np.sign(x) * np.sqrt(abs(x)),
        lambda x: abs(x) ** 1.5,
        lambda x: np.where(x == 0, 1.0, np.sin(x) / x),
        lambda x: np.where(abs(x) < 1e-6, 1.0, np.sin(x) / x),
        lambda x: np.sin(x) / np.where(x == 0, 1, x),
    ],
)
def test_a_function_that_always_has_a_value_may_cancel(term):
    d, v = commanded()
    plant = d.add("plant", blocks.ODE(lambda t, x, u: [5 * (u[0] - x[0]) + term(x[0])], [0.0]))
    v - (plant.y >> d.add("cancel", blocks.Function(term))) / 5 >> plant
    d.constrain("y", plant.y, -1, 2)
    assert d.compile().simulate(3.0).constraints["y"].max == pytest.approx(2.0, abs=0.01)


@pytest.mark.parametrize(
    "tap",
    [
        lambda d, y: y + d.add("tap", blocks.Noise(0.01, 0.05)),
        lambda d, y: y >> d.add("tap", blocks.ZeroOrderHold(0.03)),
        lambda d, y: y >> d.add("tap", blocks.Function(math.sin)),
    ],
)
def test_a_refusal_names_the_idle_saturation_that_brought_a_block_in(tap):
    d, v = commanded()
    tap(d, limited_lag(d, v).y) >> d.add("adc", blocks.Saturation(-5, 5))
    with pytest.raises(rg.RgblocksError, match="'tap' is in the loop only because.*'adc'"):
        d.compile()
