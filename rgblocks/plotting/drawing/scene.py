"""A drawing as plain geometry, in points, with y growing downwards."""

from __future__ import annotations

import functools
import textwrap
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from rgblocks.plotting.drawing.captions import printable
from rgblocks.plotting.drawing.pins import Pin

INK = "#2b333b"
GREY = "#5c6670"
ROW = 15.0  # horizontal wires lie on multiples of this
_SLACK = 1.08  # room for a viewer's fallback font


class Point(NamedTuple):
    x: float
    y: float

    def moved(self, dx: float, dy: float) -> Point:
        return Point(self.x + dx, self.y + dy)


class Rectangle(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    def moved(self, dx: float, dy: float) -> Rectangle:
        return Rectangle(self.left + dx, self.top + dy, self.right + dx, self.bottom + dy)

    def grown(self, margin: float) -> Rectangle:
        return Rectangle(
            self.left - margin, self.top - margin, self.right + margin, self.bottom + margin
        )


class Style(NamedTuple):
    size: float
    colour: str = INK
    bold: bool = False

    @property
    def height(self) -> float:
        return self.size * 1.35

    def font(self) -> FontProperties:
        return FontProperties(
            family=["DejaVu Sans", "sans-serif"],
            style="normal",
            weight="bold" if self.bold else "normal",
            size=self.size,
        )


class Label(NamedTuple):
    """One line of text. `at` is level with its middle."""

    text: str
    style: Style
    at: Point
    align: Literal["left", "center", "right"] = "center"

    @property
    def box(self) -> Rectangle:
        width, half = text_width(self.text, self.style), self.style.height / 2
        left = self.at.x - width * {"left": 0, "center": 0.5, "right": 1}[self.align]
        return Rectangle(left, self.at.y - half, left + width, self.at.y + half)


class Shape(NamedTuple):
    """A rectangle with corners of this radius. `block` is set on a block's own outline."""

    box: Rectangle
    colours: tuple[str, str]
    radius: float
    line_width: float
    block: str | None = None


class Stretch(NamedTuple):
    """A straight stretch of the wire of one signal."""

    signal: Pin
    start: Point
    end: Point


class Arrow(NamedTuple):
    tip: Point
    heading: Point


@dataclass
class Scene:
    shapes: list[Shape] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    segments: list[Stretch] = field(default_factory=list)
    arrows: list[Arrow] = field(default_factory=list)
    dots: list[Point] = field(default_factory=list)
    pins: dict[Pin, Point] = field(default_factory=dict)

    def include(self, other: Scene, dx: float, dy: float) -> None:
        self.shapes += [shape._replace(box=shape.box.moved(dx, dy)) for shape in other.shapes]
        self.labels += [label._replace(at=label.at.moved(dx, dy)) for label in other.labels]
        self.segments += [
            Stretch(signal, start.moved(dx, dy), end.moved(dx, dy))
            for signal, start, end in other.segments
        ]
        self.arrows += [Arrow(tip.moved(dx, dy), heading) for tip, heading in other.arrows]
        self.dots += [dot.moved(dx, dy) for dot in other.dots]
        self.pins |= {pin: at.moved(dx, dy) for pin, at in other.pins.items()}

    def bounds(self) -> Rectangle:
        boxes = [shape.box for shape in self.shapes] + [label.box for label in self.labels]
        boxes += [Rectangle(*at, *at) for _, *ends in self.segments for at in ends]
        lefts, tops, rights, bottoms = zip(*boxes or [Rectangle(0, 0, 0, 0)], strict=True)
        return Rectangle(min(lefts), min(tops), max(rights), max(bottoms))


@functools.lru_cache(maxsize=4096)
def text_width(text: str, style: Style) -> float:
    width, _, _ = text_to_path.get_text_width_height_descent(text, style.font(), ismath=False)
    return float(width * _SLACK)


def lines_of(text: str, width: int) -> list[str]:
    """Users' text, broken only where it is longer than `width` characters."""
    shown = printable(text)
    return [shown] if len(shown) <= width else textwrap.wrap(shown, width) or [" "]
