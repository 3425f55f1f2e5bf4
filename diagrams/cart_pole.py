"""A cart that balances a pole of uncertain mass, under an LQR. Nothing in it cancels."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

import rgblocks as rg
from rgblocks import blocks

T_END = 3.0
SIGNALS = ("position", "speed", "angle", "rate")


def gains() -> NDArray[np.float64]:
    """The LQR of the nominal plant, linearised upright."""
    plant = blocks.CartPole()
    values = (plant.pole_mass, plant.cart_mass, plant.length, plant.inertia, plant.friction)
    pole, cart, length, inertia, friction = map(rg.nominal, values)
    moment = pole * length
    inverse = np.linalg.inv([[cart + pole, -moment], [-moment, inertia + moment * length]])
    A, B = np.diag([1.0, 0.0, 1.0], 1), np.zeros(4)
    A[1::2, 1:3], B[1::2] = inverse * [-friction, moment * 9.8], inverse[:, 0]
    return np.asarray(blocks.lqr(A, B, np.diag([5000, 0, 100, 0]), 1)[0])


def build(reference: float = 0.9) -> rg.Diagram:
    """The cart moves along its track, with limits on its position, the angle and the force.

    Args:
        reference: The position to reach, in m. Default 0.9.
    """
    d, K = rg.Diagram("cart_pole"), gains()
    cart = d.add("cart", blocks.CartPole(rg.Uncertain(0.2, rel=0.1, name="pole_mass")))
    ctrl = d.add("ctrl", blocks.StateFeedback(K, feedforward=K[0], ports=SIGNALS))
    gov = d.add("r", blocks.Constant(reference)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.02))
    gov >> ctrl.r >> cart
    for name in SIGNALS:
        getattr(cart, name) >> getattr(ctrl, name)
    d.constrain("track", cart.position, -1, 1, unit="m")
    d.constrain("angle", cart.angle, -0.35, 0.35, unit="rad")
    d.constrain("force", ctrl.u, -10, 10, unit="N")
    return d
