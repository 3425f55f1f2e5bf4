"""The look of one block, drawn around x = 0, with each pin on the row that it is given."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

from rgblocks.plotting.drawing.captions import COLOURS, Caption, printable
from rgblocks.plotting.drawing.pins import Pin
from rgblocks.plotting.drawing.scene import (
    GREY,
    INK,
    ROW,
    Arrow,
    Label,
    Point,
    Rectangle,
    Scene,
    Shape,
    Stretch,
    Style,
    lines_of,
    text_width,
)

NAME = Style(10, bold=True)
SMALL = Style(7)
KIND = Style(7, GREY)
SIGN = Style(9, bold=True)
MARK = Style(7, COLOURS["limit"][1], bold=True)
_RADIUS = 10.0
_PIN_INSET = 12.0
_LOOSE_END = 9.0
_LINE_LENGTH = 40
_SIGN_GLYPHS = {"+": "+", "-": "\N{MINUS SIGN}"}


def box_symbol(
    caption: Caption, rows: dict[Pin, int], heading: int, limits: Sequence[str]
) -> Scene:
    """A rectangle whose signals run to the right (heading 1) or to the left (-1)."""
    colours = COLOURS[caption.role]
    lines = [(line, NAME) for line in lines_of(caption.name, _LINE_LENGTH)]
    lines += [(printable(caption.kind), KIND)]
    lines += [(printable(line), SMALL) for line in caption.details]
    lines += [(caption.clock, Style(7, colours[1], bold=True))] if caption.clock else []
    sides = {pin: heading if pin.is_output else -heading for pin in rows}
    names = {pin: _pin_text(caption, pin) for pin in rows}
    left, right = (
        max((text_width(names[pin], SMALL) for pin in rows if sides[pin] == side), default=0)
        for side in (-1, 1)
    )
    inset = 7 if caption.role == "subsystem" else 4
    middle = max(text_width(*line) for line in lines)
    half = math.ceil((left + middle + right) / 2 + inset + 6)
    height = sum(style.height for _, style in lines)
    reach = max(height / 2 + inset + 1, 14 if caption.role == "boundary" else ROW + _PIN_INSET)
    top = min([-reach, *(row * ROW - _PIN_INSET for row in rows.values())])
    bottom = max([reach, *(row * ROW + _PIN_INSET for row in rows.values())])

    box = Rectangle(-half, top, half, bottom)
    radius = 14 if caption.role == "boundary" else 3
    scene = Scene([Shape(box, colours, radius, 1.2, caption.name)])
    if caption.role == "subsystem":
        scene.shapes.append(Shape(box.grown(-3), colours, 1, 0.7))
    y = (top + bottom - height) / 2
    for text, style in lines:
        scene.labels.append(Label(text, style, Point((left - right) / 2, y + style.height / 2)))
        y += style.height
    for pin, row in rows.items():
        scene.pins[pin] = at = Point(sides[pin] * half, row * ROW)
        if names[pin]:
            inside = at.moved(-sides[pin] * inset, 0)
            scene.labels.append(Label(names[pin], SMALL, inside, "right" if at.x > 0 else "left"))
    marks = limit_marks(limits, 2 * half)
    scene.include(marks, 0, top - 3 - marks.bounds().bottom)
    return scene


def junction_symbol(
    caption: Caption, rows: dict[Pin, int], heading: int, limits: Sequence[str]
) -> Scene:
    """A summing junction. An input off row 0 enters from above or from below."""
    circle = Rectangle(0, 0, 0, 0).grown(_RADIUS)
    scene = Scene([Shape(circle, COLOURS["plain"], _RADIUS, 1.2, caption.name)])
    scene.labels.append(Label("Σ", Style(9), Point(0, 0)))
    for pin, row in rows.items():
        if row:
            scene.pins[pin] = Point(0, math.copysign(_RADIUS, row))
            sign_at = Point(-heading * 9, math.copysign(_RADIUS + 10, row))
        else:
            scene.pins[pin] = Point((heading if pin.is_output else -heading) * _RADIUS, 0)
            sign_at = Point(-heading * (_RADIUS + 9), -9)
        if not pin.is_output:
            scene.labels.append(Label(_SIGN_GLYPHS[caption.signs[pin.port]], SIGN, sign_at))

    words = limit_marks(limits, 70)
    for line in lines_of(caption.name, _LINE_LENGTH):
        words.labels.append(Label(line, KIND, Point(0, words.bounds().bottom + 6)))
    extent = words.bounds()
    if min(rows.values()) == 0:
        scene.include(words, 0, -_RADIUS - 6 - extent.bottom)
    else:
        scene.include(words, heading * (extent.right + _RADIUS + 2), -6 - extent.bottom)
    return scene


def finish_pins(symbol: Scene, wired: Collection[Pin]) -> None:
    """Add an arrowhead to each wired input, and a loose end to each pin without a wire."""
    outline = symbol.shapes[0].box
    for pin, at in symbol.pins.items():
        sideways = at.x in (outline.left, outline.right)
        dx, dy = (math.copysign(1, at.x), 0.0) if sideways else (0.0, math.copysign(1, at.y))
        if pin in wired:
            symbol.arrows += [] if pin.is_output else [Arrow(at, Point(-dx, -dy))]
            continue
        end = at.moved(dx * _LOOSE_END, dy * _LOOSE_END)
        symbol.segments.append(Stretch(pin, at, end))
        if not pin.is_output:
            symbol.shapes.append(
                Shape(Rectangle(*end, *end).grown(2.2), ("#ffffff", INK), 2.2, 0.9)
            )


def limit_marks(names: Sequence[str], width: float) -> Scene:
    """A tag for each constraint, in rows of about `width` that are centred on x = 0."""
    rows: list[Scene] = []
    for name in names:
        mark = limit_mark(name)
        if rows and (start := rows[-1].bounds().right + 3) + mark.bounds().right <= width:
            rows[-1].include(mark, start, 0)
        else:
            rows.append(mark)
    scene, y = Scene(), 0.0
    for row in rows:
        scene.include(row, -row.bounds().right / 2, y)
        y += row.bounds().bottom + 2
    return scene


def limit_mark(name: str) -> Scene:
    """One constraint's tag, with its top left corner at the origin."""
    lines = lines_of(name, _LINE_LENGTH)
    width = math.ceil(max(text_width(line, MARK) for line in lines)) + 8
    tag = Shape(Rectangle(0, 0, width, len(lines) * MARK.height + 3), COLOURS["limit"], 5, 0.7)
    middles = (Point(width / 2, 1.5 + (i + 0.5) * MARK.height) for i in range(len(lines)))
    return Scene([tag], [Label(line, MARK, at) for line, at in zip(lines, middles, strict=True)])


def _pin_text(caption: Caption, pin: Pin) -> str:
    if caption.role == "boundary":
        return pin.part
    sign = "" if pin.is_output else caption.signs.get(pin.port, "")
    return (f"{_SIGN_GLYPHS[sign]} " if sign else "") + printable(pin.port) + pin.part
