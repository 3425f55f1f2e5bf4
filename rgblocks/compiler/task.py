"""What a method is asked to prove, and the stages that the linear methods share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rgblocks.compiler.emptiness import explain_empty_set
from rgblocks.compiler.error_coordinates import ErrorCoordinates
from rgblocks.compiler.extraction import governed_loop, has_uncertain_dynamics
from rgblocks.compiler.hull_problem import Anchor
from rgblocks.compiler.layered import LayeredLoop
from rgblocks.compiler.loop import Loop
from rgblocks.compiler.options import Options
from rgblocks.compiler.reference import initial_reference
from rgblocks.compiler.sets import Sets
from rgblocks.errors import DiagramError, InputError, RgblocksError, UnboundedSetError, unknown_name
from rgblocks.governors import Prediction
from rgblocks.governors.base import nearest_steady
from rgblocks.modeling.diagram import BlockGraph
from rgblocks.modeling.expressions import Symbol
from rgblocks.modeling.flatten import flatten
from rgblocks.modeling.scaling import state_scales
from rgblocks.modeling.start import initial_state
from rgblocks.modeling.system import GovernorPorts, System
from rgblocks.sets.bounding import Enclosure
from rgblocks.sets.direct import DirectSet
from rgblocks.sets.polynomials import Array
from rgblocks.sets.problem import Box, Problem, require_stable
from rgblocks.sets.redundancy import Progress


@dataclass(frozen=True, eq=False)
class Bounded:
    """The limits at all their instants, and a box that holds the set.

    `narrowed` says that a curved limit cut deep into the box of the linear ones.
    """

    coordinates: ErrorCoordinates
    problem: Problem
    box: Box
    narrowed: bool


@dataclass(frozen=True, eq=False)
class Task:
    """A governed system and the options. Each stage runs only if a method asks for it."""

    diagram: BlockGraph
    system: System
    ports: GovernorPorts
    options: Options
    progress: Progress

    @cached_property
    def uncertain(self) -> bool:
        """Whether the dynamics' linear part depends on a parameter."""
        return has_uncertain_dynamics(self.system)

    @cached_property
    def scaled(self) -> System:
        """The system with its states read through their blocks' `state_scales`, if any."""
        if not state_scales(self.system):
            return self.system
        reading = replace(self.system.reading, scaled=True)
        return flatten(self.diagram, earlier=self.system, reading=reading)

    @cached_property
    def layered(self) -> LayeredLoop:
        """The loop with every parameter in its dynamics taken as a disturbance."""
        return governed_loop(self.system, every_tick=not self.options.always)

    def with_constants(self, system: System) -> LayeredLoop:
        """The loop of `system`, a reading of the diagram, with those parameters as constants."""
        if not self.uncertain:
            return self.layered
        if system is self.system:
            return self._with_constants
        return governed_loop(system, not self.options.always, constants=True)

    @cached_property
    def _with_constants(self) -> LayeredLoop:
        return governed_loop(self.system, not self.options.always, constants=True)

    @cached_property
    def is_nonlinear(self) -> bool:
        """Whether extraction fails, or has to bound a term that reads a signal."""
        try:
            return any(residual.signals for residual in self.with_constants(self.system).residuals)
        except RgblocksError:
            return True

    @cached_property
    def loop(self) -> Loop:
        return self.layered.at({})

    @cached_property
    def prediction(self) -> Prediction:
        prediction, width = self.ports.block.prediction(len(self.ports.v)), len(self.ports.v)
        if not isinstance(prediction, Prediction) or prediction.width != width:
            raise InputError(
                f"Governor {self.ports.name!r}: prediction({width}) gives {prediction!r}. Return a"
                f" rgblocks.governors.Prediction whose output has {width} row(s)."
            )
        return prediction

    def anchor(self, system: System, layered: LayeredLoop) -> Anchor:
        loop = layered.calm
        require_stable(loop.A, loop.states, f"The loop of {system.name!r}")
        return Anchor(loop, initial_state(system, loop.symbols), initial_reference(system))

    @cached_property
    def coordinates(self) -> ErrorCoordinates:
        """For plans that end at any steady command."""
        require_stable(self.loop.A, self.loop.states, f"The loop of {self.system.name!r}")
        coordinates = ErrorCoordinates(self.loop, self.prediction, self.ports.block.margin)
        if not len(coordinates.matrix):
            raise DiagramError(
                "No constraint depends on the loop or on v. Constrain a signal in it."
            )
        return coordinates

    def fixed_at(self, target: Array) -> ErrorCoordinates:
        """The coordinates of the main set: with a decay, for plans that end at `target`."""
        if not self.prediction.has_home:
            return self.coordinates
        bounds = self.coordinates.artificial_bounds
        return ErrorCoordinates(self.loop, self.prediction, self.ports.block.margin, target, bounds)

    @cached_property
    def bounded(self) -> Bounded:
        return self.bound(self.coordinates)

    def bound(self, coordinates: ErrorCoordinates) -> Bounded:
        self.progress("bounding the set")
        enclosure = Enclosure(coordinates.problem(None, self.options.always), self.options.solver)
        enclosure.relax_curved_limits()
        try:
            box = enclosure.box()
        except UnboundedSetError:
            if coordinates.artificial_bounds or not coordinates.bound_artificially(
                *enclosure.corners()
            ):
                raise
            return self.bound(coordinates)
        problem = coordinates.problem(box, self.options.always)
        return Bounded(coordinates, problem, box, enclosure.narrowed)

    @cached_property
    def direct_sets(self) -> Sets:
        """The direct sets for any reference. They fix the target for every linear method."""
        error, coordinates = state_error(self.system, self.loop.symbols), self.coordinates
        direct = DirectSet(self.bounded.problem, self.bounded.box, self.progress)
        steady, reference = coordinates.on_commands(direct.steady()), initial_reference(self.system)
        target = nearest_steady(steady, reference)
        if target is None:
            raise explain_empty_set(self.loop, coordinates, direct, reference)
        region = coordinates.on_points(direct.region())
        if error is None:
            return Sets(region, steady, target)
        error = np.abs(coordinates.matrix[:, : len(error)]) @ error
        roomy = coordinates.on_commands(direct.steady_despite(error))
        if (inner := nearest_steady(roomy, reference)) is not None:
            steady, target = roomy, inner
        return Sets(region, steady, target, tightened=coordinates.on_points(direct.region(error)))


def state_error(system: System, symbols: list[Symbol]) -> Array | None:
    """How far the governor's reading of each state may be off; None if it is exact."""
    assert system.governor is not None
    bounds, groups = system.governor.block.estimate_bounds, system.state_groups
    errors: dict[Symbol, float] = {}
    for name, bound in bounds.items():
        if name not in groups:
            raise unknown_name("The governor's estimates: the diagram", "state", name, groups)
        if len(groups[name]) != bound.width:
            raise InputError(
                f"The governor's estimates give {bound.width} bound(s) for {name!r}, which has"
                f" {len(groups[name])} element(s). Give one bound for each."
            )
        errors.update(zip(groups[name], bound.upper, strict=True))
    return np.array([errors.get(s, 0.0) for s in symbols]) if bounds else None
