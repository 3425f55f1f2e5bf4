"""The places where wires meet blocks. Each indexed part of a port gets a pin of its own."""

from __future__ import annotations

from typing import NamedTuple

from rgblocks.modeling.block import port_widths
from rgblocks.modeling.diagram import BlockGraph
from rgblocks.modeling.signals import Formula, index_text
from rgblocks.plotting.drawing.captions import summands


class Pin(NamedTuple):
    """A port or a part of one. An output pin also names the signal that starts there."""

    block: str
    is_output: bool
    port: str
    part: str = ""


class Face(NamedTuple):
    """The input side or the output side of a block."""

    block: str
    is_output: bool


def pin_sources(diagram: BlockGraph) -> dict[Pin, Pin]:
    """For each wired input pin, the output pin that feeds it."""
    sources = {}
    for wire in diagram.wires:
        index, reader = wire.source_index, diagram.block(wire.target.block)
        if isinstance(reader, Formula) and len(parts := summands(reader.term) or []) > 1:
            # A sum shows only its signs, so the index in `r - y[0]` moves to the wire.
            index = next((i for _, port, i in parts if port == wire.target.port), None)
            part = index_text(wire.source_index) + index_text(index)
        else:
            part = index_text(index)
        target = Pin(wire.target.block, False, wire.target.port, index_text(wire.target_index))
        sources[target] = Pin(wire.source.block, True, wire.source.port, part)
    return sources


def pins_by_face(diagram: BlockGraph, sources: dict[Pin, Pin]) -> dict[Face, tuple[Pin, ...]]:
    """Every pin, wired or not, in the order in which its block declares the ports."""
    ports: dict[Face, dict[str, set[str]]] = {}
    for name, block in diagram.blocks.items():
        ports[Face(name, False)] = {port: set() for port in port_widths(block.inputs)}
        ports[Face(name, True)] = {port: set() for port in port_widths(block.outputs)}
    for pin in (*sources, *sources.values()):
        ports[face_of(pin)].setdefault(pin.port, set()).add(pin.part)
    return {
        face: tuple(
            Pin(*face, port, part)
            for port, parts in on_face.items()
            for part in sorted(parts or {""}, key=lambda text: (len(text), text))
        )
        for face, on_face in ports.items()
    }


def face_of(pin: Pin) -> Face:
    return Face(pin.block, pin.is_output)
