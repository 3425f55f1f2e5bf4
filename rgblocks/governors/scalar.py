"""The scalar reference governor."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from rgblocks.governors.base import Governor
from rgblocks.governors.planning import Planner
from rgblocks.sets.polynomials import Array


class ScalarGovernor(Governor):
    """Moves its plan straight towards the target by the largest admissible fraction lambda.

    For a constant r that is v(k) = r + (1 - lambda) decay (v(k-1) - r).
    """

    def _next_plan(self, x: Array, shifted: Array) -> Array | None:
        start, end = np.concatenate([x, shifted]), np.concatenate([x, self._goal])
        regions = self._regions(shifted)
        if len(regions) > 1 and len(self._regions(self._goal)) == 1:
            regions = regions[1:]
        for region in regions:
            fraction = region.last_inside(start, end)
            if fraction is not None:
                return self._goal if fraction == 1 else shifted + fraction * (self._goal - shifted)
        return None

    def _first_plan(self, x: Array, thorough: bool) -> tuple[Array, bool]:
        goal = np.concatenate([x, self._goal])
        width, transient = len(self.target), self.design.prediction.transient
        # The plan's first entries move v while, with a decay, the plan still ends at the target.
        directions = np.eye(len(goal))[:, len(x) : len(x) + width]
        for region in self._regions(self._goal):
            if width == 1:
                point = region.nearest_on_line(goal, directions[:, 0])
                if point is not None:
                    return point[len(x) :], True
            elif transient:
                resting = goal + directions @ (self._resting_plan(x)[transient:] - self.target)
                planner = Planner(region, directions, np.eye(width))
                point, inside = planner.search(goal, [goal, resting], thorough)
                if inside:
                    return point[len(x) :], True
        return self._search(self._any_plan, x, self._goal, thorough)

    @cached_property
    def _any_plan(self) -> Planner:
        return self._planner(np.eye(len(self._goal)))
