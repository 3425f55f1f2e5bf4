"""The rest of the product, with a predictive model."""

import json
import pickle
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import rgblocks as rg
from rgblocks import blocks, errors
from rgblocks.sets.tube.kernel import Kernel

K = rg.Uncertain(4.0, rel=0.1, name="k")


class Pendulum(rg.Block):
    k: float = 4.0
    inputs, outputs = ("torque",), ("angle", "rate")
    states = {"angle": 0.0, "rate": 0.0, "turned": 0.0}

    def derivative(self, t, x, u):
        return {"angle": x.rate, "rate": u.torque - self.k * np.sin(x.angle), "turned": 1 + x.angle}


def pendulum(governor=None, reference=1.0, swing=1.2, k=K):
    d = rg.Diagram("pendulum")
    arm = d.add("arm", Pendulum(k))
    gov = d.add("gov", governor or blocks.ReferenceGovernor(dt=0.05))
    d.add("r", blocks.Constant(reference)) >> gov.r
    torque = 9 * (gov.v - arm.angle) - 3 * arm.rate
    torque >> arm
    d.constrain("swing", arm.angle, -swing, swing)
    d.constrain("torque", torque, -6, 6)
    return d


def lag(rates, governor=None, reference=5.0, start=(0.0,), width=1):
    d = rg.Diagram("lag")
    gov = d.add("gov", governor or blocks.ReferenceGovernor(dt=0.1))
    plant = blocks.ODE(lambda t, x, u: rates(x, u), list(start), input_width=width)
    d.add("r", blocks.Constant(reference)) >> gov >> d.add("plant", plant)
    return d


def softening(limit=0.7, gain=2.0):
    d = lag(lambda x, u: [gain * (u[0] - np.tanh(x[0]))])
    d.constrain("x", d["plant"].y, upper=limit)
    return d


@pytest.fixture(scope="module")
def model():
    return pendulum().compile(method="predictive")


def test_auto_takes_it_for_a_nonlinear_loop_only_and_says_why():
    d = lag(lambda x, u: [u[0] - np.sinh(x[0])])
    d.constrain("x", d["plant"].y, upper=1)
    assert re.search("predictive.*auto: the loop is not linear", str(d.compile()))
    linear = d.replace("plant", blocks.TransferFunction([1], [1, 1]))
    assert linear.compile().moas.method != "predictive"


def test_a_state_that_never_settles_is_left_out(model):
    assert model.states == ["arm.angle", "arm.rate"]


def test_the_matrices_are_the_linearisation_at_the_target(model):
    angle = model.simulate(12.0)["arm.angle"][-1]
    step = expm(0.05 * np.array([[0, 1, 0], [-9 - 4 * np.cos(angle), -3, 9], [0, 0, 0]]))
    np.testing.assert_allclose(np.hstack([model.A, model.B]), step[:2], atol=1e-7)


def is_safe(x, v):
    for k in (3.6, 4.4):
        angle, rate = solve_ivp(
            lambda t, s, k=k: [s[1], 9 * (v - s[0]) - 3 * s[1] - k * np.sin(s[0])],
            (0, 4),
            x,
            t_eval=np.linspace(0, 4, 400),
            rtol=1e-7,
        ).y
        if np.abs(angle).max() > 1.2 or np.abs(9 * (v - angle) - 3 * rate).max() > 6:
            return False
    return True


def test_the_set_holds_most_of_what_simulation_finds_safe_and_nothing_else(model):
    points = np.random.default_rng(0).uniform([-1.2, -2, -0.9], [1.2, 2, 0.9], (50, 3))
    x, v = points[:, :2], points[:, 2:] + points[:, :1]
    inside = model.moas.contains(x, v)
    truth = np.array([is_safe(state, command[0]) for state, command in zip(x, v, strict=True)])
    assert truth.sum() > 10
    assert not (inside & ~truth).any()
    assert inside.sum() >= 0.9 * truth.sum()


def test_verify_passes_and_catches_a_loosening(model):
    assert model.verify(points=6).ok
    assert not model.verify(points=6, loosen=0.02).ok


def test_v_stays_out_of_an_unstable_part_and_the_summary_says_so():
    d = lag(lambda x, u: [x[1], 4 * (u[0] - x[0]) - 2 * (1 - 3 * x[0] ** 2) * x[1]], start=(0, 0))
    d.constrain("x", d["plant"].y[0], -1, 1)
    model = d.compile(method="predictive")
    assert "the loop is unstable" in str(model)
    assert 0.5 < model.moas.target[0] < 3**-0.5
    assert not model.simulate(5.0).violated


def test_a_step_keeps_to_its_budget(model, monkeypatch):
    plain, work = Kernel.carry, []

    def counted(*arguments, **options):
        work.append((found := plain(*arguments, **options)).work)
        return found

    monkeypatch.setattr(Kernel, "carry", counted)
    budget = int(str(model).split("at most ")[1].split()[0])
    governor, draw = model.governor(), np.random.default_rng(0)
    governor.reset([0, 0], 0.0)
    for x in draw.uniform(-1.2, 1.2, (30, 2)):
        work.clear()
        governor.step(x, draw.uniform(-3, 3))
        assert 0 < sum(work) <= budget + 20


