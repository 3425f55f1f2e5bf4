"""Polyhedra H x <= h, in whatever units and wherever they lie."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cdd
import numpy as np
from numpy.typing import ArrayLike

from rgblocks.errors import EmptySetError, InputError, SizeLimitError, UnboundedSetError
from rgblocks.sets.lp import LinearProgram
from rgblocks.sets.polynomials import Array
from rgblocks.sets.redundancy import TOLERANCE, needed_rows

MAX_VERTEX_CANDIDATES = 2_000_000


def checked_array(value: object, name: str, *shape: int | None) -> Array:
    """A finite array of this shape (None for any length), or an error that names it."""
    try:
        array = np.array(value, dtype=float, ndmin=len(shape))
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers. Give one.") from None
    fits = array.ndim == len(shape) and all(
        want in (None, got) for want, got in zip(shape, array.shape, strict=True)
    )
    if not fits:
        wanted = " x ".join("any" if want is None else str(want) for want in shape)
        raise InputError(f"{name} has shape {array.shape}. Give {wanted} values.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity. Give finite numbers.")
    return array


def as_points(value: object, name: str, size: int) -> tuple[Array, bool]:
    """Points as rows, and whether just one was given. NaN is allowed, and lies in no set."""
    try:
        points = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers. Give one.") from None
    if points.ndim == 2 and points.shape[1] == size:
        return points, False
    if points.ndim < 2 and (points.size == size or size == 1):
        return points.reshape(points.size // size if size else 1, size), points.size == size
    raise InputError(f"{name} has shape {points.shape}. Give {size} value(s), or rows of {size}.")


def column_scales(rows: Array, limits: Array) -> Array:
    """A first guess at each coordinate's size, which changes with its unit as it should."""
    sized = limits != 0
    if not sized.any():
        sized, limits = ~sized, np.ones(len(limits))
    strongest = np.abs(rows[sized] / limits[sized, None]).max(axis=0, initial=0.0)
    return np.asarray(1 / np.where(strongest > 0, strongest, 1.0))


def box_of(rows: Array, limits: Array, solver: str = "auto") -> tuple[Array, Array]:
    """The bounding box. Sides that are open, or that no LP could prove, are infinite."""
    scale = column_scales(rows, limits)
    program = LinearProgram(len(scale), solver)
    program.add(rows * scale, limits)
    low, high = np.array([program.extent(axis) for axis in np.eye(len(scale))]).reshape(-1, 2).T
    return low * scale, high * scale


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """The points x with H x <= h.

    Args:
        H: The rows, m by n.
        h: Their m bounds, in the units of H x.
    """

    H: Array
    h: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "H", checked_array(self.H, "H", None, None))
        object.__setattr__(self, "h", checked_array(np.ravel(self.h), "h", len(self.H)))

    def contains(self, x: ArrayLike) -> Any:
        """Whether a point is inside; for rows of points, an array of answers.

        Args:
            x: One point, or many with one to a row.
        """
        points, single = as_points(x, "x", self.H.shape[1])
        inside = np.empty(len(points), dtype=bool)
        for start in range(0, len(points), 4096):
            part = points[start : start + 4096]
            rounding = 1e-14 * (np.abs(part) @ np.abs(self.H).T + np.abs(self.h))
            inside[start : start + 4096] = (part @ self.H.T - self.h <= rounding).all(axis=1)
        return bool(inside[0]) if single else inside

    def bounds(self) -> tuple[Array, Array]:
        """The lower and upper corner of the bounding box; infinite where the set is open."""
        rows, limits, centre, scale = self._conditioned
        low, high = box_of(rows, limits)
        return centre + scale * low, centre + scale * high

    def minimal(self) -> Polyhedron:
        """The same set without its redundant rows."""
        keep = needed_rows(*self._conditioned[:2])
        return Polyhedron(self.H[keep], self.h[keep])

    def vertices(self) -> Array:
        """The vertices of a bounded set, one to a row."""
        rows, limits, centre, scale = self._conditioned
        for i in np.flatnonzero(~np.isfinite(box_of(rows, limits)).all(axis=0)):
            raise UnboundedSetError(f"The set is unbounded in x[{i}]. Add a row that limits it.")
        points = _cdd_vertices(rows, limits)
        if points is None or not _spans(points, rows, limits):
            keep = needed_rows(rows, limits)
            points = _enumerated_vertices(rows[keep], limits[keep])
        return np.asarray(centre + scale * points)

    @cached_property
    def _conditioned(self) -> tuple[Array, Array, Array, Array]:
        """Unit rows and limits on y, where x = centre + scale y and y is of order 1."""
        size = self.H.shape[1]
        centre, scale = np.zeros(size), column_scales(self.H, self.h)
        for _ in range(3):
            rows, limits = _unit_rows(self.H * scale, self.h - self.H @ centre)
            program = LinearProgram(size)
            program.add(rows, limits)
            answers = [program.maximise(sign * axis) for axis in np.eye(size) for sign in (-1, 1)]
            if any(answer.bound == -math.inf for answer in answers):
                raise EmptySetError("No point satisfies H x <= h. Check the rows' signs.")
            points = [a.point for a in [*answers, program.maximise(np.zeros(size))]]
            found = np.array([point for point in points if point is not None] or [centre * 0])
            centre = centre + scale * found.mean(axis=0)
            width = np.ptp(found, axis=0)
            scale = scale * np.where(width > 1e-13, width, 1.0)
        return *_unit_rows(self.H * scale, self.h - self.H @ centre), centre, scale


