"""Giving each of the user's files the modules of its own folder.

`sys.modules` has one entry a name, so siblings are loaded inside a package that stands for their
folder, and the imports that name them are rewritten to match. That also holds for an import in a
function that has been sent to a worker. The package's name spells its folder, so a worker finds it.
"""

from __future__ import annotations

import ast
import contextlib
import functools
import importlib.util
import os
import re
import secrets
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

PACKAGE = re.compile(r"_rgblocks_folder_[0-9a-f]+_([0-9a-f]+)")
_RESOLVER = "__rgblocks_module_name__"
# Ends the entries of sys.path that are made here, so that a worker can tell them too.
_OURS = os.sep + os.curdir
# For each package, the source of every file that it has run, by path.
_EXECUTED: dict[str, dict[Path, bytes]] = {}
# On a worker that lacks a package's folder, the copy that stands for it.
_COPIES: dict[str, tempfile.TemporaryDirectory[str]] = {}
_COPYING = threading.Lock()


def new_package(folder: Path) -> str:
    """The name of a package for `folder`. Each is new, so that edited siblings are read again."""
    importlib.invalidate_caches()
    # For what is imported on the file's behalf, as by pickle.
    if f"{folder}{_OURS}" not in sys.path:
        sys.path.append(f"{folder}{_OURS}")
    return f"_rgblocks_folder_{secrets.token_hex(4)}_{bytes(folder).hex()}"


def execute(source: bytes, module: ModuleType, package: str) -> None:
    """Run the module's source, with its siblings taken from `package`."""
    file = str(module.__file__)
    _EXECUTED.setdefault(package, {})[Path(file).parent.resolve() / Path(file).name] = source
    tree = ast.fix_missing_locations(_Redirect(package).visit(ast.parse(source, file)))
    code: CodeType = compile(tree, file, "exec", dont_inherit=True)
    vars(module)[_RESOLVER] = functools.partial(module_name, package)
    exec(code, vars(module))


@functools.cache
def module_name(package: str, name: str) -> str:
    """What to import for `name`: the sibling, unless an installed package has that name."""
    top, own = name.partition(".")[0], _folder_of(package)
    if top in ("", "rgblocks", "__main__"):
        return name
    homes = _homes(top)
    loaded = {Path(entry) for entry in sys.path if str(entry).endswith(_OURS)}
    if PathFinder.find_spec(top, [str(own)]) is None:
        others = {Path(entry).resolve() for entry in sys.path if not str(entry).endswith(_OURS)}
        if homes and homes <= loaded - others - {own}:
            raise ModuleNotFoundError(f"No module named {top!r}", name=top)
        return name
    if top in sys.modules and homes == {own}:
        return name  # the caller's own program has imported it
    local = {own, *loaded, Path.cwd(), Path(sys.path[0]).resolve()}
    return f"{package}.{name}" if homes is None or (homes and homes <= local) else name


def _homes(top: str) -> set[Path] | None:
    """The folders from which Python would take a module: none for a built-in, None if it can't."""
    try:
        spec = importlib.util.find_spec(top)
    except ValueError:  # a module that was not loaded from anywhere
        return set()
    if spec is None:
        return None
    places = spec.submodule_search_locations or ([str(spec.origin)] if spec.has_location else [])
    return {Path(place).parent.resolve() for place in places}


def sources_named_in(pickled: bytes) -> dict[str, dict[str, bytes]]:
    """For each package that is named, the files that it has run or may yet import."""
    return {package: _sources(package) for package in _EXECUTED if package.encode() in pickled}


def _sources(package: str) -> dict[str, bytes]:
    folder, found = _folder_of(package), dict(_EXECUTED[package])
    unread, seen = list(found.values()), set[str]()
    while unread:
        for top in set(_imported(unread.pop())) - seen:
            seen.add(top)
            for path in {folder / f"{top}.py", *(folder / top).glob("**/*.py")} - found.keys():
                with contextlib.suppress(OSError):
                    found[path] = path.read_bytes()
                    unread.append(found[path])
    return {
        path.relative_to(folder).as_posix(): source
        for path, source in found.items()
        if path.is_relative_to(folder)
    }


def _imported(source: bytes) -> Iterator[str]:
    """The top-level names that a source may import, in a function too."""
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            names = []
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                names = [node.module or ""]
            elif isinstance(node, ast.Call) and _imports_by_name(node):
                names = [str(getattr(node.args[0], "value", ""))]
            yield from filter(str.isidentifier, (name.partition(".")[0] for name in names))


def _imports_by_name(call: ast.Call) -> bool:
    return bool(call.args) and ast.unparse(call.func) in (
        "import_module",
        "importlib.import_module",
    )


def provide(package: str, sources: Mapping[str, bytes]) -> None:
    """On a worker: unless the package's folder is here with these sources, make a copy of it."""
    with _COPYING:
        with contextlib.suppress(OSError):
            folder = _folder_of(package)
            if all((folder / name).read_bytes() == source for name, source in sources.items()):
                return
        copy = _COPIES.get(package) or tempfile.TemporaryDirectory(prefix="rgblocks-")
        for name, source in sources.items():
            Path(copy.name, name).parent.mkdir(parents=True, exist_ok=True)
            Path(copy.name, name).write_bytes(source)
        _COPIES[package] = copy
        importlib.invalidate_caches()


def _folder_of(package: str) -> Path:
    if package in _COPIES:
        return Path(_COPIES[package].name).resolve()
    return Path(os.fsdecode(bytes.fromhex(package.rpartition("_")[2])))


class _Redirect(ast.NodeTransformer):
    """Makes each import ask, as it runs, whether a sibling is meant."""

    def __init__(self, package: str) -> None:
        self._package = package

    def visit_Import(self, node: ast.Import) -> list[ast.stmt]:
        statements = []
        for alias in node.names:
            top = alias.name.partition(".")[0]
            # `import a.b` loads a.b and binds a.
            names = [alias.name] if alias.asname else [alias.name, top]
            inside = [ast.alias(f"{self._package}.{name}", alias.asname or top) for name in names]
            either = self._either(top, ast.Import([alias]), ast.Import(inside))
            statements.append(ast.copy_location(either, node))
        return statements

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.stmt:
        if node.level or not node.module or node.module == "__future__":
            return node
        inside = ast.ImportFrom(f"{self._package}.{node.module}", node.names, 0)
        return ast.copy_location(self._either(node.module.partition(".")[0], node, inside), node)

    def visit_Call(self, node: ast.Call) -> ast.Call:
        self.generic_visit(node)
        if _imports_by_name(node):
            node.args[0] = _resolved(node.args[0])
        return node

    def _either(self, top: str, plain: ast.stmt, inside: ast.stmt) -> ast.stmt:
        unchanged = ast.Compare(_resolved(ast.Constant(top)), [ast.Eq()], [ast.Constant(top)])
        return ast.If(unchanged, [plain], [inside])


def _resolved(name: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(_RESOLVER, ast.Load()), [name], [])


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        execute(self.get_data(self.path), module, self.name.partition(".")[0])


class _Finder:
    """Finds the folders' packages and their modules, and nothing else."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, inside = name.partition(".")
        if not PACKAGE.fullmatch(package):
            return None
        if not inside:
            root = ModuleSpec(name, None, is_package=True)
            root.submodule_search_locations = [str(_folder_of(package))]
            return root
        spec = PathFinder.find_spec(name, path)
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


sys.meta_path.insert(0, _Finder())
