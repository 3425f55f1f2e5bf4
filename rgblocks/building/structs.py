"""C structs as values, with ctypes classes that are read from the headers and so cannot differ."""

from __future__ import annotations

import ctypes
import functools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_STRUCT = re.compile(r"struct (\w*) ?\{([^}]*)\} ?(\w*);")
_FUNCTION_POINTER = re.compile(r"\(\*(\w+)\)")
_DECLARATOR = re.compile(r"(\*?)(\w+)(?:\[(\d+)\])?")
_ELEMENTS: dict[str, type[np.generic]] = {
    "double": np.float64,
    "float": np.float32,
    "int": np.intc,
    "short": np.int16,
    "unsigned short": np.uint16,
    "signed char": np.int8,
    "unsigned char": np.uint8,
}

Table: TypeAlias = NDArray[Any]
Field: TypeAlias = "float | Table | Struct | list[Struct]"


@dataclass(frozen=True, eq=False)
class Struct:
    """A value of the C type `kind`. A table or a list is a pointer to it, or null if empty."""

    kind: str
    fields: Mapping[str, Field]

    def parts(self) -> Iterator[Struct]:
        """This and all structs in or behind it."""
        yield self
        for value in self.fields.values():
            for inner in value if isinstance(value, list) else [value]:
                if isinstance(inner, Struct):
                    yield from inner.parts()


class Header:
    """The structs and enums of some C. Every pointer in a struct is an address."""

    def __init__(self, text: str) -> None:
        self._text = re.sub(r"/\*.*?\*/", "", text, flags=re.DOTALL)
        self.types: dict[str, Any] = {"int": ctypes.c_int, "double": ctypes.c_double}
        self._pointees: dict[tuple[str, str], str] = {}
        for tag, body, alias in _STRUCT.findall(self._text):
            name = tag or alias
            fields = [f for line in body.split(";")[:-1] for f in self._declared(name, line)]
            self.types[name] = type(
                name, (ctypes.Structure,), {"_fields_": fields, "__slots__": ()}
            )

    def _declared(self, struct: str, declaration: str) -> Iterator[tuple[str, Any]]:
        if function := _FUNCTION_POINTER.search(declaration):
            yield function[1], ctypes.c_void_p
            return
        words = declaration.replace("const ", "").split()
        length = 2 if words[0].endswith("signed") else 1
        base = " ".join(words[:length])
        for star, name, count in _DECLARATOR.findall(" ".join(words[length:])):
            kind = ctypes.c_void_p if star else self.types[base]
            self._pointees[struct, name] = base
            yield name, kind * int(count) if count else kind

    @functools.cached_property
    def enums(self) -> dict[str, int]:
        bodies = re.findall(r"enum \{([^}]*)\}", self._text)
        return {name: i for body in bodies for i, name in enumerate(re.findall(r"\w+", body))}

    def size_of(self, struct: str) -> int:
        """About its bytes where a pointer has 32 bits."""
        sizes = {ctypes.c_void_p: 4, ctypes.c_int: 4, ctypes.c_double: 8}
        return sum(sizes.get(t) or self.size_of(t.__name__) for _, t in self.types[struct]._fields_)

    def table(self, struct: str, field: str, values: Table) -> tuple[str, Table]:
        """The C type that a field points to, and the values as a flat array of it."""
        name = self._pointees[struct, field]
        flat = np.ascontiguousarray(values, dtype=_ELEMENTS[name]).ravel()
        assert flat.dtype == values.dtype or np.array_equal(flat, values.ravel()), (struct, field)
        return name, flat


class Pinned:
    """Keeps alive whatever C has been given the address of."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._kept: list[object] = []

    def keep(self, owner: object) -> None:
        self._kept.append(owner)

    def table(self, struct: str, field: str, values: Table) -> int | None:
        array = self._header.table(struct, field, values)[1]
        self._kept.append(array)
        return int(array.ctypes.data) if array.size else None

    def struct(self, struct: Struct) -> Any:
        made = self._header.types[struct.kind]()
        for name, value in struct.fields.items():
            if isinstance(value, list):
                setattr(made, name, self.structs(value))
            elif isinstance(value, np.ndarray):
                setattr(made, name, self.table(struct.kind, name, value))
            else:
                setattr(made, name, self.struct(value) if isinstance(value, Struct) else value)
        return made

    def structs(self, structs: list[Struct]) -> int | None:
        if not structs:
            return None
        array = (self._header.types[structs[0].kind] * len(structs))(*map(self.struct, structs))
        self._kept.append(array)
        return ctypes.addressof(array)
