"""The prover's enclosures and tubes, against sampled values and SciPy's paths."""

import dataclasses
import functools
import itertools
import math

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from nonlinear_loops import Loop
from scipy.integrate import solve_ivp

import rgblocks as rg
from rgblocks import blocks
from rgblocks.compiler.taping import Taper
from rgblocks.modeling.flatten import flatten
from rgblocks.modeling.operations import OPERATIONS
from rgblocks.sets.tube.kernel import Chart, Kernel, Mode

ARGUMENTS = {"atan2": 2, "Pow": 2, "Max": 2, "Add": 3, "Mul": 3, "Clip": 3, "Select": 3}
BY_NAME = {operation.name: operation for operation in OPERATIONS.values()}
FORMULAS = {
    **{f"a**{k}": lambda a, b, c, k=k: a**k for k in (-3, -2, -1, -0.5, 0.5, 1.5, 2, 2.5, 3, 6)},
    "abs": lambda a, b, c: abs(a),
    "sign": lambda a, b, c: np.sign(a),
    "minimum": lambda a, b, c: np.minimum(a, b),
    "modulo": lambda a, b, c: a % 0.5,
    "table": lambda a, b, c: np.interp(a, [-1, 0, 0.5, 2], [1, -1, 3, 2]),
    "guarded root": lambda a, b, c: np.where(a > 0, np.sqrt(a), b),
    "signed root": lambda a, b, c: np.sign(a) * np.sqrt(abs(a)),
    "root of squares": lambda a, b, c: np.sqrt(a**2 + b**2),
    "power of abs": lambda a, b, c: abs(a) ** 1.5,
    "arcsine at its ends": lambda a, b, c: np.arcsin(np.maximum(np.sin(a), b)),
    "root that cancels": lambda a, b, c: np.sqrt(a) ** 2,
    "quotient": lambda a, b, c: a * b / (1 + c**2),
    "nested": lambda a, b, c: np.exp(np.sin(a * b)) * np.tanh(c - a),
    "constant base": lambda a, b, c: 2.0**a,
}
# A signal's floor brings a disturbance, so it has a test of its own.
CASES = [case for case in (*BY_NAME, *FORMULAS) if case != "Floor"]
# Binary fractions, so that a box can end exactly on a kink or on a domain's edge.
PLACES = np.array([0, 0, 0, 0.5, -0.5, 1, -1, 1.5, 2, -3, 8])
SIZES = np.array([0, 2.0**-20, 2.0**-8, 2.0**-5, 0.125, 0.25, 0.5, 1, 4])
seeds = st.integers(0, 2**32)


@functools.cache
def kernel_of(case):
    """Of a loop with two parameters, whose first state becomes the case's value at a tick."""
    d, formula = rg.Diagram(), FORMULAS.get(case, lambda a, b, c: a)
    step = blocks.DifferenceEquation(
        lambda t, x, u: [formula(*x), 1e-30 * u[0], 0], [0.5] * 3, dt=1.0
    )
    gov = d.add("r", blocks.Constant(0.0)) >> d.add("gov", blocks.ReferenceGovernor(dt=1.0))
    y = (gov >> d.add("map", step)).y
    p, q = (rg.Uncertain(1.0, rel=0.5, name=name) for name in "pq")
    d.constrain("all", p * y[0] + q * y[1] + y[2], upper=1)
    system = flatten(d)
    x = system.state_groups["map.x"]
    # Read through the block's output, each state would have a held copy.
    limit = dataclasses.replace(system.constraints[0], expr=sum([*x, *system.parameters.values()]))
    system = dataclasses.replace(system, constraints=[limit])
    if case in BY_NAME:
        update = BY_NAME[case].symbolic(*x[: ARGUMENTS.get(case, 1)])
        states = [dataclasses.replace(system.states[0], update=update), *system.states[1:]]
        system = dataclasses.replace(system, states=states)
    return Kernel(Taper(system, always=True).taped().tape, np.ones(2))


