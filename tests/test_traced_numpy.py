"""NumPy's functions on traced numbers and on signals, against NumPy on plain numbers."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from wiring import assert_close, fed, run_of

import rgblocks as rg
from rgblocks import blocks
from rgblocks.modeling.evaluation import evaluate
from rgblocks.modeling.expressions import Clip, Jump
from rgblocks.modeling.flatten import flatten
from rgblocks.modeling.signal_functions import UFUNCS
from rgblocks.modeling.tracing import elements, expression_of, traced

XS, YS = [-1.0, 0.0, 0.5, 2.0], [3.0, 1.0, 1.5, -2.0]


def through_trace(function, *points):
    """The trace of `function` at each point."""
    symbols = sympy.symbols(f"s:{len(points[0])}")
    results = [expression_of(item) for item in elements(function(traced(symbols)))]
    at = [dict(zip(symbols, map(float, point), strict=True)) for point in points]
    return np.array([[evaluate(expr, values) for expr in results] for values in at])


def system_of(function, width):
    outputs = np.size(function(np.linspace(0.3, 0.9, width)))
    return flatten(fed(blocks.Function(function, width, outputs), u=np.ones(width)))


def assert_traces(function, width=3):
    system = system_of(function, width)
    assert [method.reason for method in system.untraced] == []
    for point in np.random.default_rng(1).uniform(-2, 2, (3, width)):
        values = dict(zip(system.input_signals["b.u"], point, strict=True))
        found = [evaluate(system.equations[y].expr, values) for y in system.signals["b.y"]]
        assert_close(found, np.ravel(function(point)), 1e-10)


@pytest.mark.parametrize("name", UFUNCS)
def test_an_elementwise_function_traces_to_numpys_values(name):
    ufunc, grid = UFUNCS[name], [-10000.1, -2.5, -1.0, -0.375, 0.0, 0.75, 1.0, 3.25]
    points = [(a, b)[: ufunc.nin] for a in grid for b in grid[1:]]
    with np.errstate(all="ignore"):
        points = [point for point in dict.fromkeys(points) if np.isfinite(ufunc(*point))]
    found = through_trace(lambda u: ufunc(*u), *points)[:, 0]
    np.testing.assert_allclose(found, [ufunc(*point) for point in points], rtol=1e-10, atol=1e-11)


def mass_matrix(q):
    return np.array([[3 + np.cos(q), 0.5 * np.cos(q)], [0.5 * np.cos(q), 1.0]])


EVERYDAY = {
    "solve from lists": lambda u: np.linalg.solve([[0, 3 + u[0]], [1, u[1]]], [u[2], 1]),
    "a mass matrix": lambda u: np.linalg.solve(mass_matrix(u[0]), np.array([u[1], -u[2]])),
    "a constant matrix": lambda u: np.linalg.solve(np.eye(9) + 1, np.tile(u, 3)),
    "inv": lambda u: np.linalg.inv(mass_matrix(u[0])) @ u[1:],
    "det": lambda u: np.linalg.det(np.diag([u[0], 2, u[1]]) + np.outer(u, u)),
    "norms": lambda u: [np.linalg.norm(u, order) for order in (None, 1, 3, np.inf, -np.inf)],
    "norm of a list": lambda u: np.linalg.norm([u[0], 1.0]) + np.linalg.norm(u[1]),
    "norms of rows": lambda u: np.linalg.norm(np.outer(u, u), axis=1),
    "polyval": lambda u: np.polyval([1, 0, -2], u) + np.polyval([u[0], 1], u[1]),
    "trace": lambda u: np.trace(np.outer(u, u + 1)),
    "extremes": lambda u: [u.max(), np.min(u), *np.max(np.outer(u, u), axis=1), np.ptp(u)],
    "a mixed array": lambda u: np.maximum(np.sin(np.array([u[0], 1.0])), 0.2),
    "select": lambda u: np.select([u < -1, np.logical_and(u > 0, u < 1)], [-u, u**2], 5),
    "logic": lambda u: np.where(np.logical_or(u > 1, np.logical_not(u > -1)), u, 0),
    "logarithms": lambda u: np.log10(3 + u) + np.cbrt(u) + np.arcsinh(u) + np.arctan2(0, u),
    "a schedule": lambda u: np.interp(u[0], XS, YS) * u,
    "values that are signals": lambda u: np.interp(0.3, [0, 1], [u[0], u[1]]),
    "a table of two inputs": lambda u: np.interp(
        u[0], [0, 1], [np.interp(u[1], XS, YS), np.interp(u[1], XS, XS)]
    ),
    "a periodic table": lambda u: np.interp(3 * u, [4.0, 0.5, -0.5], [1, 2, 4], period=2.5),
}


@pytest.mark.parametrize("name", EVERYDAY)
def test_everyday_numpy_traces_in_a_block(name):
    assert_traces(EVERYDAY[name])


def test_numpy_is_left_as_it_was():
    before = (np.array, np.interp, np.linalg.solve)
    system_of(np.sort, 3)
    assert (np.array, np.interp, np.linalg.solve) == before


QUARTERS = st.integers(-12, 12).map(lambda k: k / 4)


@settings(max_examples=25)
@given(
    table=st.lists(st.tuples(QUARTERS, QUARTERS), min_size=1, max_size=6),
    left=st.none() | QUARTERS,
    right=st.none() | QUARTERS,
)
def test_interp_agrees_at_between_and_beyond_its_points(table, left, right):
    xs, ys = np.array(sorted(table, key=lambda row: row[0])).T
    at = np.concatenate([xs, xs - 0.1, xs + 0.1, [-50, 50]])
    found = through_trace(lambda u: np.interp(u, xs, ys, left, right), *at[:, None])
    np.testing.assert_allclose(found[:, 0], np.interp(at, xs, ys, left, right), atol=1e-10)


def test_a_long_table_has_no_jump_and_no_saturation():
    xs = np.linspace(-3, 3, 300)
    system = flatten(fed(blocks.LookupTable(xs, np.sin(xs)), u=1))
    expr = system.equations[system.signals["b.y"][0]].expr
    assert not system.untraced
    assert not expr.has(Jump, Clip)
    found = evaluate(expr, {system.input_signals["b.u"][0]: 1.234})
    assert_close(found, np.interp(1.234, xs, np.sin(xs)), 1e-12)


def test_a_tables_values_may_be_uncertain():
    k = rg.Uncertain(2.0, rel=0.5, name="k")
    d = fed(blocks.Function(lambda u: np.interp(u, [0, 1], [1, k], left=-k)), u=blocks.Sine(2, 1))
    np.interp(d["u_source"], [0, 1], [1, 2], right=k) >> d.add("wired", blocks.Gain(1))
    run = run_of(d, dt=0.07, parameters={"k": 2.5})
    assert not flatten(d).untraced
    assert_close(run["b.y"], np.interp(run["b.u"], [0, 1], [1, 2.5], left=-2.5))
    assert_close(run["wired.y"], np.interp(run["b.u"], [0, 1], [1, 2], right=2.5))


@settings(max_examples=8)
@given(order=st.integers(1, 6), seed=st.integers(0, 999))
def test_linear_algebra_needs_no_pivot(order, seed):
    def results(u):
        a, b = u[order:].reshape(order, order), u[:order]
        inverse = np.linalg.inv(a).ravel() if order < 5 else []
        return [np.linalg.det(a), *np.linalg.solve(a, b), *inverse]

    generator = np.random.default_rng(seed)
    shuffled = np.roll(np.eye(order), 1, axis=0)
    dense = 4 * shuffled + generator.uniform(-0.6, 0.6, (order, order))
    points = [np.append(generator.normal(size=order), a) for a in (shuffled, dense)]
    assert_close(through_trace(results, *points), [results(point) for point in points], 1e-12)


LONG = np.arange(601.0)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda u: np.interp(u, LONG, LONG**2), "up to 600 points, and this has 601"),
        (lambda u: np.interp(u, [1, 0], [0, 1]), "rising order"),
        (lambda u: np.interp(u, [-9, 9], [0, 1], left=np.nan), "finite"),
        (lambda u: np.interp(0.5, [u - 5, u + 5], [0, 1]), "plain numbers"),
        (lambda u: np.linalg.det(np.eye(7) + u), "up to 6 by 6, and this is 7 by 7"),
    ],
)
def test_what_cannot_be_traced_runs_on_numbers_and_says_why(function, reason):
    d = fed(blocks.Function(function), u=0.4)
    (method,) = flatten(d).untraced
    assert reason in method.reason
    assert_close(run_of(d, dt=1, engine="python")["b.y"], function(0.4))


ON_SIGNALS = {
    "waves": lambda y: np.sin(y[0]) * np.cos(y) + np.tanh(np.negative(y)),
    "roots": lambda y: np.sqrt(abs(y)) + np.abs(y) ** 1.5 + 1 / np.exp(y) + np.cbrt(y),
    "pairs": lambda y: np.arctan2(y[0], 3 + y[1]) + np.hypot(1, y[2]) + np.maximum(y, [0, 1, -1]),
    "norms": lambda y: np.linalg.norm(y) + np.linalg.norm(y[:2], ord=np.inf),
    "reductions": lambda y: np.sum(y) + np.max(y) * np.min(y) + np.mean(y) + np.dot([1, 2, 3], y),
    "tables": lambda y: np.interp(y, XS, YS) + np.interp(y[0], xp=XS, fp=YS, right=4),
    "polynomials": lambda y: np.polyval([1, 0, 2], y) + np.cross(y, [1, 2, 3]),
    "solve": lambda y: np.linalg.solve(np.eye(3) + 1, y),
    "limits": lambda y: np.clip(y, -1, np.inf) + np.clip(y[0], None, 0.5) + y % 5,
}


def test_functions_of_signals_wire_limit_draw_and_replay(in_both_engines, tmp_path):
    d = rg.Diagram("functions")
    y = d.add("source", blocks.Sine(1.9, [0.2, 0.3, 0.9], 0.1))
    for name, function in ON_SIGNALS.items():
        function(y) >> d.add(name, blocks.Gain(1))
        d.constrain(name, np.sum(function(y)), upper=100)
    run = run_of(d, 0.75, dt=0.25)
    assert not flatten(d).untraced
    for name, function in ON_SIGNALS.items():
        expected = np.array([function(row) for row in run["source.y"]])
        assert_close(run[f"{name}.y"], expected)
        assert (
            run.constraints[name].max >= expected.reshape(len(run.t), -1).sum(axis=1).max() - 1e-9
        )
    run.save(tmp_path / "run")
    assert rg.load_run(tmp_path / "run").constraints == run.constraints
    assert rg.replay(tmp_path / "run", tolerance=0).differences == []
    d.draw(tmp_path / "d.dot")
    assert "norm(source.y[:2], inf)" in (tmp_path / "d.dot").read_text()


def test_a_clip_in_a_limit_is_no_saturation():
    d = fed(blocks.Saturation(-9, 9), u=1)
    d.constrain("excess", d["b"] - np.clip(d["b"], -1, 1), -0.5, 0.5)
    system = flatten(d)
    (limit,) = system.constraints
    assert not limit.expr.has(Clip)
    found = [evaluate(limit.expr, {system.signals["b.y"][0]: y}) for y in (-3, 0.5, 4)]
    assert found == [-2, 0, 3]


def test_a_limit_that_cannot_be_traced_is_named():
    d = fed(blocks.Gain(1), u=1)
    d.constrain("load", np.interp(d["b"], LONG, LONG), upper=1)
    with pytest.raises(rg.RgblocksError, match=r"'load' on interp\(b.y, \[601 values.*up to 600"):
        d.compile()


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda y: np.interp(y, [1, 0], [0, 1]), "table for r.y: .*rising order"),
        (lambda y: np.interp(y, [0, 1], [0, 1, 2]), "2 points and 3 values"),
        (lambda y: np.interp(0, y, [0, 1]), "plain numbers"),
        (lambda y: np.maximum(y, np.nan), "maximum beside r.y .*finite"),
        (lambda y: np.hypot(y, np.eye(2)), r"shape \(2, 2\)"),
        (lambda y: np.sum(y, axis=0), "sum takes only a"),
        (lambda y: np.hypot(y, rg.Diagram().add("q", blocks.Constant(1))), "another diagram"),
    ],
)
def test_a_bad_argument_beside_a_signal_is_named(misuse, message):
    with pytest.raises(rg.RgblocksError, match=message):
        misuse(rg.Diagram().add("r", blocks.Constant(1.0)).y)
