"""The transport delay, and the estimators that are built on it."""

import math

import control
import numpy as np
import pytest
from scipy.integrate import quad
from wiring import assert_close, chain, fed, run_of

import rgblocks as rg
from rgblocks import blocks


@pytest.mark.parametrize(("frequency", "dt"), [(1, 0.01), (23, 0.25)])
def test_a_delay_shifts_a_signal_however_seldom_it_is_logged(frequency, dt):
    d = fed(blocks.TransportDelay(0.333, initial=7), u=blocks.Sine(1, frequency, 0.5))
    run = run_of(d, 2, dt=dt)
    shifted = np.sin(2 * np.pi * frequency * (run.t - 0.333) + 0.5)
    assert_close(run["b.y"], np.where(run.t < 0.333, 7, shifted), 1e-9)


def test_a_delay_follows_a_fast_function_of_a_slow_state():
    d = chain(
        speed=blocks.Constant(90),
        angle=blocks.Integrator(),
        sine=blocks.Function(np.sin),
        delay=blocks.TransportDelay(0.7),
    )
    run = run_of(d, 3, dt=0.5)
    assert_close(run["delay.y"], np.sin(90 * np.maximum(run.t - 0.7, 0)))


@pytest.mark.parametrize(
    "source", [blocks.Step(0.123), blocks.TimeFunction(lambda t: 1.0 if t >= 0.123 else 0.0)]
)
def test_a_jump_passes_through_two_delays_unsmeared(source):
    d = chain(
        r=source,
        first=blocks.TransportDelay(0.2),
        second=blocks.TransportDelay(0.31),
        area=blocks.Integrator(),
    )
    run = run_of(d, dt=0.1)
    assert_close(run["area.y"], np.maximum(run.t - 0.633, 0))


def test_a_held_signal_arrives_on_the_tick():
    d = chain(r=blocks.Ramp(), hold=blocks.ZeroOrderHold(0.1), delay=blocks.TransportDelay(0.3))
    run = run_of(d, 20)
    assert_close(run["delay.y"][3:], run["hold.y"][:-3], 1e-13)


@pytest.mark.parametrize("solver", ["auto", "Radau"])
def test_a_delay_in_a_feedback_loop(solver):
    d = chain(x=blocks.Integrator(1.0), delay=blocks.TransportDelay(1.0, initial=1.0))
    -d["delay"] >> d["x"]
    run = run_of(d, 8, dt=0.4, solver=solver)
    steps = [(-1) ** k * np.maximum(run.t - k + 1, 0) ** k / math.factorial(k) for k in range(10)]
    assert_close(run["x.y"], sum(steps), 1e-7)


def test_a_delay_alone_breaks_an_algebraic_loop():
    d = chain(delay=blocks.TransportDelay(0.25))
    1 + 0.5 * d["delay"] >> d["delay"]
    run = run_of(d, 2, dt=0.1)
    assert_close(run["delay.y"], 2 - 2 * 0.5 ** np.floor(run.t / 0.25), 1e-13)


@pytest.mark.parametrize("order", [1, 2, 5])
def test_the_design_model_is_pade_s(order):
    d = fed(blocks.TransportDelay(0.3, order=order), u=0)
    points = 1j * np.array([0.1, 3, 40])
    model = d.linearize(outputs=["b.y"]).to_control()
    assert_close(np.abs(model(points) - control.tf(*control.pade(0.3, order))(points)), 0, 1e-10)


def test_the_design_model_starts_at_rest_on_an_uncertain_initial_value():
    delay = blocks.TransportDelay(0.3, initial=rg.Uncertain(1, rel=0.5, name="k"), order=3)
    run = run_of(fed(delay.design_model().block, u=1.4), parameters={"k": 1.4}, dt=0.1)
    assert_close(run["b.y"], 1.4)


def estimated(force, window, scale=1.0, start=(0.3, -0.2), truth=None):
    """y'' = force + 2 u, under a feedback that keeps y bounded."""
    d = rg.Diagram()
    F = d.add("F", force)
    plant = d.add("plant", blocks.StateSpace([[0, 1], [0, 0]], [0, 1], np.eye(2), x0=start))
    u = d.add("u", blocks.Gain(1))
    d.add("r", blocks.Sine(3, 0.4)) - 2 * plant.y[0] - plant.y[1] >> u
    F + 2 * u >> plant
    est = d.add("est", blocks.WindowEstimator(2, window, scale))
    plant.y[0] >> est.y
    u >> est.u
    (F / scale if truth is None else d.add("guess", blocks.Constant(truth))) >> est.truth
    return d


