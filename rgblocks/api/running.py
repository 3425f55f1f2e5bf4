"""Joining the compiler to the executor."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from rgblocks import blocks
from rgblocks.api.origin import ModelOrigin
from rgblocks.api.run import Run
from rgblocks.compiler.compiled import Compiled
from rgblocks.compiler.reference import fed_forward
from rgblocks.errors import InputError, SimulationError
from rgblocks.governors import Governor
from rgblocks.modeling.attack import Attack
from rgblocks.modeling.block import Block, port_widths
from rgblocks.modeling.diagram import BlockGraph, Wire
from rgblocks.modeling.flatten import flatten
from rgblocks.modeling.signals import PortName, ports_in
from rgblocks.modeling.system import DisturbanceInput
from rgblocks.modeling.uncertain import as_array
from rgblocks.simulation.executor import Simulator
from rgblocks.simulation.governing import GovernorBinding
from rgblocks.simulation.scenario import Scenario


class Runner:
    """Runs a compiled diagram, or the same loop and sets under another `reference`."""

    def __init__(self, compiled: Compiled, reference: Any = None) -> None:
        self.compiled = compiled
        source = None if reference is None else _source(reference, len(compiled.ports.r))
        diagram = compiled.diagram if source is None else _rewired(compiled, source)
        self.simulator = Simulator(
            compiled.system if source is None else flatten(diagram, earlier=compiled.system)
        )
        if compiled.proved is not None:
            self.simulator.system.units.update(_command_unit(compiled))
        self.origin = ModelOrigin(compiled, diagram, source)

    @cached_property
    def binding(self) -> GovernorBinding | None:
        compiled, system = self.compiled, self.simulator.system
        if system.governor is None:
            return None
        return GovernorBinding(self._governor, compiled.loop.symbols, self._attack)

    def _governor(self) -> Governor:
        return self.compiled.certificate.governor()

    def _attack(self, noise: DisturbanceInput, seed: int) -> Attack:
        return self.compiled.certificate.adversary.attack(noise, seed)

    def run(self, scenario: Scenario, engine: str) -> Run:
        try:
            run = Run(self.simulator.run(scenario, self.binding, engine), self.origin)
        except SimulationError as error:
            error.run = error.run and Run(error.run, self.origin)
            raise
        if self.compiled.proved is not None and not self.compiled.proved.invariant:
            run.notes += _stalled(run, self.compiled)
        if self.origin.reference is not None:
            run.notes += [
                f"reference= replaced r at the governor only; {name} still fed the loop"
                for name in fed_forward(self.compiled.system)
            ]
        return run


def _stalled(run: Run, compiled: Compiled) -> list[str]:
    """A note if v ends well short of its target, and has not moved while the loop settled."""
    name, sets = compiled.ports.name, compiled.certificate.sets
    v, target = (run[f"{name}.{part}"].reshape(len(run.t), -1) for part in ("v", "target"))
    short = np.abs(target - v) > 0.02 * np.abs(np.vstack([v, target]) - v[0]).max(axis=0)
    moving = (np.abs(v - v[-1]) > 1e-3 * np.abs(target[-1] - v[-1]).max()).any(axis=1)
    since = run.t[np.flatnonzero(moving | ~short.any(axis=1)).max(initial=0)]
    if run.t[-1] - since <= (sets.main.horizon + 1) * float(compiled.ports.clock.period):
        return []
    now, aim = (", ".join(f"{value:.6g}" for value in row[-1]) for row in (v, target))
    return [
        f"v has stayed at {now} since t = {since:g} s, short of its target {aim}: no further move"
        " could be proved safe for every parameter value and disturbance"
    ]


def _command_unit(compiled: Compiled) -> dict[str, str]:
    """v has the unit of a state that settles at v."""
    units, name = compiled.system.units, f"{compiled.ports.name}.v"
    for state, gain in zip(
        compiled.loop.states, compiled.certificate.design.rest[0][:, 0], strict=True
    ):
        if abs(gain - 1) < 1e-6 and state in units:
            return {name: units.get(name, units[state])}
    return {}


def _source(reference: Any, width: int) -> Block:
    source: Block
    if isinstance(reference, Block):
        source = reference
    elif callable(reference):
        source = blocks.TimeFunction(reference, width)
    else:
        given = as_array(reference, "reference", ndim=1)
        source = blocks.Constant(np.repeat(given, width) if len(given) == 1 else given)
    if source.inputs or list(port_widths(source.outputs).values()) != [width]:
        raise InputError(
            f"reference={reference!r} does not fit the governor's r. Give {width} value(s), a"
            " function of time, or a source block of that width."
        )
    return source


def _rewired(compiled: Compiled, source: Block) -> BlockGraph:
    """The diagram with `source` feeding the governor, under the old source's name if it can be."""
    governor, diagram = compiled.ports.name, compiled.diagram.copy()
    if governor not in diagram.graph:
        raise InputError(
            f"reference= cannot reach {governor!r} inside a subsystem. Replace its source."
        )
    port, name = PortName(governor, "r"), "reference"
    constrained = {p.block for limit in diagram.constraints.values() for p in ports_in(limit.term)}
    for origin, _, key, wire in list(diagram.graph.in_edges(governor, keys=True, data="wire")):
        if wire.target == port:
            diagram.graph.remove_edge(origin, governor, key)
            if not diagram.graph.degree(origin) and origin not in constrained:
                diagram.graph.remove_node(name := origin)
    while name in diagram.graph:
        name += "_"
    diagram.add(name, source)
    diagram.add_wire(Wire(PortName(name, next(iter(source.outputs))), port))
    return diagram
