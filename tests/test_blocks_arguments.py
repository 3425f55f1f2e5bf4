"""Uncertain arguments of the library's blocks, and wrong ones."""

import control
import numpy as np
import pytest
from wiring import assert_close, fed, run_of

import rgblocks as rg
from rgblocks import blocks

WITH_A_PARAMETER = {
    "Constant": lambda k: blocks.Constant([k, 2 * k]),
    "Step": lambda k: blocks.Step(k, -k, [k, 1]),
    "Ramp": lambda k: blocks.Ramp(k, k, k),
    "Sine": lambda k: blocks.Sine(k, k, k, k),
    "Pulse": lambda k: blocks.Pulse(k, k, k, k),
    "Chirp": lambda k: blocks.Chirp(k, 2 * k, k, k),
    "TimeFunction": lambda k: blocks.TimeFunction(lambda t: np.exp(k * t)),
    "Gain": lambda k: blocks.Gain(k),
    "Gain matrix": lambda k: blocks.Gain(k * np.array([[1], [2]])),
    "Polynomial": lambda k: blocks.Polynomial([k, 0, 1 / k]),
    "Function": lambda k: blocks.Function(lambda u: np.tanh(u / k)),
    "LookupTable": lambda k: blocks.LookupTable([-1, 0, 1], [k, 0, 2 * k]),
    "Saturation": lambda k: blocks.Saturation(-k, k),
    "DeadZone": lambda k: blocks.DeadZone(-k, k),
    "Quantiser": lambda k: blocks.Quantiser(k),
    "Relay": lambda k: blocks.Relay(k, -k, k, -k),
    "Switch": lambda k: blocks.Switch(k),
    "RateLimiter": lambda k: blocks.RateLimiter(k, 2 * k, k, lag=k),
    "sampled RateLimiter": lambda k: blocks.RateLimiter(k, dt=0.1),
    "Integrator": lambda k: blocks.Integrator(k),
    "UnitDelay": lambda k: blocks.UnitDelay(0.1, k),
    "TransportDelay": lambda k: blocks.TransportDelay(0.3, k),
    "sampled TransportDelay": lambda k: blocks.TransportDelay(0.3, k, dt=0.1),
    "StateSpace": lambda k: blocks.StateSpace([[0, 1], [-k, -1]], [0, k], [k, 0], k, x0=[k, 0]),
    "TransferFunction": lambda k: blocks.TransferFunction([k, 1], [k, 1, k], x0=k),
    "LeadLag": lambda k: blocks.LeadLag(2 * k, k, k),
    "sampled LeadLag": lambda k: blocks.LeadLag(2 * k, k, k, dt=0.1),
    "Derivative": lambda k: blocks.Derivative(k),
    "PID": lambda k: blocks.PID(k, k, k, lag=k, lower=-k, upper=k, tracking=k),
    "SetpointPID": lambda k: blocks.SetpointPID(k, k, k, lag=k, b=k, c=k, dt=0.1),
    "StateFeedback": lambda k: blocks.StateFeedback(k, k, k),
    "DynamicInversion": lambda k: blocks.DynamicInversion(k, k, k),
    "LuenbergerObserver": lambda k: blocks.LuenbergerObserver(-k, k, k, k, k, x0=k),
    "ODE": lambda k: blocks.ODE(lambda t, x, u: u - k * x**3, k),
    "DifferenceEquation": lambda k: blocks.DifferenceEquation(lambda t, x, u: k * x + u, k, 0.1),
    "CartPole": lambda k: blocks.CartPole(k, k, k, k, k),
    "StirredTank": lambda k: blocks.StirredTank(k),
    "Aircraft": lambda k: blocks.Aircraft(k, k, -k / 9, k, k, k, k),
    "WindowEstimator": lambda k: blocks.WindowEstimator(k, 0.3, k),
}


@pytest.mark.parametrize("name", WITH_A_PARAMETER)
def test_an_uncertain_argument_acts_as_its_value_does(name):
    def run(argument, **parameters):
        block = WITH_A_PARAMETER[name](argument)
        sources = {port: blocks.Sine(1, 0.9, i) for i, port in enumerate(block.inputs)}
        return run_of(fed(block, **sources), dt=0.05, parameters=parameters)

    uncertain, fixed = run(rg.Uncertain(0.5, rel=0.3, name="k"), k=0.613), run(0.613)
    assert list(uncertain) == list(fixed)
    for signal in fixed:
        assert_close(uncertain[signal], fixed[signal], 1e-7)


