"""Trying to break a guarantee on the true simulation.

The set is used only to choose where to start. What happens next is judged by the executor, on
the blocks' running equations, with no prediction, lifting or bound involved.
"""

from __future__ import annotations

import collections
import contextlib
import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rgblocks.analysis.boundary import boundary_points
from rgblocks.compiler.compiled import Compiled
from rgblocks.errors import NativeEngineError, RgblocksError, require_choice
from rgblocks.export.text import number_text, table_text
from rgblocks.governors import Governor
from rgblocks.governors.c.laws import is_plain
from rgblocks.governors.follower import Follower
from rgblocks.sets.polynomials import Array
from rgblocks.simulation.executor import ENGINES, Simulator
from rgblocks.simulation.governing import GovernorBinding
from rgblocks.simulation.run import VIOLATION_TOLERANCE, RunRecord
from rgblocks.simulation.scenario import Scenario

_MAX_CORNERS = 16
_SCANNED = 4
_MAX_STEPS = 300
_STEPS_CHECKED_INSIDE = 5
_GOVERNED_RUNS = 16
# A rough run counts if it stays this share of each limit's scale inside it.
_ROUGH_RTOL, _CLEAR = 1e-6, 1e-4
# A run waits for Python to set it up and record it, so these keep two or three cores busy.
_THREADS, _RUNS_AHEAD = 4, 64


@dataclass(frozen=True, eq=False)
class Counterexample:
    """A run that broke the guarantee. It starts from `scenario` with the governor at `plan`."""

    reason: str
    scenario: Scenario
    plan: Array
    run: RunRecord | None

    def __str__(self) -> str:
        def listed(values: Any) -> str:
            return ", ".join(f"{name} = {value:.9g}" for name, value in values.items())

        lines = [f"Counterexample: {self.reason}", f"  from {listed(self.scenario.x0)}"]
        lines.append(
            f"  with the plan {np.round(self.plan, 9).tolist()} and seed {self.scenario.seed}"
        )
        if self.scenario.parameters:
            lines.append(f"  at {listed(self.scenario.parameters)}")
        broken = self.run.broken_assumptions if self.run else []
        return "\n".join(lines + [f"  It broke an assumption: {text}" for text in broken])


@dataclass(eq=False)
class Verification:
    """`margins` holds each constraint's smallest margin, in its own unit. True if nothing broke.

    For enforce="samples" they are at the samples, and `margins_between` covers all times.
    """

    name: str
    enforce: str
    runs: int = 0
    margins: dict[str, float] = field(default_factory=dict)
    margins_between: dict[str, float] = field(default_factory=dict)
    runs_outside_assumptions: int = 0
    counterexample: Counterexample | None = None
    _first_broken: str = field(default="", init=False, repr=False)

    @property
    def ok(self) -> bool:
        """Whether no run broke the guarantee."""
        return self.counterexample is None

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        header = ["constraint", "smallest margin", "between samples (not guaranteed)"]
        width = 3 if self.enforce == "samples" else 2
        rows = [
            [name, number_text(margin), number_text(self.margins_between[name])][:width]
            for name, margin in self.margins.items()
        ]
        lines = [f"Verification of {self.name}: {self.runs} runs from the edge of the set"]
        lines.append(table_text(header[:width], rows))
        if self.runs_outside_assumptions:
            lines.append(f"{self.runs_outside_assumptions} run(s) broke an assumption.")
            lines += [f"  In the first, {self._first_broken}."] if self._first_broken else []
        return "\n".join([*lines, str(self.counterexample or "No counterexample was found.")])


@dataclass(frozen=True, eq=False)
class _Trial:
    scenario: Scenario
    plan: Array
    governed: bool = False


def _is_clear(run: RunRecord) -> bool:
    """Whether a rough run settles its trial: it comes near no limit, unless at its very start,
    where the solver has made no error."""
    if run.broken_assumptions or run[f"{run.governor}.fallback"].any():
        return False
    for name, report in run.constraints.items():
        later, room = run.constraint_values[name][1:], _CLEAR * report.scale
        low = report.min if report.t_min > 0 else later.min()
        high = report.max if report.t_max > 0 else later.max()
        if not (report.margin >= 0 and report.lower + room < low and high < report.upper - room):
            return False
    return True


