"""The native engine against the Python one, and the choice between them."""

import json
import os
import signal
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from engines import assert_agree
from loops import SERVO, governed, pushed, servo
from savings import thorough
from wiring import assert_close, chain, fed

import rgblocks as rg
from rgblocks import blocks, errors, governors
from rgblocks.cli import main
from rgblocks.commands.source import find_module, ready_names
from rgblocks.modeling.operations import OPERATIONS
from rgblocks.simulation.native.emitter import model_source


def both(model, t_end, tolerance=1e-8, **settings):
    python, native = (model.simulate(t_end, engine=e, **settings) for e in ("python", "native"))
    assert (python.engine, native.engine) == ("python", "native")
    assert_agree(python, native, tolerance)
    return native


@pytest.mark.usefixtures("optimised_models")
@pytest.mark.parametrize("name", thorough(ready_names(), "cart_pole", "aircraft_disturbed"))
def test_the_engines_agree_on_every_ready_diagram(ready, name):
    # The window estimator divides by its window squared, which magnifies the solver's error.
    tolerance = 5e-6 if name == "aircraft_safe" else 1e-8
    both(ready(name), min(find_module(name).T_END, 0.5), tolerance)


@pytest.mark.parametrize("how", ["random", "adversarial", "none", {"w": 1.5}, {"w": np.sin}])
def test_the_engines_agree_on_disturbances(how):
    both(pushed(blocks.Disturbance(-1, 1)).compile(), 4, disturbances=how, seed=1)


def test_the_engines_agree_on_what_a_governor_met():
    d = rg.Diagram()
    gov = d.add("gov", blocks.ReferenceGovernor(dt=0.05, estimates={"plant.x": [0.05, 0.1]}))
    plant = d.add("plant", blocks.StateSpace(*SERVO, np.eye(2)))
    d.add("r", blocks.Step(1.0, 0.5, 3.0)) >> gov.r >> plant
    plant.y + d.add("drift", blocks.Ramp(0.04)) >> gov.x_hat
    d.constrain("travel", plant.y[0], -1, 1)
    run = both(d.compile(), 2)
    assert "r = 3 (from t = 1 s)" in run.notes[0]
    assert "plant.x[0] was off by 0.052 at t = 1.3 s" in run.broken_assumptions[0]
    knocked = both(
        pushed(blocks.Disturbance(-1, 1)).compile(),
        4,
        disturbances={"w": lambda t: 9.0 * (1 < t < 1.3)},
    )
    assert "then recovered" in knocked.notes[1]


@pytest.mark.usefixtures("optimised_models")
def test_every_operation_has_the_same_value_in_c():
    unary = [
        getattr(np, o.ufunc) for o in OPERATIONS.values() if o.ufunc not in (None, "where", "clip")
    ]

    def function(t):
        a, b = 0.1 + 0.8 * t, 0.7 - t
        found = [f(a) if f.nin == 1 else f(a, b) for f in unary]
        return [*found, a**b, b**3, 1 / a, np.clip(b, 0, 0.5), np.where(b > 0, a, b), b % 0.3]

    model = chain(f=blocks.TimeFunction(function, len(unary) + 6)).compile()
    assert not model._compiled.system.untraced
    run = both(model, 1, dt=0.13)
    assert_close(run["f.y"], [function(t) for t in run.t], 1e-14)


def test_a_latch_and_a_wide_plant():
    rates = np.linspace(1, 3, 45)
    plant = blocks.StateSpace(-np.diag(rates), rates, np.ones(45) / 45)
    d = chain(relay=blocks.Relay(0.6, 0.4, high=0, low=1), plant=plant)
    d["plant"] >> d["relay"]
    d.constrain("band", d["plant"], upper=1)
    assert_close(both(d.compile(), 3, dt=0.5).constraints["band"].max, 0.6)


