"""The command governor and the extended command governor."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov

from rgblocks.governors.base import Design, Governor
from rgblocks.sets.polynomials import Array

# How much more an error in the steady command costs than the transient that it would save.
_STEADY_WEIGHT = 30.0
_ROUNDS = 4


class CommandGovernor(Governor):
    """Chooses the whole plan by a QP at each sample. With a constant plan: the v nearest to r.

    A richer plan also pays for the sum over the future of |v - s|^2 + tracking |y - s|^2, where
    s is its steady command and y the constant command whose resting state is nearest to x.
    `weights` scale the references' squares.
    """

    def __init__(self, design: Design, weights: Array | None = None, tracking: float = 0.0) -> None:
        super().__init__(design, weights)
        prediction, count = design.prediction, len(design.A)
        weight, (gain, _) = np.diag(self._weights), design.rest
        transient = np.block(
            [
                [design.A, design.B @ prediction.output],
                [np.zeros((prediction.transient, count)), prediction.transition],
            ]
        )
        parts = [np.sqrt(tracking) * design.equivalent_command, prediction.output]
        stage = block_diag(*(part.T @ weight @ part for part in parts))
        future = solve_discrete_lyapunov(transient.T, stage, method="bilinear")
        # The transient is (x - origin - gain s, m); this is how the plan (m, s) enters it.
        enters = np.zeros((len(transient), len(self._goal)))
        enters[count:, : prediction.transient] = np.eye(prediction.transient)
        enters[:count, prediction.transient :] = -gain
        hessian = enters.T @ (future + future.T) / 2 @ enters
        steady = slice(prediction.transient, None)
        saved = np.trace(hessian[steady, steady]) / np.trace(weight) + prediction.transient
        hessian[steady, steady] += _STEADY_WEIGHT * (1 + saved) * weight
        self._feedback = -np.linalg.solve(hessian, enters.T @ future[:, :count])
        self._qp = self._planner(hessian)

    def _ideal(self, x: Array) -> Array:
        """The best plan if there were no limits."""
        gain, origin = self.design.rest
        return self._goal + self._feedback @ (x - origin - gain @ self.target)

    def _first_plan(self, x: Array, thorough: bool) -> tuple[Array, bool]:
        return self._search(self._qp, x, self._ideal(x), thorough)

    def _next_plan(self, x: Array, shifted: Array) -> Array | None:
        ideal, previous = np.concatenate([x, self._ideal(x)]), np.concatenate([x, shifted])
        point = self._qp.improve(ideal, previous, _ROUNDS)
        return None if point is previous else point[len(x) :]
