"""`rgblocks compile`: print a model's summary, and save the model."""

from __future__ import annotations

from argparse import Namespace
from functools import partial

from rgblocks.commands.output import deliver
from rgblocks.commands.source import Source
from rgblocks.compiler.summary import summarise
from rgblocks.export.files import require_free


def main(arguments: Namespace) -> int:
    if arguments.out:
        require_free(arguments.out, arguments.force)
    model = Source(arguments.diagram, arguments).model()
    writers = [partial(model.save, arguments.out, force=arguments.force)] if arguments.out else []
    data: dict[str, object] = {"name": model.name, "summary": summarise(model._compiled)}
    if model._compiled.proved is not None:
        data.update(
            {key: getattr(model, key) for key in ("states", "dt", "A", "B", "Bw", "offset")}
        )
    return deliver(arguments, str(model), data, writers)
