"""The command governor and the extended command governor."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from rgblocks.governors.base import Design, Governor
from rgblocks.governors.planning import Planner
from rgblocks.sets.polynomials import Array

# How much more an error in the steady command costs than the transient that it would save.
_STEADY_WEIGHT = 30.0
ROUNDS_A_STEP = 4


class CommandGovernor(Governor):
    """Chooses the whole plan by a QP at each sample. With a constant plan: the v nearest to r.

    A richer plan also pays for the sum over the future of |v - s|^2 + tracking |y - s|^2, where
    s is its steady command and y the constant command whose resting state is nearest to x.

    Args:
        design: What the compiler has proved.
        weights: One above 0 for each reference, to weigh its squared distance from r. Default None:
            all 1.
        tracking: The weight on the loop's own way to s. Default 0.0.
    """

    def __init__(self, design: Design, weights: Array | None = None, tracking: float = 0.0) -> None:
        super().__init__(design, weights)
        prediction, count = design.prediction, len(design.A)
        weight, (gain, _) = np.diag(self.weights), design.rest
        transient = np.block(
            [
                [design.A, design.B @ prediction.output],
                [np.zeros((prediction.transient, count)), prediction.transition],
            ]
        )
        parts = [np.sqrt(tracking) * design.equivalent_command, prediction.output]
        stage = block_diag(*(part.T @ weight @ part for part in parts))
        future = _summed_cost(transient, stage)
        # The transient is (x - origin - gain s, m); this is how the plan (m, s) enters it.
        enters = np.zeros((len(transient), len(self._goal)))
        enters[count:, : prediction.transient] = np.eye(prediction.transient)
        enters[:count, prediction.transient :] = -gain
        hessian = enters.T @ (future + future.T) / 2 @ enters
        steady = slice(prediction.transient, None)
        saved = np.trace(hessian[steady, steady]) / np.trace(weight) + prediction.transient
        hessian[steady, steady] += _STEADY_WEIGHT * (1 + saved) * weight
        self.feedback = -np.linalg.solve(hessian, enters.T @ future[:, :count])
        plan_only = np.eye(count + len(hessian))[:, count:]
        self.planner = Planner(design.region, plan_only, hessian)

    def _ideal(self, x: Array, command: Array) -> Array:
        """(x, plan) for the best plan if there were no limits, from about a steady `command`."""
        (gain, origin), target = self.design.rest, self.design.within_reach(self.target, command)
        ideal = np.concatenate([x, np.zeros(self._transient), target])
        if self.feedback.any():
            ideal[len(x) :] += self.feedback @ (x - origin - gain @ target)
        return ideal

    def _first_plan(self, x: Array, thorough: bool) -> tuple[Array, bool]:
        resting = self.design.resting_command(x)
        ideal = self._ideal(x, resting)
        staying = np.concatenate([x, np.zeros(self._transient), resting])
        guesses = [staying, ideal] if thorough else [staying]
        point, inside = self.planner.search(ideal, guesses, thorough)
        return point[len(x) :], inside

    def _next_plan(self, x: list[float], shifted: list[float]) -> list[float] | None:
        previous = np.array(x + shifted)
        ideal = self._ideal(previous[: len(x)], previous[len(x) + self._transient :])
        point = self.planner.improve(ideal, previous, ROUNDS_A_STEP)
        return None if point is previous else point[len(x) :].tolist()


def _summed_cost(transition: Array, stage: Array) -> Array:
    """The cost of all future stages, by doubling: unlike a Lyapunov solver, it ignores units."""
    for _ in range(24):
        stage, transition = stage + transition.T @ stage @ transition, transition @ transition
    return stage
