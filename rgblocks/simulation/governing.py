"""The governor inside a run: feeding it the loop's state and recording what it did."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rgblocks.governors import Governor
from rgblocks.governors.fleet import Fleet
from rgblocks.modeling.expressions import Symbol
from rgblocks.modeling.system import DisturbanceInput
from rgblocks.simulation.dense import Array
from rgblocks.simulation.lanes import stack_rows
from rgblocks.simulation.motion import extent
from rgblocks.simulation.schedule import Schedule


@dataclass(frozen=True)
class GovernorBinding:
    """What a run needs from the compiler.

    `governor(lane)` makes a fresh law that reads the states `symbols`. `adversary(noise, x, v,
    seeds)` gives the harmful direction of a disturbance for each row of x and v.
    """

    governor: Callable[[int], Governor]
    symbols: Sequence[Symbol]
    adversary: Callable[[DisturbanceInput, Array, Array, Any], Array]

    def from_lane(self, first: int) -> GovernorBinding:
        """The same, for a batch that starts at lane `first`."""
        return GovernorBinding(
            lambda lane: self.governor(first + lane), self.symbols, self.adversary
        )


class GovernorDriver:
    """One run's governors, one to a lane."""

    def __init__(self, schedule: Schedule, binding: GovernorBinding, seeds: Sequence[int]) -> None:
        ports = schedule.system.governor
        assert ports is not None
        self.ports, self._schedule, self._binding = ports, schedule, binding
        self._seeds, self._lanes = np.array(seeds), len(seeds)
        self._governor = binding.governor(0)
        self._fleet = None
        if schedule.lanes:
            self._fleet = Fleet([binding.governor(lane) for lane in range(len(seeds))])
        self._places = [self._place(symbol) for symbol in binding.symbols]
        groups = schedule.system.state_groups
        bounds = ports.block.estimate_bounds
        self._estimated = [s for name in bounds for s in groups[name]]
        self._estimate_bounds = [float(b) for name in bounds for b in bounds[name].upper]
        self._spans = dict.fromkeys(self._estimated, (math.inf, -math.inf))
        self._state: list[Any] = []
        self._truth: list[Any] = []
        self._command: Sequence[Any] | None = None
        self._t = 0.0
        self.status: tuple[Any, ...] = ()
        self.broken: list[dict[Symbol, str]] = [{} for _ in seeds]
        self._limited: dict[int, tuple[float, Array, Array]] = {}
        self._fallbacks: dict[int, list[float]] = {}

    def _place(self, symbol: Symbol) -> tuple[bool, int]:
        continuous = symbol in self._schedule.x_index
        return continuous, (self._schedule.x_index if continuous else self._schedule.d_index)[
            symbol
        ]

    def sample(self, t: float, x: list[Any], d: list[Any]) -> None:
        """Read the loop's state, before this tick's outputs change any of it."""
        self._state = [x[i] if continuous else d[i] for continuous, i in self._places]
        if self._estimated:
            self._truth = [(x if c else d)[i] for c, i in map(self._place, self._estimated)]
        self._command, self._t = None, t

    def command(self, element: int, *inputs: Any) -> Any:
        """One element of v. The law runs once a tick, for the first element asked for."""
        if self._command is None:
            width = len(self.ports.r)
            if self._estimated:
                self._use_estimates(inputs[width:])
            if self._fleet is None and not math.isfinite(sum(inputs) + sum(self._state)):
                # The log then names the block in which this began.
                self._command = [math.nan] * width
                self.status = (math.nan,) * (width + 1 + self.ports.plan_size)
            elif self._fleet is None:
                governor = self._governor
                law = governor.step if self._t else governor.reset
                self._command = law(self._state, inputs[:width]).tolist()
                self.status = (
                    *governor.target.tolist(),
                    float(governor.fallback),
                    *governor.plan.tolist(),
                )
                if governor.limited or governor.fallback:
                    self._record(0, governor, inputs[:width])
            else:
                fleet = self._fleet
                laws = fleet.step if self._t else fleet.reset
                references = self._rows(inputs[:width])
                self._command = list(laws(self._rows(self._state), references).T)
                self.status = (
                    *fleet.targets.T.copy(),
                    fleet.fallbacks.astype(float),
                    *fleet.plans.T.copy(),
                )
                for lane in fleet.noteworthy:
                    self._record(lane, fleet.governors[lane], references[lane])
        return self._command[element]

    def notes(self, lane: int) -> list[str]:
        """Where the governor could not follow r, or had to fall back."""

        def shown(values: Array) -> str:
            return ", ".join(f"{value:.6g}" for value in values)

        notes = []
        if lane in self._limited:
            t, r, target = self._limited[lane]
            notes.append(
                f"r = {shown(r)} (from t = {t:g} s) is not a safe steady value; the governor aimed"
                f" for the nearest one, {shown(target)}"
            )
        if lane in self._fallbacks:
            times = self._fallbacks[lane]
            end = "had not recovered by the end" if times[-1] == self._t else "then recovered"
            notes.append(
                f"the state was outside the admissible set at {len(times)} sample(s) from"
                f" t = {times[0]:g} s to {times[-1]:g} s; the governor kept to its last safe plan"
                f" and {end}"
            )
        return notes

    def _record(self, lane: int, governor: Governor, r: Any) -> None:
        if governor.limited and lane not in self._limited:
            self._limited[lane] = (self._t, np.array(r), governor.target)
        if governor.fallback:
            self._fallbacks.setdefault(lane, []).append(self._t)

    def push(self, noise: DisturbanceInput, x: list[Any], d: list[Any]) -> Array:
        state = [x[i] if continuous else d[i] for continuous, i in self._places]
        v = [d[self._schedule.d_index[symbol]] for symbol in self.ports.v]
        return self._binding.adversary(noise, self._rows(state), self._rows(v), self._seeds)

    def _rows(self, values: Sequence[Any]) -> Array:
        return np.ascontiguousarray(stack_rows([values], self._lanes)[0].T)

    def _use_estimates(self, estimates: Sequence[Any]) -> None:
        symbols = list(self._binding.symbols)
        for symbol, estimate, truth, bound in zip(
            self._estimated, estimates, self._truth, self._estimate_bounds, strict=True
        ):
            if symbol in symbols:
                self._state[symbols.index(symbol)] = estimate
            errors = np.broadcast_to(np.abs(estimate - truth), self._lanes)
            low, high = self._spans[symbol]
            self._spans[symbol] = min(low, np.min(truth)), max(high, np.max(truth))
            slack = 1e-9 * (bound + extent(*self._spans[symbol]))
            for lane in np.flatnonzero(~(errors <= bound + slack)):
                self.broken[lane].setdefault(
                    symbol,
                    f"the estimate of {self._schedule.system.names[symbol]} was off by"
                    f" {errors[lane]:.4g} at t = {self._t:g} s, past its bound of {bound:g}",
                )
