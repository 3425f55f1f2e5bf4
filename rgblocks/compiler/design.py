"""Building the admissible sets of a loop, and from them what its governor needs."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from rgblocks.compiler.emptiness import explain_empty_set
from rgblocks.compiler.error_coordinates import ErrorCoordinates
from rgblocks.compiler.loop import Loop
from rgblocks.errors import (
    DiagramError,
    EmptySetError,
    InputError,
    SizeLimitError,
    UnboundedSetError,
    unknown_name,
)
from rgblocks.governors import Design, Prediction
from rgblocks.governors.base import nearest_steady
from rgblocks.modeling.evaluation import evaluate
from rgblocks.modeling.expressions import TIME, Symbol
from rgblocks.modeling.system import System
from rgblocks.sets.bounding import Enclosure
from rgblocks.sets.direct import DirectSet
from rgblocks.sets.gilbert_tan import MAX_ROWS
from rgblocks.sets.lifted import lifted_set, lifted_size, linear_stage, require_liftable
from rgblocks.sets.linear import LinearSet
from rgblocks.sets.polynomials import Array
from rgblocks.sets.problem import Problem, require_stable
from rgblocks.sets.redundancy import Progress
from rgblocks.sets.region import Region

METHODS = ("auto", "lifted", "direct")

# "auto" lifts up to this many monomials, and this many rows before any is dropped.
AUTO_MAX_DIMENSION = 35
AUTO_MAX_ROWS = 5000
# It gives up once this many rows still cut the set: each costs an LP over all the others.
AUTO_MAX_KEPT_ROWS = 500


@dataclass(frozen=True)
class Options:
    enforce: str
    method: str
    solver: str


@dataclass(frozen=True, eq=False)
class Sets:
    """The plans towards any steady command, and those towards the fixed `target`.

    `tightened` is `any_reference` less the error of an estimated state. `choice` says how the
    method was picked.
    """

    any_reference: Region
    steady: Region
    target: Array
    fixed_reference: Region | None = None
    tightened: Region | None = None
    choice: str = "as asked"

    @property
    def main(self) -> Region:
        return self.any_reference if self.fixed_reference is None else self.fixed_reference


def prediction_of(system: System) -> Prediction:
    assert system.governor is not None
    prediction: Prediction = system.governor.block.prediction(len(system.governor.v))
    return prediction


def design_of(system: System, loop: Loop, sets: Sets) -> Design:
    estimated = sets.tightened is not None
    return Design(
        loop.states,
        loop.A,
        loop.B,
        loop.drift,
        prediction_of(system),
        sets.any_reference if sets.tightened is None else sets.tightened,
        sets.steady,
        sets.target,
        None if estimated else sets.fixed_reference,
        estimated,
    )


def build_sets(system: System, loop: Loop, options: Options, progress: Progress) -> Sets:
    assert system.governor is not None
    require_stable(loop.A, loop.states, f"The loop of {system.name!r}")
    prediction, margin = prediction_of(system), system.governor.block.margin
    always, state_error = options.enforce == "always", _state_error(system, loop)
    fixable = prediction.has_home
    frame = ErrorCoordinates(loop, prediction, margin)
    if not len(frame.matrix):
        raise DiagramError("No constraint depends on the loop or on v. Constrain a signal in it.")
    if options.method == "lifted":
        if state_error is not None:
            raise InputError("A governor with estimates= needs method='direct' or 'auto'.")
        fixed = ErrorCoordinates(loop, prediction, margin, frame.centre) if fixable else frame
        require_liftable(fixed.problem())
    direct, problem, narrowed = _direct(frame, always, options.solver, progress)
    steady = frame.on_commands(direct.steady())
    reference = initial_reference(system)
    target = nearest_steady(steady, reference)
    if target is None:
        raise explain_empty_set(loop, frame, direct, reference)
    sets = Sets(frame.on_points(direct.region()), steady, target)
    if state_error is not None:
        error = np.abs(frame.matrix[:, : len(state_error)]) @ state_error
        tightened = frame.on_points(direct.region(error))
        roomy = frame.on_commands(direct.steady_despite(error))
        if (inner := nearest_steady(roomy, reference)) is not None:
            sets = Sets(sets.any_reference, roomy, inner)
        return dataclasses.replace(sets, tightened=tightened, choice="the state is estimated")
    if fixable:
        frame = ErrorCoordinates(loop, prediction, margin, target, frame.artificial_bounds)
    lift, choice = _choose(options.method, frame.problem(), problem)
    if lift and narrowed and options.method == "auto":
        lift, choice = False, "auto: the linear limits are too wide a box for lifting"
    if lift:
        try:
            return _lifted(
                dataclasses.replace(sets, choice=choice), frame, fixable, options, progress
            )
        except (EmptySetError, SizeLimitError, UnboundedSetError):
            if options.method == "lifted":
                raise
            choice = "auto: lifting gave no set, or too large a one"
    if fixable:
        fixed_reference = _direct(frame, always, options.solver, progress)[0]
        sets = dataclasses.replace(sets, fixed_reference=frame.on_points(fixed_reference.region()))
    return dataclasses.replace(sets, choice=choice)


def _direct(
    frame: ErrorCoordinates, always: bool, solver: str, progress: Progress
) -> tuple[DirectSet, Problem, bool]:
    progress("bounding the set")
    enclosure = Enclosure(frame.problem(None, always), solver)
    enclosure.relax_curved_limits()
    try:
        box = enclosure.box()
    except UnboundedSetError:
        if frame.artificial_bounds or not frame.bound_artificially(*enclosure.corners()):
            raise
        return _direct(frame, always, solver, progress)
    problem = frame.problem(box, always)
    return DirectSet(problem, box, progress), problem, enclosure.narrowed


def _choose(method: str, sampled: Problem, whole: Problem) -> tuple[bool, str]:
    if method != "auto":
        return method == "lifted", "as asked"
    dimension = lifted_size(sampled)[0]
    first = sum(len(k.maps) * len(k.sides) * 2 ** len(k.parameters) for k in whole.limits)
    rows = first * sampled.steps_to_decay(0.01)
    size = f"auto: lifting needs {dimension} dimensions and about {rows} rows"
    if dimension > AUTO_MAX_DIMENSION or rows > AUTO_MAX_ROWS:
        return False, size
    if sampled.noise and dimension > sampled.size:
        return False, "auto: it bounds disturbed polynomials more tightly than lifting"
    return True, size


def _lifted(
    sets: Sets, frame: ErrorCoordinates, fixable: bool, options: Options, progress: Progress
) -> Sets:
    always = options.enforce == "always"
    most = AUTO_MAX_KEPT_ROWS if options.method == "auto" else MAX_ROWS
    linear = linear_stage(
        frame.problem(None, always), options.solver, lambda s: progress(f"linear set: {s}"), most
    )
    problem = frame.problem(linear.box, always)
    region, steady = lifted_set(
        problem, linear, options.solver, lambda s: progress(f"lifted set: {s}"), most
    )
    if fixable:
        return dataclasses.replace(sets, fixed_reference=frame.on_points(region))
    steady = frame.on_commands(steady)
    target = nearest_steady(steady, sets.target)
    if target is None:
        raise EmptySetError(
            "The lifted set is empty: its bounds on the disturbances leave no safe steady command."
            " Use method='direct', whose bounds are tighter."
        )
    return Sets(frame.on_points(region), steady, target, choice=sets.choice)


def linear_set(system: System, loop: Loop, sets: Sets, solver: str) -> LinearSet:
    """The set of the linear limits at the samples, on (x, v), or on (x, plan) for richer plans."""
    assert system.governor is not None
    prediction, fixed = prediction_of(system), sets.fixed_reference is not None
    frame = ErrorCoordinates(
        loop, prediction, system.governor.block.margin, sets.target if fixed else None
    )
    table = linear_stage(frame.problem(), solver).table
    rows, origin = table.rows[:, 1:] @ frame.matrix, frame.origin
    if fixed:
        rows, origin = rows[:, : -prediction.width], np.append(origin[: len(loop.A)], sets.target)
    return LinearSet(rows, rows @ origin - table.rows[:, 0], int(table.steps.max(initial=0)))


def initial_reference(system: System) -> Array:
    """r at t = 0 for nominal parameters; any state or disturbance that it reads counts as 0."""
    assert system.governor is not None
    needed = system.needed_by(system.governor.r, through_holds=True)
    parameters = {parameter: parameter.nominal for parameter in system.parameters.values()}
    values = dict.fromkeys(needed, 0.0) | parameters | {TIME: 0.0}
    calls = system.calls(parameters)
    try:
        for symbol, equation in system.equations.items():
            if symbol in needed and symbol not in system.governor.v:
                values[symbol] = evaluate(equation.expr, values, calls)
    except (ArithmeticError, ValueError):
        return np.zeros(len(system.governor.r))
    return np.nan_to_num([values[symbol] for symbol in system.governor.r], posinf=0, neginf=0)


def _state_error(system: System, loop: Loop) -> Array | None:
    assert system.governor is not None
    bounds = system.governor.block.estimate_bounds
    errors: dict[Symbol, float] = {}
    for name, bound in bounds.items():
        if name not in system.state_groups:
            raise unknown_name(
                "The governor's estimates: the diagram", "state", name, system.state_groups
            )
        symbols = system.state_groups[name]
        if len(symbols) != bound.width:
            raise InputError(
                f"The governor's estimates give {bound.width} bound(s) for {name!r}, which has"
                f" {len(symbols)} element(s). Give one bound for each."
            )
        errors.update(zip(symbols, bound.upper, strict=True))
    return np.array([errors.get(symbol, 0.0) for symbol in loop.symbols]) if bounds else None
