"""A planar vehicle with two references that keeps clear of a round obstacle."""

from __future__ import annotations

import numpy as np

import rgblocks as rg
from rgblocks import blocks

T_END = 12.0


def build(goal: tuple[float, float] = (4.0, 0.3)) -> rg.Diagram:
    """The state is (x, y, vx, vy). The straight way to the goal runs through the obstacle.

    Args:
        goal: The point (x, y) to reach, in m. Default (4.0, 0.3).
    """
    eye = np.eye(2)
    A, B = np.kron([[0, 1], [0, 0]], eye), np.kron([[0], [1]], eye)

    d = rg.Diagram("vehicle")
    r = d.add("r", blocks.Constant(goal))
    gov = d.add("gov", blocks.CommandGovernor())
    hold = d.add("hold", blocks.ZeroOrderHold(0.1))
    ctrl = d.add("ctrl", blocks.StateFeedback(np.kron([[4, 4]], eye), feedforward=4 * eye))
    plant = d.add("plant", blocks.StateSpace(A, B, np.eye(4), x0=[-4, 0, 0, 0]))
    r >> gov >> hold >> ctrl.r >> plant >> ctrl.x

    d.constrain("field", plant.y[:2], -5.0, 5.0, unit="m")
    d.constrain("thrust", ctrl.u, -2.0, 2.0, unit="m/s²")
    d.constrain("obstacle", plant.y[0] ** 2 + plant.y[1] ** 2, lower=1.5**2, unit="m²")
    return d
