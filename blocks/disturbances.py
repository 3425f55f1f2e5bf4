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
    """Any y with lower <= y <= upper. A governor allows for the worst, and a run draws one.

    Args:
        lower: A number or a vector, in y's unit.
        upper: A number or a vector, in y's unit.
        dt: How long each value is held, in s. Default None: it may change at any time.
    """

    lower: Numbers
    upper: Numbers
    dt: float | None = None

    def __post_init__(self) -> None:
        self._declare(Bounds.box(self.lower, self.upper, "Disturbance"))


class PolytopeDisturbance(_Drawn):
    """Any y in a polytope. A governor allows for the worst, and a run draws one.

    Args:
        vertices: Its vertices, one to a row, in y's unit; or a bounded `rg.Polyhedron`.
        dt: How long each value is held, in s. Default None: it may change at any time.
    """

    vertices: Numbers | Polyhedron
    dt: float | None = None

    def __post_init__(self) -> None:
        given = self.vertices
        points = given.vertices() if isinstance(given, Polyhedron) else given
        self._declare(Bounds.polytope(points, "PolytopeDisturbance"))


class Noise(_Drawn):
    """Zero-mean Gaussian samples. They have no bound, so a governed loop refuses them.

    Args:
        std: The standard deviation, a number or a vector, in y's unit.
        dt: How long each sample is held, in s.
        seed: Picks the samples, together with the run's seed. Default 0.
    """

    std: Any
    dt: float
    seed: int = 0

    def __post_init__(self) -> None:
        clocked(self)
        certain(self, "std")
        if (array(self, "std", None) < 0).any():
            raise InputError(f"Noise: std is {self.std}. Give plain numbers of 0 or more.")
        self._declare(Bounds.normal(self.std, count(self, "seed", 2**63, least=0)))
