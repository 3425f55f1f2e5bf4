"""Handing a figure to the user: it is also saved if a path is given."""

from __future__ import annotations

from matplotlib.figure import Figure

from rgblocks.export.files import PathLike, write_file
from rgblocks.plotting.canvas import format_of, rendered


def delivered(figure: Figure, path: PathLike | None, force: bool) -> Figure:
    if path is not None:
        write_file(path, rendered(figure, format_of(path)), force)
    return figure
