"""Each law's C against the Python one, on each kind of set."""

import collections
import ctypes
import dataclasses

import daqp
import numpy as np
import pytest
from c_laws import BAD_INPUT, Loaded, Shadowed, address
from hypothesis import given, settings
from hypothesis import strategies as st
from loops import servo

import rgblocks as rg
from rgblocks import blocks, errors
from rgblocks.api.model import Model
from rgblocks.building.cache import library
from rgblocks.governors.c.laws import c_law
from rgblocks.governors.c.source import text_of
from rgblocks.simulation.native.host import Host


def episodes(model, reach, count, knocks=0.01, length=40, tolerance=None):
    """Closed loops from random starts, with jumps in r and knocks out of the set."""
    both, rng, seen = (
        Shadowed(model, Loaded(model)),
        np.random.default_rng(0),
        collections.Counter(),
    )
    A, B, offset = model.A, model.B, model.offset
    states, references = np.split(np.array(reach, float), [len(A)])
    while seen.total() < count:
        x = rng.uniform(-1, 1, len(A)) * states * rng.uniform() ** 2
        r = rng.choice([model.moas.target, rng.uniform(-1, 1, len(references)) * references])
        try:
            v = both.reset(x, r)
        except errors.InadmissibleStateError:
            continue
        for _ in range(length):
            x = (
                A @ x
                + B @ v
                + offset
                + (rng.uniform() < knocks) * rng.normal(size=len(A)) * states / 3
            )
            if rng.uniform() < 0.05:
                r = rng.uniform(-1, 1, len(references)) * references
            v = both.step(x, r)
            there = np.allclose(v, both.target, rtol=0, atol=1e-9)
            seen["fallback" if both.fallback else "there" if there else "held back"] += 1
    assert both.worst() <= (both.tolerance if tolerance is None else tolerance)
    assert seen["held back"] > count / 200
    both.c.step(x * np.nan, r)
    assert both.c.status == BAD_INPUT
    return seen


def kinds_of_row(model):
    return {
        name for name, used in c_law(model.governor()).settings.items() if "ROWS" in name and used
    }


@pytest.mark.parametrize(
    ("name", "method", "reach"),
    [
        ("aircraft", "lifted", [0.26, 0.3, 0.3]),
        ("duffing", "direct", [1.1, 1.0, 1.5]),
        ("multirate", "lifted", [2.5, 1, 2, 2, 3]),
    ],
)
def test_the_scalar_law_on_ready_diagrams(ready, name, method, reach):
    model = ready(name)
    assert model.moas.method == method
    assert min(episodes(model, reach, 1200, knocks=0.02).values()) > 5


def test_a_high_degree_and_a_decay_on_direct_sets():
    d = servo(blocks.ReferenceGovernor(0.8), reference=0.5)
    v, y = d["gov"].v, d["plant"].y[0]
    d.constrain("gaps", (v**2 - 0.09) * (v**2 - 0.16) * (y + 3), -0.002)
    episodes(d.compile(method="direct"), [1, 1, 1.5], 300)


def planar(governor, curved=True, gain=1.0, nonlinear=False):
    """Two lags that a reference each drives, a sum of which is limited."""
    d = rg.Diagram("planar")

    def rates(t, x, u):
        bend = 0.5 * np.sin(x[0]) if nonlinear else 0.5 * x[0]
        return [4 * gain * (u[0] - x[0]), 3 * (u[1] - x[1]) + bend]

    v = d.add("r", blocks.Constant([2.0, -1.5])) >> d.add("gov", governor)
    y = (v >> d.add("plant", blocks.ODE(rates, [0.0, 0.0]))).y
    d.constrain("box", y, -1, 1)
    d.constrain("effort", v - y, -0.4, 0.5)
    d.constrain("sum", y[0] ** 2 + y[1] ** 2 if curved else y[0] - y[1], upper=1.3)
    return d


SAMPLED = {"dt": 0.1, "enforce": "samples"}
GAIN = rg.Uncertain(1.0, rel=0.1, name="gain")


