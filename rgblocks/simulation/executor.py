"""Running one system: the choice of an engine, and what both have in common."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from rgblocks.errors import NativeEngineError, require_choice
from rgblocks.modeling.system import System
from rgblocks.simulation.costs import Costs
from rgblocks.simulation.diagnosis import explained
from rgblocks.simulation.governing import GovernorBinding
from rgblocks.simulation.launch import Launch
from rgblocks.simulation.pace import OverBudgetError
from rgblocks.simulation.python_emitter import PythonProgram
from rgblocks.simulation.python_engine import PythonRun
from rgblocks.simulation.recording import Recorder
from rgblocks.simulation.run import RunRecord
from rgblocks.simulation.scenario import EXPLICIT_SOLVERS, Scenario
from rgblocks.simulation.schedule import Schedule
from rgblocks.simulation.timing import Timing, functions_of_time, timing_key, too_large_for_memory

if TYPE_CHECKING:
    from rgblocks.simulation.native.engine import NativeEngine

ENGINES = ("auto", "native", "python")
_TIMINGS_KEPT = 16


class Simulator:
    """Runs one system. It keeps generated code, and of its runs only what they have cost.

    "auto" rents until buying pays: it stays in Python until this system's runs would have cost
    as much as building them natively.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self._timings: dict[tuple[object, ...], Timing] = {}
        self._spent = 0.0
        self._unbuildable = False

    def __reduce__(self) -> tuple[type[Simulator], tuple[System], dict[str, float]]:
        # A copy then chooses the same engine.
        return Simulator, (self.system,), {"_spent": self._spent}

    @functools.cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.system)

    @functools.cached_property
    def _program(self) -> PythonProgram:
        return PythonProgram(self.schedule)

    @functools.cached_property
    def _native(self) -> NativeEngine:
        from rgblocks.simulation.native.engine import NativeEngine

        built, self._spent = NativeEngine(self.schedule), math.inf
        return built

    @functools.cached_property
    def _recorder(self) -> Recorder:
        return Recorder(self.schedule)

    @functools.cached_property
    def _costs(self) -> Costs:
        return Costs(self.schedule)

    def check(self, scenario: Scenario, binding: GovernorBinding | None) -> None:
        """Raise what a run would for its size or for an unknown name, without running it."""
        Launch(self.schedule, self._timing(scenario), scenario, binding)

    def python_seconds(self, scenario: Scenario) -> float:
        """About how long the Python engine would take."""
        return self._costs.run(self._timing(scenario))

    def engine_for(self, engine: str, scenario: Scenario, runs: int) -> str:
        """The engine for many runs like this one. No earlier run and no cache sways it."""
        require_choice("engine", engine, ENGINES)
        if engine == "native":
            _ = self._native  # it raises now if there is no compiler
        if engine != "auto":
            return engine
        pays = runs * self.python_seconds(scenario) >= self._costs.build
        return "native" if pays and self._suits_native(scenario) and self._builds() else "python"

    def _builds(self) -> bool:
        """Whether the native engine is to be had here. It is built if so."""
        try:
            return not self._unbuildable and self._native is not None
        except NativeEngineError:
            self._unbuildable = True
            return False

    def run(
        self,
        scenario: Scenario,
        binding: GovernorBinding | None,
        engine: str = "python",
        *,
        heeds_stops: bool = True,
    ) -> RunRecord:
        require_choice("engine", engine, ENGINES)
        budget = math.inf
        if engine == "auto":
            engine, budget = self._choose(scenario)
        timing = self._timing(scenario)
        launcher = functools.partial(Launch, self.schedule, timing, scenario, binding, heeds_stops)
        try:
            with contextlib.suppress(OverBudgetError):
                return self._run(launcher, engine, budget)
            return self._run(launcher, "native" if self._builds() else "python", math.inf)
        except MemoryError:
            raise too_large_for_memory(timing.rows, self.schedule.row_width) from None

    def _run(self, launcher: Callable[[], Launch], engine: str, budget: float) -> RunRecord:
        launch, outcome = launcher(), None
        if engine == "native" and launch.scenario.solver in EXPLICIT_SOLVERS:
            outcome = self._native.execute(launch)
            # The stiff solvers are SciPy's, so a plant that proves stiff starts again in Python.
            launch = launch if outcome else launcher()
        if outcome is None:
            attempt = PythonRun(self._program, launch, budget)
            outcome = attempt.execute()
            if budget < math.inf:
                self._spent += attempt.flow.pace.steps * self._costs.step
        run = self._recorder.record(launch, outcome)
        if outcome.failure is None:
            return run
        error = explained(launch, outcome.failure)
        error.run = run
        raise error from outcome.failure.error

    def _choose(self, scenario: Scenario) -> tuple[str, float]:
        """The engine for "auto", and the steps that Python may take before it hands over."""
        if self._unbuildable or not self._suits_native(scenario):
            return "python", math.inf
        self._spent += self.python_seconds(scenario)
        if self._spent >= self._costs.build:
            return "native" if self._builds() else "python", math.inf
        if self.system.untraced or functions_of_time(scenario):
            # A run that is handed over starts again, and the user's code may keep count.
            return "python", math.inf
        return "python", (self._costs.build - self._spent) / self._costs.step

    def _suits_native(self, scenario: Scenario) -> bool:
        """Untraced code between the ticks would call back into Python at every stage."""
        return scenario.solver in EXPLICIT_SOLVERS and not self.schedule.flows_untraced

    def _timing(self, scenario: Scenario) -> Timing:
        key = timing_key(scenario)
        if (timing := self._timings.get(key)) is None:
            if len(self._timings) >= _TIMINGS_KEPT:
                self._timings = {}
            timing = self._timings[key] = Timing.of(self.schedule, scenario)
        return timing
