"""What each subcommand of `rgblocks` does. Each returns its exit status."""

from rgblocks.commands import many, single

COMMANDS = {
    "list": single.list_diagrams,
    "compile": single.compile_diagram,
    "run": single.run,
    "verify": single.verify,
    "draw": single.draw,
    "export": single.export,
    "replay": single.replay,
    "sweep": many.sweep,
    "compare": many.compare,
}
