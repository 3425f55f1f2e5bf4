"""Loops whose dynamics have uncertain parameters, against closed forms and brute force."""

import re

import numpy as np
import pytest
from c_laws import Exported
from engines import assert_agree
from loops import governed
from scipy import signal
from scipy.linalg import expm

import rgblocks as rg
from rgblocks import blocks, errors

MARGIN = 1e-3


def limited(plant, lower=-1, upper=1, governor=None, reference=5.0):
    d = governed(plant, governor, reference, period=0.1)
    d.constrain("level", d["plant"].y, lower, upper)
    return d


def leak():
    return rg.Uncertain(1.0, rel=0.2, name="k")


def first_command(model, r):
    return model.governor().reset(np.zeros(len(model.states)), r)[0]


@pytest.fixture(scope="module")
def tank():
    """x' = -k x + v with 0 <= x <= 1: from 0, just the commands in [0, 0.8] are safe."""
    return limited(blocks.StateSpace(-leak(), 1, 1), lower=0).compile()


@pytest.mark.parametrize("k", [0.8, 0.93, 1.2])
def test_an_uncertain_leak_starts_on_its_limit_and_reaches_the_largest_safe_command(tank, k):
    run = tank.simulate(12.0, parameters={"k": k})
    assert tank.moas.method == "hull"
    assert 0.797 < run["gov.v"][-1] <= 0.8
    assert run["plant.y"][-1] == pytest.approx(0.8 / k, rel=4e-3)
    assert not run.violated


def test_contains_gives_the_rectangle_of_the_closed_form(tank):
    x, v = np.random.default_rng(0).uniform(-0.2, 1.2, (2, 4000, 1))
    depth = np.min([x, 1 - x, v, 0.8 - v], axis=0)[:, 0]
    inside = tank.moas.contains(x, v)
    assert not inside[depth < 0].any()
    assert inside[depth > 0.02].all()


def test_plot_set_draws_that_rectangle(tank):
    axes = tank.plot_set("plant.x", "gov.v").axes[0]
    edge = np.vstack([line.get_xydata() for line in axes.lines if len(line.get_xydata()) > 3])
    np.testing.assert_allclose(np.nanmin(edge, axis=0), [0, 0], atol=0.02)
    np.testing.assert_allclose(np.nanmax(edge, axis=0), [1, 0.8], atol=0.02)


def humped(k):
    """A gain that is largest, 1, at k = 1."""
    return 2 * k / (1 + k * k)


def test_a_worst_gain_inside_the_range_is_kept_to_and_found_by_verify():
    k = rg.Uncertain(0.6, lower=0.5, upper=1.8, name="k")
    model = limited(blocks.StateSpace(-5 * k, 5 * k, humped(k))).compile()
    safe_at_corners = 1 / max(humped(0.5), humped(1.8))
    assert safe_at_corners * humped(1.0) > 1.15
    assert 0.99 < first_command(model, safe_at_corners) <= 1
    assert model.verify(points=4).ok
    found = model.verify(points=4, loosen=0.03).counterexample
    assert "'level'" in found.reason
    assert found.scenario.parameters["k"] == pytest.approx(1.0, abs=0.15)


def resonators(k):
    """Two in series. The second rings most when its stiffness k is near the first one's, 9."""
    A = [[0, 1, 0, 0], [-9, -1.2, 0, 0], [0, 0, 0, 1], [k, 0, -k, -1.2]]
    return A, [[0], [9], [0], [0]], [[0, 0, 1, 0]], 0


@pytest.mark.thorough
def test_the_worst_overshoot_lies_strictly_inside_the_range():
    times, values = np.linspace(0, 4, 401), np.linspace(5, 22, 35)
    peaks = [signal.step(resonators(k), T=times)[1].max() for k in values]
    safe_at_corners = 1 / max(peaks[0], peaks[-1])
    assert safe_at_corners * max(peaks) > 1.03
    k = rg.Uncertain(6.0, lower=5, upper=22, name="k")
    model = limited(blocks.StateSpace(*resonators(k)), lower=None).compile()
    assert 0.97 < first_command(model, 5.0) * max(peaks) <= 1


