"""What a method is asked to prove, and the stages that the linear methods share."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgblocks.compiler.emptiness import explain_empty_set
from rgblocks.compiler.error_coordinates import ErrorCoordinates
from rgblocks.compiler.extraction import governed_loop
from rgblocks.compiler.loop import Loop
from rgblocks.compiler.options import Options
from rgblocks.compiler.reference import initial_reference
from rgblocks.compiler.sets import Sets
from rgblocks.errors import DiagramError, InputError, UnboundedSetError, unknown_name
from rgblocks.governors import Prediction
from rgblocks.governors.base import nearest_steady
from rgblocks.modeling.expressions import Symbol
from rgblocks.modeling.system import GovernorPorts, System
from rgblocks.sets.bounding import Enclosure
from rgblocks.sets.direct import DirectSet
from rgblocks.sets.polynomials import Array
from rgblocks.sets.problem import Problem, require_stable
from rgblocks.sets.redundancy import Progress


@dataclass(frozen=True, eq=False)
class Predicted:
    """Every limit, predicted. `narrowed` says that a curved limit cut deep into the linear ones."""

    coordinates: ErrorCoordinates
    problem: Problem
    direct: DirectSet
    narrowed: bool


@dataclass(frozen=True, eq=False)
class Task:
    """A governed system and the options. Each stage runs only if a method asks for it."""

    system: System
    ports: GovernorPorts
    options: Options
    progress: Progress

    @cached_property
    def loop(self) -> Loop:
        return governed_loop(self.system, every_tick=not self.options.always)

    @cached_property
    def prediction(self) -> Prediction:
        prediction: Prediction = self.ports.block.prediction(len(self.ports.v))
        return prediction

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
    def predicted(self) -> Predicted:
        return self.predict(self.coordinates)

    def predict(self, coordinates: ErrorCoordinates) -> Predicted:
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
            return self.predict(coordinates)
        problem = coordinates.problem(box, self.options.always)
        direct = DirectSet(problem, box, self.progress)
        return Predicted(coordinates, problem, direct, enclosure.narrowed)

    @cached_property
    def direct_sets(self) -> Sets:
        """The direct sets for any reference. They fix the target for every linear method."""
        error, coordinates, direct = self._state_error(), self.coordinates, self.predicted.direct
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

    def _state_error(self) -> Array | None:
        bounds, groups = self.ports.block.estimate_bounds, self.system.state_groups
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
        return np.array([errors.get(s, 0.0) for s in self.loop.symbols]) if bounds else None
