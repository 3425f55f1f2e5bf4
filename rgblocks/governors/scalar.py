"""The scalar reference governor."""

from __future__ import annotations

import numpy as np

from rgblocks.governors.base import Governor
from rgblocks.governors.planning import Planner
from rgblocks.sets.polynomials import Array
from rgblocks.sets.region import Region


class ScalarGovernor(Governor):
    """Moves its plan straight towards the target by the largest admissible fraction lambda.

    For a constant r that is v(k) = r + (1 - lambda) decay (v(k-1) - r).
    """

    def _next_plan(self, x: list[float], shifted: list[float]) -> list[float] | None:
        goal = self._goal
        for region in self.regions_for(shifted) if self._aims_home else (self.design.region,):
            fraction = region.last_inside(x + shifted, x + goal)
            if fraction == 1:
                return goal
            if fraction is not None:
                return [a + fraction * (b - a) for a, b in zip(shifted, goal, strict=True)]
        return None

    def _first_plan(self, x: Array, thorough: bool) -> tuple[Array, bool]:
        """The v nearest the target with a plan that ends there; or else the nearest v to hold; or
        else, at a reset, a plan that ends at the nearest way point that has one."""
        goal, width = np.append(x, self._goal), len(self.target)
        eye = np.eye(len(goal))
        decaying, steady = eye[:, len(x) : -width], eye[:, -width:]
        attempts = [(region, decaying) for region in self.regions_for(self._goal) if decaying.size]
        for region, directions in [*attempts, (self.design.region, steady)]:
            if width > 1:
                point, inside = self._search_along(region, goal, directions, thorough)
                if inside:
                    return point[len(x) :], True
            elif (found := region.nearest_on_line(goal, directions[:, 0])) is not None:
                return found[len(x) :], True
        if not thorough:
            return goal[len(x) :], False
        for end in sorted(self.design.way_points, key=lambda end: abs(end - self.target[0])):
            found = self.design.region.nearest_on_line(np.append(goal[:-1], end), decaying[:, 0])
            if found is not None:
                return found[len(x) :], True
        # The lines were searched exactly; this only finds the nearest miss, for the error message.
        directions = decaying if decaying.size else steady
        return self._search_along(self.design.region, goal, directions, False)[0][len(x) :], False

    def _search_along(
        self, region: Region, goal: Array, directions: Array, thorough: bool
    ) -> tuple[Array, bool]:
        staying = self.design.resting_command(goal[: len(self.design.A)]) - self.target
        planner = Planner(region, directions, np.eye(len(staying)))
        return planner.search(goal, [goal + directions @ staying, goal], thorough)
