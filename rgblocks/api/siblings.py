"""Giving each of the user's files the modules of its own folder.

`sys.modules` has one entry a name, so siblings are loaded inside a package that stands for their
folder, and the imports that name them are rewritten to match. That also holds for an import in a
function that has been sent to a worker. The package's name spells its folder, so a worker finds it.
"""

from __future__ import annotations

import ast
import functools
import importlib.util
import os
import re
import secrets
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

PACKAGE = re.compile(r"_rgblocks_folder_[0-9a-f]+_([0-9a-f]+)")
_RESOLVER = "__rgblocks_module_name__"
# Ends the entries of sys.path that are made here, so that a worker can tell them too.
_OURS = os.sep + os.curdir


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


def _folder_of(package: str) -> Path:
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
        if node.args and ast.unparse(node.func) in ("import_module", "importlib.import_module"):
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
            folder, root = _folder_of(package), ModuleSpec(name, None, is_package=True)
            # A worker on another machine has its copies of the siblings on its own path.
            root.submodule_search_locations = [str(folder)] if folder.is_dir() else sys.path
            return root
        spec = PathFinder.find_spec(name, path)
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


sys.meta_path.insert(0, _Finder())
