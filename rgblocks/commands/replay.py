"""`rgblocks replay`: run a saved run again and compare."""

from __future__ import annotations

from argparse import Namespace

from rgblocks.api import replaying
from rgblocks.commands.output import show


def main(arguments: Namespace) -> int:
    found = replaying.replay(arguments.folder, arguments.code, arguments.tolerance)
    show(arguments, str(found), {"same": bool(found), "differences": found.differences}, [])
    return int(not found)