@pytest.mark.parametrize(
    ("diagram", "method", "rows"),
    [
        (planar(blocks.ReferenceGovernor(0.7, **SAMPLED)), "lifted", {"MONOMIAL", "REPEATED"}),
        (planar(blocks.CommandGovernor([1, 9], **SAMPLED)), "lifted", {"MONOMIAL"}),
        (planar(blocks.ExtendedCommandGovernor(2, 0.5, 1.0, dt=0.1)), "direct", {"REPEATED"}),
        (planar(blocks.CommandGovernor(**SAMPLED), False, GAIN), "hull", {"HULL"}),
        (planar(blocks.CommandGovernor(**SAMPLED)), "hull", {"HULL", "FACTORED"}),
    ],
)
def test_two_references_on_each_kind_of_set(diagram, method, rows):
    model = diagram.compile(method=method)
    assert kinds_of_row(model) == {f"{kind}_ROWS" for kind in rows}
    episodes(model, [1, 1, 2, 2], 100, length=20)


def test_round_an_obstacle_also_from_tables_of_rows(ready):
    """A set that an earlier release saved has no recursion."""
    model = ready("vehicle")
    episodes(model, [5, 5, 1, 1, 6, 6], 120)
    compiled, sets = model._compiled, model._compiled.certificate.sets
    bare = {
        k: dataclasses.replace(getattr(sets, k), recursion=None)
        for k in ("any_reference", "steady")
    }
    proved = dataclasses.replace(compiled.certificate, sets=dataclasses.replace(sets, **bare))
    unrolled = Model(dataclasses.replace(compiled, proved=proved))
    assert kinds_of_row(unrolled) == {"MONOMIAL_ROWS", "FACTORED_ROWS"}
    episodes(unrolled, [5, 5, 1, 1, 6, 6], 40)


@pytest.mark.parametrize(
    ("r", "target"),
    [((1e20, 0.3), (4.995, 0.3)), ((-1e300, 1e300), (-4.995, 4.995)), ((2.0, -700.0), (2, -4.995))],
)
def test_a_far_reference_has_the_nearest_safe_target(ready, r, target):
    c = Loaded(ready("vehicle"))
    c.reset([-4, 0, 0, 0], r)
    assert c.target == pytest.approx(target, abs=4e-4)


@pytest.mark.parametrize("kind", [blocks.ReferenceGovernor, blocks.CommandGovernor])
def test_the_predictive_law_with_two_references(kind):
    model = planar(kind(dt=0.1), nonlinear=True).compile(method="predictive")
    episodes(model, [0.5, 0.5, 2, 2], 30, knocks=0, length=30, tolerance=1e-9)


def test_a_scalar_governor_returns_at_once_from_far_along_an_open_set():
    d = rg.Diagram("open")
    v = d.add("r", blocks.Constant(0.0)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.2))
    d.constrain("y", (v >> d.add("lag", blocks.StateSpace(-1, 1, 1))).y, upper=1)
    model = d.compile()
    for governor in (model.governor(), Loaded(model)):
        x, v = np.zeros(1), governor.reset([0.0], 0.0)
        for k in range(200):
            x = model.A @ x + model.B @ v
            v = governor.step(x, -1e9 if k < 4 else 0.5)
            assert x <= 1
        assert v == 0.5


@pytest.mark.parametrize("limit", [[1, 0, 0, 0], [0.2, 0, 1, 0], [1, 1, 1, 0], [1, 0, 0, 0, 1, 0]])
def test_an_odd_limit_that_is_open_below_gives_its_root_as_the_target(limit):
    d = rg.Diagram("odd")
    v = d.add("r", blocks.Constant(3.0)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.5))
    y = v >> d.add("lag", blocks.StateSpace(-1, 1, 1)) >> d.add("curve", blocks.Polynomial(limit))
    d.constrain("curve", y, upper=1)
    model, roots = d.compile(method="hull"), np.roots(np.polysub(limit, [1]))
    (root,) = roots[roots.imag == 0].real
    for governor in (model.governor(), Loaded(model)):
        for r in np.geomspace(1.1 * root, 1e3, 12):
            assert governor.reset([0.0], r) > 0
            assert governor.target == pytest.approx(root, rel=5e-3)