def test_an_unnamed_parameter_is_named_after_its_argument():
    d = fed(blocks.Gain(rg.Uncertain(2, lower=1, upper=5)), u=3)
    assert_close(run_of(d)["b.y"], 6)
    assert_close(run_of(d, parameters={"b.k": 4})["b.y"], 12)


def test_two_ranges_cannot_share_a_name():
    one, other = rg.Uncertain(1, rel=0.1, name="k"), rg.Uncertain(1, rel=0.2, name="k")
    with pytest.raises(rg.RgblocksError, match="named 'k'"):
        fed(blocks.Gain(one), u=blocks.Constant(other)).compile()


K, EYE = rg.Uncertain(1.0, rel=0.1), np.eye(2)
WRONG = [
    (lambda: rg.Uncertain(1), "rel=, or both"),
    (lambda: rg.Uncertain(1, rel=-0.1), "rel is -0.1"),
    (lambda: rg.Uncertain(3, lower=0, upper=2, name="k"), "'k': lower <= nominal <= upper"),
    (lambda: blocks.Constant(np.nan), "Constant: value is nan"),
    (lambda: blocks.Constant("1"), "Constant: value is '1'"),
    (lambda: blocks.Constant(1j), "Constant: value is 1j"),
    (lambda: blocks.Constant([]), "Constant: value has 0"),
    (lambda: blocks.Constant(EYE), "Constant: value has shape"),
    (lambda: blocks.Step(), "Step: missing .* 'time'"),
    (lambda: blocks.Step(1, [0, 0], [1, 1, 1]), "Step: before has 2, after has 3"),
    (lambda: blocks.Sine(freq=2), "Sine: .* 'freq'"),
    (lambda: blocks.Pulse(0), "Pulse: period is 0"),
    (lambda: blocks.Pulse(1, 50), "Pulse: duty is 50"),
    (lambda: blocks.Chirp(1, 2, -1), "Chirp: duration is -1"),
    (lambda: blocks.TimeFunction(3), "TimeFunction: 3 is not callable"),
    (lambda: blocks.TimeFunction(abs, 0), "TimeFunction: width is 0"),
    (lambda: blocks.Recorded([0, 1, 1], [1, 2, 3]), r"Recorded: times\[2\] is not after"),
    (lambda: blocks.Recorded([0, 1], [1, 2, 3]), "Recorded: values has shape"),
    (lambda: blocks.Recorded([0, 1], np.array([1, np.inf])), "Recorded: values: an element is inf"),
    (lambda: blocks.Gain([[1, 2], [3]]), "Gain: k has rows of different lengths"),
    (lambda: blocks.Gain([[K, 2], [3]]), "Gain: k has rows of different lengths"),
    (lambda: blocks.Gain(None), "Gain: k is None"),
    (lambda: blocks.Sum("+*"), "Sum: signs"),
    (lambda: blocks.Product(2), "Product: operations"),
    (lambda: blocks.Polynomial([]), "Polynomial: coefficients has 0"),
    (lambda: blocks.Function(abs, 1.5), "Function: input_width is 1.5"),
    (lambda: blocks.LookupTable([1, 0], [1, 2]), "LookupTable: .* rising order"),
    (lambda: blocks.LookupTable([0, K], [1, 2]), "LookupTable: points cannot be uncertain"),
    (lambda: blocks.Mux(0), "Mux: widths is 0"),
    (lambda: blocks.Demux(10**12), "Demux: widths is 1000"),
    (lambda: blocks.Saturation(1, -1), "Saturation: lower is above upper"),
    (lambda: blocks.DeadZone([0, 2], 1), "DeadZone: lower is above upper"),
    (lambda: blocks.Relay(on=-1, off=1), "Relay: off is above on"),
    (lambda: blocks.Quantiser(0), "Quantiser: step is 0"),
    (lambda: blocks.RateLimiter(1, -1), "RateLimiter: falling is -1"),
    (lambda: blocks.ZeroOrderHold(None), "ZeroOrderHold: dt is None"),
    (lambda: blocks.ZeroOrderHold(K), "ZeroOrderHold: dt cannot be uncertain"),
    (lambda: blocks.UnitDelay(0.1, offset=0.1), "UnitDelay: offset is 0.1"),
    (lambda: blocks.Integrator(offset=0.1), "Integrator has an offset but no dt"),
    (lambda: blocks.LeadLag(1, 2, dt=0), "LeadLag: dt is 0"),
    (lambda: blocks.Derivative(1, dt="fast"), "Derivative: dt is 'fast'"),
    (lambda: blocks.TransportDelay(0), "TransportDelay: delay is 0"),
    (lambda: blocks.TransportDelay(K), "TransportDelay: delay cannot be uncertain"),
    (lambda: blocks.TransportDelay(0.25, dt=0.1), "TransportDelay: 0.25 s is 2.5 samples"),
    (lambda: blocks.TransportDelay(1000, dt=0.1), "TransportDelay: .* up to 2000"),
    (lambda: blocks.StateSpace([[1, 2]], 1, 1), "StateSpace: A has shape"),
    (lambda: blocks.StateSpace(EYE, [1, 2, 3], EYE), "StateSpace: B has shape"),
    (lambda: blocks.StateSpace(EYE, EYE, [1, 2, 3]), "StateSpace: C has shape"),
    (lambda: blocks.StateSpace(EYE, EYE, EYE, 1), "StateSpace: D has shape"),
    (lambda: blocks.StateSpace(EYE, EYE, EYE, x0=[1, 2, 3]), "StateSpace: x0 has 3"),
    (lambda: blocks.TransferFunction([1, 0], [1]), "TransferFunction has more zeros"),
    (lambda: blocks.TransferFunction(1, [0, 0]), "TransferFunction: the denominator is zero"),
    (lambda: blocks.PID(1, lower=1, upper=0), "PID: lower is not below upper"),
    (lambda: blocks.PID(1, 1, 1, lag=0), "PID: lag is 0"),
    (lambda: blocks.PID([1, 2]), "PID: kp has shape"),
    (lambda: blocks.StateFeedback([1, 2], ports=["a"]), "StateFeedback: K has 2 columns"),
    (lambda: blocks.LuenbergerObserver(EYE, EYE, [1, 0], [1, 2, 3]), "Observer: L has shape"),
    (lambda: blocks.KalmanFilter(EYE, EYE, EYE, 1, EYE), "KalmanFilter: Q has shape"),
    (lambda: blocks.KalmanFilter(-1, 1, 1, 1, -1), "KalmanFilter: R is not positive definite"),
    (lambda: blocks.KalmanFilter(1, 1, 0, 1, 1), "KalmanFilter: .* no solution"),
    (lambda: blocks.lqr(-np.eye(3), np.ones((2, 3)), np.eye(3), EYE), "lqr: B has shape"),
    (lambda: blocks.lqr(-2, 1, 1, -1), "lqr: R is not positive definite"),
    (lambda: blocks.lqr(-2, 1, -1, 1), "lqr: Q has a negative eigenvalue"),
    (lambda: blocks.lqr(1, 0, 1, 1), "lqr: .* no solution"),
    (lambda: blocks.from_system(([1], [1, 1])), "from_system: tuple is not"),
    (lambda: blocks.from_system(control.tf(1, [1, 1], True)), "no sample time"),
    (lambda: blocks.ODE(None, 0), "ODE: None is not callable"),
    (lambda: blocks.Disturbance(1, -1), "Disturbance: lower=1 is above"),
    (lambda: blocks.Disturbance(0, np.inf), "Disturbance: .* finite"),
    (lambda: blocks.Disturbance(0, (K - 1) ** 2), "Disturbance: upper .* not linear"),
    (lambda: blocks.PolytopeDisturbance([1, 2]), "PolytopeDisturbance: give the vertices"),
    (lambda: blocks.Noise(-1, 0.1), "Noise: std"),
    (lambda: blocks.WindowEstimator(1, K), "WindowEstimator: window cannot be uncertain"),
    (lambda: blocks.WindowEstimator(1, 0.1, scale=0), "WindowEstimator: scale is 0"),
    (lambda: blocks.IdealEstimator(-1), "IdealEstimator: error is -1"),
    (lambda: blocks.Aircraft(J=0), "Aircraft: J is 0"),
]


@pytest.mark.parametrize(("make", "message"), WRONG, ids=[message for _, message in WRONG])
def test_a_wrong_argument_is_named(make, message):
    with pytest.raises(rg.RgblocksError, match=message):
        make()
