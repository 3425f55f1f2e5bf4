"""A run's verdict: undefined values, narrow features, and motion far from the origin."""

import math

import numpy as np
import pytest
from loops import SERVO, governed, pushed
from scipy.integrate import quad
from wiring import assert_close, chain, fed, run_of

import rgblocks as rg
from rgblocks import blocks
from rgblocks.errors import SimulationError, SizeLimitError
from rgblocks.simulation.scenario import Scenario

pytestmark = pytest.mark.usefixtures("in_both_engines")

CENTRE, WIDTH = 5.337, 0.01
# Each shape of u = (t - CENTRE) / WIDTH, with its integral from -inf to u far to the right.
PULSES = {
    "gaussian": (lambda u: np.exp(-(u**2)), math.sqrt(math.pi)),
    "flat top": (lambda u: np.exp(-(u**20)), 2 * math.gamma(1.05)),
    "sech": (lambda u: 1 / np.cosh(u), math.pi),
    "tanh": (lambda u: np.tanh(u + 1) - np.tanh(u - 1), 4.0),
    "lorentzian squared": (lambda u: 1 / (1 + u**2) ** 3, 3 * math.pi / 8),
    "power of two": (lambda u: 2.0 ** -(u**2), math.sqrt(math.pi / math.log(2))),
    "burst": (lambda u: np.exp(-(u**2)) * np.cos(20 * u) ** 2, math.sqrt(math.pi) / 2),
}
LOGS = [(10.0, 5.0), (3600.0, 3600.0)]


def pulse(shape):
    return blocks.TimeFunction(lambda t: PULSES[shape][0]((t - CENTRE) / WIDTH))


@pytest.mark.parametrize("shape", PULSES)
def test_a_narrow_pulse_is_integrated_and_seen_whatever_the_log(shape):
    d = chain(u=pulse(shape), area=blocks.Integrator())
    d.constrain("height", d["u"], upper=0.5)
    model, (function, area) = d.compile(), PULSES[shape]
    for t_end, dt in LOGS:
        run = model.simulate(t_end, dt=dt)
        assert_close(run["area.y"][-1], area * WIDTH, 1e-7)
        assert_close(run.constraints["height"].max, function(0.0), 1e-6)


@pytest.mark.parametrize("shape", ["gaussian", "sech", "lorentzian squared", "burst"])
def test_a_narrow_pulse_is_seen_with_no_state_to_slow_the_steps(shape):
    d = chain(u=pulse(shape))
    d.constrain("height", d["u"], upper=0.5)
    assert_close(run_of(d, 3600, dt=3600).constraints["height"].max, 1, 1e-6)


@pytest.mark.parametrize("shape", ["gaussian", "tanh"])
def test_a_narrow_pulse_comes_out_of_two_delays(shape):
    delays = {"a": blocks.TransportDelay(7.1), "b": blocks.TransportDelay(4.3)}
    d = chain(u=pulse(shape), **delays, area=blocks.Integrator())
    d.constrain("height", d["b"], upper=0.5)
    run, (function, area) = run_of(d, 40, dt=40), PULSES[shape]
    assert_close(run["area.y"][-1], area * WIDTH, 1e-6)
    assert_close(run.constraints["height"].max, function(0.0), 1e-6)


@pytest.mark.parametrize("solver", ["auto", "Radau"])
def test_a_bump_in_the_road(solver):
    bump = blocks.Function(lambda x: np.exp(-(((x - 5) / WIDTH) ** 2)))
    d = chain(v=blocks.Constant(1), x=blocks.Integrator(), bump=bump, area=blocks.Integrator())
    run = run_of(d, 100, dt=100, solver=solver)
    assert_close(run["area.y"][-1], WIDTH * math.sqrt(math.pi), 1e-7)


def test_a_train_of_narrow_pulses():
    def train(t):
        return np.exp(1e4 * (np.cos(t - 1) - 1))

    run = run_of(chain(u=blocks.TimeFunction(train), area=blocks.Integrator()), 60, dt=60)
    assert_close(run["area.y"][-1], 10 * quad(train, 0.5, 1.5, points=[1])[0], 1e-7)


