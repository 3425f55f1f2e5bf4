"""The governor inside a run: feeding it the loop's state and recording what it did."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from rgblocks.governors import Governor
from rgblocks.modeling.attack import Attack
from rgblocks.modeling.expressions import Symbol
from rgblocks.modeling.system import DisturbanceInput
from rgblocks.simulation.dense import Array
from rgblocks.simulation.motion import extent
from rgblocks.simulation.schedule import Schedule


@dataclass(frozen=True, eq=False)
class GovernorBinding:
    """What a run needs from the compiler.

    `governor()` makes a fresh law that reads the states `symbols`; it starts from `plan`, if
    there is one. `attack(noise, seed)` says how a disturbance does the most harm.
    """

    governor: Callable[[], Governor]
    symbols: Sequence[Symbol]
    attack: Callable[[DisturbanceInput, int], Attack] | None = None
    plan: Array | None = None


class Sensing:
    """Where a governor's readings are, in x and d joined.

    `positions` are of the loop's states, the true values of the `estimated` ones, and v. Estimate
    i stands for the loop's state `replaces[i]`, or for none at -1.
    """

    def __init__(self, schedule: Schedule, symbols: Sequence[Symbol]) -> None:
        ports, groups = schedule.system.governor, schedule.system.state_groups
        assert ports is not None
        self.ports, self.states, self.clock = (
            ports,
            len(symbols),
            schedule.clocks.index(ports.clock),
        )
        bounds, number = ports.block.estimate_bounds, {s: i for i, s in enumerate(symbols)}
        self.estimated = [symbol for name in bounds for symbol in groups[name]]
        self.bounds = [float(bound) for name in bounds for bound in bounds[name].upper]
        self.replaces = [number.get(symbol, -1) for symbol in self.estimated]
        places = map(schedule.place, (*symbols, *self.estimated, *ports.v))
        self.positions = [i if array == "x" else len(schedule.x_index) + i for array, i in places]


@dataclass
class GovernorJournal:
    """What a governor met in one run.

    `limited` is the first (t, r, target) with r out of reach, and `wrong_estimates` holds the
    first (t, error, bound) past each state's bound.
    """

    last_tick: float = 0.0
    limited: tuple[float, Sequence[float], Sequence[float]] | None = None
    fallbacks: int = 0
    first_fallback: float = 0.0
    last_fallback: float = 0.0
    wrong_estimates: dict[Symbol, tuple[float, float, float]] = field(default_factory=dict)

    def notes(self) -> list[str]:
        """Where the governor could not follow r, or had to fall back."""
        notes = []
        if self.limited is not None:
            t, *vectors = self.limited
            r, target = (", ".join(f"{value:.6g}" for value in vector) for vector in vectors)
            notes.append(
                f"r = {r} (from t = {t:g} s) is not a safe steady value; the governor aimed for"
                f" the nearest one, {target}"
            )
        if self.fallbacks:
            recovered = self.last_fallback < self.last_tick
            notes.append(
                f"the state was outside the admissible set at {self.fallbacks} sample(s) from"
                f" t = {self.first_fallback:g} s to {self.last_fallback:g} s; the governor kept to"
                f" its last safe plan and"
                f" {'then recovered' if recovered else 'had not recovered by the end'}"
            )
        return notes


def decision(
    governor: Governor, t: float, state: list[float], r: Sequence[float], plan: Array | None
) -> list[float]:
    """v, the target, the fallback flag and the plan, at one tick."""
    if t:
        v = governor.step(state, r)
    else:
        v = governor.reset(state, r) if plan is None else governor.reset(state, r, plan)
    target, fallback = governor.target.tolist(), float(governor.fallback)
    return [*v.tolist(), *target, fallback, *governor.plan.tolist()]


class GovernorDriver:
    """One run's governor, in the Python engine. `status` is its last decision but for v."""

    def __init__(self, schedule: Schedule, binding: GovernorBinding) -> None:
        self.sensing = sensing = Sensing(schedule, binding.symbols)
        self.journal = GovernorJournal()
        self.status: tuple[float, ...] = ()
        self._governor, self._plan, self._width = (
            binding.governor(),
            binding.plan,
            len(sensing.ports.v),
        )
        self._spans = [(math.inf, -math.inf)] * len(sensing.estimated)
        self._observed: list[float] = []
        self._decision: list[float] | None = None

    def readings(self, x: list[float], d: list[float]) -> list[float]:
        values = x + d
        return [values[i] for i in self.sensing.positions]

    def sample(self, t: float, x: list[float], d: list[float]) -> None:
        """Read the loop's state, before this tick's outputs change any of it."""
        self._observed, self._decision, self.journal.last_tick = self.readings(x, d), None, t

    def command(self, element: int, *inputs: float) -> float:
        """One element of v. The law runs once a tick, for the first element asked for."""
        if self._decision is None:
            self._decision = self._decide(inputs)
            self.status = tuple(self._decision[self._width :])
        return self._decision[element]

    def _decide(self, inputs: Sequence[float]) -> list[float]:
        governor, journal, width = self._governor, self.journal, self._width
        t, r, state = journal.last_tick, inputs[:width], self._observed[: self.sensing.states]
        if self._spans:
            self._use_estimates(state, inputs[width:])
        if not all(map(math.isfinite, (*inputs, *state))):
            # The log then names the block in which this began.
            return [math.nan] * (2 * width + 1 + self.sensing.ports.plan_size)
        found = decision(governor, t, state, r, self._plan)
        if governor.limited and journal.limited is None:
            journal.limited = (t, r, found[width : 2 * width])
        if governor.fallback:
            journal.first_fallback = journal.first_fallback if journal.fallbacks else t
            journal.fallbacks, journal.last_fallback = journal.fallbacks + 1, t
        return found

    def _use_estimates(self, state: list[float], estimates: Sequence[float]) -> None:
        sensing, journal = self.sensing, self.journal
        for i, estimate in enumerate(estimates):
            truth, bound = self._observed[sensing.states + i], sensing.bounds[i]
            if sensing.replaces[i] >= 0:
                state[sensing.replaces[i]] = estimate
            low, high = self._spans[i]
            self._spans[i] = min(low, truth), max(high, truth)
            error = abs(estimate - truth)
            if not error <= bound + 1e-9 * (bound + extent(*self._spans[i])):
                wrong = (journal.last_tick, error, bound)
                journal.wrong_estimates.setdefault(sensing.estimated[i], wrong)
