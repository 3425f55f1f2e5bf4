"""Running a launch as native code."""

from __future__ import annotations

import ctypes
import functools
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rgblocks.building.cache import library
from rgblocks.building.structs import Pinned, Struct
from rgblocks.errors import RgblocksError
from rgblocks.governors import Governor
from rgblocks.modeling.expressions import Symbol
from rgblocks.simulation.governing import GovernorJournal, Sensing
from rgblocks.simulation.launch import Launch
from rgblocks.simulation.native.emitter import model_source
from rgblocks.simulation.native.host import Host, StiffError, read
from rgblocks.simulation.native.law import NativeLaw, native_law
from rgblocks.simulation.native.sources import shared_files
from rgblocks.simulation.native.structs import c_enums, c_types, runtime_header
from rgblocks.simulation.outcome import Cause, Failure, Outcome
from rgblocks.simulation.pace import runaway_steps
from rgblocks.simulation.python_printer import ARITHMETIC_ERRORS
from rgblocks.simulation.schedule import Schedule
from rgblocks.simulation.timing import Timing

_CAUSES = {c_enums().get(f"RG_{cause.name}"): cause for cause in Cause}
_EXACT_IN_A_DOUBLE = 2**53
# The runtime offers to stop after about this much of a model's source has been run through.
_TEXT_BETWEEN_POLLS = 20_000_000


@dataclass(frozen=True, eq=False)
class _Template:
    """An rg_run with the settings that many runs share, and what they point to."""

    run: Any
    work_size: int
    sensing: Sensing | None
    pinned: Pinned


