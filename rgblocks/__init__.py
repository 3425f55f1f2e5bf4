"""Block diagrams that compile to a reference governor and keep their limits."""

from __future__ import annotations

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

# Started in a checkout, Python finds this folder first; the installed one holds the libraries.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.2.0"

if TYPE_CHECKING:
    from rgblocks.api.comparison import compare as compare
    from rgblocks.api.diagram import Diagram as Diagram
    from rgblocks.api.loading import load_model as load_model
    from rgblocks.api.loading import load_run as load_run
    from rgblocks.api.model import Model as Model
    from rgblocks.api.replaying import replay as replay
    from rgblocks.api.run import Run as Run
    from rgblocks.errors import RgblocksError as RgblocksError
    from rgblocks.modeling.block import Block as Block
    from rgblocks.modeling.block import DesignModel as DesignModel
    from rgblocks.modeling.bounds import Bounds as Bounds
    from rgblocks.modeling.governor import GovernorBlock as GovernorBlock
    from rgblocks.modeling.uncertain import Uncertain as Uncertain
    from rgblocks.modeling.uncertain import as_array as as_array
    from rgblocks.modeling.uncertain import nominal as nominal
    from rgblocks.sets.linear import admissible_set as admissible_set
    from rgblocks.sets.polyhedron import Polyhedron as Polyhedron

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
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"rgblocks.{_HOMES[name]}"), name)
    if name in ("blocks", "diagrams", "errors", "governors"):
        return importlib.import_module(f"rgblocks.{name}")
    raise AttributeError(f"module 'rgblocks' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "blocks", "diagrams", "errors", "governors"]
