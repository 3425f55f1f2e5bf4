"""Opening what was saved."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rgblocks import blocks
from rgblocks.api.cautions import caution, with_claims_tried
from rgblocks.api.diagram import Diagram
from rgblocks.api.model import Model
from rgblocks.api.run import Run
from rgblocks.api.user_files import load_file
from rgblocks.compiler.compiled import flattened
from rgblocks.errors import InputError
from rgblocks.export.description import Rebuilder
from rgblocks.export.files import PathLike
from rgblocks.export.model_file import read_model, restored
from rgblocks.export.run_folder import read_run
from rgblocks.export.stored import reading
from rgblocks.modeling.block import Block
from rgblocks.modeling.diagram import BlockGraph
from rgblocks.modeling.signals import ports_in


class _CheckingRebuilder(Rebuilder):
    def diagram(self, data: Mapping[str, Any], prefix: str = "") -> BlockGraph:
        built = super().diagram(data, prefix)
        for limit in built.constraints.values():
            for port in ports_in(limit.term):
                built[port.block][port.port]  # refuses a name that is not there
        return built


def rebuilder_for(code: PathLike | None = None) -> Rebuilder:
    found: Mapping[str, object] = {name: getattr(blocks, name) for name in blocks.__all__}
    library = {
        n: kind for n, kind in found.items() if isinstance(kind, type) and issubclass(kind, Block)
    }
    return _CheckingRebuilder(Diagram, library, None if code is None else vars(load_file(code)))


def load_run(path: PathLike) -> Run:
    """Open a run folder. No code in it, or named by it, is run.

    Args:
        path: A folder that `Run.save` or `rgblocks run --out` wrote.
    """
    return Run(*read_run(path, rebuilder_for().decode))


def load_model(path: PathLike, diagram: Diagram | None = None) -> Model:
    """Open a saved model without building its sets again.

    Args:
        path: A file that `Model.save` or `rgblocks compile --out` wrote.
        diagram: The diagram to run. The sets are refused if it has another loop or other limits.
            Default None: the stored one, which must have library blocks only.
    """
    if diagram is not None and not isinstance(diagram, Diagram):
        raise InputError(f"diagram is {diagram!r}. Give the rg.Diagram, or leave it out.")
    header, arrays = read_model(Path(path))
    with reading(Path(path), "saved model"):
        source = diagram if diagram is not None else rebuilder_for().diagram(header["diagram"])
        options = {key: header["options"][key] for key in ("enforce", "method", "solver")}
        stored = flattened(source, **options) if diagram is None else None
    compiled = restored(stored or flattened(source, **options), header, arrays, Path(path))
    compiled = with_claims_tried(compiled)
    caution(compiled)
    return Model(compiled)
