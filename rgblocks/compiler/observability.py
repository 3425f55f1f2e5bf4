"""Leaving out what no limit can see, also where that is a combination of coordinates."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr, solve_triangular

from rgblocks.sets.polynomials import Array

ROUNDING = 1e-11


def derivatives(outputs: Array, flow: Array) -> Iterator[Array]:
    """The outputs' derivatives, each to its own scale. Together they fix a whole segment."""
    for _ in range(int(flow.any(axis=1).sum())):
        outputs, sizes = outputs @ flow, np.abs(outputs) @ np.abs(flow)
        outputs[np.abs(outputs) <= 1e-14 * sizes] = 0.0
        outputs = outputs[outputs.any(axis=1)]
        if not len(outputs):
            return
        outputs = outputs / np.abs(outputs).max(axis=1, keepdims=True)
        yield outputs


def visible_part(rows: Array, transition: Array) -> tuple[NDArray[np.bool_], Array]:
    """(kept, merge): to `rows`, z is for ever the same as merge z in `kept` and 0 elsewhere."""
    seen = np.asarray(rows.any(axis=0))
    while (more := transition[seen].any(axis=0) & ~seen).any():
        seen |= more
    merge = np.eye(len(seen))[seen]
    if seen.sum() > 1:
        found = _merged(rows[:, seen], transition[seen][:, seen])
        if found is not None:
            seen[seen] = found[0]
            merge = found[1] @ merge
    return seen, merge


def _merged(rows: Array, transition: Array) -> tuple[NDArray[np.bool_], Array] | None:
    """A rank decision proposes the merge; it stands only if it is exact entry by entry."""
    size = len(transition)
    ahead = rows[rows.any(axis=1)]
    for _ in range(4):
        columns = np.abs(ahead).max(axis=0)
        ahead = ahead / np.abs(ahead / np.where(columns > 0, columns, 1.0)).max(axis=1)[:, None]
    jump = transition
    for _ in range(size.bit_length()):
        stacked: Array = np.vstack([ahead, ahead @ jump])
        ahead, jump = np.asarray(qr(stacked, mode="r")[0][:size], dtype=np.float64), jump @ jump
    units = np.linalg.norm(ahead, axis=0)
    units[units == 0] = 1.0
    triangle, order = qr(ahead / units, mode="r", pivoting=True)
    rank = int((np.abs(np.diag(triangle)) > 0.1 * ROUNDING).sum())
    if rank == size:
        return None
    shares = solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:])
    merge = np.zeros((rank, size))
    merge[:, order] = np.hstack([np.eye(rank), np.where(np.abs(shares) > ROUNDING, shares, 0.0)])
    merge = (merge * units / units[order[:rank], None])[np.argsort(order[:rank])]
    kept = np.isin(np.arange(size), order[:rank])
    for after, sizes in (
        (rows, np.abs(rows)),
        (merge @ transition, np.abs(merge) @ np.abs(transition)),
    ):
        error = np.abs(after - after[:, kept] @ merge)
        if not (error <= ROUNDING * (sizes + sizes[:, kept] @ np.abs(merge))).all():
            return None
    return kept, merge
