"""`rgblocks export`: write the governor as C, the diagram as an FMU, or both."""

from __future__ import annotations

from argparse import Namespace

from rgblocks.commands.output import show
from rgblocks.commands.source import Source
from rgblocks.errors import InputError
from rgblocks.export.files import require_free
from rgblocks.export.fmu.archive import require_exportable


def main(arguments: Namespace) -> int:
    _require_targets(arguments)
    model, force = Source(arguments.diagram, arguments).model(), arguments.force
    if arguments.c is not None:
        folder = model.export_c(arguments.c, prefix=arguments.prefix, force=force)
        sizes = folder / "sizes.txt"
        text = sizes.read_text(encoding="utf-8").rstrip() if sizes.is_file() else ""
        show(arguments, text, {}, [folder])
    if arguments.fmu is not None:
        file = model.export_fmu(
            arguments.fmu, fmi=arguments.fmi, governor_only=arguments.governor_only, force=force
        )
        show(arguments, "", {}, [file])
    return 0


def _require_targets(arguments: Namespace) -> None:
    """Before the compile, which may be long."""
    if arguments.c is None and arguments.fmu is None:
        raise InputError("Say what to write: --c DIR, --fmu FILE, or both.")
    if arguments.c is not None:
        require_free(arguments.c, arguments.force, folder=True)
    if arguments.fmu is not None:
        require_exportable(arguments.fmu, arguments.fmi, arguments.force)
    elif arguments.governor_only or arguments.fmi != "3.0":
        raise InputError("--fmi and --governor-only describe an FMU. Add --fmu FILE.")