def test_untraced_code_has_a_cap_on_its_steps_and_takes_max_step():
    source = blocks.TimeFunction(lambda t: math.exp(-(((float(t) - CENTRE) / WIDTH) ** 2)))
    model = chain(u=source, area=blocks.Integrator()).compile()
    for settings in ({"t_end": 10, "dt": 5}, {"t_end": 60, "dt": 60, "max_step": 0.04}):
        assert_close(model.simulate(**settings)["area.y"][-1], WIDTH * math.sqrt(math.pi), 1e-7)
    with pytest.raises(SizeLimitError, match="max_step is 1e-12"):
        model.simulate(1, max_step=1e-12)


def test_max_step_is_stored_only_when_it_is_set(tmp_path):
    model = chain(u=blocks.Sine(), area=blocks.Integrator()).compile()
    for name, max_step in (("unset", None), ("set", 0.25)):
        folder = model.simulate(1, dt=1, max_step=max_step).save(tmp_path / name)
        assert ("max_step" in (folder / "manifest.json").read_text()) == (name == "set")
        assert rg.load_run(folder).scenario.max_step == max_step


@pytest.mark.parametrize("dt", [None, 5.0])
def test_a_prescribed_disturbance_does_not_wait_for_the_log(dt):
    d = chain(w=blocks.Disturbance(-1, 1), area=blocks.Integrator())
    gust = {"w": lambda t: 1.0 if 2.005 < t < 3.005 else 0.0}
    assert_close(run_of(d, 10, dt=dt, disturbances=gust)["area.y"][-1], 1)


def test_an_undefined_constraint_is_violated_and_hides_nothing(tmp_path):
    lag = blocks.StateSpace(0.5, rg.Uncertain(0.5, rel=0.1, name="b"), 1, dt=0.05)
    d = chain(r=blocks.Sine(4.0, 0.5, bias=2.0), p=lag)
    d.constrain("root", d["p"] ** 0.5, upper=9)
    model = d.compile()
    run = model.simulate(4.0)
    report = run.constraints["root"]
    assert report.violated_at_samples
    assert report.t_undefined == run.t[np.argmax(run["p.y"] < 0)]
    assert report.max == math.sqrt(run["p.y"].max())
    assert "'root' has no value at t = 1.3 s" in str(run)
    assert rg.load_run(run.save(tmp_path / "run")).constraints["root"] == report
    table = model.sweep(4.0, samples=16, workers=1).table
    assert table["violated"].all()
    assert_close(table["root max"], report.max * np.sqrt(table["b"] / 0.5))


@pytest.mark.parametrize(
    "function",
    [np.sqrt, np.log, lambda u: np.maximum(1, np.sqrt(u)), lambda u: np.where(u**0.5 > 1, 1, 2)],
)
def test_a_value_that_is_missing_only_briefly_between_samples(function):
    dip = blocks.TimeFunction(lambda t: (t - 0.37) ** 2 - 1e-8)
    d = chain(u=dip, f=blocks.Function(function))
    d.constrain("c", d["f"], -1e3, 1e3)
    report = run_of(d, dt=1).constraints["c"]
    assert (report.violated, report.violated_at_samples) == (True, False)
    assert report.t_undefined == pytest.approx(0.37, abs=1.01e-4)


def test_a_branch_that_is_not_taken_need_not_have_a_value():
    root = blocks.Function(lambda u: np.where(u > 0, np.sqrt(u), 0) + np.sqrt(np.maximum(u, 0)))
    d = chain(u=blocks.Sine(4, 1.3), f=root)
    d.constrain("c", d["f"], upper=5)
    run = run_of(d, 2, dt=1)
    assert not run.violated
    assert_close(run.constraints["c"].max, 4, 1e-7)


class Claimed(rg.Block):
    """y = u + gap(t), which claims to be within `error` of u."""

    gap: object
    error: float
    inputs, outputs = ("u",), ("y",)

    def output(self, t, x, u):
        return {"y": u.u + self.gap(t)}

    def design_model(self):
        return rg.DesignModel(blocks.Gain(1.0), self.error)


def claimed(gap, error, origin=0.0):
    plant = blocks.StateSpace(-1, 1, 1, x0=origin)
    d = governed(plant, reference=origin + 0.5, period=0.25)
    d["plant"] >> d.add("sensor", Claimed(gap, error))
    d.constrain("level", d["sensor"], origin - 1, origin + 1)
    return d


