"""Names, small differences, clocks, claims and domains: each gets its right value."""

import warnings

import false_guarantees as cases
import numpy as np
import pytest
from false_guarantees import lag, servo, start
from savings import thorough
from scipy.linalg import expm
from wiring import assert_close

import rgblocks as rg
from rgblocks import blocks, errors
from rgblocks.diagrams import aircraft


def kept(diagram, seconds=4.0, **settings):
    with warnings.catch_warnings(action="error"):
        model = diagram.compile()
    assert "Guaranteed" in str(model)
    run = model.simulate(seconds, **settings)
    assert not any(report.violated_at_samples for report in run.constraints.values())
    assert not run.violated or "sample instants only" in str(model)
    assert not run["gov.fallback"].any()
    assert not run.broken_assumptions
    return run


def test_two_constraints_of_one_name_are_both_kept():
    run = kept(cases.clashing_names())
    assert list(run.constraints) == ["y[0] (element)", "y[1]", "y[0]"]
    assert run["p.y"][:, 0].max() == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("names", [["gauge", "gauge (saturation)"], ["range of p.x"]])
def test_a_constraint_may_have_the_name_of_one_that_the_compiler_adds(names):
    d = cases.with_term(lambda x: 0.1 * np.sin(x), reference=2.0)
    d["p"] >> d.add("gauge", blocks.Saturation(-0.6, 0.6))
    for name in names:
        d.constrain(name, 0.1 * d["p"].y, -1, 1)
    run = kept(d)
    assert len(run.constraints) == 2 + len(names)
    assert 0.55 < run["p.y"].max() <= 0.6


def test_an_offset_output_is_not_its_state():
    d = cases.output_named_as_its_state()
    twin = cases.output_named_as_its_state(blocks.UnitDelay(0.05, offset=0.045))
    assert_close(kept(d)["gov.v"], kept(twin)["gov.v"], 1e-6)
    model = d.compile()
    assert len(set(model.states)) == len(model.states)
    assert model.verify(8).ok


def estimated(estimates):
    d = start(1.0)[0].replace("gov", blocks.ReferenceGovernor(dt=0.05, estimates=estimates))
    position, speed = d.add("pos", blocks.Integrator()), d.add("vel", blocks.Integrator())
    16 * (d["gov"].v - position) - 3 * speed >> speed >> position
    for i, name in enumerate(estimates):
        d[name[:3]].y >> d["gov"].x_hat[i]
    d.constrain("pos", position, -1, 1)
    return d


def test_saved_bounds_on_estimates_belong_to_their_states(tmp_path):
    path = estimated({"pos.x": 0.001, "vel.x": 0.2}).compile().save(tmp_path / "m.npz")
    assert not rg.load_model(path, estimated({"vel.x": 0.2, "pos.x": 0.001})).simulate(2).violated
    with pytest.raises(errors.FileError, match="differ in: the governor"):
        rg.load_model(path, estimated({"vel.x": 0.001, "pos.x": 0.2}))


def test_a_saved_model_notices_a_small_shift_of_a_far_limit(tmp_path):
    path = cases.far_origin().compile().save(tmp_path / "m.npz")
    moved = cases.far_origin()
    del moved.constraints["error"]
    moved.constrain("error", moved["p"].y - (1e9 + 0.05), -0.5, 0.47)
    with pytest.raises(errors.FileError, match="constraint 'error'"):
        rg.load_model(path, moved)


@pytest.mark.parametrize(("east", "north"), [(5e5, 5e6), (3e8, 7e9), (0.0, 1e13)])
def test_a_product_of_small_differences_is_kept(east, north):
    run = kept(cases.fence(east, north))
    assert run["p.y"].max() == pytest.approx(3, abs=0.02)


@pytest.mark.parametrize("origin", [1e6, 1e9, -3e10, 1e11])
@pytest.mark.parametrize(("step", "end"), [(-3.0, -0.5), (3.0, 0.47)])
@pytest.mark.parametrize("sampled", [True, False])
def test_a_narrow_limit_far_from_the_origin_is_where_it_was_put(origin, step, end, sampled):
    run = kept(cases.far_origin(origin, step, sampled), 2.0)
    assert run["p.y"][-1] - origin == pytest.approx(end, abs=4e-3)


@pytest.mark.parametrize(("dt", "offset"), [(0.2, 0.0), (0.03, 0.0), (0.05, 0.02)])
def test_a_sampled_source_does_not_cancel_the_continuous_one(dt, offset):
    run = kept(cases.sampled_feedforward(cases.Table(dt, offset)))
    bounded = kept(cases.sampled_feedforward(blocks.Disturbance(-0.3, 0.3)))
    assert run["gov.v"][-1] == pytest.approx(bounded["gov.v"][-1], abs=1e-6)
    assert run["gov.v"][-1] < 1 - 2 * 0.3


