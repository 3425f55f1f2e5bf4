"""When a run ticks, logs and ends."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction

from rgblocks.errors import SizeLimitError
from rgblocks.modeling.clock import Clock, aligned, rational
from rgblocks.modeling.governed_loop import sampling_clocks
from rgblocks.modeling.system import DisturbanceInput, System
from rgblocks.simulation.scenario import Scenario
from rgblocks.simulation.schedule import Schedule

MAX_TICKS = 10**8
MAX_LOGGED_VALUES = 5 * 10**8
MAX_DELAYS_IN_A_RUN = 10**10
ROWS_WITHOUT_A_CLOCK = 1000
DRAWS_PER_SAMPLE = 4


@dataclass(frozen=True, eq=False)
class Timing:
    """Clock i ticks at (offsets[i] + k periods[i]) / per_second, for counts up to `last`.

    The clocks are the schedule's, then one for each disturbance, then the log's. `samples` are
    those whose ticks count as samples. No step is longer than `max_step`.
    """

    per_second: int
    periods: list[int]
    offsets: list[int]
    last: int
    samples: list[int]
    end: float
    rows: int
    max_step: float

    @classmethod
    def of(cls, schedule: Schedule, scenario: Scenario) -> Timing:
        system = schedule.system
        period, end, rows = log_grid(system, scenario)
        draws = [_draw_clock(system, noise, scenario, period) for noise in system.noises]
        clocks = [*schedule.clocks, *draws, Clock(period)]
        _require_size(schedule, scenario, end / min(clock.period for clock in clocks), rows)
        per_second = math.lcm(*(part.denominator for c in clocks for part in (c.period, c.offset)))
        max_step = scenario.max_step or math.inf
        if schedule.flows_untraced and not (scenario.max_step or system.sample_clocks):
            max_step = scenario.t_end / ROWS_WITHOUT_A_CLOCK
        return cls(
            per_second=per_second,
            periods=[int(clock.period * per_second) for clock in clocks],
            offsets=[int(clock.offset * per_second) for clock in clocks],
            last=math.floor(end * per_second),
            samples=[clocks.index(clock) for clock in sampling_clocks(system)] or [len(clocks) - 1],
            end=float(end),
            rows=rows,
            max_step=max_step,
        )

    def ticks(self) -> Iterator[tuple[float, list[bool]]]:
        """Each instant at which any clock ticks, and which of them do."""
        due, periods, per_second = self.offsets, self.periods, self.per_second
        if len(set(due)) == len(set(periods)) == 1:
            everyone = [True] * len(due)
            counts = range(due[0], self.last + 1, periods[0])
            yield from ((now / per_second, everyone) for now in counts)
            return
        while (now := min(due)) <= self.last:
            yield now / per_second, [tick == now for tick in due]
            due = [t + step if t == now else t for t, step in zip(due, periods, strict=True)]


def timing_key(scenario: Scenario) -> tuple[object, ...]:
    """All of a scenario on which its timing depends."""
    return scenario.t_end, scenario.dt, scenario.max_step, *functions_of_time(scenario)


def functions_of_time(scenario: Scenario) -> list[str]:
    """The disturbances that the scenario gives as functions."""
    how = scenario.disturbances
    return [name for name in how if callable(how[name])] if isinstance(how, Mapping) else []


def log_grid(system: System, scenario: Scenario) -> tuple[Fraction, Fraction, int]:
    """The log's period, the run's end, and the number of rows.

    The end is `t_end`, or the row from which only rounding parts it.
    """
    clocks, end = system.sample_clocks, rational(scenario.t_end)
    if scenario.dt is not None:
        period = aligned(rational(scenario.dt), (clock.period for clock in clocks))
    else:
        period = clocks[0].period if clocks else end / ROWS_WITHOUT_A_CLOCK
    row = round(end / period) * period
    end = row if abs(row - end) <= end / 10**14 else end
    return period, end, int(end / period) + 1


def _draw_clock(
    system: System, noise: DisturbanceInput, scenario: Scenario, log_period: Fraction
) -> Clock:
    """When a disturbance takes a new value. A function of time never waits for the log."""
    if noise.clock is not None:
        return noise.clock
    clocks = system.sample_clocks
    period = clocks[0].period / DRAWS_PER_SAMPLE if clocks else log_period
    if noise.name in functions_of_time(scenario):
        period = period if clocks else rational(scenario.t_end) / ROWS_WITHOUT_A_CLOCK
        if scenario.max_step is not None:
            period /= math.ceil(period / rational(scenario.max_step))
    return Clock(period)


def too_large_for_memory(rows: int, columns: int) -> SizeLimitError:
    return SizeLimitError(
        f"There is not enough memory for a log of {rows:,} rows and {columns} columns"
        f" ({8e-9 * rows * columns:.3g} GB, and more to plot or save it). Log less often with dt="
        " (--dt), or shorten t_end (--t-end)."
    )


def _require_size(schedule: Schedule, scenario: Scenario, ticks: Fraction, rows: int) -> None:
    for delay in schedule.system.delays:
        if scenario.t_end / delay.seconds > MAX_DELAYS_IN_A_RUN:
            raise SizeLimitError(
                f"Block {delay.block!r} has a delay of {delay.seconds:g} s, which rounding would"
                f" lose in a run that is over {MAX_DELAYS_IN_A_RUN:.0e} times as long. Shorten"
                " t_end, or leave the delay out."
            )
    if scenario.max_step is not None and scenario.t_end / scenario.max_step > MAX_TICKS:
        raise SizeLimitError(
            f"max_step is {scenario.max_step:g} s, so this run needs over {MAX_TICKS:.0e} steps."
            " Raise it, or shorten t_end."
        )
    values = rows * len(schedule.logged)
    if ticks > MAX_TICKS or values > MAX_LOGGED_VALUES:
        raise SizeLimitError(
            f"This run needs {float(ticks):.3g} ticks and would log {values:.3g}"
            f" values; the limits are {MAX_TICKS:.0e} and {MAX_LOGGED_VALUES:.0e}. Shorten"
            " t_end, slow the fastest clock, or log less often with dt=."
        )
