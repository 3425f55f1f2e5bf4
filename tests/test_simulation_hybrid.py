"""Clocks, switching instants, extremes between samples, stiffness, divergence and size limits."""

import math

import numpy as np
import pytest
from wiring import assert_close, chain, fed, run_of

import rgblocks as rg
from rgblocks import blocks
from rgblocks.errors import SimulationError, SizeLimitError

pytestmark = pytest.mark.usefixtures("in_both_engines")

SOLVERS = ["auto", "Radau", "BDF", "LSODA"]


def test_offset_clocks_pass_a_value_on_at_their_own_ticks():
    d = chain(
        t=blocks.Ramp(10, initial=1),
        first=blocks.ZeroOrderHold(0.4, 0.1),
        second=blocks.ZeroOrderHold(0.4, 0.3),
        area=blocks.Integrator(),
    )
    run = run_of(d, 0.8, dt=0.1)
    assert_close(run["first.y"], [0, 2, 2, 2, 2, 6, 6, 6, 6])
    assert_close(run["second.y"], [0, 0, 0, 2, 2, 2, 2, 6, 6])
    assert_close(run["area.y"][-1], 1.4)


def test_before_its_first_tick_a_block_shows_its_own_state_and_no_input():
    d = chain(
        r=blocks.Constant(1),
        delay=blocks.UnitDelay(1, 5, offset=0.25),
        hold=blocks.ZeroOrderHold(1, 0.5),
    )
    run = run_of(d, 0.5, dt=0.25)
    assert (run["delay.y"].tolist(), run["hold.y"].tolist()) == ([5, 5, 5], [0, 0, 5])


def test_a_late_block_need_not_be_defined_at_zero():
    class Inverse(rg.Block):
        inputs, outputs, dt, offset = ("u",), ("y",), 1.0, 0.5

        def output(self, t, x, u):
            return {"y": 1 / u.u}

    assert run_of(fed(Inverse(), u=4))["b.y"].tolist() == [0, 0.25]


@pytest.mark.parametrize("dt", [math.pi / 100, math.sqrt(2) / 7, math.e / 1000, 0.1 + 0.2])
@pytest.mark.parametrize("multiple", [3, 7])
def test_multiples_of_an_awkward_period_tick_together(dt, multiple):
    d = chain(
        t=blocks.Ramp(), fast=blocks.ZeroOrderHold(dt), slow=blocks.ZeroOrderHold(multiple * dt)
    )
    run = run_of(d, 101 * multiple * dt)
    assert len(run.t) == 101 * multiple + 1
    assert np.array_equal(run["slow.y"][::multiple], run.t[::multiple])


@pytest.mark.parametrize("solver", SOLVERS)
def test_steps_and_pulses_on_and_off_the_ticks(solver):
    d = rg.Diagram()
    total = d.add("step", blocks.Step(0.3)) + d.add("pulse", blocks.Pulse(0.2, 1e-4, 1e4))
    total >> d.add("area", blocks.Integrator())
    assert_close(run_of(d, dt=0.1, solver=solver)["area.y"][-1], 0.7 + 1, 1e-7)


@pytest.mark.parametrize("dt", [0.01, 2.0])
@pytest.mark.parametrize("level", [0.3, 0.999])
def test_no_crossing_of_a_fast_signal_is_missed_however_seldom_it_is_logged(level, dt):
    d = fed(blocks.Switch(level), control=blocks.Sine(1, 20), u1=1, u2=0)
    d["b"] >> d.add("time_above", blocks.Integrator())
    assert_close(run_of(d, 2, dt=dt)["time_above.y"][-1], 2 * math.acos(level) / math.pi, 1e-10)


@pytest.mark.parametrize("top", [0.07, 0.61, 0.97])
def test_a_state_that_only_grazes_a_threshold_is_caught(top):
    d = chain(speed=blocks.Ramp(-2, initial=2 * top), height=blocks.Integrator(1e-6 - top**2))
    d["height"] >> d.add("above", blocks.Relay(high=1, low=0)) >> d.add("t", blocks.Integrator())
    assert_close(run_of(d, dt=1)["t.y"][-1], 2e-3, 1e-7)


