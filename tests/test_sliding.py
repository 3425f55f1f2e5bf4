"""Sliding modes against closed forms: friction, relays, clamped integrals and balls at rest."""

import math

import numpy as np
import pytest
from engines import BOTH, BOTH_IF_ASKED
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear
from wiring import assert_close, chain, fed, run_of

import rgblocks as rg
from rgblocks import blocks
from rgblocks.errors import SimulationError

pytestmark = BOTH_IF_ASKED


def ode(function, x0):
    return fed(blocks.ODE(function, x0, input_width=0))


def body(force, friction=None, v0=0.0):
    """A unit mass."""
    d = chain(v=blocks.Integrator(v0), friction=friction or blocks.CoulombFriction(1))
    d.add("force", force) - d["friction"] >> d["v"] >> d.add("x", blocks.Integrator())
    return d


@pytest.fixture(scope="module")
def ramped():
    d = body(blocks.Ramp(rg.Uncertain(0.5, lower=-9, upper=9, name="slope")))
    d.constrain("grip", abs(d["friction"]), upper=0.9)
    d["friction"] ** 2 >> d.add("squared", blocks.Gain(1))
    d["friction"] >> d.add("held", blocks.ZeroOrderHold(0.25))
    d["friction"] >> d.add("late", blocks.TransportDelay(0.5))
    return d.compile()


@BOTH
@pytest.mark.parametrize("solver", ["auto", "Radau", "LSODA"])
def test_a_body_sticks_until_a_ramp_frees_it(ramped, solver):
    run = ramped.simulate(3, solver=solver)
    force = np.minimum(run.t / 2, 1)
    assert_close(run["v.y"], np.maximum(run.t - 2, 0) ** 2 / 4, 1e-7)
    for name, expected in (("friction", force), ("held", force), ("squared", force**2)):
        assert_close(run[f"{name}.y"], expected)
    assert_close(run["late.y"], np.clip(run.t / 2 - 0.25, 0, 1))
    assert not run["v.y"][run.t < 2].any()


@BOTH
def test_a_limit_sees_the_force_that_holds(ramped):
    run = ramped.simulate(1.7)
    assert run.constraints["grip"].max == pytest.approx(0.85)
    assert not run.violated


@BOTH
@settings(max_examples=15)
@given(st.floats(-3, 3), st.floats(0.1, 4))
def test_a_body_stops_sticks_and_starts_again(ramped, v0, slope):
    run = ramped.simulate(4, dt=2, x0={"v.x": v0}, parameters={"slope": slope})
    t, v = 0.0, v0
    for sign in (-1, 1):
        # While it moves one way, v changes by slope t^2 / 2 - sign t.
        roots = np.roots([slope / 2, -sign, v0])
        stops = [r.real for r in roots if not r.imag and r.real >= 0]
        if sign * v0 > 0 and stops:
            t, v = min(stops), 0.0
    t = t if v else max(t, 1 / slope)
    if t < 4:
        assert run["v.y"][-1] == pytest.approx(v + slope * (16 - t * t) / 2 - (4 - t), abs=1e-7)


def test_a_brief_slip_between_two_rows_is_found():
    d = body(blocks.Sine(1.01, 1 / (2 * math.pi)))
    d.constrain("speed", d["v"], upper=1)
    start = math.asin(1 / 1.01)
    top = 2.02 * math.cos(start) - (math.pi - 2 * start)
    assert run_of(d, 3, dt=3).constraints["speed"].max == pytest.approx(top, rel=1e-6)


def test_a_sampled_force_ends_a_slide_and_its_row_shows_it():
    steps = blocks.Recorded([0, 1, 2, 3, 4], [0.3, -0.8, 2, -0.5, -0.5], hold=True)
    d = chain(steps=steps, hold=blocks.ZeroOrderHold(0.5))
    v = d.add("v", blocks.Integrator())
    d["hold"] - (v >> d.add("friction", blocks.CoulombFriction(1))) >> v
    run = run_of(d, 4)
    assert_close(run["friction.y"], [0.3, 0.3, -0.8, -0.8, 1, 1, 1, 1, -0.5])
    assert_close(run["v.y"], [0, 0, 0, 0, 0, 0.5, 1, 0.25, 0])


