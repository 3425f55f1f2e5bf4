"""Physical plants."""

from __future__ import annotations

from typing import Any

from rgblocks import Block
from rgblocks.blocks.checks import positive, scalar


class Aircraft(Block):
    """Longitudinal dynamics: J alpha'' = d2 u - d1 lift, lift = l0 + l1 alpha - l3 alpha^3."""

    l0: Any = 2.5e5
    l1: Any = 8.6e6
    l3: Any = 4.35e7
    d1: Any = 8.0
    d2: Any = 40.0
    J: Any = 4.5e6
    alpha0: Any = 0.0

    inputs = ("u",)
    outputs = ("alpha", "alpha_dot", "lift")
    units = {"u": "N", "alpha": "rad", "alpha_dot": "rad/s", "lift": "N"}

    def __post_init__(self) -> None:
        scalar(self, "l0", "l1", "l3", "d1", "d2", "alpha0")
        positive(self, "J")
        self.states = {"alpha": self.alpha0, "alpha_dot": 0.0}

    def _lift(self, alpha: Any) -> Any:
        return self.l0 + self.l1 * alpha - self.l3 * alpha**3

    def output(self, t: Any, x: Any, u: Any) -> dict[str, Any]:
        return {"alpha": x.alpha, "alpha_dot": x.alpha_dot, "lift": self._lift(x.alpha)}

    def derivative(self, t: Any, x: Any, u: Any) -> dict[str, Any]:
        moment = self.d2 * u.u - self.d1 * self._lift(x.alpha)
        return {"alpha": x.alpha_dot, "alpha_dot": moment / self.J}
