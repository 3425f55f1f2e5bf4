"""Nonlinear algebraic loops, against closed forms and SciPy's root finders."""

import math
import pickle

import numpy as np
import pytest
from engines import BOTH, BOTH_IF_ASKED
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, fsolve
from scipy.special import lambertw
from wiring import assert_close, chain, run_of

import rgblocks as rg
from rgblocks import blocks
from rgblocks.errors import ExtractionError, SimulationError

pytestmark = BOTH_IF_ASKED


def looped(source, back):
    """e = r - back(e)."""
    d = rg.Diagram()
    e = d.add("e", blocks.Sum("+-"))
    d.add("r", source) >> e.u1
    e >> d.add("back", back) >> e.u2
    return d


def test_a_loop_drives_a_state_and_a_limit():
    d = looped(blocks.Sine(3, 0.25), blocks.Function(np.exp))
    d["e"] >> d.add("area", blocks.Integrator())
    d.constrain("e", d["e"], upper=2)
    run = run_of(d, 3, dt=0.3)

    def e(t):
        r = 3 * np.sin(np.pi / 2 * t)
        return r - lambertw(np.exp(r)).real

    assert_close(run["e.y"], e(run.t), 1e-13)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    assert_close(run["area.y"][-1], 1.5 * weights @ e(1.5 * nodes + 1.5))
    assert_close(run.constraints["e"].max, e(1.0))


@pytest.fixture(scope="module")
def hard():
    """Loops on which undamped Newton steps fail."""
    r, d = rg.Uncertain(1, lower=-1e3, upper=1e3, name="r"), rg.Diagram()
    for name, function in HARD.items():
        node = d.add(name, blocks.Function(function))
        d.add(f"r_{name}", blocks.Constant(r)) - node >> node
    return d.compile()


HARD = {
    "diode": lambda e: 1e-9 * (np.exp(np.minimum(e / 0.026, 500)) - 1),
    "orifice": lambda e: np.sign(e) * np.sqrt(abs(e)),
    "amplifier": lambda e: np.clip(1e6 * e, -12, 12),
    "arctangent": lambda e: 50 * np.arctan(e - 7),
}


@BOTH
@settings(max_examples=30)
@given(st.floats(-1e3, 1e3))
def test_hard_loops_agree_with_bisection(hard, r):
    run = hard.simulate(1, dt=2, parameters={"r": r})
    for name, f in HARD.items():
        e = brentq(lambda e, f=f: e + f(e) - r, -2e3, 2e3, xtol=1e-18, maxiter=500)
        assert run[f"{name}.y"][0] == pytest.approx(r - e, abs=1e-7), name


@BOTH
def test_a_loop_with_several_unknowns():
    def f(z):
        return [np.tanh(z[0] + 2 * z[1]) + z[0] ** 3, z[1] ** 3 - np.sin(z[0]) / 2]

    d = looped(blocks.TimeFunction(lambda t: [t, 2 - t], 2), blocks.Function(f, 2, 2))
    run = run_of(d, 3, dt=0.5)
    expected = [fsolve(lambda z, t=t: z + f(z) - [t, 2 - t], [0, 0], xtol=1e-12) for t in run.t]
    assert_close(run["e.y"], expected)


def test_a_loop_keeps_to_its_branch_until_that_ends():
    run = run_of(
        looped(blocks.Sine(2, 1), blocks.Function(lambda e: -np.clip(2 * e, -2, 2))), dt=0.01
    )
    r = run["r.y"]
    on_top = (run.t > 0.1) & (run.t < 0.58)
    assert_close(run["e.y"][on_top], r[on_top] + 2)
    assert_close(run["e.y"][59:], r[59:] - 2)


def test_a_sampled_loop_is_solved_at_its_ticks_and_held():
    d = chain(hold=blocks.ZeroOrderHold(0.5), square=blocks.Polynomial([1, 0, 0]))
    d.add("r", blocks.Ramp(4)) - d["square"] >> d["hold"]
    run = run_of(d, 2, dt=0.25)
    assert_close(run["hold.y"], np.sqrt(0.25 + 4 * (run.t - run.t % 0.5)) - 0.5)


@pytest.mark.parametrize("integrated", [False, True])
def test_a_loop_that_loses_its_solution_is_named(integrated):
    d = looped(blocks.Ramp(-1, initial=0.3), blocks.Polynomial([1, 0, 0]))
    if integrated:
        d["e"] >> d.add("area", blocks.Integrator())
    when = 0.55 if integrated else 0.6
    with pytest.raises(
        SimulationError, match=f"back.y -> e.y -> back.y has no solution at t = {when} s"
    ) as error:
        run_of(d, dt=0.1, rtol=1e-7)
    run = error.value.run
    assert_close(run["e.y"], np.sqrt(0.55 - run.t) - 0.5)


