"""Opening what was saved, and repeating it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rgblocks import blocks
from rgblocks.api.cautions import caution, with_claims_tried
from rgblocks.api.diagram import Diagram
from rgblocks.api.model import Model
from rgblocks.api.run import Run
from rgblocks.api.user_files import load_file
from rgblocks.compiler.compiled import flattened
from rgblocks.errors import InputError, SimulationError
from rgblocks.export.description import Rebuilder
from rgblocks.export.files import PathLike
from rgblocks.export.model_file import StaleSetsError, read_model, restored
from rgblocks.export.run_folder import MANIFEST, read_run, versions
from rgblocks.export.stored import reading
from rgblocks.modeling.block import Block
from rgblocks.modeling.uncertain import finite_number
from rgblocks.simulation.run import ConstraintReport


def _rebuilder(code: PathLike | None = None) -> Rebuilder:
    found: Mapping[str, object] = {name: getattr(blocks, name) for name in blocks.__all__}
    library = {
        n: kind for n, kind in found.items() if isinstance(kind, type) and issubclass(kind, Block)
    }
    return Rebuilder(Diagram, library, None if code is None else vars(load_file(code)))


def load_run(path: PathLike) -> Run:
    """Open a run folder. No code in it, or named by it, is run."""
    return Run(*read_run(path, _rebuilder().decode))


def load_model(path: PathLike, diagram: Diagram | None = None) -> Model:
    """Open a saved model without building its sets again.

    They are refused if `diagram` has another loop or other limits. Without a diagram, the stored
    one is used, which needs library blocks only.
    """
    if diagram is not None and not isinstance(diagram, Diagram):
        raise InputError(f"diagram is {diagram!r}. Give the rg.Diagram, or leave it out.")
    header, arrays = read_model(Path(path))
    with reading(Path(path), "saved model"):
        source = diagram if diagram is not None else _rebuilder().diagram(header["diagram"])
        options = {key: header["options"][key] for key in ("enforce", "method", "solver")}
    compiled = restored(flattened(source, **options), header, arrays, Path(path))
    compiled = with_claims_tried(compiled)
    caution(compiled)
    return Model(compiled)


@dataclass(frozen=True, eq=False)
class Replay:
    """The new `run`, and how it differs from the stored one. True if it does not."""

    run: Run
    differences: list[str]
    changed_versions: list[str]

    def __bool__(self) -> bool:
        return not self.differences

    def __str__(self) -> str:
        if not self.differences:
            return f"The replay of {self.run.name} gives the same {len(self.run.signals)} signals."
        lines = [
            f"The replay of {self.run.name} differs:",
            *self.differences,
            *self.changed_versions,
        ]
        return "\n  ".join(lines)


def replay(path: PathLike, code: PathLike | None = None, tolerance: float = 1e-9) -> Replay:
    """Rebuild a saved run's diagram, run it again with the stored sets, and compare.

    Your own blocks and functions are taken from the file `code`, and from nowhere else. A signal
    differs if it moves by more than `tolerance` times its largest size.
    """
    tolerance, rebuilder = finite_number(tolerance, "tolerance"), _rebuilder(code)
    stored, origin = read_run(path, rebuilder.decode)
    entries = origin.entries()
    with reading(Path(path) / MANIFEST, "run folder"):
        diagram: Any = rebuilder.diagram(entries["diagram"])
        reference = entries["reference"] and rebuilder.block(entries["reference"], "reference")
        options = {key: entries["options"][key] for key in ("enforce", "method", "solver")}
        then = dict(entries["versions"])
    file, changed = Path(path) / "model.npz", []
    try:
        compiled = restored(flattened(diagram, **options), *read_model(file, origin.model()), file)
        model = Model(compiled)
    except StaleSetsError:
        model, changed = (
            diagram.compile(**options),
            ["(the stored sets do not fit; new ones were built)"],
        )
    try:
        run = model.simulate(**vars(stored.scenario), reference=reference)
    except SimulationError as error:
        run = error.run
    changed += [
        f"({n} was {then.get(n)}, and is {v})" for n, v in versions().items() if then.get(n) != v
    ]
    return Replay(run, _differences(Run(stored, origin), run, tolerance), changed)


def _differences(stored: Run, run: Run, tolerance: float) -> list[str]:
    if not np.array_equal(stored.t, run.t):
        return [f"its {len(run.t)} sample times are not the {len(stored.t)} stored ones"]
    found = [f"signal {name} is in only one of them" for name in sorted({*stored} ^ {*run})]
    for name in (name for name in stored.signals if name in run.signals):
        old, new = stored[name], run[name]
        if old.shape != new.shape:
            found.append(f"{name} has shape {new.shape}, not {old.shape}")
        elif old.size and not (gap := np.abs(new - old)).max() <= tolerance * np.abs(old).max():
            when = run.t[np.unravel_index(gap.argmax(), gap.shape)[0]]
            found.append(f"{name} is off by up to {gap.max():.4g}, at t = {when:g} s")
    for name in {**stored.constraints, **run.constraints}:
        a, b = stored.constraints.get(name), run.constraints.get(name)
        if a is None or b is None:
            found.append(f"constraint {name} is in only one of them")
        elif not np.allclose(_figures(a), _figures(b), rtol=0, atol=max(tolerance, 1e-7) * a.scale):
            found.append(f"constraint {name} has the margin {b.margin:.6g}, not {a.margin:.6g}")
    return found


def _figures(report: ConstraintReport) -> list[float]:
    return [report.lower, report.min, report.max, report.upper]
