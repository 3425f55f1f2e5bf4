"""`rgblocks list`: name the ready diagrams."""

from __future__ import annotations

from argparse import Namespace

from rgblocks.commands.output import show
from rgblocks.commands.source import find_module, ready_names


def main(arguments: Namespace) -> int:
    about = {name: (find_module(name).__doc__ or "").partition("\n")[0] for name in ready_names()}
    width = max(map(len, about))
    text = "\n".join(f"{name:<{width}}  {line}" for name, line in about.items())
    show(arguments, text, {"diagrams": about}, [])
    return 0
