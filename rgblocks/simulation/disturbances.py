"""The values that a run gives its disturbances."""

from __future__ import annotations

import dataclasses
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from rgblocks.errors import InputError, require_choice
from rgblocks.modeling.bounds import Bounds
from rgblocks.modeling.system import DisturbanceInput
from rgblocks.simulation.dense import Array
from rgblocks.simulation.motion import ROUNDING
from rgblocks.simulation.scenario import DRAWS, Scenario

_DRAWN_AT_ONCE = 256


class DisturbanceDraws:
    """One disturbance, in each lane. Its random stream depends only on the seed and its name.

    `push` gives the direction, lane by lane, in which the disturbance does the most harm.
    """

    def __init__(
        self,
        noise: DisturbanceInput,
        scenarios: Sequence[Scenario],
        push: Callable[[DisturbanceInput], Array] | None,
    ) -> None:
        self.noise, self._push = noise, push
        how = scenarios[0].disturbances
        self._how = how.get(noise.name, "random") if isinstance(how, Mapping) else how
        if isinstance(self._how, str):
            require_choice(f"disturbances[{noise.name!r}]", self._how, DRAWS)
        key = [zlib.crc32(noise.name.encode()), noise.bounds.seed]
        self._generators = [np.random.default_rng([s.seed, *key]) for s in scenarios]
        self._drawn: list[Array] = []
        self.broken: str | None = None

    def at(self, t: float) -> Array:
        """The next value, as an array (element, lane)."""
        bounds, lanes = self.noise.bounds, len(self._generators)
        if not isinstance(self._how, str):
            return np.tile(self._prescribed(t)[:, None], lanes)
        if self._how == "none":
            return np.tile(bounds.centre[:, None], lanes)
        adversarial = self._how == "adversarial" and bounds.std is None
        if adversarial and self._push is not None:
            return bounds.extreme(self._push(self.noise)).T
        if not self._drawn:
            draws = [bounds.draw(generator, _DRAWN_AT_ONCE) for generator in self._generators]
            if adversarial:
                draws = [bounds.extreme(draw - bounds.centre) for draw in draws]
            self._drawn = list(np.stack(draws, axis=2))[::-1]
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