def test_every_level_of_a_quantiser_is_found():
    d = chain(u=blocks.Sine(2.501, 5), q=blocks.Quantiser(1), square=blocks.Polynomial([1, 0, 0]))
    d["square"] >> d.add("area", blocks.Integrator())
    shares = [(2 * k - 1) * 2 / math.pi * math.acos((k - 0.5) / 2.501) for k in (1, 2, 3)]
    assert_close(run_of(d, dt=1)["area.y"][-1], sum(shares), 1e-10)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_saturated_loop_leaves_its_limit_on_time(solver):
    d = chain(limit=blocks.Saturation(-1, 1), x=blocks.Integrator())
    2.37 - d["x"] >> d["limit"]
    run = run_of(d, 4, dt=0.5, solver=solver)
    assert_close(run["x.y"], np.where(run.t < 1.37, run.t, 2.37 - np.exp(1.37 - run.t)), 1e-7)


def test_a_state_that_comes_to_rest_on_a_kink_is_no_sliding_mode():
    d = chain(r=blocks.Constant(1), lag=blocks.TransferFunction(9, [1, 2, 9]))
    d["lag"] >> d.add("limit", blocks.Saturation(None, 1)) >> d.add("out", blocks.LeadLag(0, 1))
    assert_close(run_of(d, 100, dt=10)["out.y"][-1], 1)


def test_a_tank_runs_dry():
    tank = blocks.ODE(lambda t, x, u: -2 * np.sqrt(np.maximum(x, 0)), 1.0, input_width=0)
    run = run_of(chain(tank=tank), 2, dt=0.3)
    assert_close(run["tank.y"], np.maximum(1 - run.t, 0) ** 2)


@pytest.mark.parametrize("solver", ["auto", "LSODA"])
def test_the_peak_between_samples(solver):
    d = chain(
        r=blocks.Constant(1),
        hold=blocks.ZeroOrderHold(1.0),
        plant=blocks.TransferFunction(25, [1, 2, 25]),
    )
    d.constrain("peak", d["plant"], upper=1.4)
    d.constrain("cubed", -(d["plant"] ** 3), lower=-9)
    reports = run_of(d, 3, solver=solver).constraints
    time = math.pi / math.sqrt(24)
    peak = reports["peak"]
    assert_close(
        [peak.max, reports["cubed"].min], [1 + np.exp(-time), -((1 + np.exp(-time)) ** 3)], 1e-7
    )
    assert peak.t_max == pytest.approx(time, abs=2e-3)
    assert (peak.violated, peak.violated_at_samples) == (True, False)


def test_the_value_just_before_a_tick_counts():
    d = chain(t=blocks.Ramp(), hold=blocks.ZeroOrderHold(0.25))
    d.constrain("sawtooth", d["t"] - d["hold"], upper=1)
    report = run_of(d).constraints["sawtooth"]
    assert_close([report.min, report.max, report.sample_max], [0, 0.25, 0])


@pytest.mark.parametrize(
    ("parts", "least", "most"),
    [
        ({"y": blocks.Sine(2, 37, 0.3)}, -2, 2),
        ({"y": blocks.Pulse(0.7, 1e-5, 3, 0.2)}, 0, 3),
        ({"y": blocks.Recorded([0, 0.4, 0.4001, 0.4002], [0, 0, 5, 0])}, 0, 5),
        ({"u": blocks.Sine(2, 7), "y": blocks.TransportDelay(0.6)}, -2, 2),
    ],
)
def test_extremes_that_no_logged_row_shows(parts, least, most):
    d = chain(**parts)
    d.constrain("c", d["y"], -9, 9)
    report = run_of(d, dt=1).constraints["c"]
    assert_close([report.min, report.max], [least, most], 1e-7)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_stiff_plant(solver):
    calls = []

    def rate(t, x, u):
        calls.append(t)
        return -1e8 * (x - math.cos(t)) - math.sin(t)

    run = run_of(fed(blocks.ODE(rate, 0.0, input_width=0)), 2, dt=0.25, solver=solver)
    assert_close(run["b.y"][1:], np.cos(run.t[1:]), 1e-7)
    assert len(calls) < 50_000  # an explicit method needs some 1e8


def test_robertson_s_reactions_on_auto():
    def rates(t, x, u):
        slow, fast = 0.04 * x[0] - 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
        return [-slow, slow - fast, fast]

    end = run_of(fed(blocks.ODE(rates, [1, 0, 0], input_width=0)), 40, dt=10)["b.y"][-1]
    assert end == pytest.approx([0.7158270687, 9.185534765e-6, 0.2841637457], rel=1e-6)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_accuracy_does_not_depend_on_units(scale):
    oscillator = blocks.StateSpace([[0, 1], [-1, 0]], [0, 0], [1, 0], x0=[scale, 0])
    run = run_of(fed(oscillator, u=0), 20, dt=5, atol=1e-14 * scale)
    assert_close(run["b.y"], scale * np.cos(run.t))


