"""What the commands print, and where their plots go."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from rgblocks.export.files import require_free, unused
from rgblocks.export.stored import json_text, plain_number


def plot_path(arguments: Namespace, stem: str, wanted: bool) -> Path | None:
    """The file of --plot. Failing that, if a plot is `wanted`, a name that is free."""
    if arguments.plot:
        from rgblocks.plotting.canvas import format_of

        format_of(arguments.plot)
        return require_free(arguments.plot, arguments.force)
    return default_path(f"{stem}.png", arguments.force) if wanted else None


def default_path(name: str, force: bool) -> Path:
    return Path(name) if force else unused(Path(name))


def show(arguments: Namespace, text: str, data: Mapping[str, object], written: list[Path]) -> None:
    if getattr(arguments, "json", False):
        print(json_text(_plain({**data, "written": list(map(str, written))})), end="")
    else:
        lines = [text] if text else []
        print("\n".join([*lines, *(f"Wrote {path}" for path in written)]))


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return plain_number(value) if isinstance(value, float) else value
