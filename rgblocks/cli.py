"""The `rgblocks` command. This file only reads the command line, so --help starts at once."""

from __future__ import annotations

import argparse
import importlib
import json
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from rgblocks import __version__
from rgblocks.errors import RgblocksError

_DIAGRAM = "a ready diagram (see `rgblocks list`), or a .py file with a build()"

_OPTIONS: dict[str, dict[str, Any]] = {
    "--set": {
        "action": "append",
        "metavar": "NAME=VALUE",
        "help": "set an uncertain parameter, an argument of build(), or block.argument",
    },
    "--enforce": {"choices": ("always", "samples"), "help": "when the limits must hold"},
    "--method": {
        "choices": ("auto", "lifted", "direct", "hull", "predictive"),
        "help": "the kind of set",
    },
    "--solver": {"choices": ("auto", "cdd", "highs"), "help": "the LP engine"},
    "--model": {"metavar": "FILE", "help": "use the sets of a saved model"},
    "--t-end": {"type": float, "metavar": "SECONDS", "help": "default: the file's T_END, or 10"},
    "--dt": {"type": float, "metavar": "SECONDS", "help": "log this often"},
    "--max-step": {"type": float, "metavar": "SECONDS", "help": "the solver's longest step"},
    "--engine": {
        "choices": ("auto", "native", "python"),
        "default": "auto",
        "help": "what runs it",
    },
    "--x0": {"action": "append", "metavar": "STATE=VALUE", "help": "set an initial state"},
    "--seed": {"type": int, "default": 0, "help": "for the disturbances (default: 0)"},
    "--disturbances": {"choices": ("random", "adversarial", "none"), "help": "how to draw them"},
    "--plot": {"metavar": "FILE", "help": "where to write the plot (.png, .svg or .pdf)"},
    "--strict": {"action": "store_true", "help": "exit with 1 if any limit is violated"},
    "--json": {"action": "store_true", "help": "print the result as JSON"},
    "--force": {"action": "store_true", "help": "replace files that exist"},
}
_COMPILING = ("--set", "--enforce", "--method", "--solver", "--model")
_RUNNING = (
    "--t-end",
    "--dt",
    "--max-step",
    "--engine",
    "--x0",
    "--seed",
    "--disturbances",
    "--plot",
    "--strict",
    "--json",
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rgblocks",
        description="Block diagrams that compile to a reference governor and keep their limits.",
        epilog="Exit status: 0 on success, 1 if a check fails, 2 on an error.",
    )
    parser.add_argument("--version", action="version", version=f"rgblocks {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, about: str, *options: str, diagram: bool = True) -> Any:
        sub = commands.add_parser(name, help=about, description=about, allow_abbrev=False)
        if diagram:
            sub.add_argument("diagram", help=_DIAGRAM)
        for option in options:
            sub.add_argument(option, **_OPTIONS[option])
        return sub.add_argument

    command("list", "name the ready diagrams", "--json", diagram=False)

    add = command("compile", "print a model's summary", *_COMPILING, "--json", "--force")
    add("--out", metavar="FILE", help="save the model (.npz)")

    add = command(
        "run", "simulate, print the constraints and plot", *_COMPILING, *_RUNNING, "--force"
    )
    add("--out", metavar="DIR", help="write a run folder")
    add("--export", action="append", metavar="FILE", help="write .csv, .npz, .mat or .html")

    add = command(
        "verify", "try to break the guarantee", *_COMPILING, "--seed", "--engine", "--json"
    )
    add("--points", type=int, default=48, help="states on the set's edge (default: 48)")
    add("--loosen", type=float, default=0.0, metavar="FRACTION", help="try a set this much larger")

    add = command("sweep", "run corners, grids or Monte Carlo", *_COMPILING, *_RUNNING, "--force")
    add("--corners", action="store_true", default=None, help="every corner of the parameters")
    add("--grid", action="append", metavar="NAME=A,B,...", help="or NAME=FIRST:LAST:COUNT")
    add("--samples", type=int, metavar="N", help="random draws of the parameters and ranges")
    add("--range", action="append", metavar="NAME=LOW,HIGH", help="draw this state or parameter")
    add("--seeds", type=int, default=1, metavar="N", help="disturbance seeds for each case")
    add("--v0", action="store_true", help="no runs: tabulate v(0) over the --grid of states")
    add("--workers", type=int, metavar="N", help="local processes (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--out", metavar="DIR", help="keep the results here; the same command resumes")

    add = command(
        "compare",
        "run variants side by side",
        *_COMPILING[:-1],
        *_RUNNING,
        "--force",
        diagram=False,
    )
    add("diagrams", nargs="+", metavar="diagram", help=f"{_DIAGRAM}; or one with variants()")
    add("--signal", help="the signal to measure (default: the state that follows r)")

    add = command("draw", "draw a diagram", "--set", "--force")
    add("--out", metavar="FILE", help=".svg (the default), .png, .pdf, .dot or .mmd")

    add = command(
        "export", "write the governor as C99, or the diagram as an FMU", *_COMPILING, "--force"
    )
    add("--c", metavar="DIR", help="write the governor's C to this folder")
    add("--prefix", default="rg", help="what the C names start with (default: rg)")
    add("--fmu", metavar="FILE", help="write a co-simulation FMU")
    add("--fmi", choices=("3.0", "2.0"), default="3.0", help="the FMU's FMI version (default: 3.0)")
    add("--governor-only", action="store_true", help="an FMU with x and r in, and v out")

    add = command("replay", "run a saved run again and compare", "--json", diagram=False)
    add("folder", help="a run folder")
    add("--code", metavar="FILE", help="the file that defines your own blocks")
    add("--tolerance", type=float, default=1e-9, help="relative to a signal's size (default: 1e-9)")
    return parser


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"rgblocks: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        command = importlib.import_module(f"rgblocks.commands.{arguments.command}")
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(command.main(arguments))
    except RgblocksError as error:
        message = str(error)
    except MemoryError:
        message = (
            "There is not enough memory. Log less often (--dt), run for less time (--t-end), or ask"
            " for fewer runs or workers."
        )
    except KeyboardInterrupt:
        print("rgblocks: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        message = f"{place}{error.strerror or error}. Check the paths, permissions and free space."
    # Not before: an exception holds on to the memory of the frames that it passed through.
    print(f"rgblocks: {message}", file=sys.stderr)
    if getattr(arguments, "json", False):
        print(json.dumps({"error": message}))
    return 2
