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
    if box is not None and (limits > 0).all():
        return _gathered(program, rows, limits, progress)
    program.add(rows, limits)
    keep = np.ones(len(rows), dtype=bool)
    for i in sorted(program.suspects(), reverse=True):
        progress(f"removing redundant rows, {i} to check")
        program.switch(i, False)
        bound = program.maximise(rows[i]).bound
        keep[i] = not -np.inf < bound <= limits[i] + TOLERANCE
        program.switch(i, bool(keep[i]))
    return keep


def _gathered(
    program: LinearProgram, rows: Array, limits: Array, progress: Progress
) -> NDArray[np.bool_]:
    """Clarkson's method, for a boxed set around the origin: LPs hold only the rows kept so far.

    If a row's maximum lies outside the set, the first row met on the way there is a needed one.
    """
    keep = np.zeros(len(rows), dtype=bool)
    for i in range(len(rows)):
        progress(f"removing redundant rows, {len(rows) - i} to check")
        while not keep[i]:
            answer = program.maximise(rows[i])
            if -np.inf < answer.bound <= limits[i] + TOLERANCE:
                break
            first = i
            if answer.point is not None:
                passed = np.where(keep, 0.0, rows @ answer.point / limits)
                first = int(passed.argmax()) if passed.max() > 1 else i
            keep[first] = True
            program.add(rows[first : first + 1], limits[first : first + 1])
    return keep
