"""What the commands print, and where their plots go."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Protocol

import numpy as np

from rgblocks.errors import RgblocksError
from rgblocks.export.files import require_free, unused
from rgblocks.export.stored import json_text, plain_number


class Plottable(Protocol):
    def plot(self, path: Path, *, force: bool) -> object: ...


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


def deliver(
    arguments: Namespace,
    text: str,
    data: Mapping[str, object],
    writers: Iterable[Callable[[], Path]],
    status: int = 0,
) -> int:
    """Show the results whatever becomes of their files. Gives `status`, or 2 if a file failed."""
    as_json = getattr(arguments, "json", False)
    if text and not as_json:
        print(text, flush=True)
    written, failures = write_all(writers)
    if as_json:
        show(
            arguments, "", {**data, **({"error": " ".join(failures)} if failures else {})}, written
        )
    elif written:
        show(arguments, "", {}, written)
    for failure in failures:
        print(f"rgblocks: {failure}", file=sys.stderr)
    return 2 if failures else status


def write_all(writers: Iterable[Callable[[], Path]]) -> tuple[list[Path], list[str]]:
    """The files that were written, and why the others were not."""
    written, failures = [], []
    for write in writers:
        try:
            written.append(write())
        except RgblocksError as error:
            failures.append(str(error))
        except MemoryError:
            failures.append("There is not enough memory to write the results. Log less, with --dt.")
    return written, failures


def plotter(result: Plottable, path: Path, force: bool) -> Callable[[], Path]:
    def write() -> Path:
        result.plot(path, force=force)
        return path

    return write


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return plain_number(value) if isinstance(value, float) else value
