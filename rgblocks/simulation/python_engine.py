"""The Python engine: ticks on an integer clock, with the flow between them.

It is the readable reference. Each part has a twin of the same name in `native`.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from rgblocks.errors import RgblocksError
from rgblocks.simulation.extremes import FlowMonitor
from rgblocks.simulation.flow import Flow
from rgblocks.simulation.governing import GovernorDriver
from rgblocks.simulation.history import History
from rgblocks.simulation.launch import Launch
from rgblocks.simulation.logbook import Logbook
from rgblocks.simulation.outcome import Cause, Failure, Outcome, StoppedError
from rgblocks.simulation.python_emitter import PythonProgram
from rgblocks.simulation.python_printer import ARITHMETIC_ERRORS


class PythonRun:
    """It raises OverBudgetError after `budget` steps that do not end at a tick."""

    def __init__(self, program: PythonProgram, launch: Launch, budget: float = math.inf) -> None:
        self._launch, schedule = launch, launch.schedule
        lags = [delay.seconds for delay in schedule.system.delays]
        self._history = history = History(lags, launch.before) if lags else None
        self._driver = driver = GovernorDriver(schedule, launch.binding) if launch.binding else None
        self._functions = functions = program.bind(
            launch.calls, driver.command if driver else None, history
        )
        self._log = Logbook(schedule, launch.timing.rows + launch.heeds_stops)
        self._monitor = None
        if schedule.watch_varies:
            self._monitor = FlowMonitor(schedule, functions, self._log.peaks)
        self.flow = Flow(launch, functions, history, self._monitor, budget)
        self._row: tuple[float, ...] = ()

    def execute(self) -> Outcome:
        log, failure = self._log, None
        with np.errstate(all="ignore"):
            try:
                self._tick_through()
            except StoppedError as stop:
                failure = self._failure(stop.cause, stop.mode)
            except RgblocksError:
                raise
            except ARITHMETIC_ERRORS as error:
                failure = self._failure(Cause.RAISED, error=error)
            log.flush()
            if self._monitor is not None:
                self._monitor.flush()
        return Outcome(
            engine="python",
            t=log.t[: log.count],
            table=log.table[: log.count],
            peaks=log.peaks.table,
            sample_peaks=log.sample_peaks.table,
            journal=self._driver.journal if self._driver else None,
            failure=failure,
            stop=None if failure else self.flow.stop,
        )

    def _tick_through(self) -> None:
        schedule, timing = self._launch.schedule, self._launch.timing
        flow, driver, tick, add = self.flow, self._driver, self._functions.tick, self._log.add
        d, samples = flow.d, timing.samples
        only_clock = samples[0] if len(samples) == 1 else None
        draws = [
            (len(schedule.clocks) + i, source, schedule.d_index[source.noise.symbols[0]])
            for i, source in enumerate(self._launch.sources)
        ]
        switches = bool(schedule.modes or schedule.latched or schedule.system.stops)
        flows = bool(flow.x or switches or self._monitor or self._history)
        no_clock = [False] * len(timing.periods)
        for t, on in itertools.chain(timing.ticks(), [(timing.end, no_clock)]):
            if flows:
                flow.advance(t)
            if flow.stop is not None and flow.t < t:
                t, on = flow.t, no_clock
            elif flow.stop is None and on is no_clock:
                return
            flow.t = t
            for clock, source, first in draws:
                if not on[clock]:
                    continue
                if source.attack is not None and driver is not None:
                    value = source.attack.value(driver.readings(flow.x, d))
                else:
                    value = source.at(t)
                d[first : first + len(value)] = value
            if driver is not None and on[driver.sensing.clock]:
                driver.sample(t, flow.x, d)
            self._row = row = tick(t, d, flow.x, on)
            if switches:
                was_sliding = flow.is_sliding
                flow.settle()
                if was_sliding or flow.is_sliding:
                    self._row = row = self._restated(row)
            sampled = any(on[i] for i in samples) if only_clock is None else on[only_clock]
            stopped = flow.stop is not None
            add(t, on[-1] or stopped, sampled, row + driver.status if driver else row)
            if stopped:
                return

    def _restated(self, row: tuple[float, ...]) -> tuple[float, ...]:
        """The row with what slides as it is after the tick."""
        schedule, flow = self._launch.schedule, self.flow
        columns = [*schedule.restated_columns, *range(len(schedule.logged), len(row))]
        found = dict(zip(columns, self._functions.restated(flow.t, flow.d, flow.x), strict=True))
        return tuple(found.get(column, value) for column, value in enumerate(row))

    def _failure(self, cause: Cause, mode: int = 0, error: Exception | None = None) -> Failure:
        flow, past = self.flow, self._history.past if self._history else None
        return Failure(
            cause=cause,
            t=flow.t,
            x=flow.x,
            d=flow.d,
            row=self._row,
            past=past,
            mode=mode,
            error=error,
        )
