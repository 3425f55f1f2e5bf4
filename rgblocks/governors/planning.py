"""The cheapest point of a region on a plane, by a short sequence of QPs.

The QPs see linearised rows, so they only propose. Nothing is returned as inside that the region
itself has not accepted.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator

import daqp
import numpy as np
from numpy.typing import NDArray

from rgblocks.sets.polynomials import Array
from rgblocks.sets.redundancy import TOLERANCE
from rgblocks.sets.region import AIM_INSIDE, Region

ROWS_PER_ROUND = 2500
NEAR = 0.05
WIDENINGS = 3
RANDOM_STARTS = 8
THOROUGH_ROUNDS = 60
PATIENT_ROUNDS = 20
HASTY_ROUNDS = 8
# An ideal more box widths away than this leaves the QP too few digits for the set itself.
FAR = 1e5


class Planner:
    """Minimises q' hessian q over the points ideal + directions q of a region."""

    def __init__(self, region: Region, directions: Array, hessian: Array) -> None:
        self.region = region
        sizes = np.sqrt(np.diag(hessian))
        root = np.linalg.cholesky(hessian / np.outer(sizes, sizes)) * sizes[:, None]
        # In these coordinates the cost is |u|^2, and |u| = 1 spans the region's box.
        moves = directions @ np.linalg.inv(root).T
        widths = region.widths
        span = np.abs((region.frame @ moves)[1:] / widths[:, None]).max(initial=0.0) or 1.0
        self.moves, self._moved = moves / span, directions.any(axis=1)
        lengths = np.where(directions.any(axis=1), np.abs(directions).max(axis=1), 1.0)
        self.coordinates = span * root.T @ np.linalg.pinv(directions / lengths[:, None]) / lengths

    def _cost(self, ideal: Array, point: Array) -> float:
        return float(np.sum((self.coordinates @ (point - ideal)) ** 2))

    def improve(self, ideal: Array, safe: Array, rounds: int) -> Array:
        """A point of the region that is cheaper than `safe`, or else `safe` itself."""
        if self.region.contains(ideal):
            return ideal
        point, inside = self._reach(ideal, safe, rounds, patience=0)
        if not inside:
            point = self._towards(safe, point)
        return point if self._cost(ideal, point) < self._cost(ideal, safe) else safe

    def search(
        self, ideal: Array, guesses: list[Array], thorough: bool = True
    ) -> tuple[Array, bool]:
        """The best point found from the guesses, and whether it is inside.

        If none is, the point that came nearest. The region need not be convex, so a thorough
        search also starts from a few fixed, scattered points.
        """
        if self.region.contains(ideal):
            return ideal, True
        found: list[Array] = []
        missed: list[Array] = []
        for guess in (*guesses, *(self._scattered(guesses[0]) if thorough else ())):
            point, inside = (
                self._polished(ideal, guess)
                if thorough
                else self._reach(ideal, guess, HASTY_ROUNDS, 0)
            )
            (found if inside else missed).append(point)
            if len(found) > 2 * thorough:
                break
        if found:
            return min(found, key=lambda point: self._cost(ideal, point)), True
        return min(missed, key=lambda point: self.region.tightest(point)[0]), False

    def _towards(self, safe: Array, point: Array) -> Array:
        reached = self.region.advance(safe.tolist(), point.tolist())
        return safe if reached is None else np.array(reached)

    def draws(self) -> Array:
        """The u of the scattered starts."""
        return np.random.default_rng(0).uniform(-0.5, 0.5, (RANDOM_STARTS, self.moves.shape[1]))

    def _scattered(self, centre: Array) -> Iterator[Array]:
        return (centre + self.moves @ draw for draw in self.draws())

    def _polished(self, ideal: Array, guess: Array) -> tuple[Array, bool]:
        """Round a row that curves inwards each answer is cautious, so start again from it."""
        best, inside = self._reach(ideal, guess, THOROUGH_ROUNDS, PATIENT_ROUNDS)
        if not inside and self.region.contains(guess):
            best, inside = self._towards(guess, best), True
        for _ in range(PATIENT_ROUNDS if inside else 0):
            point, valid = self._reach(ideal, best, THOROUGH_ROUNDS, PATIENT_ROUNDS)
            if not valid or self._cost(ideal, point) >= (1 - 1e-9) * self._cost(ideal, best):
                break
            best = point
        return best, inside

    def _reach(self, ideal: Array, start: Array, rounds: int, patience: int) -> tuple[Array, bool]:
        """QPs until one's answer is inside. After `patience` rounds they aim further in."""
        region = self.region
        point, values = start, region.values(start)
        # A row that the start only just keeps may not depend on the plan at all.
        floor = np.where(values <= 1000 * TOLERANCE, values, -np.inf)
        watched = np.zeros(len(values), dtype=bool)
        cuts, backoff = np.zeros((0, self.moves.shape[1] + 1)), AIM_INSIDE
        for done in range(rounds):
            if not np.isfinite(values).all():
                break
            watched[_worth_watching(values)] = True
            for _ in range(WIDENINGS):
                chosen = np.flatnonzero(watched)
                gradients = region.gradients(point, chosen)
                rounding = np.abs(gradients) @ (np.spacing(np.abs(point)) * self._moved)
                room = np.maximum(floor[chosen], -backoff - rounding) - values[chosen]
                proposal, kept = self._proposal(ideal, point, gradients, room, cuts)
                found = region.values(proposal)
                # A row that the step breaks unseen is linearised here, not where the step ends,
                # which may be on the far side of an obstacle.
                if not (found[~watched] > TOLERANCE).any():
                    break
                watched[_worth_watching(np.where(watched, -np.inf, found))] = True
            stalled = self._cost(point, proposal) <= 1e-24
            point, values, cuts = proposal, found, kept
            if (excess := float(values.max())) <= TOLERANCE:
                return point, True
            if stalled:
                break
            if done >= patience:
                backoff = AIM_INSIDE + min((1.0 if patience else 0.1) * excess, 1e-3)
        return point, False

    def _proposal(
        self, ideal: Array, point: Array, gradients: Array, room: Array, cuts: Array
    ) -> tuple[Array, Array]:
        """The QP's answer for rows linearised at `point`, and the cuts to keep."""
        u = self.coordinates @ (point - ideal)
        slopes = gradients @ self.moves
        new = np.column_stack([slopes, room + slopes @ u])
        rows = np.vstack([new, cuts])
        solved = _smallest(rows[:, :-1], rows[:, -1])
        if solved is None:
            return point + self.moves @ _least_violation(slopes, room), cuts[:0]
        # Rows curve and have kinks. Keeping the cuts that were active stops any cycling.
        return ideal + self.moves @ solved[0], np.vstack([cuts, new[solved[1][: len(new)]]])


