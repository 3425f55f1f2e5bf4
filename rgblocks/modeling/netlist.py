"""A diagram with its subsystems opened up and the width of every port worked out."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from networkx.utils import UnionFind

from rgblocks.errors import DiagramError
from rgblocks.modeling.block import Block, port_widths, with_attributes
from rgblocks.modeling.diagram import BlockGraph, Boundary, StatedConstraint, Subsystem, Wire
from rgblocks.modeling.open_widths import WidthProbe, open_ports, shares_width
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
    """Spread declared widths along the wires. What stays open is scalar."""
    groups = UnionFind()
    declared: dict[PortName, int | None] = {}
    for name, block in netlist.blocks.items():
        ports = {**port_widths(block.inputs), **port_widths(block.outputs)}
        declared.update({PortName(name, port): width for port, width in ports.items()})
        if shares_width(block) and not isinstance(block, Formula):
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

    def known_at(name: str) -> dict[str, int | None]:
        block = netlist.blocks[name]
        ports = [*port_widths(block.inputs), *port_widths(block.outputs)]
        return {port: known.get(groups[PortName(name, port)]) for port in ports}

    def result_of(name: str, guess: bool) -> dict[PortName, int]:
        """The widths that a block's own code adds. To `guess`, it assumes narrow inputs."""
        block, widths = netlist.blocks[name], known_at(name)
        inputs = {port: width for port in port_widths(block.inputs) if (width := widths[port])}
        if None not in widths.values() or (len(inputs) < len(block.inputs) and not guess):
            return {}
        if isinstance(block, Formula):
            found = None if widths["y"] else _formula_width(name, block, inputs, guess)
        else:
            found = probes[name].guess(widths) if guess else probes[name].outputs(inputs)
        new = {port: width for port, width in (found or {}).items() if widths[port] is None}
        # The wires may yet size an input, once the outputs are known.
        outputs = {port: width for port, width in new.items() if port in block.outputs}
        return {PortName(name, port): width for port, width in (outputs or new).items()}

    def learn_all(widths: Mapping[PortName, int]) -> int:
        return sum(learn(port, width) for port, width in widths.items())

    def by_guess() -> int:
        # A guess errs on the narrow side, since a scalar broadcasts. So the widest is the best.
        guesses = [result_of(name, guess=True) for name in computed]
        return learn_all(max(guesses, key=lambda found: max([0, *found.values()]), default={}))

    def by_elements() -> bool:
        needed: dict[PortName, int] = {}
        for wire in netlist.wires:
            index = wire.target_index
            end = index + 1 if isinstance(index, int) else index and index.stop
            if end and end > 0:
                needed[wire.target] = max(needed.get(wire.target, 0), end)
        return learn_all(needed) > 0

    probes = {
        name: WidthProbe(name, block)
        for name, block in netlist.blocks.items()
        if not shares_width(block) and open_ports(block)
    }
    computed = [n for n, b in netlist.blocks.items() if isinstance(b, Formula) or n in probes]
    while (
        sum(map(forward, netlist.wires)) + sum(learn_all(result_of(n, False)) for n in computed)
        or sum(map(backward, netlist.wires))
        or by_elements()
        or by_guess()
    ):
        pass
    for name, probe in probes.items():
        probe.confirm({port: width or 1 for port, width in known_at(name).items()})
    return {port: known.get(groups[port], 1) for port in declared}


def _formula_width(
    name: str, formula: Formula, widths: Mapping[str, int], guess: bool
) -> dict[str, int] | None:
    try:
        with np.errstate(all="ignore"):
            value = compute(formula.term, lambda port: np.ones(widths.get(port.port, 1)))
    except (ValueError, IndexError) as error:
        if guess:
            return None
        raise DiagramError(
            f"Block {name!r} cannot compute {term_text(formula.term)}: {error}. Match the"
            " widths of its signals."
        ) from None
    return {"y": int(np.size(value))}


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
