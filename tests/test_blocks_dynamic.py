"""Linear and nonlinear dynamics, controllers and observers, against closed forms and SciPy."""

import control
import numpy as np
import pytest
import scipy.linalg
import scipy.signal as signal
from wiring import assert_close, chain, fed, run_of

from rgblocks import blocks

A = np.array([[0.0, 1.0], [-0.5, -0.4]])
B = np.array([[0.0, 1.0], [1.0, 0.5]])
C = np.array([[1.0, 0.0], [0.3, 2.0], [0.0, 1.0]])
D = np.array([[0.0, 0.2], [1.0, 0.0], [0.0, 0.0]])


def test_state_space():
    d = fed(blocks.StateSpace(A, B, C, D, x0=[1, -1]), u=blocks.Ramp([1, -2]))
    run = run_of(d, 3, dt=0.1)
    _, y, x = signal.lsim((A, B, C, D), run["b.u"], run.t, X0=[1, -1])
    assert_close(run["b.y"], y)
    assert_close(run["b.x"], x)


def test_sampled_state_space_holds_its_output_and_state():
    d = fed(blocks.StateSpace(A, B, C, D, x0=[1, -1], dt=0.1), u=blocks.Sine([1, -2]))
    run = run_of(d, 2.05, dt=0.05)
    _, y, x = signal.dlsim((A, B, C, D, 0.1), run["b.u"][::2], x0=[1, -1])
    assert_close(run["b.y"], y.repeat(2, axis=0), 1e-13)
    assert_close(run["b.x"], x.repeat(2, axis=0), 1e-13)


def tustin(top, bottom):
    return signal.bilinear(top, bottom, fs=10)


CONTINUOUS = {
    "strictly proper": (blocks.TransferFunction([1, 2], [2, 1, 3]), [1, 2], [2, 1, 3]),
    "proper": (blocks.TransferFunction([0, 3, 1, 2], [0, 2, 1, 3]), [3, 1, 2], [2, 1, 3]),
    "static": (blocks.TransferFunction(3, 2), [3, 3], [2, 2]),
    "flat B and C": (blocks.StateSpace(A, [0, 1], [1, 0]), [1], [1, 0.4, 0.5]),
    "lead-lag": (blocks.LeadLag(0.5, 0.2, 3), [1.5, 3], [0.2, 1]),
    "derivative": (blocks.Derivative(0.2), [1, 0], [0.2, 1]),
    "integrator": (blocks.Integrator(), [1], [1, 0]),
    "P": (blocks.PID(2), [2, 2], [1, 1]),
    "PI": (blocks.PID(2, 3, lower=-np.inf, upper=np.inf), [2, 3], [1, 0]),
    "PID": (blocks.PID(2, 3, 0.5, lag=0.1), [0.7, 2.3, 3], [0.1, 1, 0]),
    "SciPy tf": (blocks.from_system(signal.lti([1, 2], [1, 1, 3])), [1, 2], [1, 1, 3]),
    "SciPy zpk": (blocks.from_system(signal.lti([], [-1 + 1j, -1 - 1j], 2)), [2], [1, 2, 2]),
    "control tf": (blocks.from_system(control.tf([1, 2], [1, 1, 3])), [1, 2], [1, 1, 3]),
    "control ss": (blocks.from_system(control.ss(-2, 1, 3, 1)), [1, 5], [1, 2]),
    "control gain": (blocks.from_system(control.ss([], [], [], 4)), [4, 4], [1, 1]),
    "control static tf": (blocks.from_system(control.tf(4, 1)), [4, 4], [1, 1]),
}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_continuous_transfer_function(name):
    block, top, bottom = CONTINUOUS[name]
    run = run_of(fed(block, u=blocks.Ramp(2, initial=1)), 3, dt=0.1)
    assert_close(run["b.y"], signal.lsim((top, bottom), run["b.u"], run.t)[1])


