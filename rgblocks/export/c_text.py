"""Numbers, structs and users' text as C."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Mapping

import numpy as np

from rgblocks.building.c_syntax import number
from rgblocks.building.structs import Field, Header, Struct, Table


class Definitions:
    """Constant structs and tables, each after all that it points to. Equal tables are shared.

    `size` counts their bytes, on a part of 32 bits. `macros` replace fields.
    """

    def __init__(self, header: Header, macros: Mapping[str, str]) -> None:
        self._header, self._macros = header, macros
        self._names: dict[object, str] = {}
        self.texts: list[str] = []
        self.size = 0

    def add(self, name: str, structs: list[Struct]) -> str:
        """Define an array of the structs, unless there is one. Returns its name."""
        key = tuple(structs)
        if key not in self._names:
            several = len(structs) > 1
            values = [
                self._value(f"{name}{i if several else ''}", s) for i, s in enumerate(structs)
            ]
            lines = [_wrapped(f"{value},", "     ") for value in values]
            self.texts.append(
                "\n".join([f"static const {structs[0].kind} {name}[] = {{", *lines, "};"])
            )
            self.size += len(structs) * self._header.size_of(structs[0].kind)
            self._names[key] = name
        return self._names[key]

    def _value(self, name: str, struct: Struct) -> str:
        fields = {
            key: self._macros.get(key) or self._field(f"{name}_{key}", struct.kind, key, value)
            for key, value in struct.fields.items()
        }
        return "{" + ", ".join(f".{key} = {text}" for key, text in fields.items() if text) + "}"

    def _field(self, name: str, owner: str, key: str, value: Field) -> str:
        if isinstance(value, Struct):
            return self._value(name, value)
        if isinstance(value, list):
            return self.add(name, value) if value else ""
        if not isinstance(value, np.ndarray):
            return number(value)
        kind, flat = self._header.table(owner, key, value)
        if flat.size and (kind, flat.tobytes()) not in self._names:
            self.texts.append(array(name, flat, kind))
            self.size += flat.nbytes
            self._names[kind, flat.tobytes()] = name
        return self._names.get((kind, flat.tobytes()), "")


def array(name: str, values: Table, kind: str = "double") -> str:
    flat = np.ravel(values)
    items = [f"{value!s}f" for value in flat] if kind == "float" else map(number, flat.tolist())
    body = _wrapped(", ".join(items) or "0", "    ")
    return f"static const {kind} {name}[] = {{\n{body}\n}};"


def _wrapped(text: str, indent: str) -> str:
    return "    " + f"\n{indent}".join(re.findall(r"(\S.{0,93})(?: |$)", text))


def string(text: str) -> str:
    """A C string literal. Octal escapes leave no room for trigraphs or other encodings."""
    plain = re.compile(rb"[\w .\[\]<>=+-]")
    parts = (chr(b) if plain.match(bytes([b])) else f"\\{b:03o}" for b in text[:1000].encode())
    return f'"{"".join(parts)}"'


def comment(lines: Iterable[str]) -> str:
    """The inside of a block comment, with nothing in it that could end it."""
    wrapped = []
    for line in lines:
        printable = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
        inert = re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", r"\\", printable)
        wrapped += textwrap.wrap(inert, 94, subsequent_indent="    ")
    return "\n".join(f" * {line}." if line.endswith("\\") else f" * {line}" for line in wrapped)
