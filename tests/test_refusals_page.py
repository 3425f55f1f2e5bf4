"""Each message that docs/governors.md quotes is provoked, and its remedy is tried."""

import functools
import math
import re
import warnings

import numpy as np
import pytest
from manual import text

import rgblocks as rg
from rgblocks import blocks, errors


@functools.cache
def servo(limits=(-1, 1), method="auto", x0=(0, 0), push=None, **parts):
    """All that a user is told on compiling and running the page's loop, with other parts."""
    d = rg.Diagram("servo")
    standard = {
        "r": blocks.Constant(0.5),
        "gov": blocks.ReferenceGovernor(dt=0.1),
        "ctrl": blocks.StateFeedback([4, 3], feedforward=4),
        "drive": blocks.Gain(1.0),
        "load": blocks.Constant(0.0),
        "plant": blocks.StateSpace([[0, 1], [0, 0]], [0, 1], np.eye(2)),
    }
    r, gov, ctrl, drive, load, plant = (d.add(*named) for named in (standard | parts).items())
    (r >> gov >> ctrl.r >> drive) + load >> plant >> ctrl.x
    if limits:
        d.constrain("travel", plant.y[0], *limits)
        d.constrain("force", ctrl.u, -3, 3)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", errors.RgblocksWarning)
        model = d.compile(method=method)
        pushed = "random" if push is None else {"load": push}
        results = model.simulate(0.3, {"plant.x": x0}, disturbances=pushed, engine="python")
    return "\n".join([str(results), *(str(warning.message) for warning in caught)])


def gain(lower):
    return rg.Uncertain(1.0, lower=lower, upper=1.1, name="k")


def fed_back(through):
    """The subsystem y = u - tanh(through(y)) / 10."""
    d = rg.Diagram("drive")
    back = d.add("back", through)
    y = d.input("u") - np.tanh(back.y) / 10
    y >> back
    d.output("y", y)
    return d


EXTENDED = blocks.ExtendedCommandGovernor(dt=0.1)
SPRING = blocks.ODE(lambda t, x, u: [x[1], u[0] - 9 * np.sin(4 * x[0])], [0, 0])
TANGENT = blocks.ODE(lambda t, x, u: [x[1], u[0] + 0.1 * np.tan(x[0])], [0, 0])