class Verifier:
    def __init__(
        self, compiled: Compiled, simulator: Simulator, binding: GovernorBinding | None, engine: str
    ) -> None:
        require_choice("engine", engine, ENGINES)
        self._engine = engine
        self._sets = compiled.certificate.sets
        assert binding is not None
        self._compiled, self._simulator, self._binding = compiled, simulator, binding
        self._result = Verification(compiled.system.name, compiled.options.enforce)
        self._tightest: dict[str, tuple[float, _Trial]] = {}
        self._worst = 0.0
        self._checks = _STEPS_CHECKED_INSIDE
        self._pool: ThreadPoolExecutor | None = None

    def verify(
        self, points: int, seed: int, loosen: float, progress: Callable[[int, int], None]
    ) -> Verification:
        generator = np.random.default_rng(seed)
        # Neither a loosened start nor an estimate is expected to lie in the governor's set.
        in_the_set = not loosen and self._sets.tightened is None
        self._checks = (
            _STEPS_CHECKED_INSIDE if in_the_set and self._compiled.certificate.invariant else 0
        )
        trials = list(self._trials(points, loosen, generator))
        if in_the_set:
            chosen = generator.permutation(len(trials))[:_GOVERNED_RUNS]
            trials += [dataclasses.replace(trials[i], governed=True) for i in chosen]
        if trials:
            self._engine = self._simulator.engine_for(self._engine, trials[0].scenario, len(trials))
        self._try(trials[:1])  # it builds what the others share
        with self._side_by_side():
            for done, run in enumerate(self._runs(trials[1:]), 1):
                progress(done, len(trials))
                self._judge(trials[done], run)
            if 2 ** len(self._compiled.system.parameters) > _MAX_CORNERS:
                self._climb_corners()
            self._search_inside()
        return self._result

    def _trials(
        self, points: int, loosen: float, generator: np.random.Generator
    ) -> Iterator[_Trial]:
        sets, loop, design = self._sets, self._compiled.loop, self._compiled.certificate.design
        rest = design.rest_point()
        regions = [(sets.any_reference, len(rest))]
        if sets.fixed_reference is not None:
            regions.insert(0, (sets.fixed_reference, len(rest) - len(sets.target)))
        assert loop.period is not None
        t_end = loop.period * min(sets.main.horizon + 10, _MAX_STEPS)
        sides = self._compiled.certificate.adversary.sides
        for region, free in regions:
            count = math.ceil(points / len(regions))
            for point, name in boundary_points(region, rest, free, count, generator):
                x, plan = np.split(point + loosen * (point - rest), [len(loop.states)])
                x0 = dict(zip(loop.states, x.tolist(), strict=True))
                # The adversary picks its side of a limit by the seed.
                seeds = [i for i, side in enumerate(sides) if side == name]
                seeds = seeds if self._compiled.system.noises else [0]
                for corner, seed in itertools.product(self._corners(generator), seeds):
                    scenario = Scenario(t_end, x0, corner, seed, disturbances="adversarial")
                    yield _Trial(scenario, plan)

    def _corners(self, generator: np.random.Generator) -> list[dict[str, float]]:
        parameters = self._compiled.system.parameters
        ends = [(p.lower, p.upper) for p in parameters.values()]
        corners: Any = itertools.product(*ends)
        if 2 ** len(ends) > _MAX_CORNERS:
            corners = ([float(generator.choice(pair)) for pair in ends] for _ in range(4))
        if not self._compiled.certificate.invariant and ends:
            corners = [*corners, *([generator.uniform(*pair) for pair in ends] for _ in range(2))]
        return [dict(zip(parameters, corner, strict=True)) for corner in corners]

    def _search_inside(self) -> None:
        """From each constraint's worst run, scan each parameter's range, then near its worst."""
        for name in list(self._tightest):
            for key, parameter in self._compiled.system.parameters.items():
                low, high = parameter.lower, parameter.upper
                for _ in range(2):
                    trial = self._tightest[name][1]
                    scanned = []
                    for value in np.linspace(low, high, _SCANNED + 2)[1:-1].tolist():
                        values = {**trial.scenario.parameters, key: value}
                        scenario = dataclasses.replace(trial.scenario, parameters=values)
                        scanned.append(dataclasses.replace(trial, scenario=scenario))
                    self._try(scanned)
                    worst, step = (
                        self._tightest[name][1].scenario.parameters[key],
                        (high - low) / _SCANNED,
                    )
                    if worst in (low, high):
                        break
                    low, high = max(worst - step, low), min(worst + step, high)

    def _climb_corners(self) -> None:
        """From each constraint's worst run, flip every parameter whose flip alone hurts."""
        loop = self._compiled.loop
        exposed = [limit.name for limit in loop.limits if limit.curved or loop.residuals]
        for name, (margin, trial) in [
            item for item in self._tightest.items() if item[0] in exposed
        ]:
            corner = dict(trial.scenario.parameters)

            def moved(values: dict[str, float], trial: _Trial = trial) -> _Trial:
                scenario = dataclasses.replace(trial.scenario, parameters=values)
                return dataclasses.replace(trial, scenario=scenario)

            flips = {
                key: p.upper if corner[key] == p.lower else p.lower
                for key, p in self._compiled.system.parameters.items()
            }
            margins = self._try([moved({**corner, key: value}) for key, value in flips.items()])
            hurts = {
                k: flips[k] for k, m in zip(flips, margins, strict=True) if m.get(name, 0) < margin
            }
            self._try([moved({**corner, **hurts})])

    def _follower(self) -> Governor:
        return Follower(self._compiled.certificate.design, self._checks)

    @contextlib.contextmanager
    def _side_by_side(self) -> Iterator[None]:
        """Native runs that call none of the user's code go to threads."""
        alone = self._compiled.system.untraced or not is_plain(self._binding.governor())
        self._pool = None if self._engine != "native" or alone else ThreadPoolExecutor(_THREADS)
        try:
            yield
        finally:
            if self._pool:
                self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def _runs(self, trials: list[_Trial]) -> Iterator[RunRecord | RgblocksError]:
        """In order."""
        if self._pool is None:
            yield from map(self._run, trials)
            return
        begun = collections.deque[Future[RunRecord | RgblocksError]]()
        for trial in trials:
            begun.append(self._pool.submit(self._run, trial))
            if len(begun) > _RUNS_AHEAD:
                yield begun.popleft().result()
        yield from (future.result() for future in begun)

    def _run(self, trial: _Trial) -> RunRecord | RgblocksError:
        """A delay brings each kink round again, so that a tight tolerance takes many steps. A
        rough run then serves, unless it comes anywhere near to breaking something."""
        if self._compiled.system.delays:
            rough = dataclasses.replace(trial.scenario, rtol=_ROUGH_RTOL)
            run = self._simulated(dataclasses.replace(trial, scenario=rough))
            if isinstance(run, RunRecord) and _is_clear(run):
                return run
        return self._simulated(trial)

    def _simulated(self, trial: _Trial) -> RunRecord | RgblocksError:
        governor = self._binding.governor if trial.governed else self._follower
        binding = dataclasses.replace(self._binding, governor=governor, plan=trial.plan)
        try:
            # The guarantee is for ever, so no block may cut a trial short.
            return self._simulator.run(trial.scenario, binding, self._engine, heeds_stops=False)
        except NativeEngineError:
            raise
        except RgblocksError as error:
            return error

    def _try(self, trials: list[_Trial]) -> list[dict[str, float]]:
        return list(map(self._judge, trials, self._runs(trials)))

    def _judge(self, trial: _Trial, run: RunRecord | RgblocksError) -> dict[str, float]:
        result, margins = self._result, dict[str, float]()
        result.runs += 1
        if isinstance(run, RgblocksError):
            self._blame(math.inf, str(run), trial, getattr(run, "run", None))
            return margins
        result.runs_outside_assumptions += bool(run.broken_assumptions)
        result._first_broken = result._first_broken or next(iter(run.broken_assumptions), "")
        for name, report in run.constraints.items():
            margin = margins[name] = (
                report.margin if result.enforce == "always" else report.sample_margin
            )
            result.margins[name] = min(margin, result.margins.get(name, math.inf))
            result.margins_between[name] = min(
                report.margin, result.margins_between.get(name, math.inf)
            )
            if not trial.governed and margin < self._tightest.get(name, (math.inf,))[0]:
                self._tightest[name] = (margin, trial)
            if not margin >= -report.tolerance:
                reason = f"constraint {name!r} is violated by {-margin:.6g} {report.unit}".rstrip()
                if margin == -math.inf:
                    reason = f"constraint {name!r} has no value at t = {report.t_undefined:.6g} s"
                self._blame(-margin / report.scale, reason, trial, run)
        if run[f"{run.governor}.fallback"].any():
            self._blame(VIOLATION_TOLERANCE, "the state left the set", trial, run)
        return margins

    def _blame(self, severity: float, reason: str, trial: _Trial, run: RunRecord | None) -> None:
        if not severity <= self._worst:
            self._worst = severity
            self._result.counterexample = Counterexample(reason, trial.scenario, trial.plan, run)
