"""A hash of values and of the code that they can reach, which is the same in another process."""

from __future__ import annotations

import copyreg
import dis
import functools
import hashlib
import re
import sys
import sysconfig
import types
from collections import ChainMap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import sympy

from rgblocks.api.siblings import PACKAGE
from rgblocks.modeling.algebraic import LoopBody
from rgblocks.modeling.block import Block
from rgblocks.modeling.uncertain import UNNAMED

# Code that uses one of these may depend on something that is not in memory.
_READS_OUTSIDE = {
    *("open", "read", "read_text", "read_bytes", "read_csv", "fromfile", "memmap"),
    *("load", "loadtxt", "loadmat", "genfromtxt", "environ", "getenv", "argv", "subprocess"),
    *("eval", "exec", "globals", "modules", "import_module", "__import__"),
}
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes)
_MAX_PARTS = 2_000_000


@dataclass(frozen=True)
class Fingerprint:
    """If it is `complete`, any change to what was hashed changes `digest`."""

    digest: str
    complete: bool
    has_user_code: bool


def fingerprint(value: object) -> Fingerprint:
    walk = _Walk()
    return Fingerprint(walk.digest(value), walk.complete, walk.has_user_code)


class _Walk:
    def __init__(self) -> None:
        self.complete, self.has_user_code = True, False
        self._unnamed: dict[str, int] = {}
        self._seen: ChainMap[int, tuple[bytes, object]] = ChainMap()
        self._count = 0

    def digest(self, root: object) -> str:
        """Within a set, whose order is arbitrary, each member has its own digest and memory."""
        self._seen = seen = self._seen.new_child()
        total, pending, met = hashlib.sha256(), [root], 0
        while pending:
            value = pending.pop()
            if type(value) in _PLAIN:
                total.update(self._plain(value))
            elif id(value) in seen and type(value) is not tuple:
                total.update(seen[id(value)][0])
            elif self._count > _MAX_PARTS:
                self.complete = False
                break
            else:
                # Holding the value keeps its id from being used again.
                seen[id(value)] = (f"@{len(seen.maps)}.{met};".encode(), value)
                met, self._count = met + 1, self._count + 1
                try:
                    parts = list(self._parts(value))
                except Exception:  # whatever an object raises when it cannot be taken apart
                    self.complete, parts = False, []
                total.update(f"{type(value).__name__}({len(parts)});".encode())
                pending += reversed(parts)
        self._seen = seen.parents
        return total.hexdigest()

    def _plain(self, value: object) -> bytes:
        if isinstance(value, str):
            value = re.sub(
                rf"{UNNAMED}\d+",
                lambda found: f"#{self._unnamed.setdefault(found[0], len(self._unnamed))}",
                PACKAGE.sub("", value),
            )
        return f"{value!a};".encode()

    def _parts(self, value: object) -> Iterable[object]:
        if type(value) in (list, tuple) and isinstance(value, list | tuple):
            return value
        if type(value) is dict or isinstance(value, types.MappingProxyType):
            return [part for item in value.items() for part in item]
        if isinstance(value, set | frozenset):
            return sorted(map(self.digest, value))
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), *value.shape, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, sympy.Symbol | sympy.Number | LoopBody):
            return [repr(value._hashable_content())]
        if isinstance(value, sympy.Basic):
            return list(value.args)
        return self._code_parts(value) or self._state(value)

    def _code_parts(self, value: object) -> list[object]:
        match value:
            case types.FunctionType():
                return self._function(value)
            case types.CodeType():
                names = [value.co_names, value.co_varnames, value.co_freevars]
                return [value.co_code, value.co_exceptiontable, value.co_consts, *names]
            case types.ModuleType():
                return self._module(value)
            case type():
                return self._class(value)
            case types.MethodType():
                return [value.__func__, value.__self__]
            case staticmethod() | classmethod():
                return [value.__func__]
            case property():
                return [value.fget]
            case functools.cached_property():
                return [value.func]
            case types.MemberDescriptorType() | types.GetSetDescriptorType():
                return [value.__name__]
        return []

    def _state(self, value: object) -> list[object]:
        """What pickle would store, less what a library's object has only cached."""
        kind = type(value)
        reducer = copyreg.dispatch_table.get(kind)
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [reduced, getattr(value, "__wrapped__", None)]
        parts = [list(part) if isinstance(part, Iterator) else part for part in reduced]
        if len(parts) > 2 and type(parts[2]) is dict and _library_mark(kind.__module__):
            parts[2] = {
                name: item
                for name, item in parts[2].items()
                if not isinstance(getattr(kind, name, None), functools.cached_property)
            }
        return parts

    def _function(self, function: types.FunctionType) -> list[object]:
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        held = [cells, function.__defaults__, function.__kwdefaults__, vars(function)]
        scope = function.__globals__
        if mark := _library_mark(scope.get("__name__")):
            return [mark, function.__qualname__, *held]
        self.has_user_code = True
        codes = list(_nested(function.__code__))
        if any(_READS_OUTSIDE.intersection(code.co_names) for code in codes):
            self.complete = False
        steps = [step for code in codes for step in dis.get_instructions(code)]
        read = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        imports = [step.argval for step in steps if step.opname == "IMPORT_NAME"]
        used = {name: scope[name] for name in read if name in scope}
        return [function.__code__, *held, used, self._imported(imports, scope.get("__package__"))]

    def _imported(self, names: list[str], package: str | None) -> list[object]:
        """The modules that a function imports as it runs. None is imported here."""
        loaded = [name for name in names if name in sys.modules]
        known = {_without_folder(name) for name in loaded} | {""}
        if {_without_folder(name) for name in names} - known - sys.stdlib_module_names:
            self.complete = False
        if names and package:
            loaded.append(package)
        tops = (name.split(".")[: 2 if PACKAGE.match(name) else 1] for name in loaded)
        return [sys.modules.get(".".join(top)) for top in tops]

    def _module(self, module: types.ModuleType) -> list[object]:
        if mark := _library_mark(module.__name__):
            return [mark]
        self.has_user_code = True
        # A package may have modules that nothing has loaded yet.
        folders = [] if PACKAGE.fullmatch(module.__name__) else getattr(module, "__path__", [])
        files = [file for folder in folders for file in sorted(Path(folder).rglob("*.py"))]
        return [_members(module), *(file.read_bytes() for file in files)]

    def _class(self, kind: type) -> list[object]:
        if mark := _library_mark(kind.__module__):
            return [mark, kind.__qualname__]
        self.has_user_code = True
        members = _members(kind)
        # What these did is in the block's attributes.
        for name in ("__init__", "__post_init__") if issubclass(kind, Block) else ():
            members.pop(name, None)
        return [kind.__bases__, members]


def _members(holder: type | types.ModuleType) -> dict[str, object]:
    """Without Python's own bookkeeping, which names files and lines."""
    return {
        name: value
        for name, value in vars(holder).items()
        if callable(value) or not name.startswith(("__", "_abc_"))
    }


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _without_folder(name: str) -> str:
    return PACKAGE.sub("", name).removeprefix(".")


@functools.cache
def _library_mark(name: str | None) -> str:
    """What identifies an installed module, whose code is not followed. Empty for the user's."""
    if not name or name == "__main__":
        return ""
    top = name.partition(".")[0]
    if top == "rgblocks" or top in sys.builtin_module_names:
        return top
    file = getattr(sys.modules.get(name), "__file__", None)
    if file is None:
        return top if top in sys.stdlib_module_names else ""
    installed = {"site-packages", "dist-packages"}.intersection(Path(file).parts)
    if not installed and not Path(file).is_relative_to(sysconfig.get_path("stdlib")):
        return ""
    version = getattr(sys.modules.get(top), "__version__", "")
    return f"{name} {version} {hashlib.sha256(Path(file).read_bytes()).hexdigest()}"
