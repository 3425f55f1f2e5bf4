"""Removing the rows of a polyhedron that the others imply."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rgblocks.sets.lp import LinearProgram
from rgblocks.sets.polynomials import Array

# Rows are scaled so that 1 is the size of their limit. One may be passed by this much.
TOLERANCE = 1e-9

Progress = Callable[[str], None]


def quiet(_: str) -> None:
    """Show no progress."""


def needed_rows(
    rows: Array,
    limits: Array,
    solver: str = "auto",
    box: tuple[Array, Array] | None = None,
    progress: Progress = quiet,
) -> NDArray[np.bool_]:
    """Which rows to keep. Of two equal rows the first stays, as does any row in doubt."""
    program = LinearProgram(rows.shape[1], solver, box)
    program.add(rows, limits)
    keep = np.ones(len(rows), dtype=bool)
    for i in sorted(program.suspects(), reverse=True):
        progress(f"removing redundant rows, {i} to check")
        program.switch(i, False)
        bound = program.maximise(rows[i]).bound
        keep[i] = not -np.inf < bound <= limits[i] + TOLERANCE
        program.switch(i, bool(keep[i]))
    return keep