def test_a_body_breaks_away_at_its_static_friction():
    run = run_of(body(blocks.Ramp(1), blocks.CoulombFriction(1, 0.3, breakaway=1.55)), 2, dt=0.1)
    assert_close(run["friction.y"][:16], run.t[:16])
    assert_close(run["friction.y"][-1], 1 + 0.3 * run["v.y"][-1])


def test_a_spring_loses_the_same_swing_each_turn_and_then_sticks():
    run = run_of(
        ode(lambda t, x, u: [x[1], -x[0] - np.sign(x[1])], [8.5, 0]), 6 * math.pi, dt=math.pi
    )
    assert_close(run["b.y"][:, 0], [8.5, -6.5, 4.5, -2.5, 0.5, 0.5, 0.5])


@BOTH
def test_two_bodies_stick_at_once_and_come_free_in_turn():
    def stacked(t, x, u):
        between = 2 * np.sign(x[0] - x[1])
        return [t - between, between - np.sign(x[1])]

    run = run_of(ode(stacked, [0, 0]), 5, dt=0.5)
    both, late = (np.clip(run.t, 1, 3) - 1) ** 2 / 4, np.maximum(run.t - 3, 0)
    assert_close(run["b.y"], np.column_stack([both + late + late**2 / 2, both + late]))


def test_more_contacts_than_bodies():
    def triangle(t, x, u):
        between = np.sign(x[0] - x[1])
        return [t - np.sign(x[0]) - between, between - 3 * np.sign(x[1])]

    run = run_of(ode(triangle, [0, 0]), 3, dt=0.5)
    assert_close(run["b.y"], np.column_stack([np.maximum(run.t - 2, 0) ** 2 / 2, 0 * run.t]))


def test_contacts_that_are_all_at_rest_at_first_agree_with_implicit_time_stepping():
    joints = np.vstack([np.eye(4), np.diff(np.eye(4), axis=0)])
    draw = np.random.default_rng(8).uniform
    mass, grip, force, pace = draw(0.3, 3, 4), draw(0.2, 1, 7), draw(0.5, 2, 4), draw(0.5, 2, 4)

    def rates(t, x, u):
        return (force * np.sin(pace * t) - joints.T @ (grip * np.sign(joints @ x))) / mass

    h, v, root = 0.005, np.zeros(4), np.sqrt(mass)
    for t in np.arange(h / 2, 2, h):
        v += h * force * np.sin(pace * t) / mass
        held = lsq_linear(joints.T / root[:, None], root * v / h, (-grip, grip), method="bvls").x
        v -= h * joints.T @ held / mass
    assert_close(run_of(ode(rates, np.zeros(4)), 2, dt=2)["b.y"][-1], v, 1e-3)


def test_a_spiral_ends_where_two_surfaces_meet():
    d = ode(lambda t, x, u: np.array([[-1, 2], [-2, -1]]) @ np.sign(x) + 0.1, [1, 0.3])
    assert np.abs(run_of(d, 6, dt=3)["b.y"][-1]).max() < 1e-12


def test_a_relay_tracks_a_reference_until_that_jumps_or_outruns_it():
    d = chain(
        relay=blocks.Relay(high=5, low=-5), limit=blocks.Saturation(-1, 1), x=blocks.Integrator()
    )
    r = d.add("r", blocks.TimeFunction(lambda t: t**2 / 8 + 0.5 * (t < 1.1)))
    r - d["x"] >> d["relay"]
    run = run_of(d, 5, dt=0.25)
    t, top = run.t, 1.1**2 / 8 + 0.5
    x = np.where(t < 1.1, np.minimum(t, t**2 / 8 + 0.5), np.maximum(top + 1.1 - t, t**2 / 8))
    assert_close(run["x.y"], np.where(t > 4, t - 2, x))
    on = np.isclose(x, run["r.y"]) & (t < 4)
    assert_close(run["limit.y"][on], t[on] / 4)
    assert_close(run["relay.x"][on], 0.5 + t[on] / 8)


def test_a_sliding_mode_controller_rejects_a_disturbance():
    d = ode(lambda t, x, u: [x[1], np.sin(3 * t) - 4 * np.sign(2 * x[0] + x[1])], [0.5, -1])
    run = run_of(d, 4, dt=0.5)
    assert_close(run["b.y"][:, 0], 0.5 * np.exp(-2 * run.t))


