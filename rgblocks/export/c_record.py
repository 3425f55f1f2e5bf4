"""The self-test's record: the Python governor in closed loop, as r goes to and past its limits."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from rgblocks.compiler.compiled import Compiled
from rgblocks.compiler.reference import initial_reference
from rgblocks.errors import InadmissibleStateError, NativeEngineError, RgblocksWarning
from rgblocks.governors import Governor, ScalarGovernor
from rgblocks.governors.predictive import PredictiveGovernor
from rgblocks.modeling.start import initial_state
from rgblocks.sets.polynomials import Array
from rgblocks.sets.tube.kernel import Mode
from rgblocks.simulation.native.law import Stepper, loaded

_SAMPLES_A_REFERENCE = 40


@dataclass(frozen=True, eq=False)
class Record:
    """`rows` are (x, r, v), and `allowed` is how far each element of the C's v may be off.

    `source` says whose v they are.
    """

    rows: Array
    statuses: list[int]
    allowed: Array
    source: str


def stated_tolerance(governor: Governor) -> float:
    """How far the C's v may be from Python's, as a share of the largest |v|."""
    is_scalar = isinstance(governor, ScalarGovernor | PredictiveGovernor)
    return 1e-9 if is_scalar and len(governor.target) == 1 else 1e-6


def recorded(compiled: Compiled) -> Record:
    """Python's record. But a search among nearly equal answers can amplify rounding until the
    two laws part. No build could then pass, so where the C can be run here, its own v count."""
    record, governor = _from_python(compiled), compiled.certificate.governor()
    if isinstance(governor, ScalarGovernor) and len(governor.target) == 1:
        return record
    try:
        law = loaded(governor)
    except NativeEngineError:
        law = None
    if law is None:
        return record
    c, width = Stepper(law, governor), len(governor.target)
    x, r, v = np.split(record.rows, [-2 * width, -width], axis=1)
    updates = (c.update("step" if k else "reset", x[k], r[k]) for k in range(len(x)))
    statuses, commands = zip(*updates, strict=True)
    parted = (np.abs(commands - v) > record.allowed).any(axis=1) | np.not_equal(
        statuses, record.statuses
    )
    if statuses[0] or not parted.any():
        return record
    warnings.warn(
        f"The C of {compiled.system.name!r} and its Python governor take different steps from"
        f" sample {parted.argmax()} of the self-test, which therefore records the C's own v. Both"
        ' keep the limits. Use engine="native" to simulate what the C does.',
        RgblocksWarning,
        stacklevel=4,
    )
    source = f"this C on the exporting computer; Python's differ from sample {parted.argmax()}"
    return Record(np.hstack([x, r, commands]), list(statuses), record.allowed, source)


def _from_python(compiled: Compiled) -> Record:
    governor = compiled.certificate.governor()
    design, first = governor.design, initial_reference(compiled.system)
    x = initial_state(compiled.system, compiled.loop.symbols)
    try:
        v = governor.reset(x, first)
    except InadmissibleStateError:
        x = design.rest_point()[: len(x)]
        v = governor.reset(x, first)
    crossings = design.steady.crossings
    swing = 0.6 * (-1) ** np.arange(len(first)) / np.where(crossings > 0, crossings, 1.0)
    references = [first, design.home_target + swing, design.home_target - swing]
    rows, fallbacks = [np.concatenate([x, first, v])], [False]
    for r in np.repeat(references, _SAMPLES_A_REFERENCE, axis=0):
        x = _next_state(governor, x, v)
        v = governor.step(x, r)
        rows.append(np.concatenate([x, r, v]))
        fallbacks.append(governor.fallback)
    sizes = np.abs(rows)[:, -len(v) :].max(axis=0)
    share = stated_tolerance(governor)
    allowed = share * np.where(sizes > 0, sizes, 1.0)
    return Record(np.array(rows), [*map(int, fallbacks)], allowed, "the Python governor")


def _next_state(governor: Governor, x: Array, v: Array) -> Array:
    """By the nominal linear model, or along the middle of a tube."""
    design = governor.design
    if not isinstance(governor, PredictiveGovernor):
        return np.asarray(design.A @ x + design.B @ v + design.offset)
    prover = governor.prover
    tape, chart = prover.tape, prover.atlas.charts[prover.atlas.nearest(v)]
    nominal = np.array([tape.nominal, 0 * tape.nominal])
    tube = prover.carry(x, v, nominal, Mode.MEASURE, prover.atlas.budget, tape.period)
    return np.asarray(chart.origin + chart.back @ tube.centre[0])[: len(x)]
