"""Sources and blocks without dynamics, against NumPy and SciPy."""

import numpy as np
import pytest
import scipy.signal
from wiring import assert_close, chain, fed, run_of

import rgblocks as rg
from rgblocks import blocks

T = np.arange(201) / 100


def columns(*signals):
    return np.column_stack(np.broadcast_arrays(*signals))


SOURCES = {
    "constant": (blocks.Constant(2.5), 2.5 + 0 * T),
    "constants": (blocks.Constant(range(2)), columns(0 * T, 1)),
    "step": (blocks.Step(0.3, -1, 2), np.where(T >= 0.3, 2, -1)),
    "step at a rounded time": (blocks.Step(3 * 0.1), T >= 0.3),
    "steps": (blocks.Step(1, 0, [1, 2]), np.outer(T >= 1, [1, 2])),
    "ramp": (blocks.Ramp(2, 0.5, 1), 1 + 2 * np.maximum(T - 0.5, 0)),
    "ramps": (blocks.Ramp([1, -1]), columns(T, -T)),
    "sine": (blocks.Sine(2, 3, 0.4, 1), 1 + 2 * np.sin(6 * np.pi * T + 0.4)),
    "sines": (blocks.Sine(frequency=[1, 2]), np.sin(2 * np.pi * np.outer(T, [1, 2]))),
    "pulse": (blocks.Pulse(0.1, 0.3, 2, 0.2), 2 * (np.arange(201) % 10 < 3) * (T >= 0.2)),
    "pulse at a rounded time": (
        blocks.Pulse(0.1, start=3 * 0.1),
        (np.arange(201) % 10 < 5) * (T >= 0.3),
    ),
    "pulse always on": (blocks.Pulse(0.07, 1.0), 1 + 0 * T),
    "chirp": (blocks.Chirp(1, 5, 2, 3), 3 * scipy.signal.chirp(T, 1, 2, 5, phi=-90)),
    "function": (blocks.TimeFunction(lambda t: [t**2, np.cos(t)], 2), columns(T**2, np.cos(T))),
    "recorded": (blocks.Recorded([0.5, 1, 1.5], [1, 3, 0]), np.interp(T, [0.5, 1, 1.5], [1, 3, 0])),
    "recorded and held": (
        blocks.Recorded([0, 3 * 0.1], [[1, 2], [3, 4]], hold=True),
        np.where(T[:, None] >= 0.3, [3, 4], [1, 2]),
    ),
}


@pytest.mark.parametrize("name", SOURCES)
def test_source(name):
    block, expected = SOURCES[name]
    assert_close(run_of(chain(b=block), 2, dt=0.01)["b.y"], expected, 1e-12)


LONG = np.linspace(-2, 2, 100)
ELEMENTWISE = {
    "gain": (blocks.Gain(-3), lambda u: -3 * u),
    "polynomial": (blocks.Polynomial([2, 0, -1, 4]), lambda u: np.polyval([2, 0, -1, 4], u)),
    "constant polynomial": (blocks.Polynomial([4]), lambda u: 4 + 0 * u),
    "short table": (
        blocks.LookupTable([-1, 0, 2], [3, 1, 2]),
        lambda u: np.interp(u, [-1, 0, 2], [3, 1, 2]),
    ),
    "long table": (blocks.LookupTable(LONG, LONG**2), lambda u: np.interp(u, LONG, LONG**2)),
    "saturation": (blocks.Saturation(-1, 0.5), lambda u: np.clip(u, -1, 0.5)),
    "upper limit": (blocks.Saturation(None, 0.5), lambda u: np.minimum(u, 0.5)),
    "lower limit": (blocks.Saturation(0, np.inf), lambda u: np.maximum(u, 0)),
    "dead zone": (blocks.DeadZone(-1, 0.5), lambda u: u - np.clip(u, -1, 0.5)),
    "quantiser": (blocks.Quantiser(0.4), lambda u: 0.4 * np.round(u / 0.4)),
}


@pytest.mark.parametrize("amplitude", [2.9, [2.9, -1.7]])
@pytest.mark.parametrize("name", ELEMENTWISE)
def test_elementwise_block_takes_any_width(name, amplitude):
    block, function = ELEMENTWISE[name]
    run = run_of(fed(block, u=blocks.Sine(amplitude)), dt=0.01)
    assert_close(run["b.y"], function(run["b.u"]), 1e-13)