def test_a_gap_without_a_value_breaks_the_assumption():
    run = run_of(claimed(lambda t: 0.01 * np.sqrt((t - 0.37) ** 2 - 1e-4), 0.1))
    assert "has no value at t = 0.36 s" in run.broken_assumptions[0]


def test_an_estimate_without_a_value_names_its_block():
    d = rg.Diagram()
    gov = d.add("gov", blocks.ReferenceGovernor(dt=0.05, estimates={"plant.x": [0.05, 0.1]}))
    plant = d.add("plant", blocks.StateSpace(*SERVO, np.eye(2)))
    d.add("r", blocks.Constant(0.5)) >> gov.r >> plant
    error = d.add("error", blocks.TimeFunction(lambda t: 0.01 * np.sqrt(0.52 - t)))
    plant.y + error >> gov.x_hat
    d.constrain("travel", plant.y[0], -1, 1)
    with pytest.raises(SimulationError, match="t = 0.55 s in block 'error'"):
        run_of(d)


@pytest.mark.parametrize("solver", ["auto", "Radau", "LSODA"])
def test_the_error_follows_the_motion_and_not_the_origin(solver):
    lag = blocks.ODE(lambda t, x, u: np.cos(3 * t) - (x - 1e9), 1e9, input_width=0)
    d = chain(x=lag)
    d.constrain("top", d["x"], upper=1e9 + 0.3)
    run = run_of(d, 20, dt=10, solver=solver)
    exact = (np.cos(3 * run.t) + 3 * np.sin(3 * run.t) - np.exp(-run.t)) / 10
    np.testing.assert_allclose(run["x.y"] - 1e9, exact, atol=2e-4 if solver == "LSODA" else 2e-5)
    assert run.constraints["top"].max - 1e9 == pytest.approx(math.sqrt(0.1), abs=2e-4)
    assert run.violated


def test_a_stiff_plant_that_starts_at_rest_is_not_held_to_its_rounding():
    calls = []

    def rate(t, x, u):
        calls.append(t)
        return -1e8 * (x - math.cos(t)) - math.sin(t)

    run = run_of(fed(blocks.ODE(rate, 1.0, input_width=0)), 2, dt=0.5, max_step=2, solver="Radau")
    assert_close(run["b.y"], np.cos(run.t), 1e-7)
    assert len(calls) < 5000


def test_the_top_of_many_swings_in_one_step_beside_a_constraint_of_rounding_noise():
    d = chain(u=blocks.TimeFunction(lambda t: t * (2 - t) * np.sin(2001 * np.pi / 2 * t)))
    noise = d.add("noise", blocks.TimeFunction(lambda t: np.sin(t) ** 2 + np.cos(t) ** 2 - 1))
    d.constrain("swing", d["u"], upper=2)
    d.constrain("noise", noise + 1e-15, upper=1)
    simulator = d.compile()._runner.simulator
    for engine in ("python", "native"):
        found = simulator.run(Scenario(1.7, dt=1.7), None, engine).constraints
        assert_close(found["swing"].max, 1, 1e-7)
        assert found["noise"].max < 3e-15


def test_a_delay_far_from_the_origin():
    wave = blocks.TimeFunction(lambda t: 1e9 + np.sin(20 * t))
    run = run_of(fed(blocks.TransportDelay(2.0, 1e9), u=wave), 3, dt=0.9)
    assert run["b.y"][-1] - 1e9 == pytest.approx(math.sin(14), abs=1e-4)


def test_bounds_far_from_the_origin_are_checked_to_their_own_width():
    d = chain(w=blocks.Disturbance(1e9 - 1, 1e9 + 1))
    assert run_of(d, disturbances={"w": 1e9 + 1.01}).broken_assumptions
    assert not run_of(d, disturbances={"w": 1e9 + 1}).broken_assumptions
    assert not run_of(pushed(blocks.Disturbance(-1, 1)), disturbances={"w": 1}).broken_assumptions
    far = run_of(claimed(lambda t: 0.102, 0.1, origin=1e6))
    assert "from its design model" in far.broken_assumptions[0]