def test_a_relay_follows_a_delayed_reference_and_its_jump():
    d = chain(r=blocks.Sine(0.5, 0.1, 1), late=blocks.TransportDelay(0.7))
    x = d.add("x", blocks.Integrator())
    d["late"] - x >> d.add("relay", blocks.Relay()) >> x
    run = run_of(d, 3, dt=0.2)
    assert_close(run["x.y"], np.minimum(np.maximum(run.t - 0.7, 0), run["late.y"]))


def test_a_quantised_loop_slides_on_the_edge_of_a_level():
    d = chain(x=blocks.Integrator(0.5), levels=blocks.Quantiser(1))
    d.add("r", blocks.Step(9, 2.3, 0.6)) - d["levels"] >> d["x"]
    run = run_of(d, 16, dt=8)
    assert_close(run["x.y"], [0.5, 2.5, 0.5])
    assert_close(run["levels.y"][1:], [2.3, 0.6])


def test_a_clamped_pi_slides_along_its_limit():
    d = chain(pi=blocks.PID(2, 1, upper=1.5, anti_windup="clamping"))
    plant = d["pi"] >> d.add("plant", blocks.TransferFunction(0.1, [1, 0.1]))
    1 - plant >> d["pi"]
    run = run_of(d, 150, dt=1)
    # It slides from when 2 e = 1.5 until the integral can no longer keep up: e = 0.2 (0.5 + e).
    early, y = run.t < 10 * math.log(2.4), 1.5 * (1 - np.exp(-run.t / 10))
    assert_close(run["plant.y"][early], y[early])
    assert_close(run["pi.integral"][early], np.maximum(2 * y - 0.5, 0)[early])
    assert_close(run["plant.y"][-1], 1)


def test_a_twisting_controller_comes_to_rest():
    d = ode(lambda t, x, u: [x[1], 0.3 * np.sin(t) - 2 * np.sign(x[0]) - np.sign(x[1])], [1, 0])
    assert np.abs(run_of(d, 10, dt=5)["b.y"][-1]).max() < 1e-9


@BOTH
def test_a_super_twisting_controller_finds_the_disturbance():
    def loop(t, x, u):
        s = x[0] - np.sin(t)
        return [x[1] - 3 * np.sqrt(abs(s)) * np.sign(s) + 0.3 * t, -3 * np.sign(s)]

    run = run_of(ode(loop, [1, 0]), 8, dt=1)
    t = run.t[4:]
    assert_close(run["b.y"][4:], np.column_stack([np.sin(t), np.cos(t) - 0.3 * t]))


class Ball(rg.Block):
    """Over a table at height 0.1 amplitude sin(t)."""

    bounce: float = 0.7
    amplitude: float = 0.0

    inputs, outputs, states = ("thrust",), ("y",), {"y": 1.0, "v": 0.0}

    def derivative(self, t, x, u):
        return {"y": x.v, "v": u.thrust - 9.81}

    def latch(self, t, x, u):
        height, speed = self.amplitude * np.sin(t), self.amplitude * np.cos(t)
        hits = (x.y < height) & (x.v < speed)
        return {"v": np.where(hits, speed - self.bounce * (x.v - speed), x.v)}


def bounced(t, bounce):
    """The height of a ball dropped from 1."""
    landing, speed = math.sqrt(2 / 9.81), math.sqrt(2 * 9.81)
    y = np.maximum(1 - 9.81 / 2 * t**2, 0)
    for _ in range(200):
        speed *= bounce
        y = np.maximum(y, (t - landing) * (speed - 9.81 / 2 * (t - landing)))
        landing += 2 * speed / 9.81
    return y


@pytest.fixture(scope="module")
def ball():
    bounce = rg.Uncertain(0.7, lower=0, upper=1, name="bounce")
    amplitude = rg.Uncertain(0, lower=0, upper=1, name="amplitude")
    return fed(Ball(bounce, amplitude), thrust=blocks.Ramp(9.81, 10)).compile()


@BOTH
@pytest.mark.parametrize(("bounce", "dt"), [(0, 0.5), (0.7, 0.25), (0.9, 12)])
def test_a_ball_comes_to_rest_and_is_lifted_again(ball, bounce, dt):
    run = ball.simulate(12, dt=dt, parameters={"bounce": bounce})
    assert_close(run["b.y"], bounced(run.t, bounce) + 9.81 / 6 * np.maximum(run.t - 11, 0) ** 3)


