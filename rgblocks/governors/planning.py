"""The cheapest point of a region on a plane, by a short sequence of QPs.

The QPs see linearised rows, so they only propose. Nothing is returned that the region itself
has not accepted.
"""

from __future__ import annotations

from collections.abc import Iterator

import daqp
import numpy as np

from rgblocks.sets.polynomials import Array
from rgblocks.sets.redundancy import TOLERANCE
from rgblocks.sets.region import AIM_INSIDE, Region

_ROWS_PER_ROUND = 150
_RANDOM_STARTS = 8


class Planner:
    """Minimises (q - ideal)' hessian (q - ideal) over the points ideal + directions (q - ideal)."""

    def __init__(self, region: Region, directions: Array, hessian: Array) -> None:
        self._region = region
        sizes = np.sqrt(np.diag(hessian))
        root = np.linalg.cholesky(hessian / np.outer(sizes, sizes)) * sizes[:, None]
        # In these coordinates the cost is |u|^2, and |u| = 1 spans the region's box.
        moves = directions @ np.linalg.inv(root).T
        widths = np.maximum(region.box.upper - region.box.lower, 1e-300)
        span = np.abs((region.frame @ moves)[1:] / widths[:, None]).max(initial=0.0)
        self._moves = moves / (span or 1.0)
        self._coordinates = (span or 1.0) * root.T @ np.linalg.pinv(directions)

    def cost(self, ideal: Array, point: Array) -> float:
        return float(np.sum((self._coordinates @ (point - ideal)) ** 2))

    def improve(self, ideal: Array, safe: Array, rounds: int) -> Array:
        """A point no dearer than `safe`, which is in the region or on its edge."""
        if self._region.contains(ideal):
            return ideal
        candidate, inside = self._descend(ideal, safe, rounds, converge=False)
        if not inside:
            fraction = self._region.last_inside(safe, candidate)
            candidate = safe + (fraction or 0.0) * (candidate - safe)
        return candidate if self.cost(ideal, candidate) < self.cost(ideal, safe) else safe

    def search(
        self, ideal: Array, guesses: list[Array], thorough: bool = True
    ) -> tuple[Array, bool]:
        """The best point found from the guesses, and whether it is inside.

        If none is, the point that came nearest. The region need not be convex, so a thorough
        search also starts from a few fixed, scattered points.
        """
        if self._region.contains(ideal):
            return ideal, True
        found, missed = [], []
        for guess in (*guesses, *(self._scattered(guesses[-1]) if thorough else ())):
            point, inside = self._descend(ideal, guess, 40 if thorough else 8, converge=thorough)
            (found if inside else missed).append(point)
            if found and (not thorough or len(found) > 3):
                break
        if found:
            return min(found, key=lambda point: self.cost(ideal, point)), True
        return min(missed, key=lambda point: self._region.tightest(point)[0]), False

    def _scattered(self, centre: Array) -> Iterator[Array]:
        draws = np.random.default_rng(0).uniform(-0.5, 0.5, (_RANDOM_STARTS, self._moves.shape[1]))
        return (centre + self._moves @ draw for draw in draws)

    def _descend(
        self, ideal: Array, start: Array, rounds: int, converge: bool
    ) -> tuple[Array, bool]:
        region = self._region
        point, values = start, region.values(start)
        best = start if values.max() <= TOLERANCE else None
        # A row that the start only just keeps may not depend on the plan at all.
        floor = np.where(values <= 1000 * TOLERANCE, values, -np.inf)
        watched = np.zeros(len(values), dtype=bool)
        cuts, cut_limits = np.zeros((0, self._moves.shape[1])), np.zeros(0)
        backoff = AIM_INSIDE
        for _ in range(rounds):
            if not np.isfinite(values).all():
                break
            watched[:] = True
            chosen = np.flatnonzero(watched)
            u = self._coordinates @ (point - ideal)
            rows = region.gradients(point, chosen) @ self._moves
            limits = np.maximum(floor[chosen], -backoff) - values[chosen] + rows @ u
            solved = _smallest(np.vstack([rows, cuts]), np.concatenate([limits, cut_limits]))
            if solved is None:
                cuts, cut_limits = cuts[:0], cut_limits[:0]
                moved = u + _least_violation(rows, limits - rows @ u)
            else:
                # Rows have kinks. Keeping the last round's active sides stops it from cycling.
                moved, active = solved[0], solved[1][: len(rows)]
                cuts, cut_limits = rows[active], limits[active]
            point = ideal + self._moves @ moved
            values = region.values(point)
            excess = float(values.max())
            settled = np.abs(moved - u).max() <= 1e-9
            if excess <= TOLERANCE:
                best, backoff = point, AIM_INSIDE
                cuts, cut_limits = cuts[:0], cut_limits[:0]
                if settled or not converge:
                    break
            elif settled:
                break
            elif not converge:
                backoff = AIM_INSIDE + min(0.1 * excess, 1e-3)
        return (point, False) if best is None or (best is start and not converge) else (best, True)


def _smallest(rows: Array, limits: Array) -> tuple[Array, Array] | None:
    """The u of least norm with rows u <= limits, and which rows hold it; None if there is none."""
    size = rows.shape[1]
    norms = np.linalg.norm(rows, axis=1)
    useful = norms > 1e-12
    if (limits[~useful] < -TOLERANCE).any():
        return None
    active = np.zeros(len(rows), dtype=bool)
    if not useful.any():
        return np.zeros(size), active
    unit, bound = rows[useful] / norms[useful, None], limits[useful] / norms[useful]
    u, _, flag, info = daqp.solve(np.eye(size), np.zeros(size), unit, bound, primal_tol=1e-11)
    if flag < 1:
        return None
    active[useful] = info["lam"] != 0
    return np.array(u), active


def _least_violation(rows: Array, limits: Array) -> Array:
    """A short step that lowers the largest linearised row as far as it can."""
    solved = _smallest(np.column_stack([rows, np.full(len(rows), -1e-2)]), limits)
    return np.zeros(rows.shape[1]) if solved is None else solved[0][:-1]
