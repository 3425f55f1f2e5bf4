"""Governor blocks that users write: any prediction under the scalar law, in Python and in C."""

import dataclasses

import numpy as np
import pytest
from c_laws import Loaded
from loops import SERVO, governed, servo
from test_c_laws import episodes

import rgblocks as rg
from rgblocks import blocks, errors
from rgblocks.governors import Prediction, ScalarGovernor


def own(prediction, law=ScalarGovernor, **settings):
    class Own(rg.GovernorBlock):
        margin: float = 1e-3
        dt: float | None = 0.05
        enforce: str = "always"

        def prediction(self, width):
            return prediction

        def law(self, design):
            return law(design)

    return Own(**settings)


PREDICTIONS = {
    "scaled": Prediction([[0.8]], [[0.6]]),
    "alternating": Prediction([[-0.5]], [[1]]),
    "one step": Prediction([[0]], [[-2]]),
    "unused": Prediction([[0.5]], [[0]]),
    "turning": Prediction([[0.6, 0.5], [-0.5, 0.6]], [[0, 1.5]]),
    "laguerre": Prediction.laguerre(1, 3, 0.5),
}


@pytest.mark.parametrize("name", PREDICTIONS)
def test_any_prediction_keeps_the_limits_and_matches_its_c(name):
    block = own(PREDICTIONS[name], lambda design: ScalarGovernor(design, [3.0]))
    model = servo(block).compile(method="direct")
    episodes(model, [1.2, 2, 1.5], 240)
    governor, x, rng = model.governor(), np.zeros(2), np.random.default_rng(1)
    v = governor.reset(x, 1.0)
    for r in np.repeat([*rng.uniform(-3, 3, 10), 0.7, 0.7, 0.7, 0.7], 25):
        x = model.A @ x + model.B @ v
        v = governor.step(x, r)
        assert max(abs(x[0]) - 1.1, x[0] ** 3 + 0.2 * abs(x[0]) ** 3 + x[1] - 2) <= 1e-8
        assert not governor.fallback
    assert v[0] == pytest.approx(0.7)


def test_c_matches_with_estimates():
    d = rg.Diagram("estimated")
    gov = d.add("gov", own(PREDICTIONS["turning"], estimates={"plant.x": [0.01, 0.05]}))
    plant = d.add("plant", blocks.StateSpace(*SERVO, np.eye(2)))
    d.add("r", blocks.Constant(2.0)) >> gov.r >> plant >> gov.x_hat
    d.constrain("travel", plant.y[0], -1, 1)
    model = d.compile()
    c, python, x, rng = (
        Loaded(model),
        model.governor(),
        np.zeros(2),
        np.random.default_rng(0),
    )
    for k, r in enumerate(np.repeat(rng.uniform(-2, 2, 15), 20)):
        law, seen = "step" if k else "reset", x + rng.uniform(-1, 1, 2) * [0.01, 0.05]
        v = getattr(python, law)(seen, r)
        assert getattr(c, law)(seen, r) == pytest.approx(v, abs=1e-9)
        x = model.A @ x + model.B @ v
        assert abs(x[0]) <= 1


def test_c_uses_the_design_that_the_law_was_given():
    block = own(
        Prediction([[0.9]], [[1]]), lambda d: ScalarGovernor(dataclasses.replace(d, home=None))
    )
    episodes(servo(block).compile(), [1.2, 2, 1.5], 600)


@pytest.mark.parametrize("count", [2, 3])
def test_two_references_take_a_transient_of_any_size(count):
    prediction = Prediction(
        np.diag([0.3, 0.5, 0.7][:count]), np.ones((2, count)) + np.eye(2, count)
    )
    d = governed(blocks.StateSpace(-np.eye(2), np.eye(2), np.eye(2)), own(prediction), [0.9, -0.5])
    d.constrain("box", d["plant"].y, -1, 1)
    d.constrain("push", d["gov"].v - d["plant"].y, -0.5, 0.5)
    run = d.compile(method="direct").simulate(10.0)
    assert not run.violated
    np.testing.assert_allclose(run["gov.v"][-1], [0.9, -0.5], atol=1e-6)


def test_a_start_outside_is_explained_for_a_long_transient():
    model = servo(own(PREDICTIONS["laguerre"])).compile(method="direct")
    with pytest.raises(errors.InadmissibleStateError, match="violates constraint"):
        model.governor().reset([2.0, 0.0], 1.0)


class Lazy(ScalarGovernor):
    def _next_plan(self, x, shifted):
        return None


def patched(design):
    law = ScalarGovernor(design)
    law._next_plan = lambda x, shifted: None
    return law


@pytest.mark.parametrize("law", [Lazy, patched])
def test_a_changed_law_is_refused_by_name(law, tmp_path):
    model = servo(own(PREDICTIONS["scaled"], law), load=False).compile()
    with pytest.raises(rg.RgblocksError, match=r"'gov' \(Own\) cannot be exported"):
        model.export_c(tmp_path / "c")


@pytest.mark.parametrize(
    ("transition", "output", "message"),
    [
        ([[1.0]], [[1.0]], "not stable"),
        ([[0, 1.1], [-1, 0]], [[1, 0]], "not stable"),
        ([[0.5, 0]], [[1, 0]], "square"),
        ([[0.5]], [[1, 0]], "output has shape"),
        ([[np.nan]], [[1]], "NaN"),
        ("fast", [[1]], "not an array"),
    ],
)
def test_a_bad_prediction_is_explained(transition, output, message):
    with pytest.raises(errors.InputError, match=f"Prediction's.*{message}"):
        Prediction(transition, output)