# The quotation: (the error, or None if the run goes on; what provokes it; the page's remedy).
CASES = {
    "has no period to inherit": (errors.DiagramError, {"gov": blocks.ReferenceGovernor()}, {}),
    "does not go a whole number of times": (
        errors.DiagramError,
        {"drive": blocks.ZeroOrderHold(0.03)},
        {"drive": blocks.ZeroOrderHold(0.03), "gov": blocks.ReferenceGovernor(dt=0.09)},
    ),
    "has no constraint that its output can affect": (errors.DiagramError, {"limits": None}, {}),
    "can hold only one": (errors.DiagramError, {"drive": blocks.ReferenceGovernor(dt=0.1)}, {}),
    "cannot be traced": (
        errors.ExtractionError,
        {"drive": blocks.Function(lambda u: 9 * math.tanh(u / 9))},
        {"drive": blocks.Function(lambda u: 9 * np.tanh(u / 9))},
    ),
    "is not linear, so nothing can be proved through it": (
        errors.ExtractionError,
        {"drive": fed_back(blocks.Gain(1.0))},
        {"drive": fed_back(blocks.TransferFunction([1], [0.05, 1]))},
    ),
    "is Gaussian, so it has no bound": (
        errors.ExtractionError,
        {"load": blocks.Noise(0.1, 0.1)},
        {"load": blocks.Disturbance(-0.3, 0.3)},
    ),
    "is not stable: it has a pole at": (
        errors.UnstableLoopError,
        {"ctrl": blocks.StateFeedback([0, 3], feedforward=4)},
        {},
    ),
    "is not stable for": (
        errors.UnstableLoopError,
        {"drive": blocks.Gain(gain(-0.1))},
        {"drive": blocks.Gain(gain(0.9))},
    ),
    "is not stable at its rest": (
        errors.UnstableLoopError,
        {"plant": SPRING, "ctrl": blocks.StateFeedback([4, -3], feedforward=4)},
        {"plant": SPRING},
    ),
    "No rest state of the loop was found": (
        errors.ExtractionError,
        {"drive": blocks.Function(lambda u: np.tanh(u) + 2), "method": "predictive"},
        {},
    ),
    "coefficients are unbounded or undefined": (
        errors.ExtractionError,
        {"drive": blocks.Gain(1 / gain(0.0))},
        {"drive": blocks.Gain(1 / gain(0.9))},
    ),
    "no equilibrium of the loop keeps": (
        errors.EmptySetError,
        {"load": blocks.Constant(4.0)},
        {"load": blocks.Constant(1.0)},
    ),
    "no steady command keeps": (
        errors.EmptySetError,
        {"load": blocks.Constant(2.0), "drive": blocks.Gain(gain(0.6))},
        {"load": blocks.Constant(2.0), "drive": blocks.Gain(gain(0.95))},
    ),
    "No steady command was found": (
        errors.EmptySetError,
        {"load": blocks.Constant(40.0), "plant": SPRING},
        {"plant": SPRING},
    ),
    "the disturbances can break constraint": (
        errors.EmptySetError,
        {"load": blocks.Disturbance(-2.8, 2.8)},
        {"load": blocks.Disturbance(-1, 1)},
    ),
    "a tube at rest grows past": (
        errors.EmptySetError,
        {"load": blocks.Disturbance(-2, 2), "plant": SPRING},
        {"load": blocks.Disturbance(-0.1, 0.1), "plant": SPRING},
    ),
    "cannot be bounded": (
        errors.ExtractionError,
        {"plant": TANGENT, "gov": EXTENDED, "limits": (-2, 2)},
        {"plant": TANGENT, "gov": EXTENDED},
    ),
    "does not cancel": (
        errors.EmptySetError,
        {"plant": SPRING, "gov": EXTENDED},
        {"plant": SPRING, "gov": EXTENDED, "limits": (-0.05, 0.05), "r": blocks.Constant(0.1)},
    ),
    "plans a transient": (
        errors.EmptySetError,
        {"plant": SPRING, "gov": EXTENDED},
        {"plant": SPRING},
    ),
    "The admissible set is unbounded": (
        errors.UnboundedSetError,
        {"limits": (None, 1), "method": "lifted"},
        {"limits": (None, 1)},
    ),
    "clocks tick more than": (errors.SizeLimitError, {"drive": blocks.ZeroOrderHold(1e-5)}, {}),
    "No admissible v": (
        errors.InadmissibleStateError,
        {"x0": (0.5, 1.5)},
        {"x0": (0.5, 1.5), "gov": EXTENDED},
    ),
    "are not guaranteed": (
        None,
        {"drive": blocks.TransportDelay(0.05)},
        {"drive": blocks.TransportDelay(0.05, error=1.0)},
    ),
    "is not a safe steady value": (
        None,
        {"r": blocks.Constant(2.0)},
        {"r": blocks.Constant(2.0), "limits": (-3, 3)},
    ),
    "Broken assumption": (
        None,
        {"load": blocks.Disturbance(-0.1, 0.1), "push": 0.2},
        {"load": blocks.Disturbance(-0.2, 0.2), "push": 0.2},
    ),
}


def test_the_page_quotes_these_messages_and_no_other():
    cells = re.findall(r'^\| ("[^|]*)', text("governors.md"), re.MULTILINE)
    assert re.findall(r'"(.*?)"', "".join(cells)) == list(CASES)


@pytest.mark.parametrize("quotation", CASES)
def test_the_message_is_given_and_the_remedy_works(quotation):
    error, fault, remedy = CASES[quotation]
    if error is None:
        assert quotation in servo(**fault)
    else:
        with pytest.raises(error, match=re.escape(quotation)):
            servo(**fault)
    told = servo(**remedy)
    assert quotation not in told
    assert "kept" in told
    assert "VIOLATED" not in told
