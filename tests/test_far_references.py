"""References of any finite size, and loops that work far from zero."""

import functools

import numpy as np
import pytest
from c_laws import OK, Loaded
from hypothesis import given, settings
from hypothesis import strategies as st
from loops import SERVO, governed, servo

from rgblocks import blocks
from rgblocks.governors import ScalarGovernor

LAWS = {
    "scalar": blocks.ReferenceGovernor(),
    "decay": blocks.ReferenceGovernor(0.9),
    "command": blocks.CommandGovernor(),
    "extended": blocks.ExtendedCommandGovernor(3, 0.5),
}
HUGE = [1e9, -1e13, 1e16, -1e20, 1e155, -1.7e308, 1.7e308]
EDGE = 0.999


def follow(model, x, references, in_c=True):
    """The governor, x and v after each sample. The C must agree."""
    governor, c = model.governor(), Loaded(model)
    # Rounding at a far origin is no small share of a QP's set.
    near = 1e-9 if isinstance(governor, ScalarGovernor) else 1e-5 + 1e4 * np.spacing(abs(x[0]))
    for k, r in enumerate(references):
        law = "step" if k else "reset"
        v = getattr(governor, law)(x, r)
        assert not governor.fallback
        if in_c:
            assert (getattr(c, law)(x, r), c.status) == (pytest.approx(v, abs=near, rel=1e-15), OK)
            c.plan[:] = governor.plan
        yield governor, x, v
        x = model.A @ x + model.B @ v + model.offset


@pytest.mark.parametrize("name", LAWS)
def test_a_huge_r_aims_for_the_edge(name):
    model = servo(LAWS[name], reference=1e300).compile()
    assert model.moas.target[0] == pytest.approx(1.1 * EDGE, abs=3e-4)
    references = np.repeat(HUGE, 12)
    steps = follow(model, np.zeros(2), references)
    for r, (governor, x, _) in zip(references, steps, strict=True):
        assert governor.target[0] == pytest.approx(np.sign(r) * 1.1 * EDGE, abs=3e-4)
        assert governor.design.steady.contains(governor.target)
        assert governor.limited
        assert not governor.design.steady.contains(governor.target + np.sign(r) * 1e-7)
        assert abs(x[0]) <= 1.1


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("r", [1e16, -1.7e308])
def test_a_huge_r_that_is_safe_is_approached_at_the_rate_allowed(name, r):
    d = governed(blocks.StateSpace(-1, 1, 1), LAWS[name])
    d.constrain("push", d["gov"].v - d["plant"], -0.5, 0.5)
    for governor, x, v in follow(d.compile(), np.zeros(1), [r] * 20):
        assert governor.target[0] == r
        assert 0.2 < np.sign(r) * (v[0] - x[0]) <= 0.5 + 1e-9


@functools.cache
def lags(shape, name="command"):
    count = 3 if shape in ("box", "cylinder") else 2
    eye = np.eye(count)
    d = governed(blocks.StateSpace(-eye, eye, eye), LAWS[name], [0.0] * count)
    y = d["plant"].y
    d.constrain("box", y[1] if shape == "strip" else y, -1, 1)
    if shape in ("disc", "cylinder"):
        d.constrain("disc", y[0] ** 2 + y[1] ** 2, upper=0.25)
    if shape == "cut":
        d.constrain("cut", y[0] + y[1], -1, 1)
    return d.compile(method="direct")


def target(model, r, sizes=1.0):
    governor = model.governor()
    governor.reset(np.zeros(len(r)), r)
    governor.step(np.zeros(len(r)), r)
    assert governor.design.steady.contains(governor.target)
    assert governor.design.region.contains(np.append(np.zeros(len(r)), governor.plan))
    c = Loaded(model)
    c.reset(np.zeros(len(r)), r)
    assert c.target / sizes == pytest.approx(governor.target / sizes, abs=2e-4)
    return governor.target


ANY_SIZE = st.builds(
    lambda digits, power: digits * 10.0**power,
    st.floats(-1.7, 1.7),
    st.sampled_from([0, 1, 3, 5, 6, 8, 12, 16, 20, 100, 308]),
)


@settings(max_examples=25)
@given(r=st.tuples(ANY_SIZE, ANY_SIZE, ANY_SIZE), name=st.sampled_from(["scalar", "command"]))
def test_the_nearest_point_of_a_box_is_r_clipped(r, name):
    np.testing.assert_allclose(target(lags("box", name), r), np.clip(r, -EDGE, EDGE), atol=1e-6)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("size", [1e2, 1e7, 1e16, 4e307])
def test_a_far_vector_goes_to_the_nearest_point_of_other_shapes(name, size):
    rim = np.array([0.3, -0.4]) * EDGE**0.5
    for shape, r, nearest in [
        ("disc", [3 * size, -4 * size], rim),
        ("cylinder", [3 * size, -4 * size, 0.3], [*rim, 0.3]),
        ("strip", [size, -size], [size, -EDGE]),
        ("cut", [2 * size, size], [EDGE, 0]),
        ("cut", [size, size + 0.5], EDGE / 2 + np.array([-1, 1]) * (size + 0.5 - size) / 2),
    ]:
        np.testing.assert_allclose(target(lags(shape, name), r), nearest, atol=5e-4, err_msg=shape)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("origin", [1e6, 1e9, -3e10])
def test_a_far_origin_changes_nothing_but_the_rounding(name, origin):
    def loop(centre):
        d = governed(blocks.StateSpace(*SERVO, np.eye(2)), LAWS[name], centre + 0.2)
        d.constrain("travel", d["plant"].y[0], centre - 1, centre + 1)
        return d.compile(method="direct")

    offsets = np.repeat([0.2, 5, -5, 0.6, 1e20, -0.3], 40)
    near = follow(loop(0.0), np.zeros(2), offsets)
    far = follow(loop(origin), np.array([origin, 0]), origin + offsets)
    for (twin, _, expected), (governor, x, v) in zip(near, far, strict=True):
        assert governor.target - origin == pytest.approx(twin.target, abs=2e-3)
        assert governor.design.steady.contains(governor.target)
        # The extended governor's search amplifies rounding on the way, but not at its target.
        assert v - origin == pytest.approx(expected, abs=0.1 if name == "extended" else 0.02)
        assert abs(x[0] - origin) <= 1 + 100 * np.spacing(abs(origin))


def test_a_one_sided_limit_holds_on_the_way_back_from_afar():
    d = governed(blocks.StateSpace(*SERVO, [1, 0]), blocks.CommandGovernor(enforce="samples"))
    d.constrain("y", d["plant"].y, upper=1)
    model = d.compile(method="hull")
    heights = [
        x[0] for _, x, _ in follow(model, np.zeros(2), [-1e30] * 4 + [0.5] * 300, in_c=False)
    ]
    assert min(heights) < -1e8
    assert max(heights) <= 1 + 1e-9


@pytest.mark.parametrize("name", ["scalar", "command"])
def test_references_of_very_different_sizes_find_their_target(name):
    sizes, B = np.array([1e6, 1.0]), np.array([[1, 0.5], [-0.3, 1]])
    d = governed(blocks.StateSpace(-np.eye(2), B / sizes, np.eye(2)), LAWS[name], [0.0, 0.0])
    d.constrain("y", d["plant"].y, -1, 1)
    # Only the first reference counts in the distance, so the target is the corner along it.
    corner = np.linalg.solve(B, [-EDGE, EDGE])
    assert target(d.compile(), sizes * [-3.6, -2.1], sizes) / sizes == pytest.approx(
        corner, abs=1e-3
    )