def _worth_watching(values: Array) -> NDArray[np.intp]:
    """Of many rows, those near their limit. Any other joins once a step breaks it."""
    if len(values) <= ROWS_PER_ROUND:
        return np.arange(len(values))
    near = np.flatnonzero(values > -NEAR)
    return near[np.argsort(values[near])[-ROWS_PER_ROUND:]]


def _smallest(rows: Array, limits: Array) -> tuple[Array, NDArray[np.bool_]] | None:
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
    solve = functools.partial(daqp.solve, np.eye(size), np.zeros(size), unit, bound)
    u, _, flag, info = solve(primal_tol=1e-11)
    if flag < 1:
        # References of very different sizes make rows so nearly parallel that daqp gives up.
        u, _, flag, info = solve(primal_tol=1e-11, sing_tol=1e-15, zero_tol=1e-15)
        flag *= (unit @ u <= bound + 1e-9 * np.abs(u).max()).all()
    if flag < 1:
        return None
    active[useful] = info["lam"] != 0
    return np.array(u), active


def _least_violation(rows: Array, limits: Array) -> Array:
    """A short step that lowers the largest linearised row as far as it can."""
    solved = _smallest(np.column_stack([rows, np.full(len(rows), -1e-2)]), limits)
    return np.zeros(rows.shape[1]) if solved is None else solved[0][:-1]