def test_engines_pickles_and_sweeps_agree(model):
    runs = [model.simulate(1.0, engine=engine) for engine in ("python", "native")]
    np.testing.assert_allclose(runs[0]["gov.v"], runs[1]["gov.v"], atol=1e-7)
    twin = pickle.loads(pickle.dumps(model.governor()))
    assert twin.reset([0, 0], 1.0) == runs[0]["gov.v"][0]
    sweep = model.sweep(1.0, workers=1)
    assert [margin > 0 for margin in sweep.table["torque margin"]] == [True, True]


def test_it_saves_loads_and_refuses_another_loop(tmp_path):
    model = softening().compile(method="predictive")
    path = model.save(tmp_path / "m.npz")
    loaded = rg.load_model(path, softening())
    assert str(loaded) == str(model)
    assert loaded.simulate(5.0)["gov.v"][-1] == pytest.approx(np.tanh(0.7), abs=2e-3)
    for other, what in (
        (softening(limit=0.6), "constraint 'x'"),
        (softening(gain=2.1), "dynamics"),
    ):
        with pytest.raises(errors.FileError, match=f"no longer matches.*{what}"):
            rg.load_model(path, other)
    arrays = dict(np.load(path))
    assert json.loads(arrays["header"].tobytes())["format_version"] == 2
    np.savez(path, **{**arrays, "atlas/settling": -arrays["atlas/settling"]})
    with pytest.raises(errors.FileError, match="damaged"):
        rg.load_model(path, softening())


def test_the_command_governor_slides_round_what_stops_the_scalar_one():
    ends = []
    for governor in (blocks.ReferenceGovernor(dt=0.1), blocks.CommandGovernor(dt=0.1)):
        d = lag(lambda x, u: 3 * np.tanh(u - x), governor, [2.0, 0.1], (-2.0, 0.1), width=2)
        d.constrain("clear", np.linalg.norm(d["plant"].y), lower=1.0)
        run = d.compile(method="predictive").simulate(8.0)
        assert not run.violated
        ends.append(run["plant.y"][-1])
    assert ends[0][0] < -0.9
    assert ends[1] == pytest.approx([2.0, 0.1], abs=0.02)


def test_an_estimate_s_error_is_allowed_for():
    governor = blocks.ReferenceGovernor(dt=0.05, estimates={"arm.angle": 0.05})
    d = pendulum(governor, k=4.0)
    d["arm"].angle + d.add("bias", blocks.Constant(0.05)) >> d["gov"].x_hat
    run = d.compile(method="predictive").simulate(3.0)
    assert not run.broken_assumptions
    assert 5.7 < run.constraints["torque"].max <= 6


@pytest.mark.parametrize(
    "governor", [blocks.ReferenceGovernor(0.9, dt=0.05), blocks.ExtendedCommandGovernor(dt=0.05)]
)
def test_a_governor_with_a_transient_is_refused_by_name(governor):
    with pytest.raises(errors.InputError, match=f"'gov' .{type(governor).__name__}. plans"):
        pendulum(governor).compile(method="predictive")


def test_a_reset_forgets_the_run_before():
    d = lag(
        lambda x, u: 3 * np.tanh(u - x), blocks.CommandGovernor(dt=0.1), [0, 0], (0, 0), width=2
    )
    d.constrain("disc", d["plant"].y[0] ** 2 + 4 * d["plant"].y[1] ** 2, upper=1.0)
    model = d.compile(method="predictive")
    used = model.governor()
    used.reset([0, 0], [-3, -2])
    assert used.reset([0, 0], [3, 2]).tolist() == model.governor().reset([0, 0], [3, 2]).tolist()


@pytest.mark.parametrize("unit", [1e6, 1e10])
@pytest.mark.parametrize("squared", [False, True])
def test_the_range_and_the_pace_do_not_depend_on_the_references_unit(unit, squared):
    def rates(t, x, u):
        return [x[1], u[0] / unit - 60 * np.sin(x[0]) - 6 * x[1]]

    d = rg.Diagram("swing")
    v = d.add("r", blocks.Step(0.1, after=70 * unit)) >> d.add(
        "gov", blocks.ReferenceGovernor(dt=0.1)
    )
    angle = (v >> d.add("rotor", blocks.ODE(rates, [0.0, 0.0]))).y[0]
    d.constrain("angle", *((angle**2, None) if squared else (angle, -1)), 1)
    run = d.compile(method="predictive").simulate(4.0)
    assert run["gov.v"][-1] == pytest.approx(60 * np.sin(1) * unit, rel=0.01)
    assert not run.violated


@pytest.mark.parametrize("kind", [blocks.ReferenceGovernor, blocks.CommandGovernor])
def test_a_small_reference_is_reached_beside_a_large_one(kind):
    sizes = np.array([1e5, 1e-5])

    def rates(t, x, u):
        return [u[0] / sizes[0] - x[0], u[1] / sizes[1] - x[1] + 0.3 * np.sin(x[0])]

    d = rg.Diagram("air")
    source = blocks.Step(0.5, before=[0.1, 0.1] * sizes, after=[3, 0.5] * sizes)
    v = d.add("r", source) >> d.add("gov", kind(dt=0.25))
    d.constrain("box", (v >> d.add("tank", blocks.ODE(rates, [0.1, 0.13]))).y, -1, 1)
    model = d.compile(method="predictive")
    for engine in ("python", "native"):
        run = model.simulate(15.0, engine=engine)
        assert run["gov.v"][-1] / sizes == pytest.approx([1, 0.5], rel=0.01)
