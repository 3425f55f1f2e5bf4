"""Moving a point of a region along one axis of a picture, with the hidden coordinates free."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rgblocks.governors.planning import Planner
from rgblocks.sets.polynomials import Array
from rgblocks.sets.region import Region
from rgblocks.sets.tube.region import JudgedRegion

ACROSS, UP = 0, 1
# What a move of the hidden coordinates costs, beside one along the axis.
_HIDDEN_COST = 1e-4
_CLOSE = 1e-3


@dataclass(frozen=True, eq=False)
class Reacher:
    """The two rows of `shown` give a point's place in the picture, whose sides are `sizes`.

    Each row of `axes` is a move by 1 along its own axis and by 0 along the other. A move UP keeps
    its place across; one ACROSS may also go up or down. `effort` scales the number of trials.
    """

    region: Region
    shown: Array
    axes: Array
    sizes: Array
    effort: float

    def reach(self, start: Array, axis: int, goal: float, anchor: Array | None = None) -> Array:
        """A point of the region that is no further from `goal` than `start`, which is in it.

        `anchor` is one that the same moves can reach, and that is likely to be well inside.
        """
        point, along, share = start, self.shown[axis], 1.0
        for _ in range(round(1 + 5 * self.effort if axis == UP else 4 + 16 * self.effort)):
            lacking = goal - along @ point
            if abs(lacking) < 1e-6 * self.sizes[axis]:
                break
            # From the edge of a curved region, no step along a tangent would stay inside.
            inner = point if anchor is None else point + 0.1 * (anchor - point)
            inner = inner if self.region.contains(inner) else point
            ideal = point + share * lacking * self.axes[axis]
            found = self._planners[axis].improve(ideal, inner, 10)
            gain = abs(lacking) - abs(goal - along @ found)
            point = found if gain > 0 else point
            if gain < _CLOSE * self.sizes[axis]:
                # An answer that is worse came from QPs that aimed too far.
                if gain > -0.1 * _CLOSE * self.sizes[axis]:
                    break
                share /= 6
        return point

    def _free(self, axis: int) -> Array:
        """The directions that a move along this axis may take, in columns."""
        eye = np.eye(len(self.region.origin))
        if axis == ACROSS:
            return eye
        kept = eye - np.outer(self.axes[ACROSS], self.shown[ACROSS])
        return np.asarray(np.delete(kept, self.axes[ACROSS].argmax(), axis=1))

    @cached_property
    def _planners(self) -> list[Planner]:
        metric = self.region.frame[1:] / self.region.widths[:, None]
        planners = []
        for axis in (ACROSS, UP):
            free = self._free(axis)
            along = self.shown[axis] @ free / self.sizes[axis]
            hessian = _HIDDEN_COST * _definite(metric @ free) + np.outer(along, along)
            planners.append(Planner(self.region, free, hessian))
        return planners


@dataclass(frozen=True, eq=False)
class BlindReacher(Reacher):
    """For a set without rows, where each point costs a proof: seeded trial and error."""

    region: JudgedRegion

    def reach(self, start: Array, axis: int, goal: float, anchor: Array | None = None) -> Array:
        along, point = self.shown[axis], start
        forward, sideways = self._moves(start, axis)
        step = 0.3 if axis == ACROSS else 0.1
        forward, trend = forward * np.sign(goal - along @ start), 0 * start
        move, straight = step * forward, True
        for _ in range(round(self.effort * (30 if axis == UP else 200))):
            lacking = abs(goal - along @ point)
            if lacking < 1e-9 * self.sizes[axis]:
                break
            move = move * min(1.0, lacking / max(abs(along @ move), 1e-300))
            if self.region.contains(point + move):
                point, trend, move = point + move, trend / 2 + move, 2 * move
                step = min(1.3 * step, 1.0)
                continue
            step = max(0.85 * step, 0.01)
            straight = not straight and self._generator.random() < 0.3
            aside = sideways @ self._generator.standard_normal(sideways.shape[1])
            move = step * (0.3 * forward + (0 if straight else aside))
            trend = trend / 2
            move = move + trend
        return point

    def _moves(self, point: Array, axis: int) -> tuple[Array, Array]:
        """The cheapest move along the axis and those across it, each about a transient's size."""
        region, free = self.region, self._free(axis)
        gaps = np.einsum("kij,kj->ki", region.metrics, region.landmarks - point)
        metric = region.metrics[np.linalg.norm(gaps, axis=1).argmin()]
        unit = free @ np.linalg.inv(np.linalg.cholesky(_definite(metric @ free))).T
        turned = unit @ np.linalg.svd((self.shown[axis] @ unit)[None])[2].T
        forward = turned[:, 0] * np.sign(self.shown[axis] @ turned[:, 0])
        return forward, turned[:, 1:] / np.sqrt(max(turned.shape[1] - 1, 1))

    @cached_property
    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(0)


def _definite(metric: Array) -> Array:
    """metric' metric, with a little cost for the directions that it does not see."""
    square = metric.T @ metric
    own = np.diag(square)
    return np.asarray(square + np.diag(np.where(own > 0, 1e-8 * own, 1e-8)))
