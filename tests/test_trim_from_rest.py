"""Trim from starts where a slope is zero or infinite, against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from wiring import chain, fed

import rgblocks as rg
from rgblocks import blocks


def states(diagram, **options):
    return list(diagram.trim(**options).x.values())


def near(expected):
    return pytest.approx(expected, rel=1e-7, abs=1e-12 * np.abs(expected).max())


def signed_root(x):
    return np.sign(x) * np.sqrt(abs(x))


def row_of_tanks(t, x, u):
    """The last state is the first tank."""
    flows = [np.sqrt(x[0]), *(np.sqrt(x[i + 1] - x[i]) for i in range(len(x) - 1)), u[0]]
    return [flows[i + 1] - flows[i] for i in range(len(x))]


def maglev(t, x, u):
    gap, speed, current = x
    return [speed, 9.81 - 2e-3 * (current / gap) ** 2, (u[0] - 10 * current) / 0.05]


MAGLEV_GAP = 0.7 * math.sqrt(2e-3 / 9.81)
PLANTS = {
    "drag": (lambda t, x, u: (u - 0.4 * x * abs(x)) / 1200, 500, [1250**0.5]),
    "drag in reverse": (lambda t, x, u: (u - 0.4 * x * abs(x)) / 1200, -500, [-(1250**0.5)]),
    "the root that a run reaches": (lambda t, x, u: x**2 - u, 4, [-2]),
    "tank": (lambda t, x, u: u - np.sqrt(x), 1, [1]),
    "untraced tank": (lambda t, x, u: u[0] - math.sqrt(x[0]), 3, [9]),
    "guarded tank": (lambda t, x, u: u - np.sqrt(np.maximum(x, 0)), 3, [9]),
    "tank that stays empty": (lambda t, x, u: u - np.sqrt(x), 0, [0]),
    "one of two stays empty": (lambda t, x, u: [u[0], 0] - np.sqrt(x), 2, [4, 0]),
    "row of tanks": (row_of_tanks, 2, [4, 8, 12, 16, 20, 24]),
    "two-way valve": (
        lambda t, x, u: [u[0] - (q := signed_root(x[0] - x[1])), q - signed_root(x[1])],
        0.5,
        [0.5, 0.25],
    ),
    "cubic spring": (lambda t, x, u: [x[1], u[0] - 2 * x[0] ** 3 - x[1]], -16, [-2, 0]),
    "radiation": (lambda t, x, u: u - 5.67e-8 * x**4, 1361, [(1361 / 5.67e-8) ** 0.25]),
    "logarithm": (lambda t, x, u: u - np.log(x), 3, [math.e**3]),
    "constant power": (lambda t, x, u: u / x - 0.4 * x**2, 50e3, [50]),
    "backlash": (lambda t, x, u: [x[1], u[0] - x[1] - x[0] + np.clip(x[0], -9, 9)], 2, [11, 0]),
    "maglev": (maglev, 7, [MAGLEV_GAP, 0, 0.7]),
}


@pytest.mark.parametrize("name", PLANTS)
def test_a_plant_from_rest(name):
    rates, u, expected = PLANTS[name]
    assert states(fed(blocks.ODE(rates, np.zeros(len(expected))), u=u)) == near(expected)


@pytest.mark.parametrize("name", ["drag", "tank", "row of tanks", "cubic spring", "maglev"])
def test_the_input_for_a_target_from_rest(name):
    rates, u, expected = PLANTS[name]
    d = fed(blocks.ODE(rates, np.zeros(len(expected))), u=0)
    d.add("unused", blocks.Constant(0))
    point = d.trim({"b.y[0]": expected[0]})
    assert point.u == {"u_source.y": near(u), "unused.y": 0}
    assert list(point.x.values()) == near(expected)


@settings(derandomize=True, deadline=None, database=None, max_examples=10)
@given(
    power=st.sampled_from([0.25, 0.5, 1.5, 2, 3, 5]),
    exponents=st.tuples(*[st.integers(-6, 6)] * 3),
)
def test_any_power_law_in_any_units(power, exponents):
    size, drive, pace = (10.0**exponent for exponent in exponents)
    plant = blocks.ODE(lambda t, x, u: pace * (u / drive - (x / size) ** power), 0.0)
    assert states(fed(plant, u=2 * drive)) == near([size * 2 ** (1 / power)])


def test_a_magnet_under_its_controller():
    d = chain(pid=blocks.PID(900, 50, 20), magnet=blocks.ODE(maglev, np.zeros(3)))
    d["magnet"].y[0] - d.add("r", blocks.Constant(MAGLEV_GAP)) >> d["pid"]
    x = d.trim().x
    assert [x["magnet.x[0]"], abs(x["magnet.x[2]"])] == near([MAGLEV_GAP, 0.7])


@pytest.mark.parametrize(("r", "dt"), [(3.0, None), (-3.0, 0.1)])
def test_a_loop_that_starts_in_a_dead_zone_or_saturated(r, dt):
    for gain in (0.1, 100.0):
        d = chain(
            pi=blocks.PID(gain, 1, dt=dt),
            gap=blocks.DeadZone(-20, 20),
            limit=blocks.Saturation(-10, 10),
            plant=blocks.ODE(lambda t, x, u: u - x * abs(x), 0.0),
        )
        d.add("r", blocks.Constant(r)) - d["plant"] >> d["pi"]
        run = d.compile().simulate(0.3, x0=d.trim().x, dt=0.1)
        assert run["plant.y"].tolist() == near([r] * 4)
        assert run["pi.y"][-1] == near(math.copysign(29, r))


def test_a_discrete_tank_and_a_table_that_starts_level():
    tank = blocks.DifferenceEquation(lambda t, x, u: x + 0.1 * (u - np.sqrt(x)), 0.0, 0.1)
    d = chain(u=blocks.Constant(0), valve=blocks.LookupTable([40, 90], [0, 5]), tank=tank)
    assert d.trim({"tank.y": 4}).u["u.y"] == near(60)


def test_several_dead_bands_of_very_different_widths():
    widths = np.array([0.002, 7.0, 4000.0])

    def rates(t, x, u):
        past = abs(u) / widths - 1
        return np.sign(u) * np.where(past < 0, 0, np.minimum(past, 0.5)) - x

    d = fed(blocks.ODE(rates, np.zeros(3), 3), u=np.zeros(3))
    found = d.trim({"b.y": [0.1, -0.2, 0.3]}).u
    assert list(found.values()) == near(widths * [1.1, -1.2, 1.3])


@pytest.mark.parametrize(
    ("rates", "start"),
    [(lambda t, x, u: -u - np.sqrt(x), 1e8), (lambda t, x, u: u + x**2, 0.0)],
)
def test_no_steady_state_is_made_up(rates, start):
    with pytest.raises(rg.RgblocksError, match="No steady state.*b.x"):
        fed(blocks.ODE(rates, start), u=1e-3).trim()


def test_equations_that_have_no_value_anywhere_name_their_block():
    with pytest.raises(rg.RgblocksError, match="block 'b' have no value"):
        fed(blocks.ODE(lambda t, x, u: np.sqrt(-u - x**2), 0.0), u=1).trim()
