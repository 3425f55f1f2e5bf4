"""Physical plants."""

from __future__ import annotations

import numpy as np

from rgblocks import Block
from rgblocks.blocks.checks import positive, scalar
from rgblocks.hints import Equations, Number, Values


class Aircraft(Block):
    """Longitudinal dynamics: J alpha'' = d2 u - d1 lift, lift = l0 + l1 alpha - l3 alpha^3.

    The input `u` is the elevator's force in N. The outputs are `alpha`, `alpha_dot` and `lift`.

    Args:
        l0: The lift at alpha = 0, in N. Default 2.5e5.
        l1: The lift's slope there, in N/rad. Default 8.6e6.
        l3: The lift's cubic loss, in N/rad^3. Default 4.35e7.
        d1: The lift's lever arm, in m. Default 8.
        d2: The elevator's lever arm, in m. Default 40.
        J: The moment of inertia in pitch, in kg m^2. Default 4.5e6.
        alpha0: The angle of attack at t = 0, in rad. Default 0.
    """

    l0: Number = 2.5e5
    l1: Number = 8.6e6
    l3: Number = 4.35e7
    d1: Number = 8.0
    d2: Number = 40.0
    J: Number = 4.5e6
    alpha0: Number = 0.0

    inputs = ("u",)
    outputs = ("alpha", "alpha_dot", "lift")
    units = {"u": "N", "alpha": "rad", "alpha_dot": "rad/s", "lift": "N"}

    def __post_init__(self) -> None:
        scalar(self, "l0", "l1", "l3", "d1", "d2", "alpha0")
        positive(self, "J")
        self.states = {"alpha": self.alpha0, "alpha_dot": 0.0}

    def _lift(self, alpha: Number) -> Number:
        return self.l0 + self.l1 * alpha - self.l3 * alpha**3

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"alpha": x.alpha, "alpha_dot": x.alpha_dot, "lift": self._lift(x.alpha)}

    def derivative(self, t: float, x: Values, u: Values) -> Equations:
        moment = self.d2 * u.u - self.d1 * self._lift(x.alpha)
        return {"alpha": x.alpha_dot, "alpha_dot": moment / self.J}


class CartPole(Block):
    """A cart that carries an inverted pole. It starts at rest, with the pole upright.

    The input is `force` in N. The outputs and states are `position` (m), `speed` (m/s), `angle`
    (rad, from upright) and `rate` (rad/s). The defaults are those of the Control Tutorials for
    MATLAB and Simulink.

    Args:
        pole_mass: The pole's mass, in kg. Default 0.2.
        cart_mass: The cart's mass, in kg. Default 0.5.
        length: From the pivot to the pole's centre of mass, in m. Default 0.3.
        inertia: The pole's inertia about its centre of mass, in kg m^2. Default 0.006.
        friction: The cart's viscous friction, in N s/m. Default 0.1.
    """

    pole_mass: Number = 0.2
    cart_mass: Number = 0.5
    length: Number = 0.3
    inertia: Number = 0.006
    friction: Number = 0.1

    inputs = ("force",)
    outputs = ("position", "speed", "angle", "rate")
    states = dict.fromkeys(outputs, 0.0)
    units = {"force": "N", "position": "m", "speed": "m/s", "angle": "rad", "rate": "rad/s"}

    def __post_init__(self) -> None:
        positive(self, "pole_mass", "cart_mass", "length")
        scalar(self, "inertia", "friction")

    def derivative(self, t: float, x: Values, u: Values) -> Equations:
        total, moment = self.cart_mass + self.pole_mass, self.pole_mass * self.length
        pivot = self.inertia + moment * self.length
        force = u.force - self.friction * x.speed - moment * x.rate**2 * np.sin(x.angle)
        torque, coupling = moment * 9.8 * np.sin(x.angle), moment * np.cos(x.angle)
        determinant = total * pivot - coupling**2
        return {
            "position": x.speed,
            "speed": (pivot * force + coupling * torque) / determinant,
            "angle": x.rate,
            "rate": (coupling * force + total * torque) / determinant,
        }


class StirredTank(Block):
    """Henson and Seborg's exothermic reactor with a cooling jacket. Time is in minutes.

    The input `jacket` is the coolant's temperature in K. The outputs and states are `concentration`
    (mol/L) and `temperature` (K). It starts at its rest for a jacket at 300 K.

    Args:
        heat_transfer: From the tank to the jacket, in J/(min K). Default 5e4.
    """

    heat_transfer: Number = 5e4

    inputs = ("jacket",)
    outputs = ("concentration", "temperature")
    states = {"concentration": 0.87725294608097, "temperature": 324.475443431599}
    units = {"jacket": "K", "concentration": "mol/L", "temperature": "K"}

    def __post_init__(self) -> None:
        positive(self, "heat_transfer")

    def derivative(self, t: float, x: Values, u: Values) -> Equations:
        reaction = 7.2e10 * np.exp(-8750 / x.temperature) * x.concentration
        cooling = self.heat_transfer / (100 * 239) * (x.temperature - u.jacket)
        return {
            "concentration": 1 - x.concentration - reaction,
            "temperature": 350 - x.temperature + 5e4 / 239 * reaction - cooling,
        }
