"""`rgblocks export`: write the governor as C."""

from __future__ import annotations

from argparse import Namespace

from rgblocks.commands.output import show
from rgblocks.commands.source import Source
from rgblocks.export.files import require_free


def main(arguments: Namespace) -> int:
    require_free(arguments.c, arguments.force, folder=True)
    model = Source(arguments.diagram, arguments).model()
    show(
        arguments,
        "",
        {},
        [model.export_c(arguments.c, prefix=arguments.prefix, force=arguments.force)],
    )
    return 0