@pytest.mark.parametrize("offset", [0.0, 0.013])
def test_samples_cover_every_clock_of_the_loop(offset):
    run = kept(cases.clock_on_a_free_channel(offset))
    assert run.constraints["y"].sample_max == pytest.approx(1, abs=1e-3)


def test_a_claim_behind_a_limited_state_is_listed_and_checked():
    model = cases.limit_inside_a_modelled_block(blocks.TransportDelay(0.8, error=1e-3)).compile()
    assert "td.y is within +-0.001 of its design model" in str(model)
    assert "td.y was" in model.simulate(3.0).broken_assumptions[0]


def test_a_reference_that_also_feeds_the_loop_is_not_any_reference():
    d, v = start(0.5)
    d.constrain("y", (v + 0.3 * d["r"] >> d.add("p", servo())).y[0], -1, 1)
    model = d.compile()
    assert "any reference" not in str(model)
    assert "at all times, with r.y as in the diagram" in str(model)
    run = model.simulate(5.0, reference=2.0)
    assert not run.violated
    assert "r.y still fed the loop" in run.notes[-1]
    assert "for any reference" in str(cases.clashing_names().compile())


UNDEFINED_BELOW_ZERO = {
    "inside a bounded function": (lambda x: 0.1 * np.tanh(np.sqrt(x)), False),
    "under a comparison": (lambda x: 0.1 * (x**1.5 > 0.5), False),
    "a real power": (lambda x: 0.1 * np.cos(x**1.5), False),
    "cancelled by the controller": (np.sqrt, True),
    "simplified away": (lambda x: 0.1 * np.sqrt(x) ** 2, False),
    "an arc sine": (lambda x: np.arcsin(2 * x - 1), True),
}


@pytest.mark.parametrize("enforce", ["always", "samples"])
@pytest.mark.parametrize(
    ("term", "cancelled"), UNDEFINED_BELOW_ZERO.values(), ids=UNDEFINED_BELOW_ZERO
)
def test_the_governor_stays_where_the_loop_has_a_value(term, cancelled, enforce):
    assert 0 <= kept(cases.with_term(term, cancelled, enforce=enforce))["p.y"].min() < 0.05


@pytest.mark.parametrize("cancelled", [False, True])
@pytest.mark.parametrize(
    "term",
    [
        lambda x: np.tanh(np.log(x)),
        lambda x: np.arctan(1 / x),
        lambda x: 0.1 * np.sin(np.tan(2 * x)),
    ],
)
def test_a_pole_inside_the_limits_is_refused_and_one_outside_is_not(term, cancelled):
    with pytest.raises(
        errors.ExtractionError, match="may have no value somewhere in -1 <= p.x <= 1"
    ):
        cases.with_term(term, cancelled).compile(method="direct")
    # Tubes can keep the loop on one side of the pole instead.
    around = kept(cases.with_term(term, cancelled))
    assert np.isfinite(around["p.y"]).all()
    assert np.ptp(np.sign(around["p.y"])) == 0 or np.abs(around["p.y"]).max() < np.pi / 4
    d = cases.with_term(term, cancelled, lower=0.1)
    d.constrain("upper", d["p"].y, upper=0.75)
    assert kept(d)["p.y"].min() < 0.3


def test_a_root_that_its_branch_guards_needs_no_limit():
    run = kept(cases.with_term(lambda x: np.where(x > 0, 0.1 * np.sqrt(x), 0.0)))
    assert run["p.y"].min() < -0.97


@pytest.mark.parametrize("block", [blocks.Saturation(-0.5, 0.5), blocks.PID(1, upper=0.5)])
def test_a_saturation_that_feeds_nothing_stays_inactive(block):
    run = kept(cases.idle_saturation(block))
    np.testing.assert_array_equal(run["gauge.y"], run["p.y"])
    assert run["p.y"][-1] == pytest.approx(0.5, abs=1e-3)


def test_a_saturation_that_only_shapes_the_reference_may_saturate():
    d = rg.Diagram("outer")
    gov, p = d.add("gov", blocks.ReferenceGovernor(dt=0.05)), d.add("p", lag())
    10 * (0.9 - p) >> d.add("cap", blocks.Saturation(-0.7, 0.7)) >> gov >> p
    d.constrain("y", p.y, -1, 1)
    assert kept(d)["p.y"][-1] == pytest.approx(0.7, abs=1e-6)


