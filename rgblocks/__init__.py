"""Block diagrams that compile to a reference governor and keep their limits."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import TYPE_CHECKING

__version__ = "0.2.0"

if TYPE_CHECKING:
    # Not `from rgblocks import`: in a checkout, an editor finds the libraries only by full name.
    import rgblocks.blocks as blocks
    import rgblocks.diagrams as diagrams
    import rgblocks.errors as errors
    import rgblocks.governors as governors
    from rgblocks.api.comparison import compare
    from rgblocks.api.diagram import Diagram
    from rgblocks.api.loading import load_model, load_run
    from rgblocks.api.model import Model
    from rgblocks.api.replaying import replay
    from rgblocks.api.run import Run
    from rgblocks.errors import RgblocksError
    from rgblocks.modeling.block import Block, DesignModel
    from rgblocks.modeling.bounds import Bounds
    from rgblocks.modeling.governor import GovernorBlock
    from rgblocks.modeling.uncertain import Uncertain, as_array, nominal
    from rgblocks.sets.linear import admissible_set
    from rgblocks.sets.polyhedron import Polyhedron

# Names load on first use, so that `rgblocks --help` does not wait for NumPy and SymPy.
_HOMES = {
    "Block": "modeling.block",
    "Bounds": "modeling.bounds",
    "DesignModel": "modeling.block",
    "Diagram": "api.diagram",
    "GovernorBlock": "modeling.governor",
    "Model": "api.model",
    "Polyhedron": "sets.polyhedron",
    "RgblocksError": "errors",
    "Run": "api.run",
    "Uncertain": "modeling.uncertain",
    "admissible_set": "sets.linear",
    "as_array": "modeling.uncertain",
    "compare": "api.comparison",
    "load_model": "api.loading",
    "load_run": "api.loading",
    "nominal": "modeling.uncertain",
    "replay": "api.replaying",
}
__all__ = [
    "Block",
    "Bounds",
    "DesignModel",
    "Diagram",
    "GovernorBlock",
    "Model",
    "Polyhedron",
    "RgblocksError",
    "Run",
    "Uncertain",
    "admissible_set",
    "as_array",
    "compare",
    "load_model",
    "load_run",
    "nominal",
    "replay",
]


def _load(name: str) -> object:
    if name in _HOMES:
        return getattr(importlib.import_module(f"rgblocks.{_HOMES[name]}"), name)
    if name in ("blocks", "diagrams", "errors", "governors"):
        return importlib.import_module(f"rgblocks.{name}")
    raise AttributeError(f"module 'rgblocks' has no attribute {name!r}")


if TYPE_CHECKING:
    __all__ += ["blocks", "diagrams", "errors", "governors"]
else:
    # Type checkers that saw this would accept any misspelt name.
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*__all__, "blocks", "diagrams", "errors", "governors"]


class _Checkout:
    """Finds the libraries in a checkout, where they lie beside this folder."""

    root = Path(__file__).resolve().parents[1]

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        is_library = name in ("rgblocks.blocks", "rgblocks.diagrams")
        return PathFinder.find_spec(name, [str(self.root)]) if is_library else None


# An editable install links to each file that there was. Reading the checkout finds newer ones too.
if (_Checkout.root / "diagrams").is_dir() and not (_Checkout.root / "rgblocks/diagrams").is_dir():
    __path__ = [str(_Checkout.root / "rgblocks")]
    sys.meta_path.insert(0, _Checkout())
