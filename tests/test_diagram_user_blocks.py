"""Blocks that users write: traced, untraceable and faulty."""

import math
import pickle

import numpy as np
import pytest
import scipy.special
from wiring import assert_close, chain, fed, run_of

import rgblocks as rg
from rgblocks import blocks


class Lag(rg.Block):
    tau: float
    inputs = ("u",)
    outputs = ("y",)
    states = {"y": 0.0}
    units = {"y": "V"}

    def derivative(self, t, x, u):
        return {"y": (u.u - x.y) / self.tau}


def custom(**members):
    return type("Custom", (rg.Block,), {"inputs": ("u",), "outputs": ("y",), **members})()


def static(function, **members):
    return custom(output=lambda self, t, x, u: {"y": function(u.u)}, **members)


def test_a_short_class_runs_and_is_extracted():
    model = fed(Lag(0.5), u=1).compile()
    run = model.simulate(1)
    assert_close(run["b.y"], 1 - np.exp(-2 * run.t))
    assert (model.A.tolist(), model.B.tolist(), run.units["b.y"]) == ([[-2]], [[2]], "V")


ON_A_NUMBER = {
    "powers": lambda u: u**2 + 2**u + abs(u) ** 0.5 + 1 / (3 + u),
    "rounding": lambda u: u % 0.7 + u // 0.7 + np.ceil(u) + 5 % (3 + u) + np.sign(u),
    "trigonometry": lambda u: np.arctan2(u, 2) + np.hypot(u, 1) + np.tan(u / 2) + np.deg2rad(u),
    "a shifted tangent": lambda u: np.tan(np.arccos(u / 9) + np.arcsin(1.0)),
    "logic": lambda u: np.where((u > -1) & (u <= 1) | (u > 1.5), u, -u),
    "a guarded root": lambda u: np.sqrt(np.maximum(u, 0)),
    "clip by keyword": lambda u: np.clip(u, a_min=-1, a_max=0.5),
    "math.sin": math.sin,
    "if": lambda u: u if u > 0 else -2 * u,
    "built-ins": lambda u: max(u, 0) + round(u) + int(u),
    "np.interp": lambda u: np.interp(u, [-1, 1], [3, 5]),
    "np.log1p": lambda u: np.log1p(u * u),
    "scipy": scipy.special.erf,
}


@pytest.mark.parametrize("name", ON_A_NUMBER)
def test_any_function_of_a_number_gives_what_it_gives_on_numbers(name):
    run = run_of(fed(static(ON_A_NUMBER[name]), u=blocks.Sine(1.9, 1, 0.1)), dt=0.02)
    assert_close(run["b.y"], [ON_A_NUMBER[name](u) for u in run["b.u"]], 1e-12)


def accumulated(u):
    total = np.zeros(3)
    total += u
    total[1:] *= u[0]
    return total


def written_in_place(u):
    result = np.zeros(3)
    np.multiply(u, 2.0, out=result)
    return result


ON_A_VECTOR = {
    "matrices": lambda u: np.array([[1, u[0], 0], [0, 1, 2], [u[1], 0, 1]]) @ u + u @ np.eye(3),
    "products": lambda u: np.cross(u, [1, 2, 3]) + np.dot(u, u) + np.outer(u, u).sum(axis=0),
    "reductions": lambda u: [np.linalg.norm(u), u.max(), np.mean(u)],
    "shapes": lambda u: np.concatenate([u[::-1][:1], np.diff(np.cumsum(u))]),
    "masks": lambda u: u * (u > 0) + u.clip(-1, 1) + np.any(u > 1),
    "solve": lambda u: np.linalg.solve(np.diag(4 + u), u),
    "sort": np.sort,
    "in place": accumulated,
    "out": written_in_place,
}


@pytest.mark.parametrize("name", ON_A_VECTOR)
def test_any_function_of_a_vector_gives_what_it_gives_on_numbers(name):
    d = fed(blocks.Function(ON_A_VECTOR[name], 3, 3), u=blocks.Sine(1.9, [1, 2, 3], 0.1))
    run = run_of(d, dt=0.05)
    assert_close(run["b.y"], [ON_A_VECTOR[name](u) for u in run["b.u"]], 1e-12)


