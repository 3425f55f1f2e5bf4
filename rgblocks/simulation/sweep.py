"""A sweep as chunks of runs.

The chunks depend on the sweep alone, so the results do not depend on who runs them.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from rgblocks.errors import NativeEngineError, RgblocksError
from rgblocks.simulation.cases import Cases
from rgblocks.simulation.dense import Array
from rgblocks.simulation.executor import Simulator
from rgblocks.simulation.governing import GovernorBinding
from rgblocks.simulation.run import RunRecord
from rgblocks.simulation.timing import log_grid

_LARGEST_CHUNK = 500
_SMALLEST_CHUNK = 16
_PYTHON_SECONDS_PER_CHUNK = 10.0

Chunk = dict[str, Any]

_thread_pools = functools.cache(ThreadpoolController)


@dataclass(frozen=True)
class Band:
    """One quantity of the envelope: a constraint, or an element of a signal."""

    name: str
    unit: str = ""
    lower: float = -math.inf
    upper: float = math.inf
    is_constraint: bool = False


@dataclass(eq=False)
class Envelope:
    """The least and greatest value of each band over all runs: arrays (time, band)."""

    bands: list[Band]
    t: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs. `signals` are followed beside the constraints."""

    simulator: Simulator
    binding: GovernorBinding | None
    cases: Cases
    signals: list[Band]
    engine: str = "auto"

    @property
    def chosen_engine(self) -> str:
        return self.simulator.engine_for(self.engine, self.cases.base, len(self.cases))

    @property
    def bands(self) -> list[Band]:
        limits = self.simulator.system.constraints
        return self.signals + [Band(c.name, c.unit, c.lower, c.upper, True) for c in limits]

    @functools.cached_property
    def times(self) -> Array:
        period, _, rows = log_grid(self.simulator.system, self.cases.base)
        return np.arange(rows, dtype=float) * period.numerator / period.denominator

    @functools.cached_property
    def chunks(self) -> list[range]:
        count = len(self.cases)
        fitting = int(_PYTHON_SECONDS_PER_CHUNK / self.simulator.python_seconds(self.cases.base))
        size = max(min(math.ceil(count / 4), fitting, _LARGEST_CHUNK), _SMALLEST_CHUNK)
        return [range(start, min(start + size, count)) for start in range(0, count, size)]

    def run_chunk(self, index: int) -> Chunk:
        """The chunk's rows of the table, as "column <name>", and its envelope."""
        engine, bands = self.chosen_engine, self.bands
        low = np.full((len(bands), len(self.times)), np.inf)
        high, rows = -low, []
        # Threaded linear algebra may round differently, and only slows arrays this small.
        with _thread_pools().limit(limits=1):
            for number in self.chunks[index]:
                varied, run, error = self.cases.values(number), None, ""
                scenario = self.cases.scenario(number, varied)
                try:
                    run = self.simulator.run(scenario, self.binding, engine)
                except NativeEngineError:
                    raise
                except RgblocksError as failure:
                    error = str(failure)
                own = {"run": number, "seed": scenario.seed, **self._outcome(run), "error": error}
                renamed = {f"{k} (set)" if k in own else k: v for k, v in varied.items()}
                rows.append({"run": number, **renamed, **own})
                if run is not None and bands:
                    values = np.array(
                        [(run.constraint_values if b.is_constraint else run)[b.name] for b in bands]
                    )
                    # The row at which a block stopped the run is not on the log's grid.
                    reached = np.s_[:, : len(run.t) - bool(run.stopped)]
                    np.minimum(low[reached], values[reached], out=low[reached])
                    np.maximum(high[reached], values[reached], out=high[reached])
        table = {f"column {name}": np.array([row[name] for row in rows]) for name in rows[0]}
        return {**table, "low": low.T.copy(), "high": high.T.copy()}

    def _outcome(self, run: RunRecord | None) -> dict[str, Any]:
        system, found = self.simulator.system, {}
        for symbol in system.governor.v if system.governor else ():
            name = system.names[symbol]
            found[f"{name}(0)"] = run[name][0] if run else math.nan
        for band in self.signals:
            found[f"{band.name}(end)"] = run[band.name][-1] if run else math.nan
        for limit in system.constraints:
            for field in ("min", "max", "margin"):
                value = getattr(run.constraints[limit.name], field) if run else math.nan
                found[f"{limit.name} {field}"] = value
        if system.stops:
            found["duration"] = run.duration if run else math.nan
            found["stopped"] = (run.stopped or "") if run else ""
        broken = "; ".join(run.broken_assumptions) if run else ""
        return {**found, "violated": bool(run and run.violated), "broken assumptions": broken}
