"""Coordinates in which bounds taken entry by entry lose little.

The transient is measured by what the limits will see of it, so the loop shrinks it at every step.
Slow modes come first, so that a fast mode, once dead, is dead in its own coordinates.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy.linalg import qr, schur

from rgblocks.sets.hull.cell import Cell
from rgblocks.sets.polynomials import Array

# What no limit sees counts for this much, so that the change can be undone.
_FLOOR = 1e-5


def seen_rows(cell: Cell) -> Array:
    """The outputs at a few instants of a period: an array (instant, output, z)."""
    rows, size = [], cell.family.size
    for segment in cell.period.segments:
        piece = segment.whole
        rows += np.split(piece.ends.centre[:, :size], 2)
        for _ in range(0, segment.halvings.base + 1):
            piece = piece.halves[0]
            rows.append(np.split(piece.ends.centre[:, :size], 2)[1] * 0.5 ** (piece.level / 4))
    return np.array(rows)


def whitening(cells: list[Cell], weights: Array) -> Array:
    """The change of z, for point cells of which the first is the nominal one."""
    family = cells[0].family
    own, change = family.transient, np.eye(family.size)
    if not family.decaying:
        return change
    rows = [
        (weights[:, None] * seen_rows(cell)[..., own]).reshape(-1, family.decaying)
        for cell in cells
    ]
    roots = [_summed(cell, seen) for cell, seen in zip(cells, rows, strict=True)]
    sizes = np.linalg.norm(np.vstack(roots), axis=0)
    floor = np.diag(_FLOOR * np.where(sizes > 0, sizes, 1.0))
    root = qr(np.vstack([*roots, _summed(cells[0], floor)]), mode="r")[0][: family.decaying]
    step = root @ cells[0].period.step.centre[own, own] @ np.linalg.inv(root)
    change[own, own] = _slowest_first(step).T @ root
    return change


def _summed(cell: Cell, rows: Array) -> Array:
    """A square root of the sum over the future of the rows' squares."""
    own = cell.family.transient
    for power in cell.powers.doubled:
        rows = qr(np.vstack([rows, rows @ power.centre[own, own]]), mode="r")[0][: rows.shape[1]]
    return rows


def _beyond(edge: float, real: float, imaginary: float) -> bool:
    return abs(complex(real, imaginary)) > edge


def _slowest_first(step: Array) -> Array:
    """Orthogonal Schur vectors, by falling size of their poles."""
    basis, done = np.eye(len(step)), 0
    while done < len(step) - 1:
        rest = basis[:, done:].T @ step @ basis[:, done:]
        rates = np.sort(-np.log(np.maximum(np.abs(np.linalg.eigvals(rest)), 1e-12)))
        gaps = np.flatnonzero(rates[1:] > 1.2 * rates[:-1])
        edge = np.exp(-np.sqrt(rates[gaps[0]] * rates[gaps[0] + 1])) if len(gaps) else -1.0
        try:
            _, turn, count = schur(rest, sort=functools.partial(_beyond, edge))
        except np.linalg.LinAlgError:
            break
        basis[:, done:] = basis[:, done:] @ turn
        done += max(count, 1)
    return basis
