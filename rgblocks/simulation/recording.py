"""From an engine's outcome to the record of a run, with its verdicts."""

from __future__ import annotations

import math
from collections.abc import Iterator

import sympy

from rgblocks.modeling.system import System
from rgblocks.simulation.launch import Launch
from rgblocks.simulation.motion import extent
from rgblocks.simulation.outcome import Outcome
from rgblocks.simulation.run import STOPPED, ConstraintReport, RunRecord
from rgblocks.simulation.schedule import Schedule


class Recorder:
    """Knows the columns of one system's log."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, system = schedule, schedule.system
        signals, governor = system.signals, system.governor
        places = {s: (name, i) for name, group in signals.items() for i, s in enumerate(group)}
        self._inputs = {
            name: [places[s] for s in group] for name, group in system.input_signals.items()
        }
        self._held = [
            name
            for name, group in signals.items()
            if group[0] in system.equations and system.equations[group[0]].clock
        ]
        self._units = signal_units(system)
        self._columns = _columns({name: len(group) for name, group in signals.items()}, 0)
        if governor is not None:
            status = {"target": len(governor.v), "fallback": 1, "plan": governor.plan_size}
            widths = {f"{governor.name}.{name}": width for name, width in status.items()}
            self._columns |= _columns(widths, len(schedule.logged) + len(schedule.watched))

    def record(self, launch: Launch, outcome: Outcome) -> RunRecord:
        system, table = self._schedule.system, outcome.table
        run = RunRecord(
            system.name,
            launch.scenario,
            outcome.t,
            signals={name: table[:, column] for name, column in self._columns.items()},
            units=dict(self._units),
            inputs=dict(self._inputs),
            held=list(self._held),
            engine=outcome.engine,
        )
        if outcome.stop is not None:
            stop = system.stops[outcome.stop]
            run.notes.append(f"{STOPPED}{run.t[-1]:.6g} s by block {stop.block!r}: {stop.reason}")
        peaks, at_samples = outcome.peaks.tolist(), outcome.sample_peaks.tolist()
        for i, limit in enumerate(system.constraints):
            below, above, t_min, t_max, undefined = peaks[i]
            run.constraint_values[limit.name] = table[:, len(self._schedule.logged) + i]
            run.constraints[limit.name] = ConstraintReport(
                lower=limit.lower,
                upper=limit.upper,
                min=-below,
                max=above,
                t_min=t_min,
                t_max=t_max,
                sample_min=-at_samples[i][0],
                sample_max=at_samples[i][1],
                unit=limit.unit,
                t_undefined=undefined,
                t_undefined_at_samples=at_samples[i][4],
            )
            if undefined < math.inf:
                run.notes.append(
                    f"constraint {limit.name!r} has no value at t = {undefined:.6g} s, and so"
                    " counts as violated"
                )
        broken = run.broken_assumptions
        if system.governor is not None:
            run.governor = system.governor.name
            broken += self._broken_claims(outcome)
            broken += _parameters_out_of_range(launch)
        broken += [source.broken for source in launch.sources if source.broken]
        if outcome.journal is not None:
            run.notes += outcome.journal.notes()
            broken += [
                f"the estimate of {system.names[symbol]} was off by {error:.4g} at t = {t:g} s,"
                f" past its bound of {bound:g}"
                for symbol, (t, error, bound) in outcome.journal.wrong_estimates.items()
            ]
        return run

    def _broken_claims(self, outcome: Outcome) -> Iterator[str]:
        system = self._schedule.system
        gaps = outcome.peaks[len(system.constraints) :].tolist()
        for claim, (below, above, *times, undefined) in zip(system.surrogates, gaps, strict=True):
            if system.governor is None or claim.block not in system.governor.loop:
                continue
            name = system.names[claim.actual]
            if undefined < math.inf:
                yield (
                    f"the gap between {name} and its design model has no value at"
                    f" t = {undefined:.4g} s"
                )
            gap, t = (below, times[0]) if below >= above else (above, times[1])
            if gap <= claim.error:
                continue
            signal = outcome.table[:, self._schedule.logged.index(claim.actual)]
            if gap > claim.error + (
                1e-8 * extent(signal.min(), signal.max()) if len(signal) else 0
            ):
                yield (
                    f"{name} was {gap:.4g} from its design model at t = {t:.4g} s, past its error"
                    f" bound of {claim.error:g}"
                )


def _columns(widths: dict[str, int], first: int) -> dict[str, int | slice]:
    found: dict[str, int | slice] = {}
    for name, width in widths.items():
        found[name] = first if width == 1 else slice(first, first + width)
        first += width
    return found


def _parameters_out_of_range(launch: Launch) -> Iterator[str]:
    for name, value in launch.scenario.parameters.items():
        known = launch.schedule.system.parameters[name]
        beyond = max(known.lower - value, value - known.upper)
        if beyond > 0 and beyond > 2e-12 * extent(known.lower, known.upper, 1e-3):
            yield f"parameter {name!r} is {value:g}, outside [{known.lower:g}, {known.upper:g}]"


def signal_units(system: System) -> dict[str, str]:
    """Declared units, also passed along wires and through blocks that only copy or hold."""
    groups = {**system.signals, **system.input_signals}
    by_symbol = {s: unit for name, unit in system.units.items() for s in groups.get(name, ())}
    copies = [(s, e.expr) for s, e in system.equations.items() if isinstance(e.expr, sympy.Symbol)]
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
