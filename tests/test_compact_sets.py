"""The forms that keep a set's C small never add a point to it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rgblocks as rg
from rgblocks import blocks
from rgblocks.diagrams import duffing
from rgblocks.governors.c.laws import c_law
from rgblocks.governors.c.row_tables import region_struct
from rgblocks.sets.growth import covering
from rgblocks.sets.hull.coarsening import coarsened
from rgblocks.sets.hull.probes import region_of
from rgblocks.sets.hull_rows import HullRows
from rgblocks.sets.problem import Box


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 20), st.floats(-5, -1), st.booleans())
def test_each_step_of_a_growth_covers_its_share_at_little_cost(seed, views, digits, symmetric):
    rng = np.random.default_rng(seed)
    t = np.arange(80)[:, None, None] + np.linspace(0, 1, views)[:, None]
    units = 10 ** rng.uniform(-9, 9, 3) * [1, 1, 0]
    response = units * np.exp(-rng.uniform(0.05, 0.3, 3) * t) * np.cos(rng.uniform(0, 1, 3) * t)
    ends = np.array([-response, response * (1 if symmetric else 0.3)])
    low, high, tolerances = ends.min(axis=0), ends.max(axis=0), 10**digits * units
    below, above = covering(low, high, tolerances).extents()
    rounding = 1e-13 * units
    assert (np.diff(above, axis=0) >= high[:-1] - rounding).all()
    assert (np.diff(below, axis=0) <= low[:-1] + rounding).all()
    assert (above[-1] <= high[:-1].sum(axis=0) + 1.01 * tolerances).all()
    assert (below[-1] >= low[:-1].sum(axis=0) - 1.01 * tolerances).all()


def test_a_quartic_limit_in_a_wide_box_keeps_its_recursion():
    """It has hundreds of views, and asks for more digits than a growth has."""
    d = rg.Diagram("quartic")
    v = d.add("r", blocks.Constant(0.1)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.5))
    plant = d.add("plant", blocks.StateSpace([[0, 1], [-4, -3]], [0, 4], np.eye(2)))
    y = (v + d.add("w", blocks.Disturbance(-0.03, 0.02)) >> plant).y
    d.constrain("box", y, -30, 30)
    d.constrain("quartic", y[0] ** 2 * y[1] ** 2 - 0.3 * y[0], upper=0.3)
    settings = c_law(d.compile(method="direct").governor()).settings
    assert (settings["REPEATED_ROWS"], settings["FACTORED_ROWS"]) == (1, 0)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.floats(-7, -2))
def test_rounding_only_raises_a_hull_row_and_by_little_at_the_probes(seed, digits):
    rng = np.random.default_rng(seed)
    units = np.append(1.0, 10 ** rng.uniform(-6, 6, 4))
    lines = rng.normal(size=(4, 300, 5)) * 10 ** rng.uniform(-5, 0, (4, 300, 1)) / units
    lines[3, :, 1:] = 0.0
    rows = HullRows(lines, rng.uniform(0, 0.01, (300, 5)) / units, np.zeros(300, int))
    exact = region_of([rows], Box(-units[1:], units[1:]), ["limit"])
    probes = rng.uniform(-1, 1, (40, 4)) * units[1:]
    coarse = coarsened(exact, exact.inner(probes), np.full((1, 40), 10**digits))
    for point in probes:
        before = exact.values(point)
        assert (coarse.values(point) <= before + 10**digits + 0.2 * np.abs(before) + 1e-14).all()
    for point in rng.normal(size=(40, 4)) * units[1:] * 10 ** rng.uniform(-3, 6, (40, 4)):
        size = np.abs(point / units[1:]).sum() + 1
        assert (coarse.values(point) >= exact.values(point) - 1e-14 * size).all()
    packed = [part for part in region_struct(coarse).parts() if part.kind == "hull_line"]
    assert any("doubles" not in line.fields for line in packed)


def test_a_saved_model_keeps_its_recursion_unless_that_gives_other_rows(ready, tmp_path):
    def settings_of(model):
        return c_law(model.governor()).settings

    path = ready("duffing").save(tmp_path / "model.npz")
    assert settings_of(rg.load_model(path, duffing.build())) == settings_of(ready("duffing"))
    arrays = dict(np.load(path))
    key = "roaming/recursion/ahead1/bounds"
    np.savez(path, **{**arrays, key: arrays[key] + 1e-6})
    assert settings_of(rg.load_model(path, duffing.build()))["FACTORED_ROWS"]
    np.savez(path, **{**arrays, key: arrays[key][1:]})
    with pytest.raises(rg.errors.FileError, match="recursion"):
        rg.load_model(path, duffing.build())


def test_rounding_does_not_pick_the_side_of_a_kink():
    """Python and C round differently, and must still propose the same plans."""
    rows = HullRows(
        np.array([[[-1.0, 2, 0]], [[0, 1, -1]]]), np.array([[0, 0, 0.5]]), np.zeros(1, int)
    )
    for off in (-1e-13, 0, 1e-13):
        assert rows.gradients(np.array([1, 0, off]), np.arange(1)).tolist() == [[-1, 2, 0]]
