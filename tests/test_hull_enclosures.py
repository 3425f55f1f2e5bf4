"""Taylor models against the sampled truth, and hull sets against brute force."""

import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from loops import governed
from scipy.linalg import expm

import rgblocks as rg
from rgblocks import blocks
from rgblocks.sets.hull.enclosed import Enclosed, terms_of
from rgblocks.sets.hull.period import Halvings
from rgblocks.sets.hull.powers import Powers, Span

SEEDS, COUNTS, DEGREES = st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 4)


def drawn(rng, terms, centre, spread, radius):
    coefficients = rng.normal(size=(len(terms), *centre.shape))
    coefficients *= spread ** terms.orders[:, None, None]
    coefficients[0] = centre
    return Enclosed(terms, coefficients, radius * rng.uniform(size=centre.shape))


def polynomial(model, point):
    return np.tensordot((point**model.terms.exponents).prod(axis=1), model.coefficients, 1)


def member(rng, model, point):
    """A matrix on the edge of what the model allows at the point."""
    return polynomial(model, point) + model.radius * rng.choice([-1, 1], model.radius.shape)


def points(rng, count):
    corners = itertools.product([-1.0, 1.0], repeat=count)
    return np.vstack([*corners, rng.uniform(-1, 1, (4, count))])


def assert_holds(model, point, truth):
    rounding = 1e-11 * max(np.abs(truth).max(), 1.0)
    assert (np.abs(truth - polynomial(model, point)) <= model.radius + rounding).all()
    assert (np.abs(truth) <= model.size + rounding).all()


def stable(rng, size=3):
    flow = 2 * rng.normal(size=(size, size))
    return flow - (np.linalg.eigvals(flow).real.max() + rng.uniform(1, 3)) * np.eye(size)


@settings(max_examples=40)
@given(SEEDS, COUNTS, DEGREES, st.sampled_from([0.0, 0.1]))
def test_arithmetic_holds_the_truth(seed, count, degree, radius):
    rng, terms = np.random.default_rng(seed), terms_of(count, degree)
    a, b, c = (
        drawn(rng, terms, rng.normal(size=shape), 0.7, radius) for shape in [(2, 3), (3, 2), (2, 2)]
    )
    plain, product = rng.normal(size=(2, 2)), a @ b
    for point in points(rng, count):
        A, B, C = (member(rng, model, point) for model in (a, b, c))
        assert_holds(product, point, A @ B)
        assert_holds(product.truncated(1), point, A @ B)
        assert_holds((product - c * -2.0).mixed(plain), point, plain @ (A @ B + 2 * C))
        assert_holds(c @ plain + plain, point, C @ plain + plain)


def test_a_product_keeps_its_low_terms_and_bounds_just_the_rest():
    line = Enclosed(terms_of(1, 2), np.array([2.0, 3.0, 0.0]).reshape(3, 1, 1), np.zeros((1, 1)))
    cube = line @ line @ line
    assert cube.coefficients.ravel().tolist() == [8, 36, 54]
    assert cube.radius.item() == 27


@settings(max_examples=20)
@given(SEEDS, COUNTS, DEGREES)
def test_a_shift_gives_the_same_polynomial_on_a_window(seed, count, degree):
    rng, terms = np.random.default_rng(seed), terms_of(count, degree)
    middle, half, point = rng.uniform(-0.5, 0.5, (3, count))
    coefficients = rng.normal(size=len(terms))
    shifted = terms.shift(tuple(zip(middle, half, strict=True))) @ coefficients
    np.testing.assert_allclose(
        (point**terms.exponents).prod(axis=1) @ shifted,
        ((middle + half * point) ** terms.exponents).prod(axis=1) @ coefficients,
    )