def truth(case, points):
    """NaN or infinite where there is no value."""
    if case in FORMULAS:
        with np.errstate(all="ignore"):
            return FORMULAS[case](*points.T)

    def value(point):
        try:
            return BY_NAME[case].value(*point[: ARGUMENTS.get(case, 1)])
        except (ValueError, OverflowError):
            return math.nan

    return np.array([value(point) for point in points.tolist()])


def assert_holds(values, middle, radius, where):
    assert np.isfinite(values).all(), where
    assert (np.abs(values - middle) <= radius + 1e-11 * (1 + radius + np.abs(middle))).all(), where


def monomials(p):
    """For rows of parameters, in the order of a tube's centre."""
    pairs = itertools.combinations_with_replacement(p.T, 2)
    return np.column_stack([np.ones(len(p)), *p.T, *(a * b for a, b in pairs)])


def in_the_cube(draw, width):
    grid = list(itertools.product((-1.0, 0.0, 1.0), repeat=width))
    return np.vstack([grid, draw.integers(-16, 17, (20, width)) / 16])


@settings(max_examples=4, phases=[Phase.generate])
@given(seed=seeds)
def test_an_enclosure_holds_every_value_and_is_not_finite_where_one_is_missing(seed):
    draw = np.random.default_rng(seed)
    u = in_the_cube(draw, 3)
    for case, _ in itertools.product(CASES, range(15)):
        half = draw.choice(SIZES, 3)
        middle = draw.choice(PLACES, 3) + half * draw.choice([-1.5, -1, -0.5, 0, 0.25, 1, 2], 3)
        row = kernel_of(case).enclose(np.r_[middle, 0, 1, 1], np.r_[half, 0, 0, 0])[0]
        if np.isfinite(row).all():
            values = truth(case, middle + u * half)
            assert_holds(values, row[0] + u @ row[1:4], row[-1], (case, middle, half))


@pytest.mark.parametrize(("middle", "half"), [(0.3, 1e-4), (1.0, 0.25), (-3.0, 4.0)])
def test_a_floor_is_its_signal_less_a_fraction(middle, half):
    kernel, u = kernel_of("Floor"), np.linspace(-1, 1, 65)
    low, high = kernel.tape.lower[-1], kernel.tape.upper[-1]
    box = np.r_[middle, 0, 0, 0, 1, 1, (low + high) / 2], np.r_[half, [0] * 5, (high - low) / 2]
    row = kernel.enclose(*box)[0]
    assert row[1] == half
    assert_holds(np.floor(middle + u * half), row[0] + u * row[1], np.abs(row[2:]).sum(), middle)


@pytest.mark.parametrize("case", CASES)
def test_a_small_box_away_from_any_kink_has_a_remainder_of_second_order(case):
    middle, half = np.array([0.3, 0.2, 0.7]), np.full(3, 1e-4)
    row = kernel_of(case).enclose(np.r_[middle, 0, 1, 1], np.r_[half, 0, 0, 0])[0]
    (value,) = truth(case, middle[None])
    assert row[0] == pytest.approx(value, rel=1e-6, abs=1e-12)
    assert row[-1] < 1e-5 * (1 + abs(value))


@pytest.mark.parametrize(
    ("case", "middle"),
    [
        ("tan", [math.pi / 2, 0, 0]),
        ("tan", [-7 * math.pi / 2, 0, 0]),
        ("a**-1", [0.003, 0, 0]),
        ("a**-2", [-0.003, 0, 0]),
        ("Pow", [-2, 2, 0]),
    ],
)
def test_a_pole_that_sampling_would_miss_has_no_enclosure(case, middle):
    row = kernel_of(case).enclose(np.r_[middle, 0, 1, 1], np.r_[0.01, 0.01, 0, 0, 0, 0])[0]
    assert not np.isfinite(row).all()


