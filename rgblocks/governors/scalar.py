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

    Args:
        design: What the compiler has proved.
        weights: One above 0 for each reference, to weigh its squared distance from r. Default None:
            all 1.
    """

    def _next_plan(self, x: list[float], shifted: list[float]) -> list[float] | None:
        for region in self.regions_for(shifted) if self._aims_home else (self.design.region,):
            if (point := region.advance(x + shifted, x + self._goal)) is not None:
                return point[len(x) :]
        return None

    def _first_plan(self, x: Array, thorough: bool) -> tuple[Array, bool]:
        """The v nearest the target with a plan that ends there; or else the nearest v to hold; or
        else, at a reset, a plan that ends at the nearest way point that has one."""
        design, goal = self.design, np.append(x, self._goal)
        decaying = range(len(x), len(x) + self._transient)
        steady = range(decaying.stop, len(goal))
        attempts = [(region, goal, decaying) for region in self.regions_for(self._goal)]
        attempts.append((design.region, goal, steady))
        if thorough:
            ends = sorted(design.way_points, key=lambda end: abs(end - self.target[0]))
            attempts += [(design.region, np.append(goal[:-1], end), decaying) for end in ends]
        for region, start, axes in attempts:
            if (found := self._enter(region, start, axes, thorough)) is not None:
                return found[len(x) :], True
        if not thorough:
            return goal[len(x) :], False
        # This only finds the nearest miss, for the error message.
        return self._search(design.region, goal, decaying or steady, False)[0][len(x) :], False

    def _enter(self, region: Region, start: Array, axes: range, thorough: bool) -> Array | None:
        """A point of the region that differs from `start` on these axes only.

        For one reference, each axis is searched in turn and exactly.
        """
        if axes and len(self.target) > 1:
            point, inside = self._search(region, start, axes, thorough)
            return point if inside else None
        for axis in axes:
            if (found := region.nearest_on_axis(start, axis)) is not None:
                return found
        return None

    def _search(
        self, region: Region, goal: Array, axes: range, thorough: bool
    ) -> tuple[Array, bool]:
        design, width = self.design, len(self.target)
        resting = design.resting_command(goal[: len(design.A)])
        target = design.within_reach(self.target, resting)
        ideal, directions = np.append(goal[:-width], target), np.eye(len(goal))[:, axes]
        to_command = design.prediction.command @ directions[len(design.A) :]
        staying = ideal + directions @ np.linalg.lstsq(to_command, resting - target)[0]
        planner = Planner(region, directions, np.eye(len(axes)))
        return planner.search(ideal, [staying, ideal], thorough)
