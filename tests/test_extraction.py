"""What the compiler derives from the wiring, what it bounds, and what it refuses."""

import math

import numpy as np
import pytest
from loops import SERVO, governed, pushed, servo
from scipy.signal import cont2discrete

import rgblocks as rg
from rgblocks import blocks, errors
from rgblocks.diagrams import aircraft


def held(A, B, period):
    A, B = np.array(A, float), np.array(B, float)
    return cont2discrete((A, B, np.eye(len(A)), 0 * B), period)[:2]


def mechanism(force, control, dt=None, limit=1.0, reference=0.8):
    """x'' = force(x, x') + u under u = 25 (v - x) - 8 x' + control(x); by Euler steps with a dt."""

    def rates(t, x, u):
        return np.array([x[1], force(x[0], x[1]) + u[0]])

    plant = blocks.ODE(rates, [0, 0])
    if dt:
        plant = blocks.DifferenceEquation(lambda t, x, u: x + dt * rates(t, x, u), [0, 0], dt)
    d = rg.Diagram("mechanism")
    v = d.add("r", blocks.Constant(reference)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.05))
    x, extra = d.add("plant", plant), d.add("extra", blocks.Function(control))
    x[0] >> extra
    25 * (v - x[0]) - 8 * x[1] + extra >> x
    d.constrain("travel", x[0], -limit, limit)
    d.constrain("effort", x.u, -12, 12)
    return d


def assert_sound(model, reference=5.0, **settings):
    verdict = model.verify(points=12)
    assert verdict.ok, verdict
    run = model.simulate(4.0, reference=blocks.Step(2.0, reference, -reference), **settings)
    assert not run.violated
    assert not run["gov.fallback"].any()
    return run


def test_matrices_are_the_exact_discretisation():
    model = pushed(blocks.Disturbance(0.5, 1.5)).compile()
    A, B = held(SERVO[0], [[0, 0], [16, 1]], 0.05)
    np.testing.assert_allclose(
        np.hstack([model.A, model.B, model.Bw]), np.hstack([A, B]), rtol=1e-12
    )
    assert model.states == ["plant.x[0]", "plant.x[1]"]
    np.testing.assert_allclose(model.to_scipy().B, B)
    assert model.to_control().input_labels == ["gov_v", "w"]
    assert model.to_control().dt == 0.05


def test_a_constant_offset_is_kept():
    model = pushed(blocks.Constant(4.0)).compile()
    np.testing.assert_allclose(model.offset, held(SERVO[0], [[0], [4]], 0.05)[1][:, 0])
    run = assert_sound(model)
    np.testing.assert_allclose(run["gov.target"][[0, -1]], [0.999 - 0.25, -0.999 - 0.25], atol=1e-3)


