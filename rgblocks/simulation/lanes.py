"""Values of a batch of runs: an array with a lane a run, or one float that all share."""

from __future__ import annotations

from typing import Any

import numpy as np

from rgblocks.simulation.dense import Array


def stack_rows(rows: list[Any], lanes: int, batched: bool = True) -> Array:
    """Rows of values as one array (row, column, lane)."""
    if not batched:
        return np.array(rows, dtype=float).reshape(len(rows), len(rows[0]), 1)
    stacked = np.empty((len(rows), len(rows[0]), lanes))
    for target, row in zip(stacked, rows, strict=True):
        for column, value in enumerate(row):
            target[column] = value
    return stacked
