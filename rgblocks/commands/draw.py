"""`rgblocks draw`: draw a diagram."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

from rgblocks.commands.output import default_path, show
from rgblocks.commands.source import Source


def main(arguments: Namespace) -> int:
    source = Source(arguments.diagram, arguments)
    path = Path(arguments.out or default_path(f"{source.stem}.svg", arguments.force))
    source.diagram.draw(path, force=arguments.force)
    show(arguments, "", {}, [path])
    return 0