@settings(max_examples=25)
@given(SEEDS, COUNTS, DEGREES, st.sampled_from([1.0, 1e4]))
def test_the_exponential_and_its_sag_hold_the_truth(seed, count, degree, stiffness):
    rng, terms = np.random.default_rng(seed), terms_of(count, degree)
    centre = stable(rng) - np.diag([0, 0, stiffness])
    flow = drawn(rng, terms, centre, 0.1, rng.choice([0, 1e-4]))
    outputs, eye = rng.normal(size=(2, 3)), Enclosed.exactly(terms, np.eye(3))
    halvings = Halvings(flow, Enclosed.exactly(terms, outputs), 0.2)
    assert halvings.move(0).radius.max() < 0.1 ** ((degree + 1) / 2)
    shares = np.append(np.geomspace(1e-5, 0.1, 5), np.linspace(0.2, 1, 5))[:, None, None]
    for point, level in zip(points(rng, count), itertools.cycle([0, 2, 12]), strict=False):
        path = expm(member(rng, flow, point) * 0.2 / 2**level * shares)
        assert_holds(halvings.move(level), point, path[-1])
        off_chord = path - (1 - shares) * np.eye(3) - shares * path[-1]
        of_outputs, of_slots = halvings.sag(eye, level)
        assert (np.abs(off_chord) <= of_slots + 1e-12).all()
        assert (np.abs(outputs @ off_chord) <= of_outputs + 1e-12).all()


@settings(max_examples=25)
@given(SEEDS, COUNTS, st.integers(3, 5))
def test_powers_and_their_spans_hold_the_truth(seed, count, degree):
    rng, terms = np.random.default_rng(seed), terms_of(count, degree)
    step = drawn(rng, terms, expm(0.1 * stable(rng)), 0.002, 1e-6)
    powers = Powers(step, slice(0, 3))
    assert powers.stable
    span, shares = Span(powers, 16, 4), np.linspace(-1, 1, 17)[:, None, None]
    for point in points(rng, count):
        matrix = member(rng, step, point)
        truth = np.array([np.linalg.matrix_power(matrix, k) for k in range(65)])
        for k in (0, 1, 7, 32, 45):
            assert_holds(powers.at(k), point, truth[k])
        assert (np.abs(truth) <= powers.for_ever + 1e-12).all()
        assert (np.abs(truth[:9]) <= powers.largest[3] + 1e-12).all()
        chord = (truth[32] + truth[16] + shares * (truth[32] - truth[16])) / 2
        allowed = sum(bend.size for bend in span.bends) @ span.spread
        assert (np.abs(truth[16:33] - chord) <= allowed + 1e-12).all()


def test_powers_are_not_called_stable_if_one_value_is_not():
    def powers(top):
        hump = np.array([top, 0.0, -0.3]).reshape(3, 1, 1)
        return Powers(Enclosed(terms_of(1, 2), hump, np.zeros((1, 1))), slice(0, 1))

    assert powers(0.5).stable
    assert not powers(1.0001).stable


@settings(max_examples=3)
@given(seed=SEEDS, curved=st.booleans())
def test_a_hull_set_lies_inside_brute_force_and_holds_most_of_it(seed, curved):
    rng = np.random.default_rng(seed)
    flow, rest = stable(rng, 2), rng.normal(size=2)
    gain = -flow @ rest / np.abs(rest).max()

    def matrices(k):
        (a, b), (c, d) = flow.tolist()
        return [[a, b * k], [c, d / k]], [[gain[0] * k], [gain[1]]]

    def value(x, y):
        return x**2 + 0.5 * x * y + y**2 if curved else x + y

    d = governed(
        blocks.StateSpace(*matrices(rg.Uncertain(1.0, rel=0.1)), np.eye(2)), reference=0, period=0.2
    )
    y = d["plant"].y
    d.constrain("box", y, -1, 1)
    d.constrain("mix", value(y[0], y[1]), upper=0.8)
    z = rng.uniform(-1.1, 1.1, (3, 1500))
    inside, truth = d.compile(method="hull").moas.contains(z[:2].T, z[2:].T), True
    for k in np.linspace(0.9, 1.1, 9):
        whole = np.vstack([np.hstack(matrices(k)), np.zeros(3)])
        x = (expm(whole * np.linspace(0, 3.5, 80)[:, None, None] ** 2) @ z)[:, :2]
        truth &= (np.abs(x).max(axis=(0, 1)) <= 1) & (value(x[:, 0], x[:, 1]).max(axis=0) <= 0.8)
    assert truth.sum() > 100
    assert not (inside & ~truth).any()
    assert inside.sum() >= 0.95 * truth.sum()
