"""A diagram with its subsystems opened up and the width of every port worked out."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field

import numpy as np
from networkx.utils import UnionFind

from rgblocks.errors import DiagramError
from rgblocks.modeling.block import Block, port_widths, with_attributes
from rgblocks.modeling.diagram import BlockGraph, Boundary, StatedConstraint, Subsystem, Wire
from rgblocks.modeling.signals import Formula, PortName, compute, renamed, term_text


@dataclass
class Netlist:
    """Leaf blocks by dotted name. `sources` gives each input element's (output, element)."""

    blocks: dict[str, Block] = field(default_factory=dict)
    wires: list[Wire] = field(default_factory=list)
    limits: dict[str, StatedConstraint] = field(default_factory=dict)
    widths: dict[PortName, int] = field(default_factory=dict)
    sources: dict[PortName, list[tuple[PortName, int]]] = field(default_factory=dict)


def build_netlist(diagram: BlockGraph) -> Netlist:
    netlist = Netlist()
    _open(diagram, "", netlist)
    if not netlist.blocks:
        raise DiagramError(f"Diagram {diagram.name!r} is empty. Add a block.")
    # Sorted, so that nothing depends on the order in which the diagram was built.
    netlist.blocks = dict(sorted(netlist.blocks.items()))
    netlist.wires.sort(key=str)
    _require_connected(netlist)
    netlist.widths = _infer_widths(netlist)
    _match_elements(netlist)
    return netlist


def _open(diagram: BlockGraph, prefix: str, netlist: Netlist) -> None:
    blocks = diagram.blocks

    def leaf(port: PortName) -> PortName:
        block = blocks[port.block]
        if isinstance(block, Subsystem):
            side = "u" if port.port in block.inputs else "y"
            return PortName(f"{prefix}{port}", side)
        return PortName(prefix + port.block, port.port)

    for name, block in blocks.items():
        if isinstance(block, Subsystem):
            _open(block.diagram, f"{prefix}{name}.", netlist)
        elif isinstance(block, Boundary):
            through = {"inputs": {"u": block.width}, "outputs": {"y": block.width}}
            netlist.blocks[prefix + name] = with_attributes(block, through)
        else:
            netlist.blocks[prefix + name] = block
    for wire in diagram.wires:
        netlist.wires.append(
            dataclasses.replace(wire, source=leaf(wire.source), target=leaf(wire.target))
        )
    for name, limit in diagram.constraints.items():
        if prefix + name in netlist.limits:
            raise DiagramError(f"Two constraints are named {prefix + name!r}. Rename one.")
        netlist.limits[prefix + name] = dataclasses.replace(limit, term=renamed(limit.term, leaf))


def _require_connected(netlist: Netlist) -> None:
    wired = {wire.target for wire in netlist.wires}
    loose = [
        name if isinstance(block, Boundary) else f"{name}.{port}"
        for name, block in netlist.blocks.items()
        for port in port_widths(block.inputs)
        if PortName(name, port) not in wired
    ]
    if loose:
        raise DiagramError(
            f"Input {', '.join(loose)} is not connected. Wire a signal into it; use"
            " blocks.Constant(0) if it should read zero."
        )


def _infer_widths(netlist: Netlist) -> dict[PortName, int]:
    """DisturbanceSet declared widths along the wires. What stays open is scalar."""
    groups = UnionFind()
    declared: dict[PortName, int | None] = {}
    for name, block in netlist.blocks.items():
        ports = {**port_widths(block.inputs), **port_widths(block.outputs)}
        declared.update({PortName(name, port): width for port, width in ports.items()})
        if not isinstance(block, Formula):
            groups.union(*(PortName(name, port) for port in ports if ports[port] is None))
    for wire in netlist.wires:
        whole = wire.source_index is None and wire.target_index is None
        if whole and declared[wire.source] is None and declared[wire.target] is None:
            groups.union(wire.source, wire.target)
    known = {groups[port]: int(width) for port, width in declared.items() if width is not None}

    def learn(port: PortName, width: int) -> bool:
        return groups[port] not in known and bool(known.setdefault(groups[port], width))

    def count(port: PortName, index: int | slice | None) -> int | None:
        if isinstance(index, int):
            return 1
        width = known.get(groups[port])
        return width if width is None or index is None else len(range(width)[index])

    def forward(wire: Wire) -> bool:
        width = count(wire.source, wire.source_index)
        return bool(width and wire.target_index is None and learn(wire.target, width))

    def backward(wire: Wire) -> bool:
        width = count(wire.target, wire.target_index)
        is_formula = isinstance(netlist.blocks[wire.source.block], Formula)
        if not width or wire.source_index is not None or is_formula:
            return False
        return learn(wire.source, width)

    def through(name: str, formula: Formula, guess: bool) -> bool:
        widths = {port: known.get(groups[PortName(name, port)]) for port in formula.inputs}
        if groups[PortName(name, "y")] in known or (None in widths.values() and not guess):
            return False
        try:
            with np.errstate(all="ignore"):
                value = compute(formula.term, lambda port: np.ones(widths[port.port] or 1))
        except (ValueError, IndexError) as error:
            if guess:
                return False
            raise DiagramError(
                f"Block {name!r} cannot compute {term_text(formula.term)}: {error}. Match the"
                " widths of its signals."
            ) from None
        return learn(PortName(name, "y"), int(np.size(value)))

    def by_elements() -> bool:
        needed: dict[PortName, int] = {}
        for wire in netlist.wires:
            index = wire.target_index
            end = index + 1 if isinstance(index, int) else index and index.stop
            if end and end > 0:
                needed[wire.target] = max(needed.get(wire.target, 0), end)
        return sum(learn(port, width) for port, width in needed.items()) > 0

    formulas = [(n, b) for n, b in netlist.blocks.items() if isinstance(b, Formula)]
    while (
        sum(map(forward, netlist.wires)) + sum(through(n, b, False) for n, b in formulas)
        or sum(map(backward, netlist.wires))
        or by_elements()
        or any(through(n, b, True) for n, b in formulas)
    ):
        pass
    return {port: known.get(groups[port], 1) for port in declared}


def _match_elements(netlist: Netlist) -> None:
    def picked(wire: Wire, port: PortName, index: int | slice | None) -> list[int]:
        width = netlist.widths[port]
        try:
            chosen = range(width)[slice(None) if index is None else index]
        except IndexError:
            raise DiagramError(
                f"The wire {wire} is out of range: {port} has width {width}. Index from 0."
            ) from None
        return [chosen] if isinstance(chosen, int) else list(chosen)

    fed: dict[PortName, dict[int, tuple[PortName, int]]] = {}
    for wire in netlist.wires:
        given = picked(wire, wire.source, wire.source_index)
        taken = picked(wire, wire.target, wire.target_index)
        if len(given) != len(taken):
            raise DiagramError(
                f"Width mismatch in the wire {wire}: it carries {len(given)} value(s), but"
                f" {wire.target} takes {len(taken)}. Pick elements with [i], or join signals"
                " with blocks.Mux."
            )
        slots = fed.setdefault(wire.target, {})
        for source, target in zip(given, taken, strict=True):
            if target in slots:
                raise DiagramError(f"Input {wire.target}[{target}] has two wires. Remove one.")
            slots[target] = (wire.source, source)
    for port, slots in fed.items():
        for missing in set(range(netlist.widths[port])) - slots.keys():
            raise DiagramError(f"Input {port}[{missing}] is not connected. Wire a signal into it.")
        netlist.sources[port] = [slots[i] for i in range(len(slots))]