@pytest.mark.parametrize("unit", [1e-4, 1e-3, 1e3, 1e4])
def test_a_far_reference_slides_to_the_corner_whatever_the_units(unit):
    d = rg.Diagram("corner")
    v = d.add("r", blocks.Constant([0.0, 0.0])) >> d.add("gov", blocks.CommandGovernor(**SAMPLED))
    y = (v >> d.add("lags", blocks.StateSpace(-np.eye(2), np.diag([1, 1 / unit]), np.eye(2)))).y
    d.constrain("sum", y[0] + 0.9 * y[1], -1, 1)
    d.constrain("difference", y[1] - 0.3 * y[0], -2, 2)
    model = d.compile()
    corner = np.linalg.solve([[1, 0.9], [-0.3, 1]], [-1, 2]) * [1, unit]
    for governor in (model.governor(), Loaded(model)):
        governor.reset([0, 0], [-1e19, 0.0])
        assert governor.target == pytest.approx(corner, rel=2e-3)


def test_a_row_that_a_qp_keeps_hides_no_row_that_it_breaks():
    """On a hull set the QPs take several rounds, and many rows stay as near as they started."""
    p, d = rg.Uncertain(0.0, lower=-1, upper=1, name="p"), rg.Diagram("kinked")
    A = np.array([[-2, -0.5, -0.7], [0.6, -2.2, 0], [1.1, -0.1, -1.7]]) + p * np.eye(3)[::-1] / 10
    B = np.array([[39, 0.1], [50, 0.37], [14, 0]]) + p * np.array([[2, 0], [1, 0.01], [0, 0]])
    governor = blocks.ExtendedCommandGovernor(4, 0.0, 0.0, dt=0.2)
    v = d.add("r", blocks.Constant([0.0, 0.0])) >> d.add("gov", governor)
    y = (v >> d.add("plant", blocks.StateSpace(A, B, np.eye(3)))).y
    d.constrain("box", y, -1.2, 1.2)
    d.constrain("effort", 3 * v[0] + 0.4 * v[1] - 1.7 * y[0], -1, 1.1)
    episodes(d.compile(method="hull"), [0.2, 0.2, 0.2, 0.08, 6], 100, knocks=0, length=20)


@pytest.mark.parametrize("name", ["aircraft_safe", "vehicle", "reactor"])
def test_a_native_run_governs_without_python(ready, monkeypatch, name):
    model = ready(name)
    python = model.simulate(12 * model.dt, engine="python")
    monkeypatch.setattr("rgblocks.simulation.native.host.decision", None)
    assert "decision" in Host._govern.__code__.co_names
    native = model.simulate(12 * model.dt, engine="native")
    for signal in ("gov.v", "gov.target"):
        assert native[signal] == pytest.approx(python[signal], rel=1e-6, abs=1e-9)


SOLVE = """
int solve(int size, int count, const double *rows, double *u, double *memory)
{
    qp q;
    int solved = 1;
    qp_start(&q, size, count, memory);
    for (; q.count < count && solved; solved = q.count % 3 && q.count < count ? 1 : qp_solve(&q)) {
        assign(qp_row(&q, q.count), rows + q.count * (size + 1), size + 1);
        qp_scale(qp_row(&q, q.count++), size);
    }
    assign(u, q.u, size);
    return solved;
}
"""


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(1, 30), st.floats(-1, 2))
def test_the_qp_solver_agrees_with_daqp(seed, size, count, room):
    """Rows come a few at a time, and some are repeated or nearly so."""
    head = "#include <float.h>\n#define MAX_UNKNOWNS 8\n#define QP_ROUNDS 20\n"
    source = head + "".join(map(text_of, ("law.h", "numbers.c", "qp.c"))) + SOLVE
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(count, size + 1)) + room * np.eye(size + 1)[-1]
    rows = np.vstack([rows, rows[::3], rows[::4] * (1 + 1e-4 * rng.normal(size=size + 1))])
    u, memory = np.zeros(size), np.zeros(1000)
    solve = library({"qp.c": source}, "qp.c").solve
    solved = solve(ctypes.c_int(size), ctypes.c_int(len(rows)), *map(address, (rows, u, memory)))
    A, b = rows[:, :-1].copy(), rows[:, -1].copy()
    expected, _, flag, _ = daqp.solve(np.eye(size), np.zeros(size), A, b, primal_tol=1e-10)
    assert solved == (flag > 0)
    if solved:
        assert u == pytest.approx(expected, rel=1e-6, abs=1e-7)
