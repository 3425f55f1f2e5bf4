"""python-control's nonlinear systems, against its own simulation of them."""

import math

import control
import numpy as np
import pytest
from scipy import signal
from wiring import assert_close, chain, fed, run_of

import rgblocks as rg
from rgblocks import blocks

TIMES = np.linspace(0, 2, 21)


def pendulum(sine=np.sin, direct=0.0, dt=0):
    def rates(t, x, u, params):
        rate = np.array([x[1], u[0] - params["k"] * sine(x[0]) - params.get("c", 2) * x[1]])
        return x + dt * rate if dt else rate

    def outputs(t, x, u, params):
        return np.array([sine(x[0]), x[1]]) + np.array([[0], [direct]]) @ u

    names = {"inputs": "torque", "outputs": ["height", "speed"], "states": ["angle", "rate"]}
    return control.nlsys(rates, outputs, params={"k": 3}, dt=dt, name="arm", **names)


def closed(plant):
    dt = plant.dt
    law = control.nlsys(
        None,
        lambda t, x, u, params: params["gain"] * np.tanh(u[0] - u[1]),
        inputs=["r", "height"],
        outputs="push",
        params={"gain": 2},
        dt=dt,
    )
    lead = control.tf([2, -0.2], [1, 0.5], dt, inputs="push", outputs="torque")
    return control.interconnect(
        [lead, law, plant], inputs="r", outputs=["height", "speed", "torque"], params={"k": 4}
    )


def response(system, x0, params=None):
    settings = {} if system.dt else {"solve_ivp_kwargs": {"rtol": 1e-10, "atol": 1e-12}}
    return control.input_output_response(system, TIMES, TIMES, x0, params=params, **settings)


def nested(plant):
    sensor = control.ss(-0.5, [[0.3, 0, 0]], 1, 0, plant.dt)
    return control.feedback(closed(plant), sensor)


SYSTEMS = {
    "plain": pendulum,
    "feedthrough": lambda **given: pendulum(direct=0.5, **given),
    "interconnected": lambda **given: closed(pendulum(**given)),
    "partly direct, in a loop": lambda **given: closed(pendulum(direct=0.5, **given)),
    "nested": lambda **given: nested(pendulum(**given)),
}


@pytest.mark.parametrize(("sine", "dt"), [(np.sin, 0), (math.sin, 0.1)])
@pytest.mark.parametrize("name", SYSTEMS)
def test_it_runs_as_in_python_control(name, sine, dt):
    system = SYSTEMS[name](sine=sine, dt=dt)
    x0, params = np.linspace(0.2, 0.5, system.nstates), {"c": 0.7}
    model = fed(blocks.from_system(system, x0, params), u=blocks.Ramp(1)).compile()
    run, expected = model.simulate(2, dt=0.1), response(system, x0, params)
    assert_close(run["b.y"], expected.outputs.T, 1e-6)
    assert_close(run["b.x"], expected.states.T, 1e-6)
    assert bool(model._compiled.system.untraced) == (sine is math.sin)


@pytest.mark.parametrize("sine", [np.sin, math.sin])
def test_one_without_feedthrough_closes_a_loop_by_its_signal_names(sine):
    system, d = pendulum(sine), rg.Diagram()
    arm = d.add("arm", blocks.from_system(system, {"rate": 1.0}))
    d.add("r", blocks.Ramp(1)) - 2 * arm.height - arm.y["speed"] >> arm.torque
    d.constrain("angle", arm.angle, -1, 1)
    run, expected = (
        run_of(d, 2, dt=0.1),
        response(control.feedback(system, np.array([[2, 1]])), [0, 1]),
    )
    assert_close(run["arm.y"], expected.outputs.T, 1e-6)
    assert_close(run.constraint_values["angle"], expected.states[0], 1e-6)
    with pytest.raises(rg.RgblocksError, match="arm.y has no element 'sped'.*speed"):
        arm.y["sped"]


def test_an_interconnection_is_governed_for_an_uncertain_parameter():
    plant = control.nlsys(lambda t, x, u, p: p["b"] * u - x, inputs="u", states=["y"], name="p")
    law = control.tf(2, [1, 0], inputs="e", outputs="u")
    error = control.summing_junction(["r", "-y"], "e")
    system = control.interconnect([plant, law, error], inputs="r", outputs="y")
    loop = blocks.from_system(system, params={"b": rg.Uncertain(1.0, rel=0.1, name="b")})
    d = chain(r=blocks.Constant(2), gov=blocks.ReferenceGovernor(dt=0.1), loop=loop)
    d.constrain("y", d["loop"].y, -1, 1)
    run = d.compile().simulate(6, dt=0.1, parameters={"b": 1.1})
    held = control.linearize(system, 0, 0, params={"b": 1.1}).sample(0.1)
    assert_close(run["loop.y"], control.forced_response(held, run.t, run["gov.v"]).outputs, 1e-6)
    assert 0.9 < run["loop.y"].max() <= 1


def test_sizes_that_the_system_leaves_open_come_from_the_wires_and_x0():
    static = control.nlsys(None, lambda t, x, u, params: [u[0] * u[1], u[2]])
    lag = control.nlsys(lambda t, x, u, params: u - x)
    d = chain(u=blocks.Constant([2, 3, 4]), f=blocks.from_system(static))
    d["f"] >> d.add("lag", blocks.from_system(lag, [0, 0]))
    assert_close(run_of(d)["lag.y"][-1], np.array([6, 4]) * (1 - math.exp(-1)), 1e-6)
    free = control.nlsys(lambda t, x, u, params: -(x**2), inputs=0, states=1)
    assert_close(run_of(fed(blocks.from_system(free, 1)))["b.y"][-1], 0.5, 1e-6)


def test_later_changes_to_the_system_do_not_reach_the_block():
    system = pendulum()
    d = fed(blocks.from_system(system), u=1.5)
    system.params["k"] = 30
    assert_close(d.trim().x["b.x[0]"], math.pi / 6)


def algebraic():
    return control.feedback(control.nlsys(None, lambda t, x, u, p: u**3, inputs=1, outputs=1), 1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: blocks.from_system(pendulum(dt=True)), "dt=True"),
        (lambda: blocks.from_system(pendulum(), [1, 2, 3]), "x0 has 3 value.*Give 2"),
        (lambda: blocks.from_system(pendulum(), {"angel": 1}), "angel.*angle"),
        (lambda: blocks.from_system(pendulum(), params=[1]), "params.*dict"),
        (lambda: blocks.from_system(control.nlsys(lambda t, x, u, p: u)), "states="),
        (lambda: blocks.from_system(control.tf(1, [1, 1]), params={"k": 1}), "no params"),
        (lambda: fed(blocks.from_system(algebraic()), u=1).compile(), "'b'.*algebraic loop"),
        (lambda: blocks.from_system(signal.TransferFunction([1, 2, 3], [1, 1])), "improper"),
        (lambda: blocks.from_system(signal.dlti([[1, 2, 3], [0, 1, 1]], [1, 1], dt=1)), "improper"),
        (lambda: blocks.from_system(signal.ZerosPolesGain([1], [], 2)), "improper"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(rg.RgblocksError, match=message):
        make()
