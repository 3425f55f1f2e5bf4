"""A cart that balances a pole of uncertain mass, under an LQR. Nothing in it cancels."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

import rgblocks as rg
from rgblocks import blocks
from rgblocks.hints import Equations, Number, Values

T_END = 3.0
# The inverted pendulum of the Control Tutorials for MATLAB and Simulink, in SI units.
CART, POLE, FRICTION, INERTIA, LENGTH, GRAVITY = 0.5, 0.2, 0.1, 0.006, 0.3, 9.8


class CartPole(rg.Block):
    """The angle is measured from upright."""

    pole_mass: Number = POLE

    inputs = ("force",)
    outputs = ("position", "speed", "angle", "rate")
    states = dict.fromkeys(outputs, 0.0)
    units = {"force": "N", "position": "m", "speed": "m/s", "angle": "rad", "rate": "rad/s"}

    def derivative(self, t: float, x: Values, u: Values) -> Equations:
        mass = self.pole_mass
        total, moment, pivot = CART + mass, mass * LENGTH, INERTIA + mass * LENGTH**2
        force = u.force - FRICTION * x.speed - moment * x.rate**2 * np.sin(x.angle)
        torque, coupling = moment * GRAVITY * np.sin(x.angle), moment * np.cos(x.angle)
        determinant = total * pivot - coupling**2
        return {
            "position": x.speed,
            "speed": (pivot * force + coupling * torque) / determinant,
            "angle": x.rate,
            "rate": (coupling * force + total * torque) / determinant,
        }


def gains() -> NDArray[np.float64]:
    """The LQR of the nominal plant, linearised upright."""
    moment = POLE * LENGTH
    inverse = np.linalg.inv([[CART + POLE, -moment], [-moment, INERTIA + moment * LENGTH]])
    A, B = np.diag([1.0, 0.0, 1.0], 1), np.zeros(4)
    A[1::2, 1:3], B[1::2] = inverse * [-FRICTION, moment * GRAVITY], inverse[:, 0]
    return np.asarray(blocks.lqr(A, B, np.diag([5000, 0, 100, 0]), 1)[0])


def build(reference: float = 0.9) -> rg.Diagram:
    d, K = rg.Diagram("cart_pole"), gains()
    cart = d.add("cart", CartPole(rg.Uncertain(POLE, rel=0.1, name="pole_mass")))
    ctrl = d.add("ctrl", blocks.StateFeedback(K, feedforward=K[0], ports=CartPole.outputs))
    gov = d.add("r", blocks.Constant(reference)) >> d.add("gov", blocks.ReferenceGovernor(dt=0.02))
    gov >> ctrl.r >> cart
    for name in CartPole.outputs:
        getattr(cart, name) >> getattr(ctrl, name)
    d.constrain("track", cart.position, -1, 1, unit="m")
    d.constrain("angle", cart.angle, -0.35, 0.35, unit="rad")
    d.constrain("force", ctrl.u, -10, 10, unit="N")
    return d
