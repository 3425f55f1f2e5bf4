"""The runs of a sweep. Each is worked out from its number, so none has to be stored."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rgblocks.errors import InputError, SizeLimitError, unknown_name
from rgblocks.modeling.bounds import Bounds
from rgblocks.modeling.system import System
from rgblocks.modeling.uncertain import as_array
from rgblocks.simulation.scenario import Scenario

MAX_RUNS = 10_000_000


@dataclass(frozen=True)
class Cases:
    """Every combination of the `grid`, `samples` draws from `ranges`, and `seeds` seeds."""

    base: Scenario
    grid: dict[str, list[float]]
    ranges: dict[str, tuple[float, float]]
    samples: int
    seeds: int
    parameters: list[str]

    @property
    def shape(self) -> list[int]:
        return [*map(len, self.grid.values()), self.samples, self.seeds]

    def __len__(self) -> int:
        return math.prod(self.shape)

    def values(self, run: int) -> dict[str, float]:
        """What is varied, for one run."""
        places, rest = list[int](), run
        for size in reversed(self.shape):
            rest, place = divmod(rest, size)
            places.insert(0, place)
        found = {name: axis[i] for (name, axis), i in zip(self.grid.items(), places, strict=False)}
        if self.ranges:
            generator = np.random.default_rng([self.base.seed, places[-2]])
            found.update({name: generator.uniform(*span) for name, span in self.ranges.items()})
        return found

    def scenario(self, run: int, varied: Mapping[str, float] | None = None) -> Scenario:
        """`varied` are the run's values, if they are at hand."""
        x0, parameters = dict(self.base.x0), dict(self.base.parameters)
        for name, value in (self.values(run) if varied is None else varied).items():
            (parameters if name in self.parameters else x0)[name] = value
        seed = self.base.seed + run % (self.samples * self.seeds)
        return dataclasses.replace(self.base, x0=x0, parameters=parameters, seed=seed)


def plan_cases(
    system: System,
    base: Scenario,
    corners: bool,
    grid: Mapping[str, Any],
    ranges: Mapping[str, Any],
    samples: int | None,
    seeds: int,
) -> Cases:
    for name, count in (("samples", 1 if samples is None else samples), ("seeds", seeds)):
        if not isinstance(count, numbers.Integral) or count < 1:
            raise InputError(f"{name} is {count!r}. Give a whole number above 0.")
    if ranges and samples is None:
        raise InputError("ranges= are drawn from at random. Say how often with samples=.")
    known = [*system.parameters, *(system.names[state.symbol] for state in system.states)]
    for name in {*grid, *ranges} - {*known}:
        raise unknown_name(f"Diagram {system.name!r}", "parameter or scalar state", name, known)
    for name in grid.keys() & ranges.keys():
        raise InputError(f"{name!r} is in both grid= and ranges=. Keep one.")
    axes = {name: as_array(values, f"grid[{name!r}]", 1).tolist() for name, values in grid.items()}
    for name in (name for name, axis in axes.items() if not axis):
        raise InputError(f"grid[{name!r}] is empty. Give at least one value.")
    spans = {}
    for name, span in ranges.items():
        if np.shape(span) != (2,):
            raise InputError(f"ranges[{name!r}] is {span!r}. Give (lower, upper).")
        bounds = Bounds.box(span[0], span[1], f"ranges[{name!r}]")
        spans[name] = (float(bounds.lower[0]), float(bounds.upper[0]))
    fixed = {*axes, *spans, *base.parameters}
    free = {name: (p.lower, p.upper) for name, p in system.parameters.items() if name not in fixed}
    if corners:
        axes = {**{name: list(span) for name, span in free.items()}, **axes}
    elif samples is not None:
        spans = {**free, **spans}
    cases = Cases(base, axes, spans, int(samples or 1), int(seeds), list(system.parameters))
    if math.prod(cases.shape) > MAX_RUNS:
        raise SizeLimitError(
            f"This sweep has {math.prod(cases.shape):.3g} runs; the limit is {MAX_RUNS:.0e}. Use"
            " samples= in place of corners, or a coarser grid."
        )
    return cases
