"""The values that a run gives its disturbances."""

from __future__ import annotations

import dataclasses
import functools
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rgblocks.errors import InputError, require_choice
from rgblocks.modeling.attack import Attack
from rgblocks.modeling.bounds import Bounds
from rgblocks.modeling.system import DisturbanceInput
from rgblocks.simulation.dense import Array
from rgblocks.simulation.motion import ROUNDING
from rgblocks.simulation.scenario import DRAWS, Scenario

_DRAWN_AT_ONCE = 256


class DisturbanceDraws:
    """One disturbance in one run. Its random stream depends only on the seed and its name.

    With an `attack`, that gives its values instead.
    """

    def __init__(
        self,
        noise: DisturbanceInput,
        scenario: Scenario,
        attack: Callable[[DisturbanceInput, int], Attack] | None,
    ) -> None:
        self.noise, self._seed, how = noise, scenario.seed, scenario.disturbances
        self._how = how.get(noise.name, "random") if isinstance(how, Mapping) else how
        self._adversarial = False
        if isinstance(self._how, str):
            require_choice(f"disturbances[{noise.name!r}]", self._how, DRAWS)
            self._adversarial = self._how == "adversarial" and noise.bounds.std is None
        self.attack = attack(noise, scenario.seed) if attack and self._adversarial else None
        self.broken: str | None = None
        self._drawn: list[list[float]] = []

    @functools.cached_property
    def _generator(self) -> np.random.Generator:
        name = zlib.crc32(self.noise.name.encode())
        return np.random.default_rng([self._seed, name, self.noise.bounds.seed])

    def rows_from(self, t: float) -> Array:
        """The values for the tick at `t`, and for as many more as are known."""
        bounds = self.noise.bounds
        if callable(self._how):
            return self._prescribed(t)[None]
        if not isinstance(self._how, str):
            return np.tile(self._prescribed(t), (_DRAWN_AT_ONCE, 1))
        if self._how == "none":
            return np.tile(bounds.centre, (_DRAWN_AT_ONCE, 1))
        rows = bounds.draw(self._generator, _DRAWN_AT_ONCE)
        return bounds.extreme(rows - bounds.centre) if self._adversarial else rows

    def at(self, t: float) -> list[float]:
        """The next value."""
        if not self._drawn:
            self._drawn = self.rows_from(t).tolist()[::-1]
        return self._drawn.pop()

    def _prescribed(self, t: float) -> Array:
        name, bounds = self.noise.name, self.noise.bounds
        given: Any = self._how(t) if callable(self._how) else self._how
        try:
            value = np.array(np.broadcast_to(given, bounds.width), dtype=float)
        except (TypeError, ValueError):
            value = np.array([np.nan])
        if not np.isfinite(value).all():
            raise InputError(
                f"disturbances[{name!r}] gives {given!r} at t = {t:g} s. Give {bounds.width}"
                " finite number(s)."
            )
        if self.broken is None and not _within(bounds, value):
            shown = ", ".join(f"{item:g}" for item in value)
            self.broken = f"disturbance {name!r} was {shown} at t = {t:g} s, outside {bounds}"
        return value


def _within(bounds: Bounds, value: Array) -> bool:
    """Measured from the centre, so that the slack follows the width and not the size."""
    centre = bounds.centre
    vertices = None if bounds.vertices is None else bounds.vertices - centre
    centred = dataclasses.replace(
        bounds, lower=bounds.lower - centre, upper=bounds.upper - centre, vertices=vertices
    )
    offset, rounding = value - centre, ROUNDING * np.abs(centre)
    return centred.contains(offset - np.clip(offset, -rounding, rounding))