SAMPLED = {
    "tf": (blocks.TransferFunction([1, 2], [2, 1, 0.3], dt=0.1), [0, 1, 2], [2, 1, 0.3]),
    "lead-lag": (blocks.LeadLag(0.5, 0.2, 3, dt=0.1), *tustin([1.5, 3], [0.2, 1])),
    "derivative": (blocks.Derivative(0.2, dt=0.1), *tustin([1, 0], [0.2, 1])),
    "integrator": (blocks.Integrator(dt=0.1), [0, 0.1], [1, -1]),
    "unit delay": (blocks.UnitDelay(0.1), [0, 1], [1]),
    "hold": (blocks.ZeroOrderHold(0.1), [1], [1]),
    "transport delay": (blocks.TransportDelay(0.3, dt=0.1), [0, 0, 0, 1], [1]),
    "one sample's delay": (blocks.TransportDelay(0.1, dt=0.1), [0, 1], [1]),
    "PI": (blocks.PID(2, 3, dt=0.1), [2, -1.7], [1, -1]),
    "D": (blocks.PID(0, 0, 0.5, lag=0.2, dt=0.1), [0.5, -0.5], [0.3, -0.2]),
    "SciPy": (blocks.from_system(signal.dlti([1], [1, -0.5], dt=0.1)), [0, 1], [1, -0.5]),
    "control": (blocks.from_system(control.tf([1], [1, -0.5], 0.1)), [0, 1], [1, -0.5]),
}


@pytest.mark.parametrize("name", SAMPLED)
def test_sampled_transfer_function(name):
    block, top, bottom = SAMPLED[name]
    run = run_of(fed(block, u=blocks.Sine(1, 0.7, 1)), 3)
    assert_close(run["b.y"], signal.lfilter(top, bottom, run["b.u"]), 1e-12)


def test_a_matrix_of_transfer_functions():
    system = control.tf([[[1], [2]], [[0], [1, 0]]], [[[1, 1], [1]], [[1], [1, 2]]])
    run = run_of(fed(blocks.from_system(system), u=[1, 3]), dt=0.1)
    assert_close(run["b.y"], np.column_stack([7 - np.exp(-run.t), 3 * np.exp(-2 * run.t)]))


@pytest.mark.parametrize("x0", [5.0, [5.0, 6.0]])
def test_a_state_is_as_wide_as_its_wire(x0):
    assert_close(run_of(fed(blocks.Integrator(x0), u=[1, 2]))["b.y"][-1], np.add(x0, [1, 2]))
    delayed = run_of(fed(blocks.UnitDelay(1, x0), u=[1, 2]))["b.y"]
    assert_close(delayed, [np.add(x0, [0, 0]), [1, 2]])


def test_ode():
    logistic = blocks.ODE(lambda t, x, u: u * x * (1 - x), x0=0.1)
    run = run_of(fed(logistic, u=2), 3, dt=0.1)
    assert_close(run["b.y"], 1 / (1 + 9 * np.exp(-2 * run.t)))


def test_ode_without_an_input():
    run = run_of(fed(blocks.ODE(lambda t, x, u: [x[1], t], [0, 1], input_width=0)), dt=0.1)
    assert_close(run["b.y[0]"], run.t + run.t**3 / 6)


def test_difference_equation():
    block = blocks.DifferenceEquation(lambda t, x, u: [x[1], x[0] + u[0] * x[1]], [0, 1], dt=1)
    assert run_of(fed(block, u=1), 7)["b.y[0]"].tolist() == [0, 1, 1, 2, 3, 5, 8, 13]


def test_back_calculation_keeps_the_integral_from_winding_up():
    pid = blocks.PID(1, 2, lower=-1.5, upper=1.5, tracking=0.25)
    run = run_of(fed(pid, u=blocks.Step(5, 1, -1)), 5.5, dt=0.05)
    t = run.t[run.t <= 5]
    # It reaches the limit at 0.25 s, and then settles where ki e = (free - limit) / tracking.
    expected = np.where(t < 0.25, 2 * t, 1 - 0.5 * np.exp(-(t - 0.25) / 0.25))
    assert_close(run["b.integral"][: len(t)], expected)
    assert run["b.y"].max() == 1.5
    assert run["b.y"][-1] == pytest.approx(-1, abs=1e-7)


def test_the_default_anti_windup_is_stable_at_a_slow_rate():
    run = run_of(fed(blocks.PID(0.01, 5, lower=-1, upper=1, dt=0.1), u=1), 3)
    assert_close(run["b.y"][3:], 1)
    assert run["b.integral"].max() < 1.5


def test_setpoint_weights():
    pid = blocks.SetpointPID(2, 3, 0.5, lag=0.1, b=0.4, c=0.2)
    run = run_of(fed(pid, r=1, y=0.5), dt=0.05)
    assert_close(run["b.u"], 2 * -0.1 + 3 * 0.5 * run.t + 5 * -0.3 * np.exp(-10 * run.t))


