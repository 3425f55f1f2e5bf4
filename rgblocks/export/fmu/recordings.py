"""Untraced blocks: recordings become tables, and all others are refused.

A recording is a source that reads only the time, keeps its ends, and is held or straight from each
of its `breakpoints` to the next.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rgblocks.errors import DiagramError, RgblocksError, SizeLimitError
from rgblocks.export.c_text import array
from rgblocks.export.fmu import c_parts
from rgblocks.modeling.methods import UntracedMethod
from rgblocks.modeling.system import System
from rgblocks.simulation.dense import Array

MAX_RECORDED_VALUES = 1_000_000
_LEAST_PROBES = 1000
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class _Recording:
    times: Array
    values: Array
    held: bool


def recording_tables(system: System) -> list[str]:
    """One for each untraced method, in their order."""
    found = [_recording(system, untraced) for untraced in system.untraced]
    if refused := [u for u, own in zip(system.untraced, found, strict=True) if own is None]:
        methods = " ".join(f"{u.method} is not traced ({u.reason.rstrip('.')})." for u in refused)
        alone = ", or export the governor alone" if system.governor else ""
        raise DiagramError(
            f"Diagram {system.name!r} cannot be an FMU, which holds no Python. {methods} Write it"
            f" with functions that trace{alone}."
        )
    parts, rows = [], []
    for i, own in enumerate(filter(None, found)):
        parts.append(array(f"times{i}", own.times))
        parts.append(array(f"recorded{i}", own.values))
        count, width = own.values.shape
        rows.append(f"{{{count}, {width}, {int(own.held)}, times{i}, recorded{i}}}")
    return [*parts, c_parts.table("recording", "recordings", rows)]


def _recording(system: System, untraced: UntracedMethod) -> _Recording | None:
    method = untraced.method
    times = np.unique(np.asarray(method.block.breakpoints, dtype=float))
    uncertain = any(method.block_name in users for users in system.users.values())
    if method.symbols or uncertain or method.block.dt or not untraced.repeats or not len(times):
        return None
    if (count := len(times) * sum(method.results.values())) > MAX_RECORDED_VALUES:
        raise SizeLimitError(
            f"Block {method.block_name!r} holds {count} values; the limit for an FMU is"
            f" {MAX_RECORDED_VALUES}. Shorten or thin the recording."
        )
    probes, call = _probes(times), untraced.bound({})
    try:
        values, seen = (np.array([call(t) for t in at.tolist()]) for at in (times, probes))
    except (ArithmeticError, ValueError, RgblocksError):
        return None
    slack = 1e-9 * np.ptp(values, axis=0) + 1e-14 * np.abs(values).max(axis=0)
    steps = values[np.maximum(np.searchsorted(times, probes, side="right") - 1, 0)]
    lines = np.transpose([np.interp(probes, times, column) for column in values.T])
    for held, shape in ((True, steps), (False, lines)):
        if (np.abs(seen - shape) <= slack).all():
            return _Recording(times, values, held)
    return None


def _probes(times: Array) -> Array:
    """Times in every gap, before the first and far past the last, that follow no period."""
    last = max(times[-1], 0.0)
    edges = np.unique([min(times[0], 0.0), *times, *(last + (last or 1) * 10.0 ** np.arange(4))])
    turns = np.arange(max(len(edges) - 1, _LEAST_PROBES))
    gaps = turns % (len(edges) - 1)
    probes: Array = edges[gaps] + np.diff(edges)[gaps] * (0.01 + 0.98 * (turns * _GOLDEN % 1))
    return probes
