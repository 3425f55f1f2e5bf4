"""The C structs as ctypes classes, read from their headers so that the two cannot differ."""

from __future__ import annotations

import ctypes
import functools
import re
from typing import Any

import numpy as np

from rgblocks.governors.c_law import Struct, Table
from rgblocks.simulation.native.sources import shared_files

_STRUCT = re.compile(r"struct (\w*) ?\{([^}]*)\} ?(\w*);")
_FUNCTION_POINTER = re.compile(r"\(\*(\w+)\)")
_DECLARATOR = re.compile(r"(\*?)(\w+)(?:\[(\d+)\])?")


@functools.cache
def _headers() -> str:
    files = shared_files()
    return re.sub(r"/\*.*?\*/", "", files["design.h"] + files["runtime.h"], flags=re.DOTALL)


@functools.cache
def c_types() -> dict[str, Any]:
    """Each struct by name. Every pointer in one is an address."""
    known: dict[str, Any] = {"int": ctypes.c_int, "double": ctypes.c_double}
    for tag, body, alias in _STRUCT.findall(_headers()):
        fields: list[tuple[str, Any]] = []
        for declaration in body.split(";")[:-1]:
            if function := _FUNCTION_POINTER.search(declaration):
                fields.append((function[1], ctypes.c_void_p))
                continue
            base, names = declaration.replace("const ", "").split(maxsplit=1)
            for star, name, length in _DECLARATOR.findall(names):
                kind = ctypes.c_void_p if star else known[base]
                fields.append((name, kind * int(length) if length else kind))
        known[tag or alias] = type(
            tag or alias, (ctypes.Structure,), {"_fields_": fields, "__slots__": ()}
        )
    return known


@functools.cache
def c_enums() -> dict[str, int]:
    bodies = re.findall(r"enum \{([^}]*)\}", _headers())
    return {name: i for body in bodies for i, name in enumerate(re.findall(r"\w+", body))}


class Pinned:
    """Keeps alive whatever C has been given the address of."""

    def __init__(self) -> None:
        self._kept: list[object] = []

    def keep(self, owner: object) -> None:
        self._kept.append(owner)

    def table(self, values: Table) -> int:
        whole = values.dtype.kind in "iub"
        array = np.ascontiguousarray(values, dtype=np.intc if whole else np.float64)
        self._kept.append(array)
        return int(array.ctypes.data)

    def struct(self, struct: Struct) -> Any:
        made = c_types()[struct.kind]()
        for name, value in struct.fields.items():
            if isinstance(value, list):
                setattr(made, name, self.structs(value))
            else:
                setattr(made, name, self.table(value) if isinstance(value, np.ndarray) else value)
        return made

    def structs(self, structs: list[Struct]) -> int | None:
        if not structs:
            return None
        array = (c_types()[structs[0].kind] * len(structs))(*map(self.struct, structs))
        self._kept.append(array)
        return ctypes.addressof(array)
