"""Extraction, trim and linearisation, against python-control and closed forms."""

import math

import control
import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from wiring import assert_close, chain, fed, run_of

import rgblocks as rg
from rgblocks import blocks


def interconnection(seed, sizes, dt):
    """Random systems, each input fed by every output and by r; as a diagram and as their peer's."""
    rng = np.random.default_rng(seed)
    d, systems = rg.Diagram(), []
    r = d.add("r", blocks.Constant(rng.normal(size=2)))
    for i, (n, m, p, direct) in enumerate(sizes):
        A, B, C, D = (rng.normal(size=shape) / 2 for shape in ((n, n), (n, m), (p, n), (p, m)))
        systems.append(control.ss(A, B, C, D * direct, dt or 0, name=f"g{i}"))
        d.add(f"g{i}", blocks.from_system(systems[-1], x0=rng.normal(size=n)))
    inputs, outputs = (sum(size[k] for size in sizes) for k in (1, 2))
    gains = rng.normal(size=(inputs, outputs)) * (rng.random((inputs, outputs)) < 0.6) / 3
    feed = rng.normal(size=(inputs, 2))
    ys = [d[g.name].y[k] for g in systems for k in range(g.noutputs)]
    us = [d[g.name].u[k] for g in systems for k in range(g.ninputs)]
    for u, row, weights in zip(us, gains, feed, strict=True):
        sum((gain * y for gain, y in zip(row, ys, strict=True) if gain), weights @ r) >> u
    return d, systems, gains, feed


def joined(systems, gains, feed):
    """python-control refuses algebraic loops in interconnect(), and solves them in feedback()."""
    if any(g.D.any() for g in systems[1:]) or systems[0].D.any():
        direct = control.append(*systems).D @ gains
        if np.linalg.matrix_power(direct != 0, len(direct)).any():
            return control.feedback(control.append(*systems), gains, sign=1) * feed
    ys = [(g.name, k) for g in systems for k in range(g.noutputs)]
    us = [(g.name, k) for g in systems for k in range(g.ninputs)]
    mixer = control.ss([], [], [], np.hstack([gains, feed]), systems[0].dt, name="mixer")
    wires = [[u, ("mixer", k)] for k, u in enumerate(us)]
    wires += [[("mixer", k), y] for k, y in enumerate(ys)]
    references = [("mixer", len(ys) + k) for k in range(2)]
    return control.interconnect([*systems, mixer], wires, inplist=references, outlist=ys)


SIZE = st.tuples(st.integers(1, 3), st.integers(1, 2), st.integers(1, 2), st.booleans())


@pytest.mark.parametrize("dt", [None, 0.1])
@settings(derandomize=True, deadline=None, database=None, max_examples=15)
@given(seed=st.integers(0, 2**32), sizes=st.lists(SIZE, min_size=1, max_size=3))
def test_random_interconnections_agree_with_python_control(dt, seed, sizes):
    d, systems, gains, feed = interconnection(seed, sizes, dt)
    peer, model = joined(systems, gains, feed), d.compile()
    outputs = [f"{g.name}.y" for g in systems]
    linear = d.linearize(outputs=outputs)
    assert (model.dt, linear.dt, model.states) == (dt, dt, linear.states)
    for name in "ABCD":
        assert_close(getattr(linear, name), getattr(peer, name), 1e-9)
    assert_close(model.A, peer.A, 1e-9)
    assert_close(model.B, peer.B, 1e-9)
    run = model.simulate(1, dt=0.1)
    x0 = np.concatenate([d.block(g.name).x0 for g in systems])
    expected = control.forced_response(peer, run.t, run["r.y"].T, x0, squeeze=False).outputs.T
    assert_close(np.column_stack([run[name] for name in outputs]), expected, 1e-9 if dt else 1e-7)


def pendulum(sine=np.sin, angle=1.0, torque=1.0):
    """theta'' = u - 4 sin(theta) - theta' / 2, with theta and u in units of these sizes."""

    def rates(t, x, u):
        return [x[1], (u[0] / torque - 4 * sine(x[0] / angle)) * angle - x[1] / 2]

    return chain(u=blocks.Constant(0), plant=blocks.ODE(rates, [0, 0]))


@pytest.mark.parametrize("sine", [np.sin, math.sin])
@pytest.mark.parametrize(("angle", "torque"), [(1, 1), (1e-9, 1e9), (1e9, 1e-6)])
def test_trim_and_linearize_in_any_units_traced_or_not(sine, angle, torque):
    d = pendulum(sine, angle, torque)
    point = d.trim({"plant.y[0]": 0.5 * angle})
    assert point.u["u.y"] == pytest.approx(4 * math.sin(0.5) * torque, rel=1e-9, abs=0)
    linear = d.linearize(point)
    assert_close(linear.A, [[0, 1], [-4 * math.cos(0.5), -0.5]], 1e-7)
    assert_close(linear.B, [[0], [angle / torque]], 1e-7)
    rest = d.trim(u0={"u.y": 2 * torque})
    assert_close(rest.x["plant.x[0]"], math.pi / 6 * angle, 1e-9)


