"""Signal arithmetic, widths, subsystems, constraints and replace()."""

import itertools

import numpy as np
import pytest
from wiring import assert_close, chain, fed, run_of

import rgblocks as rg
from rgblocks import blocks

M = np.array([[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]])
FORMULAS = {
    "numbers": lambda a, v: 1 - (2 * a + 3) / 4 + a**2 - 1 / a + 2**a + (+a),
    "NumPy scalars on the left": lambda a, v: np.float64(2) * a - (np.int64(1) - a),
    "arrays on the left": lambda a, v: np.array([1, 2]) * v + (np.ones(2) - v),
    "a scalar with a vector": lambda a, v: a * v - a,
    "a matrix": lambda a, v: M @ v,
    "a matrix on the right": lambda a, v: v @ M.T,
    "an inner product": lambda a, v: v @ v,
    "elements": lambda a, v: v[0] * v[-1] + (M @ v)[1:] + v[::-1],
    "a sum": lambda a, v: sum([a, v[0], -v[1]]),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_signal_arithmetic_is_numpy_s(name):
    d = rg.Diagram()
    a, v = d.add("a", blocks.Constant(1.5)), d.add("v", blocks.Constant([2, -3]))
    FORMULAS[name](a, v) >> d.add("out", blocks.Gain(1))
    assert_close(run_of(d, dt=1)["out.y"][0], FORMULAS[name](1.5, np.array([2.0, -3.0])), 1e-15)


def test_a_parameter_takes_part_in_signal_arithmetic():
    k, d = rg.Uncertain(1, rel=0.5, name="k"), chain(v=blocks.Constant([2, 5]))
    v = d["v"]
    k * v + [k, 1] @ v + k / (v[1] - v[0]) >> d.add("out", blocks.Gain(1))
    assert_close(run_of(d, parameters={"k": 1.5})["out.y"][0], [11.5, 16])


def servo(controller=None, reference=1.0):
    d = rg.Diagram("servo")
    r = d.add("r", blocks.Constant(reference))
    pid, plant = d.add("pid", controller or blocks.Gain(2)), d.add("plant", blocks.Integrator())
    r - plant.y >> pid >> plant
    d.constrain("effort", pid.y, upper=10)
    return d


@pytest.mark.parametrize("reference", [1.0, [1.0, -2.0, 3.0]])
def test_a_width_spreads_round_a_feedback_loop(reference):
    run = run_of(servo(reference=reference), dt=0.1)
    assert_close(run["plant.y"], np.multiply.outer(1 - np.exp(-2 * run.t), reference))


def test_a_width_comes_from_the_elements_that_are_wired():
    d = chain(r=blocks.Constant([1, 2]))
    k = d.add("k", blocks.Gain(10))
    d["r"] >> k.u[1:3]
    -d["r"][1] >> k.u[0]
    assert run_of(d)["k.y"][0].tolist() == [-20, 10, 20]


def test_a_width_comes_from_downstream():
    d = chain(x=blocks.Integrator(1.0), k=blocks.Gain([[0, 1], [-1, 0]]))
    d["k"] >> d["x"]
    assert_close(run_of(d)["x.y"][-1], [np.cos(1) + np.sin(1), np.cos(1) - np.sin(1)])


MISWIRED = [
    (lambda d: d["v"] + d["w"] >> d["k"], "widths 2 and 3"),
    (lambda d: M @ d["w"] >> d["k"], "'k_u' cannot compute"),
    (lambda d: np.ones((2, 1)) * d["v"] >> d["k"], "Use @ with a matrix"),
    (lambda d: d["v"][2] >> d["k"], "v.y has width 2"),
    (lambda d: d["v"][0.5], "integer or a slice"),
    (lambda d: d["v"][::0], "integer or a slice"),
    (lambda d: d["v"] + "a", "combined with v"),
    (lambda d: list(d["v"]), "Index it"),
    (lambda d: 1.0 >> d["k"], "blocks.Constant"),
    (lambda d: d["v"] >> blocks.Gain(1), r"Diagram.add\(\)"),
    (lambda d: d["k"].u >> d["k"], "k.u is not an output"),
    (lambda d: d["v"] >> d["k"].y, "k.y is not an input"),
    (lambda d: d["k"] >> d["v"], "'v' has 0 free inputs"),
    (lambda d: d["v"] >> d.add("s", blocks.Sum()), "s.u1, s.u2"),
    (lambda d: d.add("p", blocks.Aircraft()) >> d["k"], "p.alpha, p.alpha_dot"),
    (lambda d: d.add("g", blocks.Gain), "'g'.*Call it"),
    (lambda d: d.add("a.b", blocks.Gain(1)), "without a dot"),
    (lambda d: d["kk"], "Did you mean 'k'"),
    (lambda d: d.constrain("c", d["v"]), "'c' has no limit"),
    (lambda d: d.constrain("c", d["v"], 1, 0), "'c': lower=1 is above"),
    (lambda d: d.constrain("c", d["v"], np.nan), "'c': a bound is NaN"),
    (lambda d: d.constrain("c", d["v"] >> d["k"], [1, 2, 3]), "'c' on k.y does not fit"),
]


@pytest.mark.parametrize(("attempt", "message"), MISWIRED, ids=[m for _, m in MISWIRED])
def test_a_wiring_fault_is_named(attempt, message):
    d = rg.Diagram()
    d.add("v", blocks.Constant([1, 2]))
    d.add("w", blocks.Constant([1, 2, 3]))
    d.add("k", blocks.Gain(1))
    with pytest.raises(rg.RgblocksError, match=message):
        _ = attempt(d), d.compile()


def test_an_uncertain_limit_holds_at_its_tightest():
    k, d = rg.Uncertain(2, rel=0.5), chain(v=blocks.Constant([0, 0]))
    d.constrain("c", d["v"], lower=-k, upper=[k, 2 * k + 1])
    limits = {name: (c.lower, c.upper) for name, c in run_of(d).constraints.items()}
    assert limits == {"c[0]": (-1, 1), "c[1]": (-1, 3)}


def lag():
    d = rg.Diagram("lag")
    u, x = d.input("u"), d.add("x", blocks.Integrator())
    u - x >> d.add("rate", blocks.Gain(1)) >> x
    d.output("y", x)
    d.constrain("level", x, upper=5)
    return d


def nested(reference=1.0):
    pair, one = rg.Diagram("pair"), lag()
    pair.output("y", pair.input("u") >> pair.add("first", one) >> pair.add("second", one))
    return chain(r=blocks.Constant(reference), pair=pair)


def test_nested_and_reused_subsystems_have_dotted_names_and_states_of_their_own():
    run = run_of(nested(), x0={"pair.second.x.x": 2}, dt=0.1)
    decay = np.exp(-run.t)
    assert_close(run["pair.first.y"], 1 - decay)
    assert_close(run["pair.y"], 1 + (1 - run.t) * decay)
    assert_close(run["pair.second.x.y"], run["pair.y"])
    assert_close(run["pair.u"], 1)
    assert run.constraints["pair.second.level"].max == 2


def test_one_subsystem_serves_two_widths():
    d, one = rg.Diagram(), lag()
    d.add("a", blocks.Constant(1)) >> d.add("narrow", one)
    d.add("b", blocks.Constant([1, 2])) >> d.add("wide", one)
    run = run_of(d, dt=0.1)
    assert_close(run["wide.y"], np.outer(run["narrow.y"], [1, 2]))


def test_later_edits_reach_neither_a_subsystem_nor_a_model():
    inner = lag()
    d = chain(r=blocks.Constant(1), sub=inner)
    inner.add("loose", blocks.Gain(1))
    model = d.compile()
    d.add("loose", blocks.Gain(1))
    assert "loose" not in d.block("sub").arguments["diagram"].blocks
    assert_close(model.simulate(1)["sub.y"][-1], 1 - np.exp(-1))


def test_a_subsystem_s_loose_input_is_named():
    with pytest.raises(rg.RgblocksError, match="Input sub.u is not connected"):
        chain(sub=lag()).compile()


def test_the_graph_has_a_node_a_block_and_an_edge_a_wire():
    graph = chain(r=blocks.Constant(1), k=blocks.Gain(2), sub=lag()).graph
    assert list(graph.edges()) == [("r", "k"), ("k", "sub")]


def test_replace_keeps_wires_and_constraints_and_leaves_the_original():
    d = servo()
    swapped = run_of(d.replace("pid", blocks.PID(3)))
    original = run_of(d)
    assert_close(swapped["plant.y"], 1 - np.exp(-3 * swapped.t))
    assert_close(original["plant.y"], 1 - np.exp(-2 * original.t))
    assert (swapped.constraints["effort"].max, original.constraints["effort"].max) == (3, 2)


def test_replace_takes_a_port_map():
    d = servo().replace("pid", blocks.StateFeedback(-4), ports={"u": "x", "y": "u"})
    run = run_of(d)
    assert_close(run["plant.y"], 1 - np.exp(-4 * run.t))
    assert run.constraints["effort"].max == 4


def test_a_port_map_may_swap_two_ports():
    d = fed(blocks.Sum("+-"), u1=5, u2=3).replace("b", blocks.Sum("+-"), {"u1": "u2", "u2": "u1"})
    assert_close(run_of(d)["b.y"], -2)


def test_the_new_block_may_use_fewer_inputs():
    d = fed(blocks.DynamicInversion(1, 1), r=5, y=3, y_dot=7, estimate=9)
    assert_close(run_of(d.replace("b", blocks.SetpointPID(4)))["b.u"], 8)


def test_replace_reaches_into_a_subsystem_and_changes_only_that_use():
    d = nested()
    run = run_of(d.replace("pair.first.rate", blocks.Gain(2)), dt=0.1)
    assert_close(run["pair.y"], (1 - np.exp(-run.t)) ** 2)
    assert d.block("pair.first.rate").k == 1


def test_a_subsystem_may_replace_a_block():
    run = run_of(servo().replace("plant", lag()), dt=0.1)
    assert_close(run["plant.y"], 2 / 3 * (1 - np.exp(-3 * run.t)))


@pytest.mark.parametrize(
    ("name", "block", "ports", "message"),
    [
        ("pid", blocks.SetpointPID(1), None, r"needs an output 'y'.*SetpointPID \(r, y\) -> \(u\)"),
        ("pid", blocks.Sum("+-"), None, "no wire fits its input 'u1'.*ports="),
        ("pid", blocks.Gain(1), {"e": "u"}, "'pid' has no port 'e'"),
        ("pid", blocks.Gain(1), {"u": "e"}, "'pid' has no port 'e'"),
        ("pdi", blocks.Gain(1), None, "Did you mean 'pid'"),
        ("pid.k", blocks.Gain(1), None, "'pid' is no subsystem"),
    ],
)
def test_replace_explains_a_mismatch(name, block, ports, message):
    with pytest.raises(rg.RgblocksError, match=message):
        servo().replace(name, block, ports)


def test_replace_names_a_constraint_that_would_lose_its_signal():
    d = servo()
    d.constrain("inner", d["plant"].x, upper=2)
    with pytest.raises(rg.RgblocksError, match="constraint 'inner' needs 'x'"):
        d.replace("plant", blocks.Gain(1))


def test_the_order_of_adding_and_wiring_changes_nothing():
    parts = {
        "w": blocks.Noise(1, 0.1),
        "pid": blocks.PID(1, 2, lower=-1, upper=1, dt=0.05, offset=0.01),
        "plant": blocks.StateSpace(-1, [1, 2], 1),
    }
    wires = [
        lambda d: -d["plant"] >> d["pid"],
        lambda d: 2 * d["pid"] >> d["plant"].u[0],
        lambda d: 3 * d["w"] >> d["plant"].u[1],
    ]
    results = []
    for names, order in zip(*map(itertools.permutations, (parts, wires)), strict=True):
        d = rg.Diagram()
        for name in names:
            d.add(name, parts[name])
        for wire in order:
            wire(d)
        run = run_of(d)
        results.append({name: run[name].tolist() for name in run})
    assert all(result == results[0] for result in results)


def test_a_vector_algebraic_loop_with_a_parameter():
    k = rg.Uncertain(1, rel=0.5, name="k")
    G = np.random.default_rng(0).normal(size=(3, 3))
    d = chain(g=blocks.Gain(G), k=blocks.Gain(k), hold=blocks.Gain(0.5))
    d.add("r", blocks.Constant([1, 2, 3])) - d["hold"] >> d["g"]
    expected = np.linalg.solve(np.eye(3) + 0.6 * G, G @ [1, 2, 3])
    assert_close(run_of(d, parameters={"k": 1.2}, dt=1)["g.y"][0], expected, 1e-12)


def test_an_algebraic_loop_whose_gain_is_a_signal():
    d = rg.Diagram()
    t, y = d.add("t", blocks.Ramp()), d.add("y", blocks.Gain(1))
    1 - t * y >> y
    run = run_of(d, dt=0.1)
    assert_close(run["y.y"], 1 / (1 + run.t), 1e-14)


def test_an_algebraic_loop_through_a_hold_is_solved_at_the_ticks():
    d = chain(error=blocks.Gain(1), hold=blocks.ZeroOrderHold(0.5))
    d.add("t", blocks.Ramp()) - d["hold"] >> d["error"]
    run = run_of(d, dt=0.25)
    assert_close(run["hold.y"], [0, 0, 0.25, 0.25, 0.5])
    assert_close(run["error.y"], run.t - run["hold.y"])


def test_an_algebraic_loop_is_solved_in_any_units():
    d = chain(up=blocks.Gain(1e12), down=blocks.Gain(3e-12))
    1 - d["down"] >> d["up"]
    assert_close(run_of(d)["down.y"], 0.75, 1e-14)


def test_an_algebraic_loop_whose_gain_is_a_function_of_signals_and_parameters():
    k = rg.Uncertain(1, lower=1, upper=4, name="k")
    d = chain(t=blocks.Ramp(), limit=blocks.Saturation(0, 0.5))
    y = d.add("y", blocks.Gain(np.sqrt(k) / (1 + k)))
    1 - d["limit"] * y >> y
    run = run_of(d, dt=0.25, parameters={"k": 4})
    assert_close(run["y.y"], 0.4 / (1 + 0.4 * run["limit.y"]), 1e-14)


def test_a_long_formula_runs_and_a_longer_one_is_refused():
    d = chain(r=blocks.Constant(1))
    sum([d["r"]] * 150) >> d.add("out", blocks.Gain(1))
    assert_close(run_of(d, dt=1)["out.y"], 150)
    with pytest.raises(rg.RgblocksError, match="starts with r.y is over 150.*blocks.Sum"):
        sum([d["r"]] * 1000)


@pytest.mark.parametrize(
    "misuse",
    [np.sort, np.isnan, float, lambda y: y <= 1, lambda y: np.ones(1) < y],
)
def test_a_function_of_a_signal_is_sent_to_a_block(misuse):
    signal = rg.Diagram().add("r", blocks.Constant(1.0)).y
    with pytest.raises(rg.RgblocksError, match="r.y takes only .*blocks.Function"):
        misuse(signal)