@pytest.mark.parametrize(
    "pole",
    [
        lambda k: 0.7 - k,
        lambda k: 0.01 - (k - 1.37) ** 2,
        lambda k: 1e-5 - (k - 1.37) ** 2,
    ],
    ids=["at a corner", "inside", "in a sliver inside"],
)
def test_an_unstable_value_is_named(pole):
    k = rg.Uncertain(1.0, lower=0.5, upper=2.0, name="k")
    with pytest.raises(errors.UnstableLoopError) as refusal:
        limited(blocks.StateSpace(pole(k), 1, 1)).compile()
    assert pole(float(re.search(r"k = ([\d.]*\d)", str(refusal.value))[1])) >= 0


def as_transfer_function(d, gain):
    return d.add("plant", blocks.TransferFunction([16 * gain], [1, 3, 16]))


def as_state_space(d, gain):
    return d.add("plant", blocks.StateSpace([[0, 1], [-16, -3]], [0, 16 * gain], [1, 0]))


def with_a_gain_in_front(d, gain):
    front = d.add("front", blocks.Gain(gain))
    front >> d.add("plant", blocks.TransferFunction([16], [1, 3, 16]))
    return front


def test_three_ways_to_write_a_gain_give_the_same_governor():
    commands = []
    for form in (as_transfer_function, as_state_space, with_a_gain_in_front):
        d = rg.Diagram("servo")
        gov = d.add("r", blocks.Constant(5.0)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.1))
        gov >> form(d, leak())
        d.constrain("level", d["plant"].y, -1, 1)
        commands.append(d.compile().simulate(6.0, parameters={"k": 1.2})["gov.v"])
    overshoot = np.exp(-np.pi * 1.5 / np.sqrt(16 - 1.5**2))
    for v in commands:
        assert 0.99 < v[0] * 1.2 * (1 + overshoot) <= 1
        assert v[-1] == pytest.approx((1 - MARGIN) / 1.2, rel=1e-3)
        np.testing.assert_allclose(v, commands[0], atol=0.01)


@pytest.mark.thorough
def test_a_stiff_motor_sampled_slowly_uses_its_whole_voltage():
    def loop(inertia):
        """States: angle, speed and current, under a proportional gain of 2."""
        A = [[0, 1, 0], [0, -3.5e-6 / inertia, 0.0274 / inertia], [-2e6 / 2.75, -1e4, -4e6 / 2.75]]
        return A, [[0], [0], [2e6 / 2.75]]

    inertia = rg.Uncertain(3.2e-6, rel=0.2, name="inertia")
    d = governed(blocks.StateSpace(*loop(inertia), np.eye(3)), reference=20.0, period=0.01)
    d.constrain("current", d["plant"].y[2], -1, 1)
    model, most = d.compile(), 0.0
    # The current rises within microseconds of each tick.
    times = np.geomspace(1e-7, 0.01, 60)
    for value in (2.56e-6, 3e-6, 3.84e-6):
        flow = np.vstack([np.hstack(loop(value)), np.zeros(4)])
        moves, governor, x = expm(flow * times[:, None, None]), model.governor(), np.zeros(3)
        for step in range(80):
            v = (governor.step if step else governor.reset)(x, 20.0)
            path = moves @ np.append(x, v)
            x, most = path[-1, :3], max(most, np.abs(path[:, 2]).max())
        assert v == pytest.approx([20.0])
    assert 0.97 < most <= 1


@pytest.mark.thorough
def test_a_stiff_loop_leaves_just_the_room_that_its_disturbance_needs():
    d = rg.Diagram("stiff")
    plant = d.add("plant", blocks.StateSpace([[-leak(), 1], [0, -1e5]], [0, 1e5], [1, 0]))
    gov = d.add("r", blocks.Constant(5.0)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.1))
    gov.v + d.add("w", blocks.Disturbance(-0.1, 0.1)).y >> plant
    d.constrain("level", plant.y, -1, 1)
    # No response overshoots, so the worst is the steady (v + 0.1) / 0.8.
    assert 0.69 < first_command(d.compile(), 5.0) <= 0.7


def spring(k):
    return [[0, 1], [-16 * k, -3]], [[0], [16]]


def sprung(**settings):
    d = rg.Diagram("sprung")
    gov = d.add("gov", blocks.ReferenceGovernor(dt=0.1, **settings))
    plant = d.add("plant", blocks.StateSpace(*spring(leak()), np.eye(2)))
    d.add("r", blocks.Step(2.0, -3.0, 3.0)) >> gov.r >> plant
    if settings:
        plant >> gov.x_hat
    d.constrain("travel", plant.y[0], -1, 1)
    d.constrain("energy", plant.y[0] ** 2 + 0.1 * plant.y[1] ** 2, upper=1.2)
    return d