@pytest.mark.parametrize("at", [0.0, 1e-17, 1e-9, 1.0])
def test_the_slope_of_untraceable_code_near_zero(at):
    d = fed(blocks.Function(lambda u: math.exp(u) - 1), u=at)
    assert_close(d.linearize(outputs="b.y").D, [[math.exp(at)]], 1e-7)


def test_untraceable_code_is_flat_inside_a_dead_band():
    d = fed(blocks.Function(lambda u: 1 + u - max(min(u, 1e-3), -1e-3)), u=0)
    assert_close(d.linearize(outputs="b.y").D, [[0]])


def test_traced_slopes_are_exact():
    def function(u):
        inverse = np.arcsin(u) + 2 * np.arccos(u) + np.arctan(u) + np.arctan2(u, 1 + u)
        growing = np.sinh(u) * np.cosh(u) + np.tanh(u) + np.exp(u) * np.log(u) + u**u
        return inverse + growing + np.tan(u) / np.cos(u) + abs(-u) + np.where(u > 0, u, 0)

    slope = (function(0.4 + 1e-5) - function(0.4 - 1e-5)) / 2e-5
    assert_close(fed(blocks.Function(function), u=0.4).linearize(outputs="b.y").D, [[slope]])


def test_trim_steps_back_from_the_edge_of_a_domain():
    tank = blocks.ODE(lambda t, x, u: u - np.sqrt(x), 9.0)
    assert fed(tank, u=0.1).trim().x == {"b.x": pytest.approx(0.01)}


def test_no_steady_state_names_the_equation():
    with pytest.raises(rg.RgblocksError, match="equation of b.x is still off by 1e-12"):
        fed(blocks.Integrator(), u=1e-12).trim()
    with pytest.raises(rg.RgblocksError, match="No steady state.*plant.x"):
        pendulum().trim(u0={"u.y": 5})


def test_a_point_without_a_slope_names_the_block():
    with pytest.raises(rg.RgblocksError, match="block 'b' have no value or no derivative"):
        fed(blocks.Function(np.sqrt), u=0).linearize(outputs="b.y")


def digital_loop(controller, **between):
    """A controller around dx/dt = u - x^3."""
    d = chain(c=controller, **between, plant=blocks.ODE(lambda t, x, u: u - x**3, 0.5))
    d.add("r", blocks.Constant(1)) - d["plant"] >> d["c"]
    return d


def test_a_sampled_controller_around_a_continuous_plant():
    d = digital_loop(blocks.PID(2, 5, dt=0.1))
    point = d.trim()
    assert point.x == pytest.approx({"c.integral": 1, "plant.x": 1})
    linear, a = d.linearize(point, outputs=["plant.y", "c.y"]), math.exp(-0.3)
    b = (1 - a) / 3
    assert (linear.dt, linear.states, linear.inputs) == (0.1, ["c.integral", "plant.x"], ["r.y"])
    assert_close(linear.A, [[1, -0.5], [b, a - 2 * b]], 1e-12)
    assert_close(linear.B, [[0.5], [2 * b]], 1e-12)
    assert_close(np.hstack([linear.C, linear.D]), [[0, 1, 0], [1, -2, 2]], 1e-12)


def test_an_offset_makes_the_held_value_a_state():
    d = chain(hold=blocks.ZeroOrderHold(1, 0.25), x=blocks.Integrator())
    d.add("r", blocks.Constant(0)) - d["x"] >> d["hold"]
    linear = d.linearize()
    assert linear.states == ["x.x", "hold.y"]
    assert_close(linear.A, [[0.25, 0.25 * 0.25], [-1, -0.25]], 1e-12)
    assert_close(linear.B, [[0.75], [1]], 1e-12)


def several_rates():
    return digital_loop(
        blocks.PID(1, 2, 0.1, lag=0.1, dt=0.06, offset=0.01),
        smooth=blocks.LeadLag(0.1, 0.2, dt=0.04),
        wait=blocks.UnitDelay(0.04, offset=0.03),
    )


def test_a_run_from_a_trim_stays_there_at_several_rates_and_offsets():
    d = several_rates()
    assert_close(run_of(d, x0=d.trim().x)["plant.y"], 1, 1e-12)


def test_the_linear_model_at_several_rates_predicts_a_small_step():
    d = several_rates()
    point = d.trim()
    linear = d.linearize(point, outputs=["plant.y", "smooth.y"])
    assert linear.dt == 0.12
    assert len(set(linear.states)) == len(linear.states)
    run = run_of(d.replace("r", blocks.Constant(1 + 1e-6)), 2.4, x0=point.x, dt=0.12)
    expected = scipy.signal.dlsim(linear.to_scipy(), np.ones(21))[1]
    assert_close((np.column_stack([run["plant.y"], run["smooth.y"]]) - 1) / 1e-6, expected, 1e-5)