HOLDS = [None, blocks.ZeroOrderHold(0.05), blocks.ZeroOrderHold(0.1, offset=0.025)]


@pytest.mark.parametrize("hold", HOLDS)
@pytest.mark.parametrize("delay", thorough([0.3, 0.03, 0.47], 0.47))
def test_a_delay_of_a_held_signal_is_exact(delay, hold):
    run = kept(cases.delayed(delay, hold, initial=-0.1), 6.0, dt=0.005)
    shift = round(delay / 0.005)
    sent = np.concatenate([np.full(shift, -0.1), run["td.u"][:-shift]])
    np.testing.assert_array_equal(run["td.y"], sent)
    move, x = expm(0.005 * np.array([[0, 1, 0], [-16, -3, 16], [0, 0, 0]]))[:2], [np.zeros(2)]
    for u in sent[:-1]:
        x.append(move @ [*x[-1], u])
    assert_close(run["p.y"], x)
    assert 0.498 < np.abs(x)[:, 0].max() <= 0.5


@pytest.mark.thorough
def test_an_exact_delay_adds_no_samples_to_the_log():
    assert len(kept(cases.delayed(0.47, HOLDS[2], initial=-0.1), 1.0).t) == 11


@pytest.mark.thorough
def test_the_wood_berry_column_keeps_its_flows():
    d = rg.Diagram("column")
    paths = [[(12.8, 16.7, 1), (-18.9, 21.0, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]]
    gains = [(0.375, 0.375 / 8.29), (-0.075, -0.075 / 23.6)]
    pis = [d.add(f"pi{i}", blocks.PID(*pair, dt=1.0)) for i, pair in enumerate(gains)]
    v = d.add("r", blocks.Constant([5.0, 0.0])) >> d.add("gov", blocks.ReferenceGovernor())
    for i, row in enumerate(paths):
        top, bottom = (
            pis[j]
            >> d.add(f"delay{i}{j}", blocks.TransportDelay(delay))
            >> d.add(f"lag{i}{j}", blocks.TransferFunction([gain], [time, 1]))
            for j, (gain, time, delay) in enumerate(row)
        )
        v[i] - (top + bottom) >> pis[i]
        d.constrain(f"composition{i}", top + bottom, -2, 2)
        d.constrain(f"flow{i}", pis[i], -0.3, 0.3)
    assert kept(d, 150.0).constraints["flow0"].max == pytest.approx(0.3, abs=1e-6)


class Claimed(rg.Block):
    shape: object
    inputs, outputs = ("u",), ("y",)

    def output(self, t, x, u):
        return {"y": self.shape(u.u)}

    def design_model(self):
        return rg.DesignModel(blocks.Gain(1.0))


def behind(block):
    d, v = start(2.0)
    d.constrain(
        "y", (v >> d.add("first", lag()) >> d.add("b", block) >> d.add("p", lag())).y, -1, 1
    )
    d.constrain("v", v, -2, 2)
    return d


@pytest.mark.parametrize(
    "build",
    [aircraft.build, lambda: behind(blocks.TransportDelay(0.2)), lambda: behind(Claimed(np.sinh))],
)
def test_an_approximation_that_claims_no_error_guarantees_nothing(build, tmp_path):
    with pytest.warns(errors.RgblocksWarning, match="not guaranteed: block '(est|b)'.*error="):
        model = build().compile()
    with pytest.warns(errors.RgblocksWarning, match="not guaranteed"):
        loaded = rg.load_model(model.save(tmp_path / "m.npz"), build())
    header = (model.export_c(tmp_path / "c") / "governor.h").read_text()
    for text in (str(model), model._repr_html_(), str(loaded), header):
        assert "Guaranteed" not in text
        assert "claims no error" in " ".join(text.replace(" * ", " ").split())


@pytest.mark.parametrize("block", [Claimed(float), blocks.TransportDelay(0.2, error=0.1)])
def test_a_true_claim_is_guaranteed(block):
    assert kept(behind(block))["p.y"][-1] > 0.85


def test_the_summary_says_which_blocks_share_a_parameter():
    def part():
        inner = rg.Diagram("part")
        gain = blocks.Gain(rg.Uncertain(1.0, rel=0.1, name="k"))
        inner.output("y", inner.input("u") >> inner.add("gain", gain))
        return inner

    d = rg.Diagram("two")
    (
        d.add("u", blocks.Constant(rg.Uncertain(1.0, rel=0.1)))
        >> d.add("a", part())
        >> d.add("b", part())
    )
    model = d.compile()
    assert list(model.parameters) == ["k", "u.value"]
    assert str(model).count("is one parameter") == 1
    assert "k is one parameter in a.gain, b.gain" in str(model)