@BOTH
def test_a_ball_rides_a_moving_table(ball):
    run = ball.simulate(10, dt=1, parameters={"amplitude": 0.3})
    assert_close(run["b.y"][4:], 0.3 * np.sin(run.t[4:]))


def test_a_ball_of_two_integrators_comes_to_rest():
    d = rg.Diagram()
    v = d.add("v", blocks.Integrator(reset="falling", reset_value="input"))
    y = v >> d.add("y", blocks.Integrator(1, lower=0))
    d.add("g", blocks.Constant(-9.81)) >> v.u
    y >> v.reset
    -0.7 * v >> v.value
    run = run_of(d, 5, dt=0.25)
    assert_close(run["y.y"], bounced(run.t, 0.7))
    assert abs(run["v.y"][-1]) < 1e-9


def test_a_latch_that_holds_a_state_at_a_floor():
    class Tank(rg.Block):
        outputs, states = ("y",), {"y": 0.5}

        def derivative(self, t, x, u):
            return {"y": t - 2}

        def latch(self, t, x, u):
            return {"y": np.maximum(x.y, 0)}

    run = run_of(fed(Tank()), 3, dt=0.2)
    early = np.maximum(0.5 + run.t**2 / 2 - 2 * run.t, 0)
    assert_close(run["b.y"], np.where(run.t < 2, early, (run.t - 2) ** 2 / 2))


def test_a_stop_sees_the_force_that_holds():
    d = body(blocks.Ramp(0.5))
    d["friction"] >> d.add("end", blocks.Stop(-0.7, 0.7))
    assert run_of(d, 3, dt=1).duration == pytest.approx(1.4)


def test_sliding_modes_that_multiply_each_other_are_named():
    d = ode(lambda t, x, u: [-np.sign(x[0]), 0.5 - np.sign(x[1]) * (2 + np.sign(x[0]))], [0.2, 1.1])
    with pytest.raises(SimulationError, match="'b' switches without end at t = 0.6 s"):
        run_of(d, dt=0.25)


@pytest.fixture(scope="module")
def bang_bang():
    """x'' = w - sign(x + c v |v|) from (1, 0), where w grows from t = 8 and wins at t = 10."""
    d = chain(v=blocks.Integrator(), x=blocks.Integrator(1))
    c = d.add("c", blocks.Constant(rg.Uncertain(1, lower=0, upper=9, name="c")))
    d.add("w", blocks.Ramp(0.5, 8)) - np.sign(d["x"] + c * d["v"] * abs(d["v"])) >> d["v"]
    return d.compile()


@BOTH
@pytest.mark.parametrize("c", [0.3, 0.4446, 0.5, 0.6, 2])
def test_bang_bang_control_rests_at_the_origin_until_it_is_overpowered(bang_bang, c):
    run = bang_bang.simulate(12, dt=0.5, parameters={"c": c})
    late, rests = np.maximum(run.t[12:] - 10, 0), run.t[12:] <= 10
    assert_close(run["x.y"][12:], late**3 / 12, 1e-8)
    assert_close(run["v.y"][12:], late**2 / 4, 1e-8)
    assert_close(run["v.u"][12:][rests], 0 * late[rests])
    if c >= 0.5:
        # It meets the surface at this speed, and then slows down at the rate 1 / 2c.
        top, t = math.sqrt(2 / (1 + 2 * c)), run.t[:12]
        assert_close(run["v.y"][:12], -np.clip(top - (t - top) / (2 * c), 0, t))


@BOTH
def test_a_tank_that_runs_dry_meets_its_stop_or_is_named():
    d = chain(h=blocks.Integrator(4))
    floor = d.add("floor", blocks.Constant(rg.Uncertain(0, lower=0, upper=1, name="floor")))
    -np.sqrt(d["h"].y) >> d["h"]
    d["h"] + floor >> d.add("dry", blocks.Stop(lower=0))
    model = d.compile()
    for solver in ("auto", "Radau"):
        assert model.simulate(6, dt=0.7, solver=solver).duration == pytest.approx(4, abs=1e-3)
    with pytest.raises(SimulationError, match="in block 'h': h.x has reached 0"):
        model.simulate(6, dt=0.7, parameters={"floor": 1})
