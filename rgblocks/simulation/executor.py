"""The hybrid executor: ticks on an integer clock, with the flow between them."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from rgblocks.errors import RgblocksError, SimulationError, SizeLimitError, unknown_name
from rgblocks.modeling.clock import Clock, aligned, rational
from rgblocks.modeling.evaluation import evaluate
from rgblocks.modeling.expressions import TIME, Symbol
from rgblocks.modeling.governed_loop import sampling_clocks
from rgblocks.modeling.system import DisturbanceInput, System
from rgblocks.simulation.disturbances import DisturbanceDraws
from rgblocks.simulation.extremes import FlowMonitor
from rgblocks.simulation.flow import DIVERGED, CrawlingError, Flow
from rgblocks.simulation.governing import GovernorBinding, GovernorDriver
from rgblocks.simulation.history import History
from rgblocks.simulation.logbook import Logbook
from rgblocks.simulation.python_emitter import PythonProgram
from rgblocks.simulation.python_printer import ARITHMETIC_ERRORS
from rgblocks.simulation.run import RunRecord
from rgblocks.simulation.scenario import Scenario, initial_values, parameter_values
from rgblocks.simulation.schedule import Schedule
from rgblocks.simulation.steppers import StalledError

MAX_TICKS = 10**8
MAX_LOGGED_VALUES = 5 * 10**8
ROWS_WITHOUT_A_CLOCK = 1000
DRAWS_PER_SAMPLE = 4
_MIN_BATCH = 12


class Simulator:
    """Runs one system. It keeps generated code, and nothing from any run."""

    def __init__(self, system: System) -> None:
        self.system = system

    @functools.cached_property
    def _schedule(self) -> Schedule:
        return Schedule(self.system)

    @functools.cached_property
    def _lane_schedule(self) -> Schedule:
        return Schedule(self.system, lanes=True)

    @property
    def batchable(self) -> bool:
        return self._schedule.batchable

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulator, (self.system,)

    def check(self, scenario: Scenario, binding: GovernorBinding | None) -> None:
        """Raise what a run would for its size or for an unknown name, without running it."""
        _Execution(self._schedule, [scenario], binding)

    def run(self, scenario: Scenario, binding: GovernorBinding | None) -> RunRecord:
        return _Execution(self._schedule, [scenario], binding).execute()[0]

    def run_many(
        self, scenarios: Sequence[Scenario], binding: GovernorBinding | None
    ) -> list[RunRecord | RgblocksError]:
        """Scenarios that differ only in x0, parameters and seed; an error for each that fails.

        They advance together, as arrays, where the system allows it.
        """
        explicit = scenarios[0].solver in ("auto", "DOP853")
        if len(scenarios) >= _MIN_BATCH and explicit and self.batchable:
            try:
                return [*_Execution(self._lane_schedule, scenarios, binding).execute()]
            except RgblocksError:
                half = len(scenarios) // 2
                first = self.run_many(scenarios[:half], binding)
                return first + self.run_many(scenarios[half:], binding and binding.from_lane(half))
        results: list[RunRecord | RgblocksError] = []
        for lane, scenario in enumerate(scenarios):
            try:
                results.append(self.run(scenario, binding and binding.from_lane(lane)))
            except RgblocksError as error:
                results.append(error)
        return results


_program = functools.lru_cache(maxsize=16)(PythonProgram)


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


def _draw_clock(system: System, noise: DisturbanceInput, scenario: Scenario, log: Clock) -> Clock:
    """When a disturbance takes a new value. A function of time never waits for the log."""
    if noise.clock is not None:
        return noise.clock
    how, clocks = scenario.disturbances, system.sample_clocks
    period = clocks[0].period / DRAWS_PER_SAMPLE if clocks else log.period
    if isinstance(how, Mapping) and callable(how.get(noise.name)):
        period = period if clocks else rational(scenario.t_end) / ROWS_WITHOUT_A_CLOCK
        if scenario.max_step is not None:
            period /= math.ceil(period / rational(scenario.max_step))
    return Clock(period)


def _ticks(clocks: Sequence[Clock], end: Fraction) -> Iterator[tuple[float, list[bool]]]:
    """Each instant at which any clock ticks, and which of them do."""
    per_second = math.lcm(*(part.denominator for c in clocks for part in (c.period, c.offset)))
    periods = [int(clock.period * per_second) for clock in clocks]
    due = [int(clock.offset * per_second) for clock in clocks]
    last = math.floor(end * per_second)
    if len(set(clocks)) == 1:
        everyone = [True] * len(clocks)
        yield from ((now / per_second, everyone) for now in range(due[0], last + 1, periods[0]))
        return
    while (now := min(due)) <= last:
        yield now / per_second, [tick == now for tick in due]
        due = [
            tick + step if tick == now else tick for tick, step in zip(due, periods, strict=True)
        ]


class _Execution:
    """The state of one run, or of one batch of runs."""

    def __init__(
        self, schedule: Schedule, scenarios: Sequence[Scenario], binding: GovernorBinding | None
    ) -> None:
        self.schedule, self.scenarios = schedule, scenarios
        self.system = system = schedule.system
        scenario = scenarios[0]
        period, self.end, rows = log_grid(system, scenario)
        log_clock = Clock(period)
        draws = [_draw_clock(system, noise, scenario, log_clock) for noise in system.noises]
        self.clocks = [*schedule.clocks, *draws, log_clock]
        self._require_size(rows)

        parameters = [parameter_values(system, each.parameters) for each in scenarios]
        starts = [
            {**values, **initial_values(system, each.x0, values)}
            for each, values in zip(scenarios, parameters, strict=True)
        ]
        self.parameters = parameters[0]

        def lanes(values: list[float]) -> Any:
            return np.array(values) if schedule.lanes else values[0]

        x = [lanes([start[symbol] for start in starts]) for symbol in schedule.x_index]
        d = [lanes([start.get(slot, 0.0) for start in starts]) for slot in schedule.d_index]
        history = None
        if system.delays:
            before = [lanes([evaluate(k.before, p) for p in parameters]) for k in system.delays]
            history = History([delay.seconds for delay in system.delays], before)
        self.history = history
        seeds = [each.seed for each in scenarios]
        self.driver = GovernorDriver(schedule, binding, seeds) if binding else None
        self.functions = _program(schedule).bind(
            system.calls(self.parameters),
            self.driver.command if self.driver else None,
            history.past if history else None,
        )
        self.log = Logbook(schedule, len(scenarios), rows)
        self.monitor = None
        if schedule.watch_varies:
            self.monitor = FlowMonitor(schedule, self.functions, self.log.peaks)
        self.flow = Flow(schedule, self.functions, scenario, x, d, history, self.monitor)
        self.sources = self._sources()

    def _require_size(self, rows: int) -> None:
        for delay in self.system.delays:
            if self.end / delay.seconds > MAX_TICKS:
                raise SizeLimitError(
                    f"Block {delay.block!r} has a delay of {delay.seconds:g} s, and no step can be"
                    f" longer: this run needs over {MAX_TICKS:.0e} of them. Shorten t_end, or"
                    " leave the delay out."
                )
        longest = self.scenarios[0].max_step
        if longest is not None and self.end / longest > MAX_TICKS:
            raise SizeLimitError(
                f"max_step is {longest:g} s, so this run needs over {MAX_TICKS:.0e} steps. Raise"
                " it, or shorten t_end."
            )
        fastest = min(clock.period for clock in self.clocks)
        values = rows * len(self.schedule.logged) * len(self.scenarios)
        if self.end / fastest > MAX_TICKS or values > MAX_LOGGED_VALUES:
            raise SizeLimitError(
                f"This run needs {float(self.end / fastest):.3g} ticks and would log {values:.3g}"
                f" values; the limits are {MAX_TICKS:.0e} and {MAX_LOGGED_VALUES:.0e}. Shorten"
                " t_end, slow the fastest clock, or log less often with dt=."
            )

    def _sources(self) -> list[DisturbanceDraws]:
        names = [noise.name for noise in self.system.noises]
        how = self.scenarios[0].disturbances
        for name in how.keys() - names if isinstance(how, Mapping) else ():
            raise unknown_name(f"Diagram {self.system.name!r}", "disturbance", name, names)
        driver, flow = self.driver, self.flow
        push = (lambda noise: driver.push(noise, flow.x, flow.d)) if driver else None
        return [DisturbanceDraws(noise, self.scenarios, push) for noise in self.system.noises]

    def execute(self) -> list[RunRecord]:
        failure: Exception | None = None
        with np.errstate(all="ignore"):
            try:
                self._tick_through()
            except (SimulationError, StalledError, *ARITHMETIC_ERRORS) as error:
                if isinstance(error, RgblocksError) and not isinstance(error, SimulationError):
                    raise
                failure = error
            self.log.flush()
            if self.monitor is not None:
                self.monitor.flush()
        runs = self.log.runs(self.scenarios)
        for lane, run in enumerate(runs):
            run.broken_assumptions += [source.broken for source in self.sources if source.broken]
            if self.driver is not None:
                run.broken_assumptions += self.driver.broken[lane].values()
                run.notes += self.driver.notes(lane)
        if failure is None and self.log.divergence is None:
            return runs
        with np.errstate(all="ignore"):
            stopped = failure if isinstance(failure, SimulationError) else self._stopped(failure)
        stopped.run = runs[0]
        raise stopped from None

    def _tick_through(self) -> None:
        schedule, flow, driver = self.schedule, self.flow, self.driver
        tick, add, d = self.functions.tick, self.log.add, flow.d
        sample_clocks = [
            schedule.clocks.index(clock) for clock in sampling_clocks(self.system)
        ] or [-1]
        only_clock = sample_clocks[0] if len(sample_clocks) == 1 else None
        governed = schedule.clocks.index(driver.ports.clock) if driver else 0
        draws = [
            (len(schedule.clocks) + i, source, schedule.d_index[source.noise.symbols[0]])
            for i, source in enumerate(self.sources)
        ]
        switches = bool(schedule.modes or schedule.latched)
        flows = bool(flow.x or switches or self.monitor or self.history)
        for t, on in _ticks(self.clocks, self.end):
            if flows:
                flow.advance(t)
            flow.t = t
            for clock, source, first in draws:
                if on[clock]:
                    value = source.at(t)
                    d[first : first + len(value)] = (
                        value if schedule.lanes else value[:, 0].tolist()
                    )
            if driver is not None and on[governed]:
                driver.sample(t, flow.x, d)
            row = tick(t, d, flow.x, on)
            if switches:
                flow.settle()
            sampled = any(on[i] for i in sample_clocks) if only_clock is None else on[only_clock]
            if not add(t, on[-1], sampled, row + driver.status if driver else row):
                return
        flow.advance(float(self.end))

    def _stopped(self, failure: Exception | None) -> SimulationError:
        if self.log.divergence is not None:
            t, column = self.log.divergence
            signal = self.system.names[self.schedule.logged[column]]
            block = signal.rpartition(".")[0] or signal
            what = f"{signal} is past {DIVERGED:g} or has no value"
        elif isinstance(failure, CrawlingError):
            return SimulationError(
                f"The run is stuck at t = {self.flow.t:.6g} s in block {self._suspect()[0]!r}: its"
                " steps are too short to reach t_end. If the block jumps back and forth (a sliding"
                " mode), smooth or sample it; if it is stiff, use solver='Radau'. The error's .run"
                " holds what was logged."
            )
        else:
            t, (block, what) = self.flow.t, self._suspect()
        return SimulationError(
            f"The run diverged at t = {t:.6g} s in block {block!r}: {what}. Check the loop's"
            " stability and the block's domain. The error's .run holds what was logged."
        )

    def _suspect(self) -> tuple[str, str]:
        """The first equation that fails here or just ahead, or else the fastest state."""
        system, schedule, flow = self.system, self.schedule, self.flow
        if schedule.lanes:
            return "?", "one run of a batch failed"
        here = {TIME: flow.t, **dict(zip(schedule.x_index, flow.x, strict=True))}
        if fault := self._failing_equation(here):
            return fault
        if not schedule.continuous:
            return system.name, "an equation cannot be evaluated"
        calls = system.calls(self.parameters)
        rates = {s.symbol: evaluate(s.derivative, here, calls) for s in schedule.continuous}
        atol = self.scenarios[0].atol
        speeds = {symbol: abs(rate) / (abs(here[symbol]) + atol) for symbol, rate in rates.items()}
        # The solver stops just short of the edge of a function's domain.
        moment = 1e-9 * float(self.end)
        ahead = {s: here[s] + moment * rate for s, rate in {TIME: 1.0, **rates}.items()}
        if fault := self._failing_equation(ahead):
            return fault
        state = max(schedule.continuous, key=lambda s: speeds[s.symbol])
        name, value = system.names[state.symbol], here[state.symbol]
        return state.block, f"{name} is {value:.4g} and no step is short enough to follow it"

    def _failing_equation(self, values: dict[Symbol, float]) -> tuple[str, str] | None:
        """Add every signal to the time and states in `values`, up to the first that fails."""
        system = self.system
        values.update(zip(self.schedule.d_index, self.flow.d, strict=True))
        for i, delay in enumerate(system.delays):
            values[delay.symbol] = self.history.past(i, values[TIME]) if self.history else 0.0
        calls = system.calls(self.parameters)
        governed = system.governor.v if system.governor else ()
        work = [(s, e.block, e.expr) for s, e in system.equations.items() if s not in governed]
        for state in system.states:
            rules = (state.derivative, state.update, state.latch)
            work += [(None, state.block, expr) for expr in rules if expr is not None]
        for symbol, block, expr in work:
            try:
                values[symbol] = evaluate(expr, values, calls)
            except OverflowError:
                values[symbol] = 0.0  # as in 1 / cosh(a); a signal that overflows is in the log
            except ARITHMETIC_ERRORS as error:
                return block, f"its equations cannot be evaluated ({error})"
            if not math.isfinite(values[symbol]):
                return block, "its equations are no longer finite"
        return None
