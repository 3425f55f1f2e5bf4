"""Sources whose values a run draws from its seed."""

from __future__ import annotations

from typing import Any

from rgblocks import Block, Bounds, Polyhedron
from rgblocks.blocks.checks import array, certain, clocked, count
from rgblocks.errors import InputError
from rgblocks.hints import Equations, Numbers, Values


class _Drawn(Block):
    def _declare(self, bounds: Bounds) -> None:
        self.disturbances, self.outputs = {"w": bounds}, {"y": bounds.width}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": u.w}


class Disturbance(_Drawn):
    """Any y with lower <= y <= upper. With `dt` it is held; without, it may change at any time."""

    lower: Numbers
    upper: Numbers
    dt: float | None = None

    def __post_init__(self) -> None:
        self._declare(Bounds.box(self.lower, self.upper, "Disturbance"))


class PolytopeDisturbance(_Drawn):
    """Any y in a polytope, given by its vertices (one to a row) or as an rg.Polyhedron."""

    vertices: Numbers | Polyhedron
    dt: float | None = None

    def __post_init__(self) -> None:
        given = self.vertices
        points = given.vertices() if isinstance(given, Polyhedron) else given
        self._declare(Bounds.polytope(points, "PolytopeDisturbance"))


class Noise(_Drawn):
    """Zero-mean Gaussian samples, held for `dt`. They follow the run's seed and this `seed`."""

    std: Any
    dt: float
    seed: int = 0

    def __post_init__(self) -> None:
        clocked(self)
        certain(self, "std")
        if (array(self, "std", None) < 0).any():
            raise InputError(f"Noise: std is {self.std}. Give plain numbers of 0 or more.")
        self._declare(Bounds.normal(self.std, count(self, "seed", 2**63, least=0)))
