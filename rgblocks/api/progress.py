"""Progress on a terminal; nothing anywhere else."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.status import Status

_QUIET_SECONDS = 1.0


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextlib.contextmanager
def status(title: str) -> Iterator[Callable[[str], None]]:
    """A spinner with the latest stage, once the work has taken long enough to wonder about."""
    started, watched = time.monotonic(), _on_terminal()
    spinner: Status | None = None
    with contextlib.ExitStack() as stack:

        def report(stage: str) -> None:
            nonlocal spinner
            if watched and time.monotonic() - started > _QUIET_SECONDS:
                from rich.console import Console
                from rich.text import Text

                line = Text(f"{title}: {stage} (Ctrl-C stops)")
                spinner = spinner or stack.enter_context(Console(stderr=True).status(line))
                spinner.update(line)

        yield report


@contextlib.contextmanager
def bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """A progress bar, to be told (done, total)."""
    if not _on_terminal():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as progress:
        task = progress.add_task(escape(title), total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)
