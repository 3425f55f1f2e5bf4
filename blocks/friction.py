"""Dry friction."""

from __future__ import annotations

from typing import Any

import numpy as np

from rgblocks import Block, nominal
from rgblocks.blocks.checks import elementwise, ordered
from rgblocks.errors import InputError
from rgblocks.hints import Equations, Values


class CoulombFriction(Block):
    """The friction force y = coulomb sign(u) + viscous u at the speed u. Subtract it from the rest.

    A body that it stops sticks, and y is then the force that holds it. With `breakaway`, the dry
    part is coulomb + (breakaway - coulomb) exp(-(u / stribeck)^2).

    Args:
        coulomb: The dry friction, in the unit of y (N, or N m).
        viscous: The viscous coefficient, in the unit of y per unit of u. Default 0.0.
        breakaway: The force that frees a body at rest, in the unit of y. Default None: `coulomb`.
        stribeck: The speed over which `breakaway` fades, in the unit of u. Default 0.01.
    """

    coulomb: Any
    viscous: Any = 0.0
    breakaway: Any = None
    stribeck: Any = 0.01

    def __post_init__(self) -> None:
        static = [] if self.breakaway is None else ["breakaway"]
        elementwise(self, "coulomb", "viscous", "stribeck", *static)
        for name in ("coulomb", "viscous"):
            if np.any(nominal(getattr(self, name)) < 0):
                raise InputError(f"CoulombFriction: {name} is negative. Give 0 or more.")
        if np.any(nominal(self.stribeck) <= 0):
            raise InputError("CoulombFriction: stribeck is not above 0. Give a speed above 0.")
        if static:
            ordered(self, "coulomb", "breakaway")

    def output(self, t: float, x: Values, u: Values) -> Equations:
        dry = self.coulomb
        if self.breakaway is not None:
            dry = dry + (self.breakaway - dry) * np.exp(-((u.u / self.stribeck) ** 2))
        return {"y": dry * np.sign(u.u) + self.viscous * u.u}
