"""Bounding the work of a run, since a compile must not wait for a solver that crawls."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import sympy

from rgblocks.errors import SimulationError
from rgblocks.modeling.evaluation import Call
from rgblocks.modeling.expressions import TIME, External, Symbol
from rgblocks.modeling.system import State, System

_MOST_EVALUATIONS = 40_000


@dataclass
class _MeteredSystem(System):
    def calls(self, parameters: Mapping[Symbol, float]) -> list[Call]:
        used = itertools.count()

        def meter(t: float) -> list[float]:
            if next(used) == _MOST_EVALUATIONS:
                raise SimulationError("The run takes too many steps.")
            return [0.0]

        return [*super().calls(parameters), meter]


def metered(system: System) -> System:
    """The system with one more state, whose rate counts how often it is asked for."""
    meter, rate = sympy.Symbol("meter"), External(len(system.untraced), 0, TIME)
    states = [*system.states, State(meter, "", sympy.S.Zero, derivative=rate)]
    parts = {name: getattr(system, name) for name in System.__dataclass_fields__}
    return _MeteredSystem(**{**parts, "states": states, "names": {**system.names, meter: "meter"}})