def test_a_block_that_both_flows_and_ticks():
    class Kicked(rg.Block):
        outputs, states, dt = ("x",), {"x": 1.0}, 0.5

        def derivative(self, t, x, u):
            return {"x": -x.x}

        def update(self, t, x, u):
            return {"x": 3 * x.x}

    assert_close(fed(Kicked()).linearize().A, [[3 * math.exp(-0.5)]], 1e-12)


def test_a_trim_through_a_delay_can_start_a_run():
    d = digital_loop(blocks.PID(1, 1), delay=blocks.TransportDelay(0.2, initial=1))
    assert_close(run_of(d, x0=d.trim().x, dt=0.1)["plant.y"], 1)


def test_an_input_inside_the_loop_cuts_it_there():
    d = digital_loop(blocks.PID(2, 5))
    linear = d.linearize(d.trim(), inputs=["plant.u"], outputs=[d["c"].y])
    assert (linear.inputs, linear.outputs) == (["plant.u"], ["c.y"])
    point = d.trim({"plant.y": 1}, inputs=["plant.u"])
    assert point.u == pytest.approx({"plant.u": 1})
    gain = d.linearize(point, outputs=["plant.y"]).to_control()(1j)
    assert gain == pytest.approx(1 / (1j + 3))


def test_a_cut_opens_an_algebraic_loop_too():
    d = chain(a=blocks.Gain(2), b=blocks.Gain(3))
    d.add("r", blocks.Constant(1)) - d["b"] >> d["a"]
    assert_close(d.linearize(outputs="b.y").D, [[6 / 7]])
    assert_close(d.linearize(inputs=["a.u", "r.y"], outputs="b.y").D, [[6, 0]])


def test_parameters_move_the_trim_and_the_slopes():
    k = rg.Uncertain(1, lower=0.5, upper=5, name="k")
    d = fed(blocks.ODE(lambda t, x, u: u - k * x**2, 1.0), u=1)
    point = d.trim(parameters={"k": 4})
    assert (point.x, point.parameters) == (pytest.approx({"b.x": 0.5}), {"k": 4})
    assert_close(d.linearize(point, parameters=point.parameters).A, [[-4]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outputs": ["plant.z"]}, "no signal 'plant.z'"),
        ({"inputs": ["plant.x"]}, r"plant.x\[0\], which is a state"),
        ({"inputs": ["u.y", "plant.u"]}, "listed twice"),
        ({"u0": {"plant.y[0]": 1}}, "not in inputs="),
        ({"u0": {"u.y": [1, 2]}}, "has 2 value"),
        ({"x0": {"plant.x": 1}}, "Give 2"),
        ({"parameters": {"k": 1}}, "no parameter 'k'"),
    ],
)
def test_a_wrong_argument_is_named(arguments, message):
    with pytest.raises(rg.RgblocksError, match=message):
        pendulum().linearize(**arguments)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_a_model_goes_to_python_control_and_scipy(dt):
    d = chain(plant=blocks.StateSpace([[0, 1], [-0.2, -0.3]], [0, 1], [1, 0], dt=dt))
    d.add("r", blocks.Constant(1)) + 2 * d.add("w", blocks.Disturbance(-1, 1, dt)) >> d["plant"]
    model = d.compile()
    ours, theirs = model.to_control(), model.to_scipy()
    assert (ours.dt, theirs.dt) == (dt or 0, dt)
    assert ours.state_labels == ["plant_x[0]", "plant_x[1]"]
    for system in (ours, theirs):
        assert_close(system.A, [[0, 1], [-0.2, -0.3]])
        assert_close(system.B, [[0, 0], [1, 2]])


def test_a_model_without_states_or_inputs_converts_too():
    gain = fed(blocks.Gain(3), u=1).linearize(outputs="b.y")
    assert gain.to_control().D.tolist() == gain.to_scipy().D.tolist() == [[3]]
    free = fed(blocks.ODE(lambda t, x, u: -x, [1, 1], input_width=0)).linearize()
    assert free.to_control().A.tolist() == free.to_scipy().A.tolist() == [[-1, 0], [0, -1]]


@pytest.mark.thorough
def test_trim_finds_its_way_out_of_a_saturation_but_respects_it():
    assert fed(blocks.RateLimiter(1), u=1).trim().x == {"b.x": pytest.approx(1)}
    with pytest.raises(rg.RgblocksError, match="No steady state"):
        digital_loop(blocks.PID(1, 1), limit=blocks.Saturation(-0.5, 0.5)).trim()


def test_trim_with_time_constants_far_apart():
    A, ones = np.eye(12, k=-1) - np.diag(np.logspace(-6, 6, 12)), np.ones(12)
    point = fed(blocks.StateSpace(A, ones, ones), u=1).trim()
    assert list(point.x.values()) == pytest.approx(np.linalg.solve(A, -ones), rel=1e-9)


def test_trim_picks_a_near_one_of_many_steady_states():
    tanks = blocks.StateSpace([[-0.1, 0.1], [0.3, -0.3]], [0, 0], [1, 0], x0=[1, 3])
    first, second = fed(tanks, u=0).trim().x.values()
    assert first == pytest.approx(second)
    assert 1 <= first <= 3
