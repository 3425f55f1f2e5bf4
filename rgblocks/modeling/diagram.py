"""A diagram: named blocks and wires on a networkx graph, with its constraints."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self, cast

import networkx as nx
import numpy as np

from rgblocks.errors import DiagramError, InputError, unknown_name
from rgblocks.modeling.block import Block, Equations, Values, port_widths
from rgblocks.modeling.bounds import Array, checked_limits
from rgblocks.modeling.declarations import check_declarations
from rgblocks.modeling.numeric_types import Numbers
from rgblocks.modeling.signals import (
    Formula,
    Node,
    PortName,
    Signal,
    Term,
    index_text,
    ports_in,
    renamed,
    require_same_diagram,
)
from rgblocks.modeling.uncertain import extreme


@dataclass(frozen=True)
class Wire:
    """From an output to an input. An index picks elements; None is the whole port."""

    source: PortName
    target: PortName
    source_index: int | slice | None = None
    target_index: int | slice | None = None

    def __str__(self) -> str:
        return (
            f"{self.source}{index_text(self.source_index)}"
            f" >> {self.target}{index_text(self.target_index)}"
        )


@dataclass(frozen=True, eq=False)
class StatedConstraint:
    """lower <= term <= upper, as the user stated it."""

    term: PortName | Term
    lower: Array
    upper: Array
    unit: str


class Boundary(Block):
    """A port of a subsystem, seen from inside."""

    width: int | None = None

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": u.u}


class Inport(Boundary):
    """Where an input of a subsystem enters."""

    def __post_init__(self) -> None:
        self.outputs = {"y": self.width}


class Outport(Boundary):
    """Where an output of a subsystem leaves."""

    def __post_init__(self) -> None:
        self.inputs = {"u": self.width}


class Subsystem(Block):
    """A diagram used as a block. Its blocks and constraints get dotted names."""

    diagram: BlockGraph

    def __post_init__(self) -> None:
        self.diagram = self.diagram.copy()
        inner = self.diagram.blocks.items()
        self.inputs = {name: b.width for name, b in inner if isinstance(b, Inport)}
        self.outputs = {name: b.width for name, b in inner if isinstance(b, Outport)}


class BlockGraph:
    """Blocks, the wires between them, and limits on their signals.

    `graph` has a node a block (attribute `block`) and an edge a wire (attribute `wire`).
    """

    def __init__(self, name: str = "diagram") -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"A diagram's name must be a non-empty string, not {name!r}.")
        self.name = name
        self.graph: nx.MultiDiGraph = nx.MultiDiGraph(name=name)
        self.constraints: dict[str, StatedConstraint] = {}

    @property
    def blocks(self) -> dict[str, Block]:
        return dict(self.graph.nodes(data="block"))

    @property
    def wires(self) -> list[Wire]:
        return [wire for _, _, wire in self.graph.edges(data="wire")]

    def block(self, name: str) -> Block:
        """A block of this diagram.

        Args:
            name: Its name. A dotted one reaches into subsystems.
        """
        outer, dot, rest = str(name).partition(".")
        if outer not in self.graph:
            raise unknown_name(f"Diagram {self.name!r}", "block", outer, self.graph)
        found: Block = self.graph.nodes[outer]["block"]
        if not dot:
            return found
        if not isinstance(found, Subsystem):
            raise DiagramError(f"Block {outer!r} is no subsystem, so it has no block {rest!r}.")
        return found.diagram.block(rest)

    def __getitem__(self, name: str) -> Node:
        """What `add` returned for that block, to wire or constrain further."""
        if name not in self.graph:
            raise unknown_name(f"Diagram {self.name!r}", "block", name, self.graph)
        return Node(self, name)

    def add(self, name: str, block: Block | BlockGraph) -> Node:
        """Add a block, and return the handle with which it is wired.

        Args:
            name: A new name, without a dot.
            block: A block, or a diagram to use as a subsystem.
        """
        if not isinstance(name, str) or not name or "." in name:
            raise DiagramError(
                f"{name!r} cannot name a block. Give a non-empty string without a dot."
            )
        if name in self.graph:
            raise DiagramError(
                f"Diagram {self.name!r} already has a block {name!r}. Choose another name, or"
                " use replace()."
            )
        self.graph.add_node(name, block=self._as_block(name, block))
        return Node(self, name)

    def input(self, name: str, width: int | None = None) -> Node:
        """Declare an input of this diagram, for its use as a subsystem.

        Args:
            name: The port's name.
            width: How many values it carries. Default None: as many as its wires.
        """
        return self.add(name, Inport(width))

    def output(self, name: str, signal: Signal) -> None:
        """Declare an output of this diagram, for its use as a subsystem.

        Args:
            name: The port's name.
            signal: What leaves through it.
        """
        self._require_source(signal)
        self.connect(signal, self.add(name, Outport()))

    def connect(self, source: Signal, target: Signal) -> Node:
        """Add a wire and return the target's block, as `source >> target` does.

        Args:
            source: An output, or a formula of outputs.
            target: An input, some of its elements, or a block with one free input.
        """
        self._require_source(source)
        require_same_diagram(self, target)
        into, into_index = self._input_of(target)
        origin, origin_index = _port_and_index(source._term)
        if origin is None:
            self._require_free(into, into_index, repr(source))
            element = re.sub(r"\W+", "_", index_text(into_index)).rstrip("_")
            origin = self._add_formula(
                cast(Term, source._term), f"{into.block}_{into.port}{element}"
            )
        self.add_wire(Wire(origin, into, origin_index, into_index))
        return Node(self, into.block)

    def add_wire(self, wire: Wire) -> None:
        self._require_free(wire.target, wire.target_index, str(wire.source))
        self.graph.add_edge(wire.source.block, wire.target.block, wire=wire)

    def constrain(
        self,
        name: str,
        signal: Signal,
        lower: Numbers | None = None,
        upper: Numbers | None = None,
        unit: str = "",
    ) -> None:
        """Require lower <= signal <= upper.

        Args:
            name: A new name. A vector gives one constraint an element: `name[0]`, `name[1]`, ...
            signal: Any formula of outputs, inputs and states.
            lower: The least value, in the signal's unit; one for all elements, or one for each.
                Default None: no lower limit.
            upper: The greatest value, likewise. Default None: no upper limit.
            unit: The unit shown in tables and plots. Default "": the signal's own, if it has one.
        """
        if not isinstance(name, str) or not name:
            raise DiagramError(f"{name!r} cannot name a constraint. Give a non-empty string.")
        owner = f"Constraint {name!r}"
        if name in self.constraints:
            raise DiagramError(f"{owner} exists already. Choose another name.")
        require_same_diagram(self, signal)
        # An uncertain limit has to hold at its tightest.
        low, high = checked_limits(
            extreme(lower, max, f"{owner}: lower"), extreme(upper, min, f"{owner}: upper"), owner
        )
        if not (np.isfinite(low) | np.isfinite(high)).any():
            raise InputError(f"{owner} has no limit. Give lower=, upper= or both.")
        if (low == high).any():
            raise InputError(f"{owner}: lower equals upper, which leaves no room. Widen them.")
        self.constraints[name] = StatedConstraint(signal._term, low, high, unit)

    def copy(self) -> Self:
        """A diagram with the same blocks, wires and constraints, to change on its own."""
        twin = type(self)(self.name)
        twin.graph = self.graph.copy()
        twin.constraints = dict(self.constraints)
        return twin

    def replace(
        self, name: str, block: Block | BlockGraph, ports: Mapping[str, str] | None = None
    ) -> Self:
        """A new diagram with `block` in place of `name`; wires and constraints are kept.

        Args:
            name: The block to replace. A dotted name reaches into subsystems.
            block: The new block or subsystem. It may use fewer inputs.
            ports: {old: new} for ports whose names differ. Default None: wires follow the names.
        """
        old = self.block(name)
        twin = self.copy()
        outer, dot, rest = name.partition(".")
        if dot:
            inner = self.block(outer).diagram.replace(rest, block, ports)
            twin.graph.nodes[outer]["block"] = Subsystem(inner)
            return twin
        new = self._as_block(name, block)
        moves = dict(ports or {})
        for mapped, owner in ((moves.keys(), old), (moves.values(), new)):
            for port in set(mapped) - set(_names(owner)):
                raise unknown_name(f"{type(owner).__name__} {name!r}", "port", port, _names(owner))

        def move(port: PortName) -> PortName:
            return PortName(name, moves.get(port.port, port.port)) if port.block == name else port

        twin.graph.nodes[name]["block"] = new
        twin.graph.clear_edges()
        for wire in self.wires:
            moved = dataclasses.replace(wire, source=move(wire.source), target=move(wire.target))
            if moved.source.block == name and moved.source.port not in port_widths(new.outputs):
                raise _mismatch(name, old, new, f"the wire {wire} needs an output", moved.source)
            if moved.target.block == name:
                displaced = wire.target.port not in moves and moved.target.port in moves.values()
                if displaced or moved.target.port not in port_widths(new.inputs):
                    continue
            twin.add_wire(moved)
        if self._free_inputs(name) != list(port_widths(old.inputs)):
            was_free = set(self._free_inputs(name))
            dropped = len(twin.wires) < len(self.wires)
            for port in twin._free_inputs(name):
                if dropped and port not in was_free:
                    raise _mismatch(name, old, new, "no wire fits its input", PortName(name, port))
        for label, limit in self.constraints.items():
            term = renamed(limit.term, move)
            for used in ports_in(term):
                if used.block == name and used.port not in _names(new):
                    raise _mismatch(name, old, new, f"constraint {label!r} needs", used)
            twin.constraints[label] = dataclasses.replace(limit, term=term)
        return twin

    def _as_block(self, name: str, block: object) -> Block:
        if isinstance(block, BlockGraph):
            return Subsystem(block.copy())
        if isinstance(block, Block):
            check_declarations(name, block)
            return block
        hint = "Call it to make one." if isinstance(block, type) else "See rgblocks.blocks."
        raise DiagramError(f"Block {name!r}: {block!r} is not a block. {hint}")

    def _wires_into(self, name: str) -> list[Wire]:
        return [wire for _, _, wire in self.graph.in_edges(name, data="wire")]

    def _free_inputs(self, name: str) -> list[str]:
        taken = {wire.target.port for wire in self._wires_into(name)}
        return [port for port in port_widths(self.block(name).inputs) if port not in taken]

    def _require_source(self, source: Signal) -> None:
        require_same_diagram(self, source)
        for port in ports_in(source._term):
            if port.port not in port_widths(self.block(port.block).outputs):
                raise DiagramError(
                    f"{port} is not an output, so no wire can start there. Start from one of the"
                    f" outputs of {port.block!r}."
                )

    def _require_free(self, port: PortName, index: int | slice | None, source: str) -> None:
        for other in self._wires_into(port.block):
            overlaps = None in (index, other.target_index) or index == other.target_index
            if other.target == port and overlaps:
                raise DiagramError(
                    f"Input {port}{index_text(index)} already has the wire {other}, so {source}"
                    " cannot go there too. To add signals, use blocks.Sum or `a + b`."
                )

    def _input_of(self, target: Signal) -> tuple[PortName, int | slice | None]:
        if isinstance(target, Node):
            inputs = list(port_widths(self.block(target._name).inputs))
            choices = inputs if len(inputs) == 1 else self._free_inputs(target._name)
            if len(choices) == 1:
                return PortName(target._name, choices[0]), None
            listed = ", ".join(f"{target._name}.{port}" for port in inputs)
            raise DiagramError(
                f"Block {target._name!r} has {len(choices)} free inputs."
                + (f" Name the port: {listed}." if inputs else " No wire can end there.")
            )
        port, index = _port_and_index(target._term)
        if port is None or port.port not in port_widths(self.block(port.block).inputs):
            raise DiagramError(f"{target!r} is not an input, so no wire can end there.")
        return port, index

    def _add_formula(self, term: Term, name: str) -> PortName:
        while name in self.graph:
            name += "_"
        inputs = {port: f"u{i}" for i, port in enumerate(ports_in(term), start=1)}
        self.add(name, Formula(renamed(term, lambda port: PortName("", inputs[port]))))
        for port, slot in inputs.items():
            self.add_wire(Wire(port, PortName(name, slot)))
        return PortName(name, "y")

    def __repr__(self) -> str:
        return (
            f"<Diagram {self.name!r}: {len(self.graph)} blocks, {len(self.wires)} wires,"
            f" {len(self.constraints)} constraints>"
        )


def _port_and_index(term: PortName | Term) -> tuple[PortName | None, int | slice | None]:
    if isinstance(term, PortName):
        return term, None
    match term:
        case Term("[]", (PortName() as port, index)):
            return port, cast("int | slice", index)
    return None, None


def _names(block: Block) -> list[str]:
    return [*port_widths(block.inputs), *port_widths(block.outputs), *block.states]


def _mismatch(name: str, old: Block, new: Block, need: str, port: PortName) -> DiagramError:
    def signature(block: Block) -> str:
        inputs, outputs = (", ".join(port_widths(p)) for p in (block.inputs, block.outputs))
        return f"{type(block).__name__} ({inputs}) -> ({outputs})"

    return DiagramError(
        f"Cannot replace {name!r}: {need} {port.port!r}. The old block is {signature(old)}, the"
        f" new one {signature(new)}. Map the names with ports={{old: new}}."
    )