def test_clocks_whose_common_measure_is_too_fine_for_a_double():
    periods = (np.pi / 100, np.sqrt(2) / 70, np.e / 90)
    holds = {f"hold{i}": blocks.ZeroOrderHold(dt) for i, dt in enumerate(periods)}
    run = both(chain(t=blocks.Ramp(), **holds).compile(), 1)
    assert_close(run["hold0.y"], run.t // periods[0] * periods[0])


def test_no_name_becomes_code():
    name = 'x"); abort(); /*'
    d = rg.Diagram(name)
    d.add(name, blocks.Constant(rg.Uncertain(2, rel=0.1, name=name))) >> d.add(
        "d", blocks.Integrator()
    )
    d.constrain(name, d["d"], upper=9)
    model = d.compile()
    assert "abort" not in model_source(model._runner.simulator.schedule)
    assert_close(both(model, 1)["d.y"][-1], 2)


class OwnError(Exception):
    pass


def failing(error):
    def function(t):
        if float(t) > 0.3:
            raise error
        return 0.0

    return function


class FailingLaw(governors.ScalarGovernor):
    def step(self, x, r):
        raise OwnError


class FailingGovernor(blocks.ReferenceGovernor):
    def law(self, design):
        return FailingLaw(design)


@pytest.mark.parametrize("engine", ["python", "native"])
def test_what_python_code_raises_is_carried_through(engine):
    noisy = chain(w=blocks.Disturbance(-1, 1), area=blocks.Integrator()).compile()
    for error in (OwnError, KeyboardInterrupt):
        with pytest.raises(error):
            noisy.simulate(1, disturbances={"w": failing(error)}, engine=engine)
    with pytest.raises(errors.SimulationError, match="t = 0.301 s.*ZeroDivisionError") as caught:
        noisy.simulate(1, disturbances={"w": failing(ZeroDivisionError)}, engine=engine)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    with pytest.raises(errors.DiagramError, match="'u'.*OwnError"):
        chain(u=blocks.TimeFunction(failing(OwnError))).compile().simulate(1, engine=engine)
    with pytest.raises(OwnError):
        servo(FailingGovernor()).compile().simulate(1, engine=engine)
    with pytest.raises(errors.InadmissibleStateError, match="plant.x\\[0\\] = 5"):
        servo().compile().simulate(1, x0={"plant.x": [5, 0]}, engine=engine)


def fallen_cart_pole():
    def rates(t, x, u):
        _, speed, angle, rate = x
        force = u[0] - 0.1 * speed - 0.06 * rate**2 * np.sin(angle)
        torque, coupling = 0.588 * np.sin(angle), 0.06 * np.cos(angle)
        determinant = 0.0168 - coupling**2
        acceleration = (0.024 * force + coupling * torque) / determinant
        return [speed, acceleration, rate, (coupling * force + 0.7 * torque) / determinant]

    d = chain(
        cart=blocks.ODE(rates, [-2, 0, 0, 0]), lqr=blocks.StateFeedback([-70.7, -37.8, 105.5, 20.9])
    )
    d["lqr"] >> d["cart"]
    return d


def test_a_cart_pole_that_falls_ends_with_the_same_error():
    model, messages = fallen_cart_pole().compile(), []
    for engine in ("python", "native"):
        with pytest.raises(
            errors.SimulationError, match=r"diverged at t = 0\.\d+ s in block 'cart'"
        ) as caught:
            model.simulate(3.8, engine=engine)
        messages.append(str(caught.value).partition("in block")[2])
    assert messages[0] == messages[1]


@pytest.mark.thorough
def test_a_late_fast_oscillation_is_no_runaway():
    spring = blocks.TransferFunction(1e8, [1, 0, 1e8])
    run = chain(u=blocks.Step(5.0), y=spring).compile().simulate(50, dt=10, engine="native")
    assert_close(run["y.y"][1:], 1 - np.cos(1e4 * (run.t[1:] - 5)), 1e-3)


def test_a_stiff_plant_is_handed_to_python():
    lag = blocks.ODE(lambda t, x, u: -1e8 * (x - np.cos(t)) - np.sin(t), 1.0, input_width=0)
    run = fed(lag).compile().simulate(2, dt=0.5, engine="native")
    assert run.engine == "python"
    assert_close(run["b.y"], np.cos(run.t), 1e-7)


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_stops_a_native_run():
    script = """
        import signal, rgblocks as rg
        from rgblocks import blocks
        signal.signal(signal.SIGINT, signal.default_int_handler)
        d = rg.Diagram()
        spring = d.add("y", blocks.TransferFunction(1, [1, 0, 1]))
        d.add("w", blocks.Disturbance(0, 1, dt=1e9)) >> spring
        started = {"w": lambda t: print(flush=True) or 1.0}
        d.compile().simulate(9e6, dt=9e6, rtol=1e-13, disturbances=started, engine="native")
    """
    command = [sys.executable, "-c", textwrap.dedent(script)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as child:
        try:
            child.stdout.readline()
            child.send_signal(signal.SIGINT)
            complaint = child.communicate(timeout=20)[1]
        finally:
            child.kill()
    assert complaint.endswith("KeyboardInterrupt\n")
    assert "ignored" not in complaint


def test_auto_goes_native_once_that_pays():
    model = governed(blocks.StateSpace(*SERVO, [1, 0]))
    model.constrain("travel", model["plant"], -1.1, 1.1)
    model.constrain("speed", model["plant"].x[1], -9, 9)
    model = model.compile()
    assert model.simulate(1).engine == "python"
    assert model.sweep(1, samples=2).engine == "python"
    assert model.simulate(2000).engine == "native"
    assert model.simulate(1).engine == "native"
    assert model.sweep(1, samples=2).engine == "python"
    assert model.sweep(100, samples=16, workers=1).engine == "native"


def test_auto_hands_over_a_run_that_proves_long():
    model = chain(u=blocks.Constant(1), y=blocks.TransferFunction(1, [1, 0, 1])).compile()
    run = model.simulate(2e4, dt=1e4)
    assert run.engine == "native"
    assert_close(run["y.y"], 1 - np.cos(run.t), 1e-4)


def test_a_run_folder_records_its_engine_and_holds_nothing_compiled(tmp_path):
    folder = servo().compile().simulate(1, engine="native").save(tmp_path / "run")
    assert rg.load_run(folder).engine == "native"
    assert {path.suffix for path in folder.iterdir()} == {".json", ".npz", ".csv", ".html"}
    assert rg.replay(folder)
    assert (
        rg.load_run(os.path.join(os.path.dirname(__file__), "fixtures/run_v1")).engine == "python"
    )


def test_every_command_and_function_takes_an_engine(ready, capsys):
    assert main(["run", "duffing", "--t-end=0.2", "--engine=native", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["engine"] == "native"
    model = ready("duffing")
    assert rg.compare({"a": model}, 0.2, engine="native").runs["a"].engine == "native"
    python, native = (model.verify(points=4, engine=e) for e in ("python", "native"))
    assert native.margins == pytest.approx(python.margins, abs=1e-7)
    for call in (model.simulate, model.sweep, model.verify):
        with pytest.raises(errors.InputError, match="engine='c' is not known"):
            call(1, engine="c")