def _unit_rows(rows: Array, limits: Array) -> tuple[Array, Array]:
    norms = np.linalg.norm(rows, axis=1)
    norms[norms == 0] = 1.0
    return rows / norms[:, None], limits / norms


def _cdd_vertices(rows: Array, limits: Array) -> Array | None:
    table = np.column_stack([limits, -rows]).tolist()
    try:
        matrix = cdd.matrix_from_array(table, rep_type=cdd.RepType.INEQUALITY)
        generators = np.array(cdd.copy_generators(cdd.polyhedron_from_matrix(matrix)).array)
    except RuntimeError:
        return None
    # The set is bounded, so a ray is one of cddlib's rounding errors.
    return generators[:, 1:] if len(generators) and generators[:, 0].all() else None


def _spans(points: Array, rows: Array, limits: Array) -> bool:
    """Whether the points lie in the set, and the set lies in their hull."""
    from scipy.spatial import ConvexHull, QhullError

    if (points @ rows.T > limits + TOLERANCE).any():
        return False
    try:
        facets = ConvexHull(points).equations
    except (QhullError, ValueError):
        return False
    program = LinearProgram(rows.shape[1])
    program.add(rows, limits)
    return all(program.maximise(f[:-1]).bound <= 10 * TOLERANCE - f[-1] for f in facets)


def _enumerated_vertices(rows: Array, limits: Array) -> Array:
    size = rows.shape[1]
    if math.comb(len(rows), size) > MAX_VERTEX_CANDIDATES:
        raise SizeLimitError(
            f"cddlib's vertices of this set failed their check, and {len(rows)} rows in {size}"
            " dimensions are too many to try in turn. Use fewer rows."
        )
    chosen = np.array(list(itertools.combinations(range(len(rows)), size)))
    chosen = chosen[np.abs(np.linalg.det(rows[chosen])) > 1e-13]
    points = np.linalg.solve(rows[chosen], limits[chosen, None])[:, :, 0]
    distinct: list[Array] = []
    for point in points[(points @ rows.T <= limits + TOLERANCE).all(axis=1)]:
        if all(np.abs(point - other).max() > 10 * TOLERANCE for other in distinct):
            distinct.append(point)
    return np.array(distinct)