@BOTH
def test_a_comparison_that_contradicts_itself_is_no_solution():
    with pytest.raises(SimulationError, match="e.y -> back.y has no solution at t = 0 s"):
        run_of(looped(blocks.Constant(0.5), blocks.Function(np.sign)))


def plant():
    """x' = e - x, where e + e^3 = r."""
    d = looped(blocks.Constant(2), blocks.Polynomial([1, 0, 0, 0]))
    d["e"] >> d.add("lag", blocks.TransferFunction(1, [1, 1]))
    return d


def test_trim_and_linearize_work_through_a_loop():
    point = plant().trim({"lag.y": 2})
    assert point.u == pytest.approx({"r.y": 10})
    assert_close(plant().linearize(point, outputs=["lag.y"]).B, [[1 / 13]])


def test_a_loop_is_saved_replayed_and_sent_to_workers(tmp_path):
    model = plant().compile()
    run = model.simulate(1, dt=0.5)
    assert_close(run["lag.y"][-1], 1 - 1 / math.e)
    assert rg.replay(run.save(tmp_path / "run"))
    equations = model._compiled.system.equations
    assert pickle.loads(pickle.dumps(equations)) == equations
    for _ in range(2):
        sweep = model.sweep(
            1, grid={"lag.x": [1]}, signals=["lag.y"], dt=0.5, workers=1, out=tmp_path / "sweep"
        )
        assert_close(sweep.table["lag.y(end)"], [1])


@pytest.mark.parametrize("method", ["auto", "lifted", "direct", "hull", "predictive"])
def test_a_governed_loop_through_one_is_refused_by_name(method):
    d = chain(r=blocks.Constant(1), gov=blocks.ReferenceGovernor(dt=0.1))
    limit = d.add("limit", blocks.Saturation(-1, 1))
    d["gov"] - limit >> limit >> d.add("lag", blocks.TransferFunction(1, [1, 1]))
    d.constrain("y", d["lag"], -1, 1)
    with pytest.raises(ExtractionError, match="algebraic loop .*limit.y.* is not linear"):
        d.compile(method=method)


@pytest.fixture(scope="module")
def ambiguous():
    """A battery under a load of constant power, Colebrook's equation from rest, and a pair."""

    def colebrook(f, reynolds):
        return (-2 * np.log10(1e-4 / 3.7 + 2.51 / (reynolds * np.sqrt(f)))) ** -2

    d = chain(volts=blocks.Gain(1), amps=blocks.Function(lambda volts: 50 / volts))
    12 - 0.1 * d["amps"] >> d["volts"]
    for name, flow in (("steady", blocks.Constant(4000)), ("rising", blocks.Ramp(4000))):
        f = d.add(name, blocks.Gain(1))
        colebrook(f.y, d.add(f"{name}_flow", flow).y) >> f
    pair = d.add("pair", blocks.Function(lambda z: np.tanh(np.array([[2, 1], [1, 2]]) @ z), 2, 2))
    pair >> pair
    return d.compile()


@BOTH
def test_a_loop_takes_the_solution_at_which_it_would_settle(ambiguous):
    run = ambiguous.simulate(1, dt=1)
    root = brentq(lambda s: s + 2 * np.log10(1e-4 / 3.7 + 2.51 * s / 4000), 1, 9)
    assert_close(run["volts.y"], [6 + math.sqrt(31)] * 2)
    assert_close([*run["steady.y"], run["rising.y"][1]], [root**-2] * 3)
    assert_close(run["pair.y"], np.full((2, 2), brentq(lambda z: np.tanh(3 * z) - z, 0.1, 2)))


@BOTH
@pytest.mark.parametrize("guess", [{"volts.y": 0.5}, {"amps.y": 115}, {"amps.u": 0.3}])
def test_a_guess_for_any_signal_picks_a_solution(ambiguous, guess):
    run = ambiguous.simulate(1, dt=1, x0={**guess, "pair.y": [0, 0]})
    assert_close(run["volts.y"], [6 - math.sqrt(31)] * 2)
    assert not run["pair.y"].any()


def test_a_model_tells_of_its_loops_and_their_other_solutions():
    text = str(looped(blocks.Constant(2), blocks.Polynomial([1, 0, 0])).compile())
    assert "back.y -> e.y -> back.y is nonlinear" in text
    assert "back.y = 1, but is also solved by 4 (unstable);" in text
    assert "also solved" not in str(plant().compile())