def test_state_feedback_and_dynamic_inversion():
    whole = fed(blocks.StateFeedback([[1, 2], [3, 4]], [[1], [2]], bias=[5, 6]), x=[1, 1], r=10)
    assert run_of(whole, dt=1)["b.u"][0].tolist() == [12, 19]
    by_port = fed(blocks.StateFeedback([1, 2], ports=("p", "q")), p=3, q=4)
    assert run_of(by_port, dt=1)["b.u"][0] == -11
    inversion = fed(blocks.DynamicInversion(2, 3, 4), r=1, y=5, y_dot=7, estimate=11)
    assert run_of(inversion, dt=1)["b.u"][0] == -8 - 21 + 44


def test_lqr():
    assert_close(blocks.lqr([[0, 1], [0, 0]], [0, 1], np.eye(2), 1), [[1, np.sqrt(3)]])
    Q, R = np.diag([1, 2]), np.diag([3, 4])
    assert_close(blocks.lqr(A, B, Q, R), control.lqr(A, B, Q, R)[0])
    assert_close(blocks.lqr(A, B, Q, R, discrete=True), control.dlqr(A, B, Q, R)[0])


@pytest.mark.parametrize("dt", [None, 0.1])
@pytest.mark.parametrize("kind", ["Luenberger", "Kalman"])
def test_an_observer_s_error_follows_a_minus_l_c(kind, dt):
    c, feed = C[:1], D[:1]
    if kind == "Kalman":
        L = (control.dlqe if dt else control.lqe)(A, np.eye(2), c, np.eye(2), 0.5)[0]
        observer = blocks.KalmanFilter(A, B, c, np.eye(2), 0.5, feed, dt=dt)
    else:
        L = np.array([[0.5], [0.2]])
        observer = blocks.LuenbergerObserver(A, B, c, [0.5, 0.2], feed, dt=dt)
    d = chain(u=blocks.Sine([1, 2]), plant=blocks.StateSpace(A, B, c, feed, x0=[1, -1], dt=dt))
    d["u"] >> d.add("observer", observer).u
    d["plant"] >> d["observer"].y
    run = run_of(d, 2, dt=0.1)
    move = A - L @ c if dt else scipy.linalg.expm(0.1 * (A - L @ c))
    expected = [np.linalg.matrix_power(move, k) @ [1, -1] for k in range(21)]
    assert_close(run["plant.x"] - run["observer.x_hat"], expected)


def test_the_aircraft_without_cubic_lift_is_an_oscillator():
    plant = blocks.Aircraft(l0=1, l1=2, l3=0, d1=4, d2=3, J=2, alpha0=0.5)
    run = run_of(fed(plant, u=4), 3, dt=0.1)
    assert_close(run["b.alpha"], 1 - 0.5 * np.cos(2 * run.t))
    assert_close(run["b.lift"], 1 + 2 * run["b.alpha"])


def test_a_relay_switches_at_its_thresholds():
    d = chain(relay=blocks.Relay(0.25, -0.25, high=-1, low=1), position=blocks.Integrator())
    d["position"] >> d["relay"]
    run = run_of(d, 10, dt=0.7)
    assert_close(run["position.y"], np.abs((run.t - 0.25) % 1 - 0.5) - 0.25, 1e-10)


def test_each_element_of_a_relay_has_its_own_memory():
    relay = blocks.Relay(0.5, -0.5, 1, 0, initially_on=True)
    run = run_of(fed(relay, u=blocks.Sine([1, 0.4])), 2, dt=0.01)
    off = (run.t > 7 / 12) & ((run.t - 7 / 12) % 1 < 0.5)
    assert_close(run["b.y"], np.column_stack([~off, np.ones_like(off)]))


def test_a_sampled_rate_limiter():
    limiter = blocks.RateLimiter(2, falling=4, dt=0.25)
    run = run_of(fed(limiter, u=blocks.Step(1, [1.25, -0.5], [-1, -0.5])), 1.75)
    assert run["b.y[0]"].tolist() == [0.5, 1, 1.25, 1.25, 0.25, -0.75, -1, -1]
    assert_close(run["b.y[1]"], -0.5)


def test_a_continuous_rate_limiter():
    run = run_of(fed(blocks.RateLimiter(2, lag=0.05), u=1), dt=0.02)
    tail = 1 - 0.1 * np.exp(-(run.t - 0.45) / 0.05)
    assert_close(run["b.y"], np.where(run.t < 0.45, 2 * run.t, tail))