@pytest.fixture(scope="module")
def model():
    return sprung().compile()


def drive(law, k, error=0.0):
    """The largest travel, with r far off on alternate sides and x misread by `error`."""
    flow = np.vstack([np.hstack(spring(k)), np.zeros(3)])
    moves = expm(flow * np.linspace(0.01, 0.1, 10)[:, None, None])
    x, most = np.zeros(2), 0.0
    for step, r in enumerate(np.repeat([3.0, -3.0, 3.0], 30)):
        v = law("step" if step else "reset", x - np.sign(r) * error, r)
        path = moves @ np.append(x, v)
        x, most = path[-1, :2], max(most, np.abs(path[:, 0]).max())
    return most


def law_of(model):
    governor = model.governor()
    return lambda name, x, r: getattr(governor, name)(x, r)


def test_a_hull_model_saves_loads_and_replays(model, tmp_path):
    run = model.simulate(4.0, parameters={"k": 0.85})
    loaded = rg.load_model(model.save(tmp_path / "model.npz"))
    assert (loaded.moas.method, str(loaded)) == ("hull", str(model))
    np.testing.assert_array_equal(
        loaded.simulate(4.0, parameters={"k": 0.85})["gov.v"], run["gov.v"]
    )
    run.save(tmp_path / "run")
    assert rg.replay(tmp_path / "run", tolerance=0).differences == []


def test_the_exported_c_matches_python(model, tmp_path):
    c, python = Exported(model, tmp_path, "-O1"), law_of(model)

    def both(name, x, r):
        v = python(name, x, r)
        assert getattr(c, name)(x, r) == pytest.approx(v, abs=1e-9)
        return v

    assert 0.98 < max(drive(both, k) for k in (0.8, 1.0, 1.2)) <= 1


def test_the_engines_agree(model):
    python, native = (
        model.simulate(5.0, parameters={"k": 0.8}, engine=name) for name in ("python", "native")
    )
    assert_agree(python, native)
    assert 0.98 < np.abs(native["plant.y"][:, 0]).max() <= 1


def test_an_estimate_within_its_bounds_is_allowed_for(model):
    error = np.array([0.03, 0.2])
    wary = sprung(estimates={"plant.x": error}).compile()
    assert wary.moas.method == "hull"
    assert drive(law_of(model), 0.8, error) > 1
    worst = [drive(law_of(wary), k, sign * error) for k in (0.8, 0.9, 1.2) for sign in (1, -1)]
    assert 0.8 < max(worst) <= 1


def too_disturbed():
    d = rg.Diagram("refused")
    gov = d.add("r", blocks.Constant(0.5)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.1))
    gov.v + d.add("w", blocks.Disturbance(-1, 1)).y >> d.add(
        "plant", blocks.StateSpace(-leak(), 1, 1)
    )
    d.constrain("level", d["plant"].y, -1, 1)
    return d


def nonlinear(term):
    d = rg.Diagram("refused")
    gov = d.add("r", blocks.Constant(0.5)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.1))
    x = d.add("plant", blocks.Integrator())
    gov.v - leak() * x.y + term(d, x) >> x
    d.constrain("level", x.y, -3, 3)
    return d


def through_zero():
    mass = rg.Uncertain(1.0, lower=0.0, upper=2.0, name="mass")
    return limited(blocks.TransferFunction([1], [mass, 1]))


REFUSED = {
    "too disturbed": (too_disturbed, "'level'"),
    "no common rest": (lambda: limited(blocks.StateSpace(-leak(), 1, 1), 0.9, 1), "'level'"),
    "unstable": (lambda: limited(blocks.StateSpace(0.9 - leak(), 1, 1)), "k = 0.8"),
    "division by zero": (through_zero, "mass"),
    "power": (lambda: nonlinear(lambda d, x: 9 * (x.y**2 + 1) ** 0.7), "plant"),
    "kink": (
        lambda: nonlinear(lambda d, x: 9 * (x >> d.add("kink", blocks.Function(np.abs))).y),
        "kink",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_is_short_and_names_its_cause(name):
    build, culprit = REFUSED[name]
    with pytest.raises(rg.RgblocksError) as refusal:
        build().compile(method="hull" if name in ("power", "kink") else "auto")
    message = str(refusal.value)
    assert len(message) < 500
    assert not re.search("Pow|Larger|Max", message)
    assert culprit in message