def test_a_plant_with_many_states():
    rates = np.linspace(1, 3, 50)
    run = run_of(fed(blocks.StateSpace(-np.diag(rates), rates, np.ones(50)), u=1), dt=0.25)
    assert_close(run["b.x"], 1 - np.exp(-np.outer(run.t, rates)))


def stopped(d, t_end, **settings):
    with pytest.raises(SimulationError) as caught:
        run_of(d, t_end, **settings)
    return str(caught.value), caught.value.run


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_finite_escape_gives_its_time_and_block_and_keeps_the_log(solver):
    d = chain(r=blocks.Constant(1), calm=blocks.Integrator())
    d.add("wild", blocks.ODE(lambda t, x, u: x**2, 1.0, input_width=0))
    message, run = stopped(d, 2, dt=0.15, solver=solver)
    assert "block 'wild'" in message
    assert float(message.partition("t = ")[2].split()[0]) == pytest.approx(1, abs=1e-4)
    assert isinstance(run, rg.Run)
    assert_close(run["wild.y"], 1 / (1 - 0.15 * np.arange(7)), 1e-5)


def test_a_discrete_divergence_names_the_block_where_it_starts():
    d = chain(r=blocks.Constant(0), wild=blocks.StateSpace(8, 0, 1, x0=1, dt=1), a=blocks.Gain(1))
    message, run = stopped(d, 5000)
    assert "t = 111 s in block 'wild'" in message
    assert np.array_equal(run["a.y"], 8.0 ** np.arange(111))


@pytest.mark.parametrize("function", [np.sqrt, math.sqrt, lambda u: np.log1p(u - 1)])
@pytest.mark.parametrize("flowing", [False, True])
def test_leaving_a_function_s_domain_names_the_block(function, flowing):
    after = {"area": blocks.Integrator()} if flowing else {}
    d = chain(u=blocks.Ramp(-1, initial=0.55), root=blocks.Function(function), **after)
    message, run = stopped(d, 1, dt=0.1)
    assert "block 'root'" in message
    assert run.t[-1] == 0.5


def test_a_failure_at_the_start_leaves_an_empty_log():
    message, run = stopped(fed(blocks.Product("/"), u1=blocks.Ramp()), 1)
    assert "t = 0 s in block 'b'" in message
    assert len(run.t) == 0


@pytest.mark.parametrize(
    ("block", "settings", "message"),
    [
        (blocks.ZeroOrderHold(1e-9), {"dt": 1}, "1e\\+09 ticks"),
        (blocks.Gain(1), {"dt": 1e-12}, "dt="),
        (blocks.TransportDelay(1e-12), {}, "'b' has a delay of 1e-12 s"),
    ],
)
def test_a_run_that_could_not_finish_is_refused(block, settings, message):
    with pytest.raises(SizeLimitError, match=message):
        run_of(fed(block, u=1), **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"t_end": -1}, "t_end is -1"),
        ({"dt": math.nan}, "dt is nan"),
        ({"seed": 0.5}, "seed is 0.5"),
        ({"solver": "rk4"}, "solver='rk4'"),
        ({"rtol": 0}, "rtol is 0"),
        ({"x0": [1]}, "x0 is"),
        ({"x0": {"b.z": 1}}, "no state 'b.z'.*b.x"),
        ({"x0": {"b.x": [1, 2]}}, "has 2 value"),
        ({"x0": {"b.x": rg.Uncertain(1, rel=0.1)}}, r"x0\['b.x'\] cannot be uncertain"),
        ({"parameters": {"kk": 1}}, "no parameter 'kk'"),
        ({"parameters": {"k": 0}}, "initial value of b.x"),
        ({"disturbances": {"w": 0}}, "no disturbance 'w'"),
        ({"disturbances": {"u_source": [1, 2]}}, "Give 1 finite"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    start = 1 / rg.Uncertain(1, rel=0.1, name="k")
    with pytest.raises(rg.RgblocksError, match=message):
        run_of(fed(blocks.Integrator(start), u=blocks.Disturbance(-1, 1)), **settings)


def test_a_sliding_mode_in_untraceable_code_stops_the_run_instead_of_hanging():
    friction = blocks.ODE(lambda t, x, u: -1.0 if x[0] > 0 else 1.0, 0.55, input_width=0)
    message, run = stopped(fed(friction), 1, dt=0.1)
    assert "stuck at t = 0.55" in message
    assert "block 'b'" in message
    assert_close(run["b.y"], 0.55 - np.arange(6) / 10)
