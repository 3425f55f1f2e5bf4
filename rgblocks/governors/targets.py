"""The safe steady command that is nearest to a reference, however far away that is."""

from __future__ import annotations

import numpy as np

from rgblocks.governors.planning import FAR, Planner
from rgblocks.sets.polynomials import Array
from rgblocks.sets.region import Region

# From further than this many box widths, a search does better to start in the box.
FROM_AFAR = 10.0
ON_EDGE = 1e-4
FIRM_SHARE = 1e-2
NEGLIGIBLE = 1e-13


@np.errstate(all="ignore")
def nearest_steady(steady: Region, r: Array, weights: Array | None = None) -> Array | None:
    """The safe steady command nearest to r: r itself if it is safe, None if none is."""
    if steady.contains(r):
        return r
    if len(r) == 1:
        return steady.nearest_on_axis(r, 0)
    weights = np.ones(len(r)) if weights is None else weights
    centre = centre_of(steady)
    if (np.abs(r - centre) * steady.crossings).max() > FROM_AFAR:
        return _from_afar(steady, r, centre, np.sqrt(weights / weights.max()))
    point, inside = Planner(steady, np.eye(len(r)), np.diag(weights)).search(r, [r, centre])
    return point if inside else None


def centre_of(steady: Region) -> Array:
    """The command at the middle of the set's box."""
    middle = (steady.box.lower + steady.box.upper) / 2
    return np.asarray(steady.origin + np.linalg.lstsq(steady.frame[1:], middle)[0])


def _from_afar(steady: Region, r: Array, centre: Array, scale: Array) -> Array | None:
    """Aim at a nearer point in r's direction, then slide along the face that this reaches.

    The slide recovers what is small beside r's size, such as the 0.3 of (1e20, 0.3). Distance is
    Euclidean in `scale` times the command.
    """
    unseen = projector_across(steady.frame[1:] / scale)
    free = np.eye(len(r)) - unseen
    point, found = centre + unseen @ (scale * (r - centre)) / scale, None
    for _ in range(len(r)):
        size = np.abs(r - point).max() or 1.0
        offset = scale * ((r - point) / size)
        along = free @ offset
        along[np.abs(along) <= NEGLIGIBLE * (np.abs(free) @ np.abs(offset))] = 0.0
        crossed = np.abs(steady.frame[1:] @ (along / scale) / steady.widths).max()
        ideal = point + min(size, FAR / crossed) * along / scale
        shares, axes = np.linalg.eigh(free)
        axes = axes[:, shares > 0.5]
        if not axes.size:
            break
        planner = Planner(steady, axes / scale[:, None], np.eye(axes.shape[1]))
        point, inside = planner.search(ideal, [point])
        if not inside:
            break
        found = point
        if size <= FAR / crossed:
            break
        normals = _firm_normals(steady, point, scale * (ideal - point), free, scale)
        free = projector_across(np.vstack([np.eye(len(r)) - free, normals]))
    return found


def _firm_normals(steady: Region, point: Array, pull: Array, free: Array, scale: Array) -> Array:
    """The directions in which the rows that bear the pull change, at the point or around it."""
    from scipy.optimize import nnls

    rows = np.flatnonzero(steady.values(point) > -ON_EDGE)
    if not len(rows) or not pull.any():
        return np.zeros((0, len(point)))
    normals = _unit(steady.gradients(point, rows) / scale) @ free
    firm = rows[nnls(normals.T, _unit(pull[None])[0])[0] > FIRM_SHARE]
    steps = np.diag(np.where(steady.crossings > 0, 0.1 / steady.crossings, 0.0))
    return np.vstack([steady.gradients(p, firm) for p in (point, *(point + steps))]) / scale


def _unit(rows: Array) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(rows / np.where(lengths > 0, lengths, 1.0))


def projector_across(rows: Array) -> Array:
    """Onto the directions at right angles to all rows. Along an axis it is exact."""
    _, sizes, directions = np.linalg.svd(_unit(rows))
    across = directions[np.count_nonzero(sizes > 1e-9) :]
    projector: Array = across.T @ across
    whole = np.round(projector)
    return np.where(np.abs(projector - whole) < NEGLIGIBLE, whole, projector)
