"""Collecting the executor's rows, and turning them into runs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from rgblocks.modeling.system import System
from rgblocks.simulation.dense import Array
from rgblocks.simulation.extremes import Peaks
from rgblocks.simulation.flow import DIVERGED
from rgblocks.simulation.lanes import stack_rows
from rgblocks.simulation.motion import extent
from rgblocks.simulation.run import ConstraintReport, RunRecord
from rgblocks.simulation.scenario import Scenario
from rgblocks.simulation.schedule import Schedule


class Logbook:
    """A row holds the signals, the watched expressions, and the governor's status."""

    def __init__(self, schedule: Schedule, lanes: int, row_count: int) -> None:
        self._schedule, self._lanes = schedule, lanes
        governor = schedule.system.governor
        self._watched = slice(len(schedule.logged), len(schedule.logged) + len(schedule.watched))
        width = self._watched.stop + (len(governor.v) + 1 + governor.plan_size if governor else 0)
        self._table = np.empty((row_count, width, lanes))
        self._t = np.empty(row_count)
        self._count = 0
        self._pending: list[tuple[float, bool, bool, tuple[Any, ...]]] = []
        self._room = max(8, min(512, 400_000 // max(width * lanes, 1)))
        self.peaks = Peaks(len(schedule.watched), lanes)
        self.sample_peaks = Peaks(len(schedule.watched), lanes)
        self.divergence: tuple[float, int] | None = None

    def add(self, t: float, logged: bool, sampled: bool, row: tuple[Any, ...]) -> bool:
        """Keep a tick's row. False once a signal is known to have diverged."""
        self._pending.append((t, logged, sampled, row))
        tame = self._schedule.lanes or sum(map(abs, row[: self._watched.start])) <= DIVERGED
        return (tame and len(self._pending) < self._room) or self.flush()

    def flush(self) -> bool:
        if not self._pending or self.divergence:
            return self.divergence is None
        *labels, rows = zip(*self._pending, strict=True)
        self._pending = []
        t, logged, sampled = map(np.array, labels)
        table = stack_rows(list(rows), self._lanes, self._schedule.lanes)
        signals = table[:, : self._watched.start]
        if not max(signals.max(initial=0.0), -signals.min(initial=0.0)) <= DIVERGED:
            wild = np.asarray(~(np.abs(signals) <= DIVERGED).all(axis=2))
            first = int(wild.any(axis=1).argmax())
            # Of the signals that went wild together, the cause is first in dependency order.
            order = {symbol: i for i, symbol in enumerate(self._schedule.system.equations)}
            columns = np.flatnonzero(wild[first]).tolist()
            cause = min(columns, key=lambda i: order.get(self._schedule.logged[i], -1))
            self.divergence = (float(t[first]), cause)
            t, logged, sampled, table = t[:first], logged[:first], sampled[:first], table[:first]
        kept = slice(self._count, self._count + int(logged.sum()))
        self._t[kept], self._table[kept] = t[logged], table if logged.all() else table[logged]
        self._count = kept.stop
        for peaks, chosen in ((self.peaks, np.ones_like(sampled)), (self.sample_peaks, sampled)):
            if chosen.any():
                peaks.add_rows(t[chosen], table[chosen, self._watched])
        return self.divergence is None

    def runs(self, scenarios: Sequence[Scenario]) -> list[RunRecord]:
        system = self._schedule.system
        places = {
            s: (name, i) for name, group in system.signals.items() for i, s in enumerate(group)
        }
        inputs = {name: [places[s] for s in group] for name, group in system.input_signals.items()}
        held = [
            name
            for name, group in system.signals.items()
            if group[0] in system.equations and system.equations[group[0]].clock
        ]
        units = signal_units(system)
        runs = []
        for lane, scenario in enumerate(scenarios):
            run = RunRecord(
                system.name, scenario, self._t[: self._count], {}, units, inputs=inputs, held=held
            )
            self._fill(run, self._table[: self._count, :, lane], lane)
            runs.append(run)
        return runs

    def _fill(self, run: RunRecord, table: Array, lane: int) -> None:
        system, column = self._schedule.system, 0

        def take(width: int) -> Array:
            nonlocal column
            column += width
            return table[:, column - 1] if width == 1 else table[:, column - width : column]

        run.signals = {name: take(len(group)) for name, group in system.signals.items()}
        sizes, times = (
            self.peaks.size[:, :, lane].T.tolist(),
            self.peaks.time[:, :, lane].T.tolist(),
        )
        at_samples = self.sample_peaks.size[:, :, lane].T.tolist()
        undefined = self.peaks.undefined[:, lane].tolist()
        for i, limit in enumerate(system.constraints):
            run.constraint_values[limit.name] = take(1)
            run.constraints[limit.name] = ConstraintReport(
                limit.lower,
                limit.upper,
                -sizes[i][0],
                sizes[i][1],
                times[i][0],
                times[i][1],
                -at_samples[i][0],
                at_samples[i][1],
                limit.unit,
                undefined[i],
                float(self.sample_peaks.undefined[i, lane]),
            )
            if undefined[i] < math.inf:
                run.notes.append(
                    f"constraint {limit.name!r} has no value at t = {undefined[i]:.6g} s, and so"
                    " counts as violated"
                )
        governor = system.governor
        if governor is None:
            return
        for i, claim in enumerate(system.surrogates, start=len(system.constraints)):
            side = int(np.argmax(sizes[i]))
            if claim.block not in governor.loop:
                continue
            if undefined[i] < math.inf:
                run.broken_assumptions.append(
                    f"the gap between {system.names[claim.actual]} and its design model has no"
                    f" value at t = {undefined[i]:.4g} s"
                )
            signal = table[:, self._schedule.logged.index(claim.actual)]
            slack = 1e-8 * extent(signal.min(), signal.max()) if len(signal) else 0.0
            if sizes[i][side] > claim.error + slack:
                run.broken_assumptions.append(
                    f"{system.names[claim.actual]} was {sizes[i][side]:.4g} from its design model"
                    f" at t = {times[i][side]:.4g} s, past its error bound of {claim.error:g}"
                )
        for name, value in run.scenario.parameters.items():
            known = system.parameters[name]
            slack = 2e-12 * extent(known.lower, known.upper, 1e-3)
            if not known.lower - slack <= value <= known.upper + slack:
                run.broken_assumptions.append(
                    f"parameter {name!r} is {value:g}, outside [{known.lower:g}, {known.upper:g}]"
                )
        column = self._watched.stop
        run.governor = governor.name
        run.signals[f"{governor.name}.target"] = take(len(governor.v))
        run.signals[f"{governor.name}.fallback"] = take(1)
        run.signals[f"{governor.name}.plan"] = take(governor.plan_size)


def signal_units(system: System) -> dict[str, str]:
    """Declared units, also passed along wires and through blocks that only copy or hold."""
    groups = {**system.signals, **system.input_signals}
    by_symbol = {s: unit for name, unit in system.units.items() for s in groups.get(name, ())}
    copies = [(s, e.expr) for s, e in system.equations.items() if e.expr.is_Symbol]
    if system.governor is not None:
        copies += zip(system.governor.v, system.governor.r, strict=True)
    for pair in [*copies, *reversed(copies), *reversed(copies)]:
        for one, other in (pair, pair[::-1]):
            if other in by_symbol:
                by_symbol.setdefault(one, by_symbol[other])
    units = {name: by_symbol[group[0]] for name, group in groups.items() if group[0] in by_symbol}
    if system.governor is not None and f"{system.governor.name}.v" in units:
        units[f"{system.governor.name}.target"] = units[f"{system.governor.name}.v"]
    return units
