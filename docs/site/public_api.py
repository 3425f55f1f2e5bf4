"""What is public, as docs/code.md defines it. The reference and the docstring test read this."""

from __future__ import annotations

import functools
import importlib
import inspect
import pkgutil
import re
from collections.abc import Iterator
from dataclasses import dataclass
from types import ModuleType

from manual import PAGES, text

import rgblocks
from rgblocks import blocks, diagrams, errors, governors

# What public functions return. Their modules are internal, and their constructors too.
RESULTS = (
    "modeling.signals.Signal",
    "modeling.signals.Node",
    "compiler.moas.Moas",
    "sets.linear.LinearSet",
    "simulation.run.ConstraintReport",
    "analysis.verification.Verification",
    "analysis.verification.Counterexample",
    "api.sweep.Sweep",
    "api.comparison.Comparison",
    "api.table.Table",
    "api.replaying.Replay",
    "analysis.linearisation.OperatingPoint",
    "analysis.linear_model.LinearModel",
)
# Exported classes whose constructors users never call.
NOT_CONSTRUCTED = (
    rgblocks.Block,
    rgblocks.Bounds,
    rgblocks.Model,
    rgblocks.Run,
    governors.Design,
    governors.Governor,
)


@dataclass(frozen=True)
class Entry:
    """A public class, function, method or property, under the name that users know."""

    name: str
    value: object
    is_called: bool

    @property
    def arguments(self) -> dict[str, inspect.Parameter]:
        if not self.is_called:
            return {}
        parameters = inspect.signature(self.value).parameters
        return {name: found for name, found in parameters.items() if name != "self"}


def ready_diagrams() -> dict[str, ModuleType]:
    names = sorted(module.name for module in pkgutil.iter_modules(diagrams.__path__))
    return {name: importlib.import_module(f"rgblocks.diagrams.{name}") for name in names}


def exported(module: ModuleType) -> list[Entry]:
    names = getattr(module, "__all__", None) or [
        name
        for name, value in vars(module).items()
        if inspect.isclass(value) and value.__module__ == module.__name__
    ]
    entries = []
    for name in names:
        value = getattr(module, name)
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        is_called = not is_error and value not in NOT_CONSTRUCTED
        entries.append(Entry(f"{module.__name__}.{name}", value, is_called))
    return entries


def results() -> list[Entry]:
    return [Entry(f"rgblocks.{n}", pkgutil.resolve_name(f"rgblocks.{n}"), False) for n in RESULTS]


@functools.cache
def _names_in_the_manual() -> frozenset[str]:
    return frozenset(re.findall(r"(?<=[.`])[A-Za-z]\w*", "\n".join(map(text, PAGES))))


# The manual uses these words for something else.
_NAMESAKES = {
    "Bounds": {"contains", "draw", "extreme", "width"},
    "Design": {"home"},
    "Diagram": {"blocks", "wires"},
}
# The manual describes these without naming them.
_IMPLIED = {
    "Bounds": {"normal", "polytope"},
    "Diagram": {"connect", "copy", "to_dot", "to_mermaid"},
    "Polyhedron": {"bounds", "minimal", "vertices"},
    "Prediction": {"decaying", "laguerre"},
    "Table": {"to_csv"},
}


def members(entry: Entry) -> Iterator[Entry]:
    """The methods and properties that the manual gives, but for those of a public base class."""
    kind = entry.value
    if not inspect.isclass(kind):
        return
    bases = [rgblocks.Block, rgblocks.GovernorBlock, rgblocks.Polyhedron, governors.Governor]
    inherited = {n for base in bases if base in kind.__mro__[1:] for n in dir(base)}
    named = _names_in_the_manual() | _IMPLIED.get(kind.__name__, set())
    for name in sorted(set(dir(kind)) & named - inherited - _NAMESAKES.get(kind.__name__, set())):
        value = getattr(kind, name)
        if isinstance(value, property | functools.cached_property):
            yield Entry(f"{entry.name}.{name}", value, False)
        elif inspect.isfunction(value) or inspect.ismethod(value):
            yield Entry(f"{entry.name}.{name}", value, True)


@functools.cache
def everything() -> list[Entry]:
    entries = [e for module in (rgblocks, blocks, governors, errors) for e in exported(module)]
    entries += results()
    entries += [Entry(f"{m.__name__}.build", m.build, True) for m in ready_diagrams().values()]
    return [found for entry in entries for found in (entry, *members(entry))]