class Sink(rg.Block):
    """dx/dt = -k sin(x), with a constructor of its own and code that cannot be traced."""

    def __init__(self, k, *extras, start=1.0, **labels):
        self.settings = {"gains": [k]}
        self.extras, self.labels = extras, labels
        self.outputs, self.states = ("x",), {"x": start}

    def derivative(self, t, x, u):
        return {"x": -math.sin(x.x) * float(self.settings["gains"][0])}


def sunk(t, k, start=1.0):
    return 2 * np.arctan(np.tan(start / 2) * np.exp(-k * t))


def test_untraceable_code_gets_each_run_s_parameter_values():
    k = rg.Uncertain(1, rel=0.5, name="k")
    model = fed(Sink(k, start=k)).compile()
    for value in (1.3, 0.6):
        run = model.simulate(1, parameters={"k": value}, dt=0.1)
        assert_close(run["b.x"], sunk(run.t, value, value))


def test_untraceable_code_may_keep_a_parameter_on_its_class_or_in_a_closure():
    k = rg.Uncertain(1, rel=0.5, name="k")
    on_class = custom(k=k, output=lambda self, t, x, u: {"y": math.sin(self.k) * u.u})
    assert_close(run_of(fed(on_class, u=2), parameters={"k": 1.2})["b.y"], 2 * math.sin(1.2))
    in_closure = static(lambda u: k * math.sin(u))
    assert_close(run_of(fed(in_closure, u=2), parameters={"k": 1.2})["b.y"], 1.2 * math.sin(2))


def test_with_arguments_works_on_any_constructor():
    changed = Sink(1.0, "a", "b", colour="red").with_arguments(k=2.0)
    assert (changed.extras, changed.labels) == (("a", "b"), {"colour": "red"})
    run = run_of(fed(changed), dt=0.1)
    assert_close(run["b.x"], sunk(run.t, 2))


def test_extraction_names_the_untraceable_block():
    with pytest.raises(rg.RgblocksError, match=r"'b': derivative\(\) cannot be traced"):
        _ = fed(Sink(1.0)).compile().A


def test_an_untraceable_output_of_the_state_alone_is_no_algebraic_loop():
    block = custom(
        states={"x": 1.0},
        output=lambda self, t, x, u: {"y": math.sin(x.x)},
        derivative=lambda self, t, x, u: {"x": -u.u},
    )
    d = chain(b=block)
    d["b"] >> d["b"]
    run = run_of(d, dt=0.1)
    assert_close(run["b.x"], sunk(run.t, 1))


def test_feedthrough_says_which_inputs_untraceable_code_reads():
    def loop(**members):
        block = custom(
            inputs=("direct", "back"),
            disturbances={"w": rg.Bounds.box(1, 1)},
            output=lambda self, t, x, u: {"y": math.exp(u.direct) + u.w},
            **members,
        )
        d = fed(block, direct=1)
        d["b"] >> d["b"].back
        return d

    assert_close(run_of(loop(feedthrough="direct"))["b.y"], math.e + 1)
    with pytest.raises(rg.RgblocksError, match="b.y -> b.y .*`feedthrough`"):
        loop().compile()


def test_breakpoints_keep_the_solver_from_missing_a_short_pulse():
    pulse = custom(
        inputs=(),
        breakpoints=(0.4, 0.4001),
        output=lambda self, t, x, u: {"y": 1e4 if 0.4 <= t < 0.4001 else 0.0},
    )
    assert_close(run_of(chain(p=pulse, area=blocks.Integrator()), dt=1)["area.y"], [0, 1])


def test_a_latch_makes_a_ball_bounce():
    ball = custom(
        inputs=(),
        states={"y": 1.0, "v": 0.0},
        derivative=lambda self, t, x, u: {"y": x.v, "v": -2.0},
        latch=lambda self, t, x, u: {"v": np.where((x.y < 0) & (x.v < 0), -0.5 * x.v, x.v)},
    )
    run = run_of(chain(b=ball), 1.95, dt=0.15)
    assert_close(run["b.y"], np.where(run.t < 1, 1 - run.t**2, (run.t - 1) * (2 - run.t)))


