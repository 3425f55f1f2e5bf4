"""Users' names in the forms that FMI allows."""

from __future__ import annotations

import re

_INDEXED = re.compile(r"(.+?)(\[(?:0|[1-9][0-9]*)\])?", re.DOTALL)
_PLAIN = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_UNQUOTABLE = re.compile(r"[^ -~]|['\"\\`]")
_LONGEST_IDENTIFIER = 48


def structured(label: str) -> str:
    """`label` in the "structured" naming convention, whose quoted names hold only some ASCII."""
    return ".".join(map(_part, label.split(".")))


def _part(text: str) -> str:
    found = _INDEXED.fullmatch(text)
    name, index = found.groups("") if found else ("_", "")
    if _PLAIN.fullmatch(name):
        return name + index
    return "'{}'{}".format(_UNQUOTABLE.sub(lambda c: f"u{{{ord(c[0]):04X}}}", name), index)


def unused(label: str, taken: set[str]) -> str:
    """The structured name of `label`, with underscores added until it is not `taken`."""
    while structured(label) in taken:
        label = re.sub(r"(\[[0-9]+\])?\Z", r"_\1", label, count=1)
    return structured(label)


def identifier(text: str) -> str:
    """A name that suits both C and a file."""
    plain = re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")[:_LONGEST_IDENTIFIER]
    return plain if plain[:1].isalpha() else f"model_{plain}".rstrip("_")


def printable(text: str) -> str:
    """`text` on one line, without what XML cannot hold."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
