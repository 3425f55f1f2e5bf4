"""Blocks made from a function take their widths from the wires and from what it returns."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from wiring import assert_close, chain, fed, run_of

import rgblocks as rg
from rgblocks import blocks

SPIN = np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.5], [0.0, 0.0, -1.0]])


@pytest.mark.parametrize(
    ("function", "u"),
    [
        (lambda u: u[0] * u[1], [2, 3]),
        (lambda u: [u, u**2, 1], 3),
        (np.sin, [1, 2, 3]),
        (lambda u: np.outer(u, u), [1, 2]),
        (lambda u: sorted(u)[1:], [3, 1, 2]),
        (lambda u: (math.sqrt(u - 100), math.log(u)), 104),
        (lambda u: np.linalg.solve([[u[0], u[1]], [u[1], u[0]]], [1, 0]), [2, 1]),
    ],
)
def test_a_function_is_as_wide_as_its_wires_and_its_result(function, u):
    found = run_of(fed(blocks.Function(function), u=u))["b.y"][-1]
    assert_close(np.ravel(found), np.ravel(function(np.array(u, float)[()])))


@settings(derandomize=True, deadline=None, database=None, max_examples=6)
@given(widths=st.lists(st.integers(2, 4), min_size=2, max_size=4), reverse=st.booleans())
def test_a_chain_of_functions_in_subsystems(widths, reverse):
    value, parts = np.arange(widths[0]) + 1.0, {}
    source = blocks.Constant(value)
    for i, rows in enumerate(widths[1:]):
        matrix, inner = np.random.default_rng(i).normal(size=(rows, len(value))), rg.Diagram()
        f = inner.input("u") >> inner.add("f", blocks.Function(matrix.__matmul__))
        inner.output("y", 2 * f)
        parts[name := f"s{9 - i if reverse else i}"], value = inner, 2 * matrix @ value
    assert_close(run_of(chain(source=source, **parts))[f"{name}.y"][-1], value)


@pytest.mark.parametrize("x0", [1.0, [1.0, 1.0, 1.0]])
@pytest.mark.parametrize(
    "function", [lambda x: SPIN @ x, lambda x: [x[1], x[2] / 2 - x[0], -x[2]]], ids=["@", "index"]
)
def test_a_function_in_a_loop_that_nothing_else_sizes(function, x0):
    d = chain(x=blocks.Integrator(x0=x0), f=blocks.Function(function))
    0 + d["f"] >> d["x"]
    assert_close(run_of(d)["x.y"][-1], expm(SPIN).sum(axis=1), 1e-6)


def test_an_elementwise_function_in_a_loop_follows_the_widest_signal():
    d = chain(x=blocks.Integrator(), f=blocks.Function(lambda x: x[::-1]))
    d.add("r", blocks.Constant([1, 2, 1])) - d["f"] >> d["x"]
    assert_close(run_of(d)["x.y"][-1], np.array([1, 2, 1]) * (1 - math.exp(-1)), 1e-6)


def test_inputs_wired_one_element_at_a_time():
    d = rg.Diagram()
    a = d.add("a", blocks.Constant([2, 5]))
    f = d.add("f", blocks.Function(lambda u: u[0] - u[1]))
    ode = d.add("ode", blocks.ODE(lambda t, x, u: u[0] * u[1], 0.0))
    a[1] >> f.u[0], a[0] >> f.u[1], f >> ode.u[0], a[1] >> ode.u[1]
    assert_close(run_of(d)["ode.y"][-1], 15)


def test_dynamics_take_their_input_s_width_from_the_wires():
    ode = blocks.ODE(lambda t, x, u: [u[0] * u[2], u[1]], [0, 0])
    assert_close(run_of(fed(ode, u=[2, 3, 4]))["b.y"][-1], [8, 3])
    steps = blocks.DifferenceEquation(lambda t, x, u: x + u.sum(), 0.0, 0.5)
    assert_close(run_of(fed(steps, u=[2, 3]), dt=0.5)["b.y"], [0, 5, 10])


def test_a_state_feedback_function_is_governed_saved_and_loaded(tmp_path):
    def governed(**widths):
        k, d = rg.Uncertain(2.0, rel=0.1, name="k"), rg.Diagram()
        v = d.add("r", blocks.Constant(2)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.1))
        p = d.add("p", blocks.StateSpace([[0, 1], [0, 0]], [0, 1], np.eye(2)))
        2 * v - (p >> d.add("f", blocks.Function(lambda x: k * x[0] + 3 * x[1], **widths))) >> p
        d.constrain("y", p.y[0], -1, 1)
        return d

    governed(input_width=2, output_width=1).compile().save(tmp_path / "m.npz")
    run = rg.load_model(tmp_path / "m.npz", governed()).simulate(10)
    assert 0.8 < run["p.y"][:, 0].max() <= 1


def test_widths_that_are_given_still_bind():
    with pytest.raises(rg.RgblocksError, match="carries 2 value.*b.u takes 1"):
        fed(blocks.Function(np.sin, 1), u=[1, 2]).compile()
    with pytest.raises(rg.RgblocksError, match="'b'.*returns 2 value.*width 3"):
        fed(blocks.Function(np.sin, output_width=3), u=[1, 2]).compile()


@pytest.mark.parametrize("function", [lambda x: x[0] * x[1], lambda x: np.append(x, 1)])
def test_widths_that_cannot_be_found_name_the_arguments(function):
    d = chain(x=blocks.Integrator(), f=blocks.Function(function))
    d["f"] >> d["x"]
    with pytest.raises(rg.RgblocksError, match="Block 'f'.*input_width and output_width"):
        d.compile()


def test_a_block_of_the_user_s_can_do_the_same():
    class Join(rg.Block):
        inputs, outputs, shares_width = {"a": None, "b": None}, {"y": None}, False

        def output(self, t, x, u):
            return {"y": [u.a, u.b]}

    assert_close(run_of(fed(Join(), a=[1, 2], b=3))["b.y"][-1], [1, 2, 3])