def test_a_block_is_immutable_and_detached_from_its_arguments():
    given = np.array([1.0, 2.0])
    block = Lag(given)
    given[0] = 9
    assert block.tau.tolist() == block.arguments["tau"].tolist() == [1, 2]
    with pytest.raises(rg.RgblocksError, match="Lag is immutable"):
        block.tau = 3
    with pytest.raises(rg.RgblocksError, match="Lag is immutable"):
        del block.tau
    with pytest.raises(ValueError, match="read-only"):
        block.tau[0] = 3


def test_a_block_with_a_parameter_can_be_pickled():
    block = pickle.loads(pickle.dumps(blocks.Gain([rg.Uncertain(1, rel=0.5, name="k"), 1])))
    assert_close(run_of(fed(block, u=[2, 1]), parameters={"k": 1.5})["b.y"], 4)


def counting(self, t, x, u):
    self.calls = 1
    return {"y": u.u}


def giving(result):
    return lambda self, t, x, u: result


OUTPUT = {"output": giving({"y": 0.0})}
FAULTY = [
    ({}, "gives no 'y'"),
    ({"output": giving(1.0)}, "must return a dict"),
    ({"output": giving({"z": 1.0})}, "no output 'z'"),
    ({"output": giving({"y": [1, 2]})}, "2 value.* width 1"),
    ({"output": giving({"y": None})}, "returns None for 'y'"),
    ({"output": giving({"y": "1"})}, "returns '1' for 'y'"),
    ({"output": giving({"y": math.nan})}, "not a real number"),
    ({"output": lambda self, t, x, u: {"y": u.v}}, "no input 'v'"),
    ({"output": lambda self, t, x, u: {"y": x.v}}, "no state 'v'"),
    ({"output": lambda self, t, x, u: {"y": self.gain}}, "no attribute 'gain'"),
    ({"output": lambda self, x, u: {}}, "positional arguments"),
    ({"output": counting}, "immutable"),
    ({**OUTPUT, "states": {"x": 0}}, "has no equation"),
    ({**OUTPUT, "states": ("x",)}, "states is"),
    ({**OUTPUT, "states": {"x": "zero"}}, "initial value"),
    ({**OUTPUT, "states": {"u": 0}}, "'u' twice"),
    ({**OUTPUT, "states": {"x": 0}, "update": giving({"x": 0})}, "no clock"),
    ({**OUTPUT, "states": {"x": 0}, "derivative": giving({"x": 0}), "dt": 1}, "Remove the dt"),
    ({**OUTPUT, "outputs": 1}, "outputs is 1"),
    ({**OUTPUT, "outputs": {"y": 0}}, "width 0"),
    ({**OUTPUT, "outputs": {"y": 10**9}}, "the limit is"),
    ({**OUTPUT, "units": "V"}, "units is"),
    ({**OUTPUT, "disturbances": {"w": (-1, 1)}}, "rg.Bounds"),
    ({**OUTPUT, "delays": {"old": ("u", 1)}}, "delays is"),
    ({**OUTPUT, "delays": {"old": ("v", 1, 0)}}, "no input 'v'"),
    ({**OUTPUT, "delays": {"old": ("u", 1, [0, 0])}}, "2 values"),
    ({**OUTPUT, "breakpoints": 0.5}, "breakpoints is"),
    ({**OUTPUT, "design_model": lambda self: blocks.Gain(1)}, "rg.DesignModel"),
]


@pytest.mark.parametrize(("members", "message"), FAULTY, ids=[message for _, message in FAULTY])
def test_a_faulty_block_is_named(members, message):
    with pytest.raises(rg.RgblocksError, match=message) as caught:
        chain(r=blocks.Constant(1), culprit=custom(**members)).linearize()
    assert "culprit" in str(caught.value)


def test_a_fault_in_a_branch_that_is_taken_late_is_named():
    d = chain(r=blocks.Ramp(), culprit=static(lambda u: {}["key"] if u > 2 else u))
    with pytest.raises(rg.RgblocksError, match="'culprit': output.*KeyError"):
        run_of(d, 3)


def test_a_faulty_class_is_named():
    with pytest.raises(rg.RgblocksError, match="Custom: .*give a tuple"):
        custom(__annotations__={"gains": list}, gains=[1, 2])
