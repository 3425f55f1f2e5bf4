"""Physical plants."""

from __future__ import annotations

from rgblocks import Block
from rgblocks.blocks.checks import positive, scalar
from rgblocks.hints import Equations, Number, Values


class Aircraft(Block):
    """Longitudinal dynamics: J alpha'' = d2 u - d1 lift, lift = l0 + l1 alpha - l3 alpha^3."""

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
