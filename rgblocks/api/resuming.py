"""Deciding whether the runs in a sweep's folder are still what this sweep would find."""

from __future__ import annotations

import contextlib
import copy
import warnings
from collections.abc import Callable, Generator

import numpy as np

from rgblocks.api.fingerprint import Fingerprint, fingerprint
from rgblocks.api.running import Runner
from rgblocks.errors import FileError, RgblocksWarning
from rgblocks.export.description import describe_block
from rgblocks.export.sweep_folder import SweepFolder
from rgblocks.modeling.block import defines
from rgblocks.modeling.governor import GovernorBlock
from rgblocks.simulation.dense import Array
from rgblocks.simulation.sweep import Chunk, Job

# Of a column's size: what the sets of release 0.1, another solver, and rounding alone may change.
_OTHER_SETS, _SOLVER_ERROR, _ROUNDING = 1e-3, 1e-5, 1e-10


def sweep_fingerprint(runner: Runner, job: Job) -> Fingerprint:
    """Of everything that the results depend on."""
    system = job.simulator.system
    equations = [system.equations, system.states, system.noises, system.delays]
    claims = [system.constraints, system.surrogates]
    law = runner.compiled.certificate.governor() if system.governor else None
    return fingerprint([job.cases, system.blocks, system.untraced, equations, claims, law])


def in_chunks_of(job: Job, size: int) -> Job:
    resized, count = copy.copy(job), len(job.cases)
    vars(resized)["chunks"] = [range(i, min(i + size, count)) for i in range(0, count, size)]
    return resized


def confirm_stored_runs(
    folder: SweepFolder,
    job: Job,
    current: Fingerprint,
    run: Callable[[list[int]], Generator[tuple[int, Chunk], None, None]],
) -> None:
    """Raise unless the folder's chunks may be used. Any that are in doubt are `run` again."""
    margins = {}
    for index in range(len(job.chunks)):
        if (chunk := folder.load(index)) is not None:
            own = [values for key, values in chunk.items() if key.endswith(" margin")]
            margins[index] = np.nan_to_num(own, nan=np.inf).min(initial=np.inf)
    doubted = sorted(margins, key=margins.__getitem__)
    unmarked, edited = folder.fingerprint is None, folder.fingerprint != current.digest
    if unmarked:
        edited = not folder.has_same_equations() or _has_code_beyond_equations(job)
    if not edited and (current.complete or unmarked):
        beyond_doubt = folder.has_same_versions and not (unmarked or current.has_user_code)
        doubted = [] if beyond_doubt else doubted[:1]
    tolerance = _SOLVER_ERROR
    if edited and not unmarked:
        tolerance = _ROUNDING if folder.has_same_versions else _SOLVER_ERROR
    elif folder.is_adopted and job.simulator.system.governor is not None:
        tolerance = _OTHER_SETS
    with contextlib.closing(run(doubted)) as again:
        found = (_difference(folder.load(index) or {}, new, tolerance) for index, new in again)
        column = next(filter(None, found), None)
    if column is not None:
        if current.has_user_code or (folder.has_same_versions and not unmarked):
            raise FileError(
                f"{folder.path} holds another sweep: its runs now give another {column!r}, so the"
                " code, its data or the model's sets have changed. Choose another folder, or start"
                " afresh with --force (force=True)."
            )
        warnings.warn(
            f"{folder.path} was written by another release, whose results differ. They are now in"
            f" {folder.set_aside()}, and every run is made again.",
            RgblocksWarning,
            stacklevel=4,
        )
    folder.mark(current.digest)


def _has_code_beyond_equations(job: Job) -> bool:
    """Whether the user's code does anything that the equations in a folder's identity omit."""
    system = job.simulator.system
    own = [block for block in system.blocks.values() if not describe_block(block)["library"]]
    return fingerprint([job.cases, system.untraced]).has_user_code or any(
        isinstance(block, GovernorBlock)
        or defines(block, "latch")
        or defines(block, "design_model")
        or block.delays
        or block.disturbances
        for block in own
    )


def _difference(stored: Chunk, fresh: Chunk, tolerance: float) -> str | None:
    """The name of something in which two chunks differ, if they do."""
    for key in {**stored, **fresh}:
        name = key.removeprefix("column ") if key.startswith("column ") else "envelope"
        if key not in stored or key not in fresh or stored[key].shape != fresh[key].shape:
            return name
        old, new = stored[key], fresh[key]
        if old.dtype.kind == new.dtype.kind == "f":
            size = _size(old)
            # A result may be near 0, so the envelope gives it a size.
            if old.ndim == 1 and key.endswith((" margin", " min", " max", "(end)", "(0)")):
                size = np.maximum(size, _size(stored["high"].ravel()))
            same = np.isclose(old, new, rtol=0, atol=tolerance * size, equal_nan=True)
        elif old.dtype.kind == new.dtype.kind == "U" and tolerance > _ROUNDING:
            same = (old == "") == (new == "")
        else:
            same = old == new
        if not np.all(same):
            return name
    return None


def _size(values: Array) -> Array:
    return np.asarray(np.abs(values).max(axis=0, initial=0.0, where=np.isfinite(values)))
