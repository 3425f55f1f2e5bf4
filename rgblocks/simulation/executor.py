"""The hybrid executor: ticks on an integer clock, with the flow between them."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from rgblocks.errors import RgblocksError, SimulationError, SizeLimitError, unknown_name
from rgblocks.modeling.clock import Clock, rational
from rgblocks.modeling.evaluation import evaluate
from rgblocks.modeling.operations import TIME
from rgblocks.modeling.system import System
from rgblocks.simulation.disturbances import Source
from rgblocks.simulation.extremes import FlowMonitor
from rgblocks.simulation.flow import Flow
from rgblocks.simulation.governing import Control, GovernorDriver
from rgblocks.simulation.history import History
from rgblocks.simulation.logbook import Logbook
from rgblocks.simulation.printing import ARITHMETIC_ERRORS
from rgblocks.simulation.program import Program
from rgblocks.simulation.run import Run
from rgblocks.simulation.scenario import Scenario, initial_values, parameter_values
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
    def _program(self) -> Program:
        return Program(self.system)

    @functools.cached_property
    def _lane_program(self) -> Program:
        return Program(self.system, lanes=True)

    @property
    def batchable(self) -> bool:
        return self._program.batchable

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulator, (self.system,)

    def run(self, scenario: Scenario, control: Control | None) -> Run:
        return _Execution(self._program, [scenario], control).execute()[0]

    def run_many(
        self, scenarios: Sequence[Scenario], control: Control | None, first: int = 0
    ) -> list[Run | RgblocksError]:
        """Scenarios that differ only in x0, parameters and seed; an error for each that fails.

        They advance together, as arrays, where the system allows it.
        """
        shifted = control and control.from_lane(first)
        explicit = scenarios[0].solver in ("auto", "DOP853")
        if len(scenarios) >= _MIN_BATCH and explicit and self.batchable:
            try:
                return [*_Execution(self._lane_program, scenarios, shifted).execute()]
            except RgblocksError:
                half = len(scenarios) // 2
                return self.run_many(scenarios[:half], control, first) + self.run_many(
                    scenarios[half:], control, first + half
                )
        results: list[Run | RgblocksError] = []
        for lane, scenario in enumerate(scenarios):
            try:
                results.append(self.run(scenario, shifted and shifted.from_lane(lane)))
            except RgblocksError as error:
                results.append(error)
        return results


def log_period(system: System, scenario: Scenario) -> Fraction:
    if scenario.dt is not None:
        return rational(scenario.dt)
    clocks = system.sample_clocks
    return clocks[0].period if clocks else rational(scenario.t_end) / ROWS_WITHOUT_A_CLOCK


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
        self, program: Program, scenarios: Sequence[Scenario], control: Control | None
    ) -> None:
        self.program, self.scenarios = program, scenarios
        self.system = system = program.system
        scenario = scenarios[0]
        self.end = rational(scenario.t_end)
        log_clock = Clock(log_period(system, scenario))
        fastest = system.sample_clocks[:1]
        any_time = Clock(fastest[0].period / DRAWS_PER_SAMPLE) if fastest else log_clock
        self.clocks = [*program.clocks, *(n.clock or any_time for n in system.noises), log_clock]
        rows = int(self.end / log_clock.period) + 1
        self._require_size(rows)

        parameters = [parameter_values(system, each.parameters) for each in scenarios]
        starts = [
            {**values, **initial_values(system, each.x0, values)}
            for each, values in zip(scenarios, parameters, strict=True)
        ]
        self.parameters = parameters[0]

        def lanes(values: list[float]) -> Any:
            return np.array(values) if program.lanes else values[0]

        x = [lanes([start[symbol] for start in starts]) for symbol in program.x_index]
        d = [lanes([start.get(slot, 0.0) for start in starts]) for slot in program.d_index]
        history = None
        if system.delays:
            before = [lanes([evaluate(k.before, p) for p in parameters]) for k in system.delays]
            history = History([delay.seconds for delay in system.delays], before)
        self.history = history
        self.driver = control and GovernorDriver(program, control, [s.seed for s in scenarios])
        self.functions = program.bind(
            system.calls(self.parameters),
            self.driver.command if self.driver else None,
            history.past if history else None,
        )
        self.log = Logbook(program, len(scenarios), rows)
        self.monitor = None
        if program.watch_varies:
            self.monitor = FlowMonitor(program, self.functions.watch, self.log.peaks)
        self.flow = Flow(program, self.functions, scenario, x, d, history, self.monitor)
        self.sources = self._sources()

    def _require_size(self, rows: int) -> None:
        fastest = min(clock.period for clock in self.clocks)
        values = rows * len(self.program.logged) * len(self.scenarios)
        if self.end / fastest > MAX_TICKS or values > MAX_LOGGED_VALUES:
            raise SizeLimitError(
                f"This run needs {float(self.end / fastest):.3g} ticks and would log {values:.3g}"
                f" values; the limits are {MAX_TICKS:.0e} and {MAX_LOGGED_VALUES:.0e}. Shorten"
                " t_end, or log less often with dt=."
            )

    def _sources(self) -> list[Source]:
        names = [noise.name for noise in self.system.noises]
        how = self.scenarios[0].disturbances
        for name in how.keys() - names if isinstance(how, Mapping) else ():
            raise unknown_name(f"Diagram {self.system.name!r}", "disturbance", name, names)
        driver, flow = self.driver, self.flow
        push = (lambda noise: driver.push(noise, flow.x, flow.d)) if driver else None
        return [Source(noise, self.scenarios, push) for noise in self.system.noises]

    def execute(self) -> list[Run]:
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
                run.notes = self.driver.notes(lane)
        if failure is None and self.log.divergence is None:
            return runs
        stopped = failure if isinstance(failure, SimulationError) else self._divergence()
        stopped.run = runs[0]
        raise stopped from None

    def _tick_through(self) -> None:
        program, flow, driver = self.program, self.flow, self.driver
        tick, add, d = self.functions.tick, self.log.add, flow.d
        sample_clocks = [program.clocks.index(clock) for clock in self.system.sample_clocks] or [-1]
        only_clock = sample_clocks[0] if len(sample_clocks) == 1 else None
        governed = program.clocks.index(driver.ports.clock) if driver else 0
        draws = [
            (len(program.clocks) + i, source, program.d_index[source.noise.symbols[0]])
            for i, source in enumerate(self.sources)
        ]
        switches = bool(program.modes or program.latched)
        flows = bool(flow.x or switches or self.monitor or self.history)
        for t, on in _ticks(self.clocks, self.end):
            if flows:
                flow.advance(t)
            flow.t = t
            for clock, source, first in draws:
                if on[clock]:
                    value = source.at(t)
                    d[first : first + len(value)] = value if program.lanes else value[:, 0].tolist()
            if driver is not None and on[governed]:
                driver.sample(t, flow.x, d)
            row = tick(t, d, flow.x, on)
            if switches:
                flow.settle()
            sampled = any(on[i] for i in sample_clocks) if only_clock is None else on[only_clock]
            if not add(t, on[-1], sampled, row + driver.status if driver else row):
                return
        flow.advance(float(self.end))

    def _divergence(self) -> SimulationError:
        if self.log.divergence is not None:
            t, column = self.log.divergence
            signal = self.system.names[self.program.logged[column]]
            block, what = signal.rpartition(".")[0] or signal, f"{signal} is no longer finite"
        else:
            t, (block, what) = self.flow.t, self._suspect()
        return SimulationError(
            f"The run diverged at t = {t:.6g} s in block {block!r}: {what}. Check the loop's"
            " stability and the block's domain. The error's .run holds what was logged."
        )

    def _suspect(self) -> tuple[str, str]:
        """The first equation that fails here, or else the state that moves the fastest."""
        system, program, flow = self.system, self.program, self.flow
        if program.lanes:
            return "?", "one run of a batch failed"
        values = {TIME: flow.t, **dict(zip(program.x_index, flow.x, strict=True))}
        values.update(zip(program.d_index, flow.d, strict=True))
        for i, delay in enumerate(system.delays):
            values[delay.symbol] = self.history.past(i, flow.t) if self.history else 0.0
        calls = system.calls(self.parameters)
        governed = system.governor.v if system.governor else ()
        work = [(s, e.block, e.expr) for s, e in system.equations.items() if s not in governed]
        for state in system.states:
            work += [
                (None, state.block, e) for e in (state.derivative, state.update) if e is not None
            ]
        for symbol, block, expr in work:
            try:
                values[symbol] = evaluate(expr, values, calls)
            except ARITHMETIC_ERRORS as error:
                return block, f"its equations cannot be evaluated ({error})"
            if not math.isfinite(values[symbol]):
                return block, "its equations are no longer finite"
        if not program.continuous:
            return system.name, "an equation cannot be evaluated"
        state = max(
            program.continuous,
            key=lambda s: (
                abs(evaluate(s.derivative, values, calls))
                / (abs(values[s.symbol]) + self.scenarios[0].atol)
            ),
        )
        name, value = system.names[state.symbol], values[state.symbol]
        return state.block, f"{name} is {value:.4g} and no step is short enough to follow it"