@settings(max_examples=4, phases=[Phase.generate])
@given(seed=seeds)
def test_an_enclosure_follows_the_parameters(seed):
    draw, passed = np.random.default_rng(seed), 0
    chart, p = Chart(np.zeros(3), np.eye(3), 1.0, 1.0), monomials(in_the_cube(draw, 2))
    ways = draw.standard_normal((len(p), 3))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    for case, _ in itertools.product(CASES, range(8)):
        start = draw.choice(SIZES[:-1]) * draw.choice([-1, -0.25, 0, 0, 0.5, 1], (6, 3))
        start[0] += draw.choice(PLACES, 3)
        radius = draw.choice(SIZES[:5])
        tube = kernel_of(case).carry(
            chart,
            start,
            command=np.zeros(1),
            cell=np.array([[1, 1], [0.5, 0.5]]),
            mode=Mode.MEASURE,
            pace=0.3,
            budget=100,
            until=1.0,
            shape=radius**2 * np.eye(3),
        )
        if tube.passed:
            passed += 1
            values = truth(case, p @ start + radius * ways)
            assert_holds(values, p @ tube.centre[:, 0], tube.shape[0, 0] ** 0.5, (case, start))
    assert passed > 4 * len(CASES)


def path(loop, x, v, p, pushes):
    """States and drives, densely, under a disturbance that takes each value for half a period."""
    states, drives, times = [], [], np.linspace(0, loop.period / 2, 9)
    for i, w in enumerate(pushes):
        if i % (2 // loop.ticks) == 0:
            held = loop.control(x, v)

        def drive(x, held=held):
            return held + 0 * x[0] if "sampled" in loop.has else loop.control(x, v)

        def rates(t, x, w=w, drive=drive):
            return loop.rates(x, drive(x), v, p, w)

        piece = solve_ivp(rates, times[[0, -1]], x, t_eval=times, rtol=1e-10, atol=1e-12).y
        x = piece[:, -1]
        states.append(piece)
        drives.append(drive(piece))
    return np.hstack(states), np.hstack(drives)


@settings(max_examples=14, phases=[Phase.generate])
@given(seed=seeds)
def test_a_tube_holds_scipy_s_paths_and_bounds_the_limits_between_its_steps(seed):
    loop, draw = Loop(seed), np.random.default_rng([seed, 2])
    tape = Taper(flatten(loop.diagram()), always=True).taped().tape
    count, size, periods = tape.states, loop.size, int(draw.integers(1, 6))
    into = np.eye(count) + 0.2 * np.triu(draw.uniform(-1, 1, (count, count)))
    into[:, size:] /= 5
    chart = Chart(draw.uniform(-1, 1, count), into, 4.0, 1.0)
    x, v = draw.uniform(-0.7, 0.7, size), draw.uniform(-0.7, 0.7, loop.width)
    radius, own = draw.choice([0, 1e-3, 0.03]), into[:, :size]
    tube = Kernel(tape, np.ones(len(tape.bounds))).carry(
        chart,
        (into @ (np.append(x, np.zeros(count - size)) - chart.origin))[None],
        command=v,
        cell=np.array([tape.lower + tape.half, tape.half]),
        mode=Mode.MEASURE,
        pace=draw.choice([0.1, 0.36, 0.65]),
        budget=10_000,
        until=periods * loop.period,
        shape=radius**2 * own @ own.T,
    )
    assert tube.passed
    back, order = chart.back[:size], [int(name[1:]) for name in tape.parameters]
    shape = back @ tube.shape @ back.T
    assert np.trace(shape) < 1
    for trial in range(4):
        shares = draw.choice([-1, 1, -1, 1, 0.3], len(order))
        way, signs = draw.standard_normal(size), draw.choice([-1, 1], 2 * periods)
        pushes = loop.push * (signs if trial > 1 else np.full(2 * periods, (-1) ** trial))
        start = x + radius * way / np.linalg.norm(way)
        states, drives = path(loop, start, v, 1 + shares * loop.spreads, pushes)
        centre = monomials(shares[None, order])[0] @ tube.centre
        gap = states[:, -1] - chart.origin[:size] - back @ centre
        assert gap @ np.linalg.solve(shape + 1e-16 * np.eye(size), gap) <= 1 + 1e-5
        values = loop.values(states, drives)
        seen = [values[name if name in values else "drive"] for name in tape.limits]
        excess = tape.sides(np.array(seen)).max(axis=1) - tape.bounds
        assert (excess <= tube.excess + 1e-8).all()