class NativeEngine:
    """One schedule, built. The runtime and the laws are libraries of their own, which all
    diagrams share, and a governor's sets are data."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, source, files = schedule, model_source(schedule), shared_files()
        self._runtime = runtime = _runtime(may_slide=bool(schedule.sides))
        runtime.rg_work_size.restype, runtime.rg_past.restype = ctypes.c_size_t, ctypes.c_double
        model = library({**files, "model.c": source}, "model.c")
        self._model = ctypes.addressof(c_types()["rg_model"].in_dll(model, "rg_diagram"))
        self._poll_every = max(1, _TEXT_BETWEEN_POLLS // len(source))
        self._template = functools.lru_cache(maxsize=16)(self._new_template)

    def execute(self, launch: Launch) -> Outcome | None:
        """None if the plant proves stiff."""
        scenario, timing, binding = launch.scenario, launch.timing, launch.binding
        governing = (tuple(binding.symbols), binding.governor) if binding else ()
        template = self._template(timing, *governing)
        run = type(template.run).from_buffer_copy(template.run)
        run.t_end, run.rtol, run.atol = scenario.t_end, scenario.rtol, scenario.atol
        run.checks_stiffness, run.runaway_steps = scenario.solver == "auto", runaway_steps(scenario)
        run.governing.resumes = binding is not None and binding.plan is not None
        if threading.current_thread() is not threading.main_thread():
            run.poll_every = 0  # no signal is handled here, and a poll would wait for the GIL
        work, start = np.zeros(template.work_size), launch.x + launch.d + launch.before
        work[: len(start)] = start
        run.ignores_stops, rows = not launch.heeds_stops, timing.rows + launch.heeds_stops
        t, table = np.empty(rows), np.empty((rows, self._schedule.row_width))
        run.work, run.log_times, run.log = work.ctypes.data, t.ctypes.data, table.ctypes.data
        host, pointer = Host(run, launch), ctypes.byref(run)

        def advance() -> None:
            self._runtime.rg_start(pointer)
            self._runtime.rg_advance(pointer, ctypes.c_double(timing.end))

        host.serving(advance)
        error, host.error = host.error, None
        if isinstance(error, StiffError):
            return None
        if isinstance(error, RgblocksError) or not isinstance(
            error, (*ARITHMETIC_ERRORS, type(None))
        ):
            raise error
        peaks = work[len(start) :][: 10 * len(self._schedule.watched)].reshape(2, -1, 5).copy()
        failed = run.status not in (c_enums()["RG_RUNNING"], c_enums()["RG_STOPPED"])
        return Outcome(
            engine="native",
            t=t[: run.rows],
            table=table[: run.rows],
            peaks=peaks[0],
            sample_peaks=peaks[1],
            journal=_journal(run, template.sensing) if template.sensing else None,
            failure=self._failure(run, error, keep=(host, work)) if failed else None,
            stop=None if failed or run.stop < 0 else run.stop,
        )

    def _failure(self, run: Any, error: BaseException | None, keep: object) -> Failure:
        def past(delay: int, t: float, _memory: object = keep) -> float:
            return float(self._runtime.rg_past(ctypes.byref(run), delay, ctypes.c_double(t)))

        schedule = self._schedule
        return Failure(
            cause=_CAUSES.get(run.status, Cause.RAISED),
            t=run.t,
            x=read(run.x, len(schedule.x_index)),
            d=read(run.d, len(schedule.d_index)),
            row=read(run.row, len(schedule.logged)),
            past=past,
            mode=run.culprit,
            error=error,
        )

    def _new_template(
        self,
        timing: Timing,
        symbols: Sequence[Symbol] = (),
        governor: Callable[[], Governor] | None = None,
    ) -> _Template:
        pinned, run, breakpoints = (
            Pinned(runtime_header()),
            c_types()["rg_run"](),
            self._schedule.breakpoints,
        )
        run.model, run.poll_every, run.max_step = self._model, self._poll_every, timing.max_step
        run.breakpoints, run.breakpoint_count = (
            pinned.table("rg_run", "breakpoints", np.array(breakpoints)),
            len(breakpoints),
        )
        run.clocks = pinned.struct(_clocks(timing))
        sensing = None
        if governor is not None:
            sensing = Sensing(self._schedule, symbols)
            law = native_law(governor(), sensing)
            run.governing = pinned.struct(_governing(sensing, law))
            pinned.keep(law)
        return _Template(run, self._runtime.rg_work_size(ctypes.byref(run)), sensing, pinned)


def _runtime(may_slide: bool) -> Any:
    """What follows sliding modes takes as long to build as all the rest."""
    unit = f'#define MAY_SLIDE {may_slide:d}\n#include "runtime.c"\n'
    return library({**shared_files(), "unit.c": unit}, "unit.c")


def _clocks(timing: Timing) -> Struct:
    count = len(timing.periods)
    exact = max(timing.per_second, timing.last + max(timing.periods)) < _EXACT_IN_A_DOUBLE
    fields: dict[str, Any] = {"count": count, "samples": np.isin(range(count), timing.samples)}
    if exact:
        fields.update(per_second=timing.per_second, last=timing.last)
    fields["periods"] = np.array(timing.periods if exact else [0] * count, dtype=float)
    fields["offsets"] = np.array(timing.offsets if exact else [0] * count, dtype=float)
    return Struct("rg_clocks", fields)


def _governing(sensing: Sensing, law: NativeLaw | None) -> Struct:
    fields: dict[str, Any] = {
        "clock": sensing.clock,
        "states": sensing.states,
        "references": len(sensing.ports.v),
        "estimates": len(sensing.estimated),
        "plan_size": sensing.ports.plan_size,
        "positions": np.array(sensing.positions),
        "replaces": np.array(sensing.replaces),
        "bounds": np.array(sensing.bounds),
    }
    fields.update(law.fields if law else {})
    return Struct("rg_governing", fields)


def _journal(run: Any, sensing: Sensing) -> GovernorJournal:
    journal = GovernorJournal(
        last_tick=run.last_governed,
        fallbacks=int(run.fallbacks),
        first_fallback=run.first_fallback,
        last_fallback=run.last_fallback,
    )
    if run.limited_at < math.inf:
        width = len(sensing.ports.v)
        values = read(run.limited_values, 2 * width)
        journal.limited = (run.limited_at, values[:width], values[width:])
    records = read(run.estimate_records, 4 * len(sensing.estimated))
    for i in sorted(range(len(sensing.estimated)), key=lambda i: records[4 * i + 2]):
        t, error = records[4 * i + 2 : 4 * i + 4]
        if t < math.inf:
            journal.wrong_estimates[sensing.estimated[i]] = (t, error, sensing.bounds[i])
    return journal
