"""Painting a diagram on a matplotlib figure."""

from __future__ import annotations

import math
from collections.abc import Iterator

from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyBboxPatch, Patch, PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Affine2D

from rgblocks.modeling.diagram import BlockGraph
from rgblocks.plotting.canvas import Picture
from rgblocks.plotting.drawing.layout import diagram_scene
from rgblocks.plotting.drawing.scene import INK, Arrow, Label, Scene, Shape, Stretch

MAX_SIDE_PIXELS = 30_000
MAX_PIXELS = 40_000_000
_DPI = 200
_MARGIN = 14
_ARROW_LENGTH, _ARROW_HALF_WIDTH = 7.0, 2.8


def diagram_figure(diagram: BlockGraph) -> Figure:
    """The block diagram, on a figure of its own size. It need not be complete.

    Raises SizeLimitError above `layout.MAX_BLOCKS` blocks or `MAX_WIRES` wires.
    """
    scene = diagram_scene(diagram)
    page = scene.bounds().grown(_MARGIN)
    width, height = page.right - page.left, page.bottom - page.top
    pixels_per_point = min(
        MAX_SIDE_PIXELS / max(width, height), math.sqrt(MAX_PIXELS / (width * height))
    )
    dpi = min(_DPI, 72 * pixels_per_point)
    figure = Picture((width / 72, height / 72), dpi, facecolor="white")
    figure.set_layout_engine("none")
    to_figure = Affine2D().translate(-page.left, -page.bottom).scale(1 / width, -1 / height)
    transform = to_figure + figure.transFigure
    for artist in _artists(scene):
        artist.set(transform=transform, clip_on=False, zorder=1)
        figure.add_artist(artist)
    return figure


def _artists(scene: Scene) -> Iterator[Artist]:
    """From back to front."""
    if scene.segments:
        yield _wires(scene.segments)
    yield from map(_shape, scene.shapes)
    yield from map(_arrowhead, scene.arrows)
    yield from (Circle(dot, 2.3, facecolor=INK, linewidth=0) for dot in scene.dots)
    yield from map(_text, scene.labels)


def _wires(segments: list[Stretch]) -> Artist:
    ends = [at for _, start, end in segments for at in (start, end)]
    path = Path(ends, [Path.MOVETO, Path.LINETO] * len(segments))
    return PathPatch(path, fill=False, edgecolor=INK, linewidth=1, capstyle="round", snap=False)


def _shape(shape: Shape) -> Artist:
    left, top, right, bottom = shape.box
    fill, outline = shape.colours
    patch: Patch
    if math.isclose(2 * shape.radius, right - left):
        patch = Circle(((left + right) / 2, (top + bottom) / 2), shape.radius)
    else:
        corners = f"round,pad=0,rounding_size={shape.radius}"
        patch = FancyBboxPatch((left, top), right - left, bottom - top, corners)
    patch.set(facecolor=fill, edgecolor=outline, linewidth=shape.line_width, snap=False)
    return patch


def _arrowhead(arrow: Arrow) -> Artist:
    dx, dy = arrow.heading
    base = arrow.tip.moved(-dx * _ARROW_LENGTH, -dy * _ARROW_LENGTH)
    barbs = [base.moved(side * dy, side * dx) for side in (-_ARROW_HALF_WIDTH, _ARROW_HALF_WIDTH)]
    return Polygon([arrow.tip, *barbs], facecolor=INK, linewidth=0, snap=False)


def _text(label: Label) -> Artist:
    # On the baseline, so that words with and without descenders stay level.
    return Text(
        *label.at.moved(0, 0.33 * label.style.size),
        label.text,
        color=label.style.colour,
        fontproperties=label.style.font(),
        horizontalalignment=label.align,
        verticalalignment="baseline",
        parse_math=False,
        usetex=False,
    )