def test_the_window_estimate_of_a_constant_is_exact_once_the_window_is_full():
    run = run_of(estimated(blocks.Constant(1.5), 0.25, scale=-3, truth=9), 2, dt=0.03)
    assert_close(run["est.estimate"][run.t < 0.25], 9)
    assert_close(run["est.estimate"][run.t > 0.25], -0.5, 1e-6)


def test_the_window_estimate_is_the_weighted_mean_over_the_window():
    run = run_of(estimated(blocks.Sine(2, 1.3, 0.4), 0.25), 2, dt=0.07)

    def weighted(s, t):
        return 30 * s**2 * (1 - s) ** 2 * 2 * np.sin(2.6 * np.pi * (t - 0.25 * s) + 0.4)

    full = run.t > 0.25
    assert_close(run["est.estimate"][full], [quad(weighted, 0, 1, t)[0] for t in run.t[full]], 1e-6)


def test_the_window_estimate_does_not_drift():
    run = run_of(estimated(blocks.Constant(1.5), 0.25), 200, dt=0.93)
    assert_close(run["est.estimate"], 1.5, 1e-6)


@pytest.mark.parametrize("error", [0.0, 0.5, rg.Uncertain(0.4, rel=0.25)])
def test_the_ideal_estimate_is_within_its_error(error):
    run = run_of(fed(blocks.IdealEstimator(error), truth=2), disturbances="adversarial")
    assert set(run["b.estimate"]) == ({2} if rg.nominal(error) == 0 else {1.5, 2.5})


@pytest.mark.usefixtures("in_both_engines")
class TestStepsLongerThanTheDelay:
    @pytest.mark.parametrize(("delay", "solver"), [(3e-3, "auto"), (1e-9, "auto"), (1e-7, "BDF")])
    def test_a_loop_follows_the_method_of_steps(self, delay, solver):
        d = chain(delay=blocks.TransportDelay(delay), x=blocks.Integrator())
        1 - d["x"] >> d["delay"]
        run = run_of(d, 2, dt=0.5, solver=solver)
        terms = [(-np.maximum(run.t - k * delay, 0)) ** k / math.factorial(k) for k in range(1, 40)]
        assert_close(run["x.y"], -sum(terms), 1e-9)

    def test_jumps_and_kinks_come_through_on_time(self):
        d = chain(
            r=blocks.Sine(1, 0.7),
            hold=blocks.ZeroOrderHold(0.1),
            first=blocks.TransportDelay(1e-4),
            speed=blocks.Integrator(),
            second=blocks.TransportDelay(1e-8),
            x=blocks.Integrator(),
        )
        run = run_of(d, 3)
        since = np.maximum(run.t[:, None] - run.t - 1e-4 - 1e-8, 0)
        assert_close(run["x.y"], since**2 / 2 @ np.diff(run["hold.y"], prepend=0), 1e-9)

    def test_a_delay_that_feeds_itself_settles_on_its_frequency_response(self):
        d = chain(delay=blocks.TransportDelay(1e-7))
        d.add("r", blocks.Sine(1, 1)) + 0.1 * d["delay"] >> d["delay"]
        run, turn = run_of(d, 1, dt=0.3), np.exp(-2e-7j * np.pi)
        expected = np.exp(2j * np.pi * run.t) * turn / (1 - 0.1 * turn)
        assert_close(run["delay.y"][1:], expected.imag[1:])


@pytest.mark.parametrize(("engine", "delay"), [("python", 0.3), ("python", 1e-5), ("native", 1e-5)])
def test_a_loop_far_from_the_origin_takes_hardly_more_work(engine, delay):
    def run(origin):
        times = []
        d = chain(delay=blocks.TransportDelay(delay), v=blocks.StateSpace(-2, 1, 1))
        x = d["v"] >> d.add("x", blocks.Integrator(origin))
        origin + 1 - x >> d["delay"]
        counter = blocks.TimeFunction(lambda t: times.append(float(t)) or 0.0)
        d.add("counter", counter) >> d.add("counted", blocks.Integrator())
        return run_of(d, 8, dt=2, max_step=8, engine=engine)["x.y"] - origin, len(times)

    (near, usual), (far, work) = run(0.0), run(1e8)
    assert_close(far, near, 2e-6)
    assert work < 4 * usual
