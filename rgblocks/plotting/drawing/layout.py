"""The whole page: a title, each connected part of the diagram, and the list of constraints."""

from __future__ import annotations

import math
from collections import defaultdict

import networkx as nx

from rgblocks.errors import SizeLimitError
from rgblocks.modeling.diagram import BlockGraph
from rgblocks.plotting.drawing.captions import Caption, LimitCaption, caption, limit_captions
from rgblocks.plotting.drawing.columns import assign_columns
from rgblocks.plotting.drawing.pins import Face, Pin, pin_sources, pins_by_face
from rgblocks.plotting.drawing.rows import Stacker
from rgblocks.plotting.drawing.scene import GREY, Label, Point, Scene, Style, lines_of
from rgblocks.plotting.drawing.search import tidiest_stack
from rgblocks.plotting.drawing.strips import Strips
from rgblocks.plotting.drawing.symbols import limit_mark
from rgblocks.plotting.drawing.wires import wired_scene

MAX_BLOCKS = 500
MAX_WIRES = 1500
_GAP = 24
_TITLE = Style(12, bold=True)
_HEADING = Style(8, GREY, bold=True)
_INEQUALITY = Style(8)


def diagram_scene(diagram: BlockGraph) -> Scene:
    """Everything to paint, with its top left corner near the origin."""
    _require_drawable(diagram)
    limits = limit_captions(diagram)
    page = _paragraph(diagram.name, _TITLE)
    parts = _parts(diagram, limits)
    # Small parts stand side by side, in a page about as wide as it is high.
    sizes = [part.bounds() for part in parts]
    area = sum((b.right - b.left + _GAP) * (b.bottom - b.top + _GAP) for b in sizes)
    width = max([500, math.sqrt(area), *(b.right - b.left for b in sizes)])
    x, y, bottom = 0.0, page.bounds().bottom + 14, page.bounds().bottom
    for part, size in zip(parts, sizes, strict=True):
        if x and x + size.right - size.left > width:
            x, y = 0, bottom + _GAP
        page.include(part, round(x - size.left), round(y - size.top))
        x, bottom = x + size.right - size.left + _GAP, max(bottom, y + size.bottom - size.top)
    if limits:
        page.include(_legend(limits), 0, bottom + 16)
    return page


def _require_drawable(diagram: BlockGraph) -> None:
    blocks, wires = len(diagram.graph), diagram.graph.number_of_edges()
    if blocks > MAX_BLOCKS or wires > MAX_WIRES:
        raise SizeLimitError(
            f"Diagram {diagram.name!r} has {blocks} blocks and {wires} wires; a drawing holds at"
            f" most {MAX_BLOCKS} and {MAX_WIRES}. Group blocks into subsystems, or export DOT."
        )


def _parts(diagram: BlockGraph, limits: list[LimitCaption]) -> list[Scene]:
    sources = pin_sources(diagram)
    pins = pins_by_face(diagram, sources)
    captions = {name: caption(name, block) for name, block in diagram.blocks.items()}
    junctions = {name for name in captions if _is_junction(captions[name], pins)}
    marks = defaultdict(list)
    for limit in limits:
        for name in limit.blocks:
            marks[name].append(limit.name)
    scenes = []
    for graph in _connected_graphs(diagram):
        wired = {target: source for target, source in sources.items() if target.block in graph}
        strips = Strips(assign_columns(graph, marks, junctions), wired, junctions)
        faces = {face: on_face for face, on_face in pins.items() if face.block in graph}
        scenes.append(wired_scene(strips, tidiest_stack(Stacker(strips, captions, marks), faces)))
    return scenes


def _is_junction(block: Caption, pins: dict[Face, tuple[Pin, ...]]) -> bool:
    """A circle has room for three inputs, and none for indices or a sample time."""
    inputs, outputs = pins[Face(block.name, False)], pins[Face(block.name, True)]
    plain = not block.clock and not block.details and not any(p.part for p in inputs + outputs)
    return plain and len(block.signs) == len(inputs) in (2, 3) and len(outputs) == 1


def _connected_graphs(diagram: BlockGraph) -> list[nx.DiGraph]:
    """Largest first. Built by hand, as a subgraph view's order would depend on string hashes."""
    graphs = []
    for names in sorted(nx.weakly_connected_components(diagram.graph), key=len, reverse=True):
        graph = nx.DiGraph()
        graph.add_nodes_from(node for node in diagram.graph.nodes(data=True) if node[0] in names)
        graph.add_edges_from(list(diagram.graph.edges(list(graph))))
        graphs.append(graph)
    return graphs


def _paragraph(text: str, style: Style) -> Scene:
    lines = enumerate(lines_of(text, 100))
    return Scene(
        labels=[Label(t, style, Point(0, (i + 0.5) * style.height), "left") for i, t in lines]
    )


def _legend(limits: list[LimitCaption]) -> Scene:
    legend = _paragraph("Constraints", _HEADING)
    tags = [limit_mark(limit.name) for limit in limits]
    indent = max(tag.bounds().right for tag in tags) + 8
    y = legend.bounds().bottom + 4
    for tag, limit in zip(tags, limits, strict=True):
        inequality = _paragraph(limit.inequality, _INEQUALITY)
        legend.include(tag, 0, y)
        legend.include(inequality, indent, y + 1)
        y += max(tag.bounds().bottom, inequality.bounds().bottom + 1) + 3
    return legend
