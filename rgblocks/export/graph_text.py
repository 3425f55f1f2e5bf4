"""A diagram as Graphviz DOT or as a Mermaid flowchart.

Nodes get numbered ids, so users' names appear only inside labels, where they are escaped.
"""

from __future__ import annotations

import re

from rgblocks.modeling.diagram import BlockGraph
from rgblocks.plotting.drawing.captions import COLOURS, Caption, caption, limit_captions, printable
from rgblocks.plotting.drawing.pins import Face, Pin, pin_sources, pins_by_face

_MERMAID_BRACKETS = {"subsystem": ("[[", "]]"), "boundary": ("([", "])")}
_DOT_MARKUP = re.compile(r'[\\"{}|<>]|(?<![^ ]) | $')
_MERMAID_MARKUP = re.compile(
    r"""[#"'&<>`*$\\|%:;~!{}@]
    | (?<![^\W_])_ | _(?![^\W_])          # emphasis; inside a word _ is plain
    | ^[-+=\s] | (?<=\d)[.)](?=\s)        # lists
    | (?<=\])\(                           # links
    | (?<=direction)\s                    # a statement, even between quotes
    """,
    re.VERBOSE,
)
# Mermaid looks for $$maths$$, \n and fa:fa-icons after decoding, so these are split by a tag.
_MERMAID_LATE_MARKUP = re.compile(r"(?<=\$)(?=\$)|(?<=\\)(?=n)|(?<=:)(?=fa-)")


def to_dot(diagram: BlockGraph) -> str:
    """Blocks are records with a field for each port; constraints are notes on dashed lines."""
    ids, sources = _node_ids(diagram), pin_sources(diagram)
    pins = pins_by_face(diagram, sources)
    fields = {
        pin: f"{'o' if face.is_output else 'i'}{i}"
        for face, on_face in pins.items()
        for i, pin in enumerate(on_face)
    }
    lines = [
        f'graph [label="{_dot(diagram.name)}", labelloc=t, rankdir=LR, fontname="Helvetica"]',
        'node [shape=record, style=filled, fontname="Helvetica", fontsize=10]',
    ]
    for name, block in diagram.blocks.items():
        words = caption(name, block)
        inputs, outputs = (
            "|".join(f"<{fields[p]}> {_dot(_pin_text(words, p))}" for p in pins[Face(name, out)])
            for out in (False, True)
        )
        body = r"\n".join(map(_dot, _caption_lines(words)))
        record = "|".join(f"{{{part}}}" for part in (inputs, body, outputs) if part)
        heavy = ", penwidth=2.5" if words.role == "subsystem" else ""
        lines.append(f'{ids[name]} [label="{{{record}}}", {_dot_colours(words.role)}{heavy}]')
    for target, source in sources.items():
        ends = (f"{ids[pin.block]}:{fields[pin]}" for pin in (source, target))
        lines.append("{}:e -> {}:w".format(*ends))
    for i, limit in enumerate(limit_captions(diagram)):
        label = rf"{_dot(limit.name)}\n{_dot(limit.inequality)}"
        lines.append(f'c{i} [shape=note, label="{label}", {_dot_colours("limit")}]')
        dashed = f'style=dashed, arrowhead=none, color="{COLOURS["limit"][1]}"'
        lines += [f"{ids[name]} -> c{i} [{dashed}]" for name in limit.blocks]
    return "digraph {\n" + "".join(f"    {line};\n" for line in lines) + "}\n"


def to_mermaid(diagram: BlockGraph) -> str:
    """Wires are labelled with their two ports; constraints are hexagons on dotted lines."""
    ids = _node_ids(diagram)
    captions = {name: caption(name, block) for name, block in diagram.blocks.items()}
    lines = []
    for name, words in captions.items():
        opening, closing = _MERMAID_BRACKETS.get(words.role, ("[", "]"))
        label = "<br>".join(map(_mermaid, _caption_lines(words)))
        lines.append(f'{ids[name]}{opening}"{label}"{closing}:::{words.role}')
    for target, source in pin_sources(diagram).items():
        label = _mermaid(" → ".join(_pin_text(captions[p.block], p) for p in (source, target)))
        lines.append(f'{ids[source.block]} -->|"{label}"| {ids[target.block]}')
    for i, limit in enumerate(limit_captions(diagram)):
        label = f"{_mermaid(limit.name)}<br>{_mermaid(limit.inequality)}"
        lines.append(f'c{i}{{{{"{label}"}}}}:::limit')
        lines += [f"{ids[name]} -.- c{i}" for name in limit.blocks]
    for role, (fill, outline) in COLOURS.items():
        lines.append(f"classDef {role} fill:{fill},stroke:{outline},color:#000000")
    return "flowchart LR\n" + "".join(f"    {line}\n" for line in lines)


def _node_ids(diagram: BlockGraph) -> dict[str, str]:
    return {name: f"b{i}" for i, name in enumerate(diagram.blocks)}


def _caption_lines(words: Caption) -> list[str]:
    return [line for line in (words.name, words.kind, *words.details, words.clock) if line]


def _pin_text(words: Caption, pin: Pin) -> str:
    sign = "" if pin.is_output else words.signs.get(pin.port, "")
    return pin.port + pin.part + (f" ({sign})" if sign else "")


def _dot_colours(role: str) -> str:
    return 'fillcolor="{}", color="{}"'.format(*COLOURS[role])


def _dot(text: str) -> str:
    """Text for a quoted label. Graphviz reads entities there, and records their own marks."""
    return _DOT_MARKUP.sub(r"\\\g<0>", printable(text).replace("&", "&amp;"))


def _mermaid(text: str) -> str:
    """Text for a quoted label, with entity codes for whatever would be read as markup."""
    parts = _MERMAID_LATE_MARKUP.split(printable(text))
    coded = (_MERMAID_MARKUP.sub(lambda found: f"#{ord(found[0])};", part) for part in parts)
    return "<span></span>".join(coded)
