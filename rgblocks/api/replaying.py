"""Running a saved run again, and saying what differs."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rgblocks.api.loading import rebuilder_for
from rgblocks.api.model import Model
from rgblocks.api.run import Run
from rgblocks.compiler.compiled import flattened
from rgblocks.errors import NativeEngineError, SimulationError
from rgblocks.export.files import PathLike
from rgblocks.export.model_file import StaleSetsError, read_model, restored
from rgblocks.export.run_folder import MANIFEST, read_run, versions
from rgblocks.export.stored import reading
from rgblocks.modeling.block import Block
from rgblocks.modeling.uncertain import finite_number
from rgblocks.simulation.run import ConstraintReport
from rgblocks.simulation.scenario import Scenario

_FINEST_RTOL = 1e-13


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
    differs if it moves by more than `tolerance` times its largest size. Under other versions or
    another engine, it must also move by more than the solver's own error.

    Args:
        path: The run folder.
        code: The Python file that defines your own blocks. Default None: library blocks only.
        tolerance: The change that is let pass, as a fraction of a signal's largest size.
            Default 1e-9.
    """
    tolerance, rebuilder = finite_number(tolerance, "tolerance"), rebuilder_for(code)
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
    run = _repeated(model, stored.scenario, reference, stored.engine)
    then["the engine"], now = stored.engine, {**versions(), "the engine": run.engine}
    changed += [f"({n} was {then.get(n)}, and is {v})" for n, v in now.items() if then.get(n) != v]
    old = Run(stored, origin)
    differences = _differences(old, run, tolerance, {})
    if differences and changed and _same_times(old, run):
        differences = _differences(old, run, tolerance, _solver_errors(model, run, reference))
    return Replay(run, differences, changed)


def _repeated(model: Model, scenario: Scenario, reference: Block | None, engine: str) -> Run:
    try:
        return model.simulate(**vars(scenario), reference=reference, engine=engine)
    except NativeEngineError:
        return _repeated(model, scenario, reference, "python")
    except SimulationError as error:
        partial: Run = error.run
        return partial


def _solver_errors(model: Model, run: Run, reference: Block | None) -> dict[str, float]:
    """For each signal, a generous estimate of the solver's own error, from a finer run.

    Other rounding can change the solver's steps, and with them the signals by that much.
    """
    rtol = max(run.scenario.rtol / 100, _FINEST_RTOL)
    finer = _repeated(model, dataclasses.replace(run.scenario, rtol=rtol), reference, run.engine)
    if not _same_times(finer, run):
        return {}
    return {name: 10 * np.abs(finer[name] - run[name]).max(initial=0.0) for name in run.signals}


def _same_times(one: Run, other: Run) -> bool:
    """The instant of a stop is computed, so it is only as exact as the solver."""
    if not (one.stopped and other.stopped):
        return one.stopped == other.stopped and np.array_equal(one.t, other.t)
    near = math.isclose(one.t[-1], other.t[-1], rel_tol=1e3 * one.scenario.rtol)
    return near and np.array_equal(one.t[:-1], other.t[:-1])


def _differences(
    stored: Run, run: Run, tolerance: float, excused: Mapping[str, float]
) -> list[str]:
    if not _same_times(stored, run):
        if stored.stopped != run.stopped:
            now, then = (one.stopped or "not stopped" for one in (run, stored))
            return [f"it was {now}; the stored one was {then}"]
        return [f"its {len(run.t)} sample times are not the {len(stored.t)} stored ones"]
    found = [f"signal {name} is in only one of them" for name in sorted({*stored} ^ {*run})]
    for name in (name for name in stored.signals if name in run.signals):
        old, new = stored[name], run[name]
        if old.shape != new.shape:
            found.append(f"{name} has shape {new.shape}, not {old.shape}")
            continue
        gap, size = np.abs(new - old), np.abs(old).max(initial=0.0)
        if not gap.max(initial=0.0) <= max(tolerance * size, excused.get(name, 0.0)):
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