@pytest.mark.parametrize("size", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("dt", [None, 0.05, 0.01])
def test_terms_cancel_at_any_size_and_across_sampled_blocks(size, dt):
    k = rg.Uncertain(0.3 * size, rel=0.5, name="k")
    d = mechanism(
        lambda x, _: -k * (x + 0.1) ** 3 / size,
        lambda x: k / size * (x**3 + 0.3 * x**2 + 0.03 * x + 1e-3),
        dt,
    )
    model = d.compile(method="direct")
    A = np.array([[0, 1], [-25, -8]])
    exact = (
        held(A, [[0], [25]], 0.05)[0]
        if dt is None
        else np.linalg.matrix_power(np.eye(2) + dt * A, round(0.05 / dt))
    )
    np.testing.assert_allclose(model.A, exact, atol=1e-12)
    assert model.Bw.size == 0


def test_a_small_term_beside_large_ones_is_not_taken_for_rounding():
    model = mechanism(lambda x, _: -1e-9 * x**3, lambda x: 0 * x).compile()
    assert "1e-09*plant.x[0]**3" in str(model)


def test_a_sine_that_cancels_is_bounded_only_in_the_constraint():
    model = mechanism(lambda x, _: -5 * np.sin(x), lambda x: 5 * np.sin(x)).compile()
    assert not model.Bw.any()
    assert "sin(plant.x[0]) in constraint 'effort'" in str(model)
    assert assert_sound(model).constraints["effort"].margin < 1.0


K = rg.Uncertain(2.0, rel=0.25, name="k")


@pytest.mark.parametrize("dt", [None, 0.01])
@pytest.mark.parametrize(
    "force",
    [
        lambda x, rate: -3 * x**3,
        lambda x, rate: -K * np.sin(x),
        lambda x, rate: -x / K + K**2 / 10,
        lambda x, rate: -np.tanh(20 * rate),
        lambda x, rate: -0.2 * K * rate,
        lambda x, rate: 0.1 * x * rate - abs(x),
    ],
)
def test_a_leftover_is_bounded_and_the_guarantee_holds(force, dt):
    model = mechanism(force, lambda x: 0 * x, dt).compile(method="direct")
    assert "does not cancel; it is within" in str(model)
    for k in (1.5, 2.5):
        run = assert_sound(model, parameters=dict.fromkeys(model.parameters, k))
        assert run.constraints["travel"].max > 0.6


def test_the_bound_on_a_cubic_is_near_the_least_squares_residual():
    # x^3 - 0.6 x reaches 0.4 at the ends of [-1, 1].
    assert "within +-0.400" in str(mechanism(lambda x, _: x**3, lambda x: 0 * x).compile())


@pytest.mark.parametrize(
    ("force", "error", "message"),
    [
        (lambda x, _: 1 / x, errors.ExtractionError, r"plant.x\[0\].*from plant.*no value"),
        (lambda x, _: math.sin(x), errors.ExtractionError, "'plant'.*cannot be traced"),
        (lambda x, rate: 9 * rate, errors.UnstableLoopError, "pole at .*of size 1.025"),
        (lambda x, _: x / (K - 2), errors.ExtractionError, "k.*unbounded or undefined"),
    ],
)
def test_what_cannot_be_guaranteed_is_refused_by_name(force, error, message):
    with pytest.raises(error, match=message):
        mechanism(force, lambda x: 0 * x).compile()


def test_a_term_too_large_for_a_disturbance_is_named_and_left_to_tubes():
    d = mechanism(lambda x, _: -200 * x**2, lambda x: 0 * x)
    with pytest.raises(errors.EmptySetError, match=r"200\*plant.x\[0\]\*\*2.*from plant"):
        d.compile(method="direct")
    assert not d.compile().simulate(2.0).violated


def test_untraceable_and_unstable_blocks_outside_the_loop_do_no_harm():
    d = servo(load=False)
    (
        d["plant"].y[0]
        >> d.add("table", blocks.Function(math.erf))
        >> d.add("total", blocks.Integrator())
    )
    model = d.compile()
    assert model.states == ["plant.x[0]", "plant.x[1]"]
    assert model.simulate(3.0)["total.y"][-1] > 1.5


@pytest.mark.parametrize(("pole", "count"), [(-1.0, 2), (0.0, 1)])
def test_a_state_that_no_constraint_sees_needs_no_limit(pole, count):
    d = governed(blocks.StateSpace([[-2, 0], [1, pole]], [2, 0], np.eye(2)))
    d.constrain("speed", d["plant"].y[0], -0.5, 0.5)
    model = d.compile()
    assert len(model.states) == count
    assert model.simulate(6.0)["plant.y"][-1, 0] == pytest.approx(0.4995, abs=1e-4)


def test_a_limit_on_speed_alone_leaves_the_position_free():
    d = governed(blocks.StateSpace(*SERVO, np.eye(2)), reference=25.0)
    d.constrain("speed", d["plant"].y[1], -3, 3)
    run = d.compile().simulate(15.0)
    assert not run.violated
    assert run["gov.v"][-1] == 25.0


def test_a_set_far_from_the_origin():
    d = governed(blocks.StateSpace(*SERVO, np.eye(2), x0=[1e6, 0]), reference=2e6)
    y = d["plant"].y
    d.constrain("travel", y[0], 1e6 - 1.1, 1e6 + 1.1)
    d.constrain("load", (y[0] - 1e6) ** 3 + y[1], upper=2.0)
    near = governed(blocks.StateSpace(*SERVO, np.eye(2)))
    near.constrain("travel", near["plant"].y[0], -1.1, 1.1)
    near.constrain("load", near["plant"].y[0] ** 3 + near["plant"].y[1], upper=2.0)
    points = np.random.default_rng(0).uniform(-1.5, 1.5, (5000, 3))
    expected = near.compile().moas.contains(points[:, :2], points[:, 2:])
    found = d.compile().moas.contains(points[:, :2] + np.array([1e6, 0]), points[:, 2:] + 1e6)
    assert expected.sum() > 300
    assert (found != expected).sum() <= 3


@pytest.mark.parametrize("method", ["lifted", "direct"])
@pytest.mark.parametrize(
    "form", [lambda a, b: a * b, lambda a, b: 2 - (a - 1) ** 2 * 20, lambda a, b: b / a]
)
def test_any_dependence_on_the_parameters_is_covered(method, form):
    a, b = (rg.Uncertain(1.0, rel=0.2, name=name) for name in "ab")
    d = servo(blocks.ReferenceGovernor(enforce="samples"), 3.0, travel=2.0, load=False)
    d.constrain("load", form(a, b) * d["plant"].y[0] ** 2, upper=1.0)
    model = d.compile(method=method)
    grid = {name: np.linspace(0.8, 1.2, 5) for name in model.parameters}
    worst = model.sweep(4.0, grid=grid, workers=1).replay("load").constraints["load"]
    assert 0.97 < worst.sample_max <= 1.0 + 1e-9


@pytest.mark.parametrize(
    "limiter",
    [
        blocks.Saturation(-3, 3),
        blocks.RateLimiter(40.0, dt=0.01),
        blocks.RateLimiter(20.0, lag=0.02),
    ],
)
def test_a_limiter_in_the_loop_is_kept_inactive_even_for_samples_only(limiter):
    d = rg.Diagram("limited")
    v = d.add("r", blocks.Constant(0.0)) >> d.add(
        "gov", blocks.ReferenceGovernor(dt=0.05, enforce="samples")
    )
    plant = d.add("plant", blocks.StateSpace([[0, 1], [0, 0]], [0, 1], np.eye(2)))
    9 * (v - plant.y[0]) - 5 * plant.y[1] >> d.add("drive", limiter) >> plant
    d.constrain("travel", plant.y[0], -2, 2)
    run = d.compile().simulate(5.0, reference=1.5)
    report = run.constraints["drive"]
    assert -1e-7 < report.margin / report.scale < 0.01
    assert run["gov.v"][-1] == 1.5


def test_several_rates_are_extracted_at_the_governors_period(ready):
    model = ready("multirate")
    run = model.simulate(1.0, dt=0.02, reference=blocks.Sine(1.0, 2.0))
    x = np.column_stack([run[name] for name in model.states])
    assert model.dt == 0.02
    np.testing.assert_allclose(
        x[1:], x[:-1] @ model.A.T + np.outer(run["gov.v"][:-1], model.B), atol=1e-8
    )


def test_a_whole_sample_delay_is_exact_and_a_pade_model_is_an_assumption():
    def delayed(delay, before=None):
        inner = rg.Diagram("late")
        plant = inner.add("servo", blocks.StateSpace(*SERVO, [1, 0]))
        (
            inner.input("u")
            >> inner.add("before", before or blocks.Gain(1))
            >> inner.add("delay", delay)
            >> plant
        )
        inner.output("y", plant)
        d = governed(inner, reference=2.0)
        d.constrain("travel", d["plant"], -1, 1)
        return d.compile()

    exact = delayed(blocks.TransportDelay(0.15, dt=0.05))
    assert len(exact.states) == 5
    assert not assert_sound(exact).broken_assumptions
    approximate = delayed(blocks.TransportDelay(0.13, error=1e-4), blocks.LeadLag(0, 0.05))
    assert "plant.delay.y is within +-0.0001 of its design model" in str(approximate)
    assert "plant.delay.y" in approximate.simulate(2.0).broken_assumptions[0]


def test_a_time_varying_source_in_the_loop_counts_as_a_disturbance():
    for source in (blocks.Sine(1.0, 0.6), blocks.Recorded([0, 1, 2], [1, -1, 1])):
        assert not pushed(source).compile().simulate(6.0).violated
    with pytest.raises(errors.ExtractionError, match="cannot be bounded.*from w"):
        pushed(blocks.Ramp()).compile()
    with pytest.raises(errors.ExtractionError, match="'w' is Gaussian"):
        pushed(blocks.Noise(0.1, 0.05)).compile()


def test_an_empty_set_names_the_constraint_and_the_disturbance_that_fits():
    with pytest.raises(
        errors.EmptySetError, match="'travel'.*at the best steady v it is"
    ) as caught:
        pushed(blocks.Disturbance(-20, 20)).compile()
    fits = float(str(caught.value).split("it is +-")[1].split()[0])
    # The impulse response of the servo has the area coth(pi zeta / 2 sqrt(1 - zeta^2)) / 16.
    assert fits == pytest.approx(16 * math.tanh(math.pi * 1.5 / 2 / math.sqrt(16 - 2.25)), rel=0.02)
    assert pushed(blocks.Disturbance(-0.98 * fits, 0.98 * fits)).compile().moas.contains([0, 0], 0)


def constrained(*constraints, governor=None, plant=None):
    d = governed(plant or blocks.StateSpace(*SERVO, np.eye(2)), governor)
    for i, (signal, lower, upper) in enumerate(constraints):
        d.constrain(f"c{i}", signal(d["plant"].y), lower, upper)
    return d


@pytest.mark.parametrize(
    ("constraints", "error", "message"),
    [
        ([(lambda y: y[0], -1, 1), (lambda y: y[1], 1, 2)], errors.EmptySetError, "'c1'"),
        ([(lambda y: y[0], -1, 1), (lambda y: y[0] ** 2, 4, None)], errors.EmptySetError, "'c1'"),
        ([], errors.DiagramError, "'gov' has no constraint"),
    ],
)
def test_faulty_limits_are_named(constraints, error, message):
    with pytest.raises(error, match=message):
        constrained(*constraints).compile()


@pytest.mark.parametrize(
    ("limit", "message"), [(lambda y: y[0], "no lower bound"), (lambda y: y[0] ** 2, "two-sided")]
)
def test_a_direct_set_needs_linear_limits_that_enclose_it(limit, message):
    with pytest.raises(errors.UnboundedSetError, match=message):
        constrained((limit, None, 1)).compile(method="direct")


def test_lifting_past_the_size_limit_is_refused_and_auto_goes_direct():
    plant = blocks.StateSpace(-np.diag(np.arange(1, 13)), np.arange(1, 13), np.eye(12))
    d = constrained((lambda y: y, -1, 1), (lambda y: (np.ones(12) @ y) ** 4, None, 1), plant=plant)
    with pytest.raises(errors.SizeLimitError, match="2379 dimensions.*method='direct'"):
        d.compile(method="lifted")
    model = d.compile()
    assert "direct" in str(model)
    assert model.simulate(8.0)["gov.v"][-1] == pytest.approx(1 / 12, rel=0.02)


@pytest.mark.parametrize("option", ["enforce", "method", "solver"])
def test_a_mistyped_option_lists_the_choices(option):
    with pytest.raises(errors.InputError, match=f"{option}='best' is not known. Use"):
        servo().compile(**{option: "best"})


def test_periods_are_inherited_or_asked_for():
    d = servo()
    assert d.replace("hold", blocks.ZeroOrderHold(0.02)).compile(method="direct").dt == 0.02
    with pytest.raises(errors.DiagramError, match="no period to inherit"):
        d.replace("hold", blocks.Gain(1.0)).compile()
    with pytest.raises(errors.DiagramError, match="'hold' is sampled every 0.05 s"):
        d.replace("gov", blocks.ReferenceGovernor(dt=0.07)).compile()


def test_a_diagram_without_a_governor_says_what_it_lacks():
    model = aircraft.build(governor=False).replace("ctrl", blocks.SetpointPID(5e7)).compile()
    assert "nothing: the diagram has no governor" in str(model)
    with pytest.raises(errors.ExtractionError, match=r"plant.alpha\*\*3.*from plant.*linearize"):
        _ = model.A
    with pytest.raises(errors.DiagramError, match="no governor"):
        _ = model.moas
    with pytest.raises(errors.DiagramError, match="no governor"):
        model.verify()
