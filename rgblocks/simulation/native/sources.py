"""The files that a build needs beside a model's own: the runtime, and Python's constants."""

from __future__ import annotations

import functools
from importlib import resources

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import DOP853

from rgblocks.building.c_syntax import defines
from rgblocks.governors.c.source import text_of
from rgblocks.modeling import newton
from rgblocks.simulation import (
    dense,
    extremes,
    features,
    flow,
    history,
    motion,
    overlap,
    pace,
    sides,
    sliding,
    surfaces,
    switches,
)

_CONSTANTS = {
    extremes: ("FINE_POINTS", "MAX_SPLITS", "MAX_ROUGH_PLACES"),
    features: ("SHORTEST_REACH",),
    flow: ("STEPS_BEFORE_CHECK", "STEPS_BETWEEN_ROUNDINGS", "STEPS_WHILE_ROUNDED", "JUST_AHEAD"),
    history: ("MAX_PIECES", "PIECES_A_STEP"),
    motion: ("FAR", "ROUNDING", "NUDGE"),
    newton: (
        "MAX_UNKNOWNS",
        "NEWTON_STEPS",
        "HALVINGS",
        "FEW_HALVINGS",
        "NEAREST_START",
        "FURTHEST_START",
    ),
    overlap: ("LEAST_OVERLAP", "MOST_ROUNDS", "TRUSTED_AHEAD"),
    pace: (
        "DIVERGED",
        "MAX_STEPS",
        "PACE_STEPS",
        "FIRST_MARK",
        "RUNAWAY_DOUBLINGS",
        "RUNAWAY_SLOWING",
        "RUNAWAY_GROWTH",
    ),
    sides: ("CANCELLED", "PARALLEL"),
    sliding: ("SHARE_SLACK", "BOUNCES_A_STEP", "DRIFT"),
    surfaces: ("MAX_SLIDES",),
    switches: ("MAX_SWITCHES_AT_ONCE",),
}


@functools.cache
def shared_files() -> dict[str, str]:
    own = sorted(resources.files(__package__).iterdir(), key=lambda file: file.name)
    files = {f.name: f.read_text(encoding="utf-8") for f in own if f.name.endswith((".c", ".h"))}
    return {**files, "law.h": text_of("law.h"), "constants.h": _constants()}


def _constants() -> str:
    # Stage 12 is the step's end, and those after it serve the polynomials.
    weights = np.zeros((16, 16))
    weights[:12, :12], weights[12, :12], weights[13:] = DOP853.A, DOP853.B, DOP853.A_EXTRA
    tables: dict[str, ArrayLike] = {
        "STAGE_TIMES": [*DOP853.C, 1.0, *DOP853.C_EXTRA],
        "STAGE_WEIGHTS": weights,
        "ERROR_WEIGHTS": [DOP853.E5, DOP853.E3],
        "DENSE_WEIGHTS": DOP853.D,
        "FIT_NODES": dense.NODES,
        "FIT_BY_NODE": dense.FIT.T,
        "WATCH_NODES": extremes.WATCH_NODES,
        "SERIES_BY_NODE": extremes.TO_SERIES.T[1:, 1:],
        "LOOKS": features.LOOKS,
    }
    lines = ["/* Generated from the Python engine's constants. */"]
    for module, names in _CONSTANTS.items():
        lines.append(defines({name: getattr(module, name) for name in names}))
    return "\n".join([*lines, *(_table(name, values) for name, values in tables.items()), ""])


def _table(name: str, values: ArrayLike) -> str:
    array = np.asarray(values, dtype=float)
    shape = "".join(f"[{size}]" for size in array.shape)
    items = repr(array.tolist()).replace("[", "{").replace("]", "}").replace("}, ", "},\n    ")
    return f"static const double {name}{shape} = {items};"
