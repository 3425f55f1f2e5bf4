"""A trace stands for a method only if the method, called on numbers, agrees with it."""

import itertools
import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from loops import governed
from scipy.special import expit
from wiring import assert_close, chain, run_of

import rgblocks as rg
from rgblocks import blocks, errors


def root_or_zero(u):
    try:
        return math.sqrt(u)
    except ValueError:
        return 0.0


def only_far_away(u):
    try:
        return 5.0 if 2.5 < u - 1e6 < 2.6 else u
    except Exception:
        return u


def no_such_method(u):
    try:
        return u.as_integer_ratio()[0] * 0 + 2 * u
    except AttributeError:
        return u


DECEIVING = {
    "a caught ValueError": root_or_zero,
    "a branch that no trial point takes": only_far_away,
    "a caught AttributeError": no_such_method,
    "a test of the type": lambda u: 2 * u if isinstance(u, float) else u,
    "np.isscalar": lambda u: u**2 if np.isscalar(u) else u,
    "a dict": lambda u: {0.0: 3.0}.get(u, 0.0) + u,
    "nan_to_num": lambda u: np.nan_to_num(np.sqrt(u)),
}


def response(function, start=-2.0):
    run = run_of(chain(u=blocks.Ramp(4.0, 0.0, start), f=blocks.Function(function)), dt=0.125)
    return run["u.y"], run["f.y"]


def lag_behind(function):
    inner = rg.Diagram("inner")
    shaped = inner.input("u") >> inner.add("f", blocks.Function(function))
    inner.output("y", shaped >> inner.add("lag", blocks.TransferFunction([4], [1, 4])))
    d = governed(inner, reference=2.0)
    d.constrain("y", d["plant"].y, -1, 1)
    return d


@pytest.mark.parametrize("function", DECEIVING.values(), ids=DECEIVING)
def test_code_that_tells_a_symbol_from_a_number_runs_on_numbers(function):
    u, y = response(function)
    with np.errstate(all="ignore"):
        assert_close(y, [function(value) for value in u])
    with pytest.raises(errors.ExtractionError, match=r"'plant.f': output\(\) cannot be traced"):
        lag_behind(function).compile()


def counter():
    ticks = itertools.count()
    return lambda t: next(ticks)


def rare_spikes():
    generator = np.random.default_rng(0)
    return lambda t: (
        np.where(t > 0.5, np.where(t < 0.501, 0, 1), 0) * 0 + (generator.uniform() < 0.02)
    )


IMPURE = {
    "NumPy": lambda t: np.random.rand(),
    "Python": lambda t: random.gauss(0, 1),
    "a new generator": lambda t: np.random.default_rng().normal(),
    "rarely": rare_spikes(),
    "in one branch": lambda t: np.where((t > 0.9) & (t < 0.91), np.random.rand(), 0.0),
    "a counter": counter(),
}


@pytest.mark.parametrize("function", IMPURE.values(), ids=IMPURE)
def test_a_source_that_does_not_repeat_varies_and_warns(function):
    with pytest.warns(errors.RgblocksWarning, match="'n'.*not a function of its arguments"):
        model = chain(n=blocks.TimeFunction(function)).compile()
    first, second = (model.simulate(1.0)["n.y"] for _ in range(2))
    assert np.ptp(first) > 0
    assert not np.array_equal(first, second)


def test_a_hidden_memory_is_refused():
    total = [0.0]

    def accumulate(u):
        total[0] += u
        return total[0]

    with pytest.raises(errors.DiagramError, match="'f'.*keeps a value.*states"):
        response(accumulate)


HONEST = {
    "large terms that cancel": (lambda u: (u + 1e9) - 1e9, lambda u: u),
    "and are scaled": (lambda u: 1e3 * ((1e-3 * u + 1e7) - 1e7), lambda u: u),
    "added comparisons": (lambda u: u + 1e-3 * ((u > -9) + (u > -8)), lambda u: u + 2e-3),
    "an inverted comparison": (lambda u: np.where(~(u > 99), u, 0.0), lambda u: u),
    "a steep switch": (lambda u: 1 / (1 + np.exp(-50.5 * (u + 20.3))), lambda u: 1 + 0 * u),
}


@pytest.mark.parametrize(("function", "right"), HONEST.values(), ids=HONEST)
def test_rounding_and_numpy_habits_do_not_make_code_untraced(function, right):
    assert (
        not chain(u=blocks.Ramp(), f=blocks.Function(function)).compile()._compiled.system.untraced
    )
    u, y = response(function)
    assert_close(y, right(u), 1e-5)


def test_a_late_sigmoid_does_not_overflow():
    u, y = response(lambda u: 1 / (1 + np.exp(-50.5 * (u - 20.3))), start=18.25)
    assert_close(y, expit(50.5 * (u - 20.3)))


PARTS = [np.sin, np.tanh, np.abs, np.floor, np.square, np.arctan, lambda a: np.clip(a, -1, 2)]


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(st.sampled_from(PARTS), st.floats(-1e3, 1e3), st.floats(-1e6, 1e6)), max_size=4
    )
)
def test_plain_arithmetic_is_always_traced(steps):
    def function(u):
        for part, gain, shift in steps:
            u = part(gain * (u + shift) - gain * shift) + 0.1 * u
        return u

    assert (
        not chain(u=blocks.Ramp(), f=blocks.Function(function)).compile()._compiled.system.untraced
    )


def test_nominal_inside_a_method_stays_nominal():
    class Mismatch(rg.Block):
        k: object
        outputs = ("y",)

        def output(self, t, x, u):
            return {"y": self.k - rg.nominal(self.k)}

    d = chain(b=Mismatch(rg.Uncertain(2.0, rel=0.5, name="k")))
    assert_close(run_of(d, parameters={"k": 3.0})["b.y"], 1.0)


@pytest.mark.parametrize("reference", [2.0, lambda t: 2 + 0 * t, blocks.Step(0.0, after=2.0)])
def test_another_reference_runs_the_equations_that_were_proved(reference):
    gain = [1.0]
    model = lag_behind(lambda u: gain[0] * u).compile()
    gain[0] = 2.0
    run = model.simulate(3.0, reference=reference)
    assert_close(run["plant.y"], model.simulate(3.0)["plant.y"])
    assert not model.sweep(3.0, reference=reference, workers=1).violated


def test_the_matrices_of_an_open_loop_are_those_that_were_traced():
    gain = [1.0]
    model = chain(
        u=blocks.Constant(1.0), p=blocks.ODE(lambda t, x, u: u - gain[0] * x, [0])
    ).compile()
    gain[0] = 2.0
    assert model.A.tolist() == [[-1.0]]