A, B = np.array([2.0, -3.0]), np.array([4.0, 5.0])


@pytest.mark.parametrize(
    ("block", "inputs", "expected"),
    [
        (blocks.Gain([[1, 2], [3, 4], [5, 6]]), {"u": A}, [-4, -6, -8]),
        (blocks.Gain([1, 2]), {"u": A}, -4),
        (blocks.Sum("+-+"), {"u1": A, "u2": B, "u3": A}, 2 * A - B),
        (blocks.Product("*/*"), {"u1": A, "u2": B, "u3": A}, A * A / B),
        (blocks.Function(lambda u: u[0] * u[1], 2), {"u": A}, -6),
        (blocks.Function(lambda u: [u, np.exp(u)], 1, 2), {"u": 1}, [1, np.e]),
        (blocks.Saturation([0, -1], [1, 2]), {"u": A}, [1, -1]),
        (blocks.Mux([2, 1]), {"u1": A, "u2": 7}, [2, -3, 7]),
        (blocks.Switch(1), {"u1": A, "control": 1, "u2": B}, A),
        (blocks.Switch(1), {"u1": A, "control": 0.9, "u2": B}, B),
    ],
)
def test_static_block(block, inputs, expected):
    assert_close(run_of(fed(block, **inputs), dt=1)["b.y"][-1], expected, 1e-15)


def test_demux():
    run = run_of(fed(blocks.Demux([1, 2]), u=[1, 2, 3]), dt=1)
    assert (run["b.y1"][0], run["b.y2"][0].tolist()) == (1, [2, 3])


def test_noise_has_its_spread_and_its_own_stream():
    d = rg.Diagram()
    d.add("a", blocks.Noise([1, 3], 0.001))
    d.add("b", blocks.Noise(1, 0.001))
    run = run_of(d, 10)
    assert_close(run["a.y"].std(axis=0), [1, 3], 0.03)
    assert abs(np.corrcoef(run["a.y[0]"], run["b.y"])[0, 1]) < 0.04
    assert np.array_equal(run["b.y"], run_of(chain(b=blocks.Noise(1, 0.001)), 10)["b.y"])


def test_a_disturbance_fills_its_bounds_and_is_held():
    model = chain(w=blocks.Disturbance([-1, 2], [1, 3], dt=0.002)).compile()
    values = model.simulate(2, dt=0.001)["w.y"]
    assert_close([values.min(axis=0), values.max(axis=0)], [[-1, 2], [1, 3]], 0.01)
    assert ((values >= [-1, 2]) & (values <= [1, 3])).all()
    assert np.array_equal(values[1::2], values[:-1:2])
    assert_close(model.simulate(0.002, disturbances="none")["w.y"], [[0, 2.5]] * 2)


def test_a_prescribed_disturbance_is_followed_and_checked():
    model = chain(w=blocks.Disturbance(-1, 1, dt=0.5)).compile()
    run = model.simulate(2, disturbances={"w": lambda t: t})
    assert run["w.y"].tolist() == run.t.tolist()
    assert "'w' was 1.5 at t = 1.5" in run.broken_assumptions[0]


def test_an_uncertain_bound_of_a_disturbance_counts_at_its_widest():
    k = rg.Uncertain(1, rel=0.5)
    run = run_of(chain(w=blocks.Disturbance(-k, k, dt=0.01)), disturbances="adversarial")
    assert set(run["w.y"]) == {-1.5, 1.5}


def test_a_polytope_disturbance_stays_inside():
    values = run_of(chain(w=blocks.PolytopeDisturbance([[0, 0], [1, 0], [0, 1]], 0.001)))["w.y"]
    assert values.min() >= 0
    assert 0.99 < values.sum(axis=1).max() <= 1 + 1e-15


def test_recorded_data_may_be_pandas_columns():
    frame = pytest.importorskip("pandas").DataFrame({"t": [0, 1], "a": [1, 2], "b": [3, 5]})
    run = run_of(chain(r=blocks.Recorded(frame.t, frame[["a", "b"]])), dt=0.5)
    assert run["r.y"].tolist() == [[1, 3], [1.5, 4], [2, 5]]
