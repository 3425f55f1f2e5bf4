"""What all plots share: a figure that needs no display, colours, and rendering."""

from __future__ import annotations

import io
import os
import warnings
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rgblocks.errors import InputError

COLOURS = ("#1f5fa8", "#d9822b", "#1a7f4b", "#7d4fa3", "#16969e", "#a8557a", "#6b7280", "#8a7b1f")
LIMIT_COLOUR = "#c0392b"
FORMATS = ("png", "svg", "pdf")
MAX_PANELS = 12


class Picture(Figure):
    """A figure that pyplot does not track, so that making one needs no display."""

    def show(self, warn: bool = True) -> None:
        """Open it in a window."""
        from matplotlib import pyplot

        canvas = pyplot.figure(figsize=tuple(self.get_size_inches()), dpi=self.dpi).canvas
        canvas.figure = self
        self.set_canvas(canvas)
        pyplot.show()

    def _repr_png_(self) -> bytes:
        return rendered(self, "png")


def literal(text: str) -> str:
    """A user's text, which Matplotlib must not read as mathematics or hide from a legend."""
    shown = text.replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def stacked_axes(count: int, title: str) -> tuple[Figure, list[Axes]]:
    """Panels over one time axis."""
    figure = Picture(figsize=(8.5, 0.9 + 1.9 * count), dpi=110, layout="constrained")
    axes = list(figure.subplots(count, 1, sharex=True, squeeze=False)[:, 0])
    for panel in axes:
        panel.grid(alpha=0.25)
        panel.margins(x=0.005, y=0.08)
    axes[-1].set_xlabel("time (s)")
    figure.suptitle(literal(title))
    figure.align_ylabels(axes)
    return figure, axes


def label_panel(panel: Axes, name: str, unit: str) -> None:
    panel.set_ylabel(literal(f"{name} ({unit})" if unit else name))
    if unit == "rad":
        panel.secondary_yaxis("right", functions=(np.degrees, np.radians)).set_ylabel("deg")


def draw_limits(panel: Axes, lower: float, upper: float) -> None:
    for i, limit in enumerate(limit for limit in (lower, upper) if np.isfinite(limit)):
        panel.axhline(limit, color=LIMIT_COLOUR, ls="--", lw=1, label=None if i else "limit")


def legend_above(panel: Axes) -> None:
    panel.legend(
        loc="lower left",
        bbox_to_anchor=(0.06, 0.98),
        ncols=5,
        frameon=False,
        fontsize=8,
        borderaxespad=0,
    )


def format_of(path: str | os.PathLike[str]) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise InputError(f"Cannot draw {os.fspath(path)}. End its name in .png, .svg or .pdf.")
    return kind


def rendered(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    undated = {
        "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
        "pdf": {"CreationDate": None},
    }
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rgblocks"}),
        warnings.catch_warnings(),
    ):
        if kind == "svg":
            warnings.filterwarnings("ignore", "Glyph")  # the viewer's fonts draw SVG text
        figure.savefig(buffer, format=kind, dpi="figure", metadata=undated.get(kind))
    return buffer.getvalue()


def svg_element(figure: Figure) -> str:
    """SVG to place inside an HTML page."""
    text = rendered(figure, "svg").decode()
    return text[text.index("<svg") :]
