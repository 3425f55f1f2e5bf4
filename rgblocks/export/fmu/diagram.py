"""The FMU of a whole diagram: the native engine's runtime and model, and a host in C."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from rgblocks.building.c_syntax import function
from rgblocks.compiler.compiled import Compiled
from rgblocks.export.c_text import array, string
from rgblocks.export.fmu import c_parts
from rgblocks.export.fmu.contents import Contents
from rgblocks.export.fmu.diagram_variables import DiagramVariables
from rgblocks.export.fmu.draws import disturbance_tables, ziggurats
from rgblocks.export.fmu.governor import GOVERNOR_UNIT, governor_files
from rgblocks.export.fmu.recordings import recording_tables
from rgblocks.export.fmu.starts import start_function
from rgblocks.simulation.governing import Sensing
from rgblocks.simulation.native.emitter import model_source
from rgblocks.simulation.native.sources import shared_files
from rgblocks.simulation.native.structs import c_types
from rgblocks.simulation.pace import runaway_steps
from rgblocks.simulation.scenario import Scenario
from rgblocks.simulation.schedule import Schedule
from rgblocks.simulation.timing import Timing

_STEP_WITHOUT_A_CLOCK = 0.01
_UNITS = {
    "unit_model.c": '#include "model.c"\n#include "fmu_start.c"',
    "unit_runtime.c": """#include "runtime.h"

int rg_serve(rg_run *run, int request);
#define RG_SERVE rg_serve
#include "runtime.c\"""",
}


def diagram_contents(compiled: Compiled) -> Contents:
    system = compiled.system
    recordings = recording_tables(system)
    schedule, variables, clocks = Schedule(system), DiagramVariables(system), system.sample_clocks
    step = float(clocks[0].period) if clocks else _STEP_WITHOUT_A_CLOCK
    # Only the clocks and the solver's defaults are read from this, so any short run will do.
    scenario = Scenario(min([step, *(delay.seconds for delay in system.delays)]))
    timing = Timing.of(schedule, scenario)
    macros = variables.macros | {
        "REFERENCES": len(system.governor.v) if system.governor else 0,
        "CONTINUOUS_STATES": len(schedule.x_index),
        "CLOCKS": len(timing.periods),
        "DISTURBANCES": len(system.noises),
        "WIDEST_DISTURBANCE": max((noise.bounds.width for noise in system.noises), default=1),
        "PIECE_BYTES": f"({2 + 9 * len(system.delays)} * sizeof(double))",
    }
    copies = (f"to->{name} = from->{name};" for name in _pointers(c_types()["rg_run"]))
    reasons = [f"block {stop.block}: {stop.reason}" for stop in system.stops] or [""]
    data = [
        "/* What fmu_diagram_engine.c knows of this diagram. */",
        c_parts.table("tick_times", "clocks", _clocks(schedule, timing)),
        array("outputs_by_cause", np.array(_outputs_by_cause(schedule)), "int"),
        c_parts.table("char *const", "stop_reasons", map(string, reasons)),
        *recordings,
        *disturbance_tables(schedule, variables.references),
        *_description(compiled, schedule, scenario),
        function("static void copy_pointers(rg_run *to, const rg_run *from)", copies),
    ]
    files = {
        **shared_files(),
        **(governor_files(compiled) if system.governor else {}),
        "model.c": model_source(schedule),
        "fmu_start.c": start_function(schedule, variables.references),
        "fmu_ziggurats.h": ziggurats(),
        "fmu_diagram.h": "\n\n".join(data) + "\n",
    }
    units = _UNITS | (GOVERNOR_UNIT if system.governor else {})
    return Contents(variables.all, step, "fmu_diagram_engine.c", macros, False, files, units)


def _clocks(schedule: Schedule, timing: Timing) -> list[str]:
    """The log's clock is the host's, and so is any that follows it."""
    system = schedule.system
    own = [True] * len(schedule.clocks)
    own += [bool(noise.clock or system.sample_clocks) for noise in system.noises] + [False]
    return [
        c_parts.tick_times(Fraction(period, timing.per_second), Fraction(offset, timing.per_second))
        if ticks
        else c_parts.tick_times(Fraction(0))
        for period, offset, ticks in zip(timing.periods, timing.offsets, own, strict=True)
    ]


def _outputs_by_cause(schedule: Schedule) -> list[int]:
    """The row's columns, each after those that it is computed from."""
    order = {symbol: i for i, symbol in enumerate(schedule.system.equations)}
    ranks = [order.get(symbol, -1) for symbol in schedule.logged]
    ranks += [len(order)] * len(schedule.system.constraints)
    return sorted(range(len(ranks)), key=ranks.__getitem__)


def _description(compiled: Compiled, schedule: Schedule, scenario: Scenario) -> list[str]:
    arrays = [array("breakpoints", np.array(schedule.breakpoints))]
    fields = {
        "breakpoints": "breakpoints",
        "breakpoint_count": len(schedule.breakpoints),
        "rtol": scenario.rtol,
        "atol": scenario.atol,
        "max_step": "INFINITY",
        "runaway_steps": runaway_steps(scenario),
    }
    if compiled.system.governor is not None:
        sensing = Sensing(schedule, compiled.loop.symbols)
        sizes = {
            "clock": sensing.clock,
            "states": sensing.states,
            "references": len(sensing.ports.v),
            "estimates": len(sensing.estimated),
            "plan_size": sensing.ports.plan_size,
        }
        tables = {"positions": "int", "replaces": "int", "bounds": "double"}
        arrays += [array(key, getattr(sensing, key), kind) for key, kind in tables.items()]
        fields |= {f"governing.{key}": size for key, size in sizes.items()}
        fields |= {f"governing.{key}": key for key in tables}
    settings = (f"run->{name} = {value};" for name, value in fields.items())
    return [*arrays, function("static void describe_diagram(rg_run *run)", settings)]


def _pointers(struct: Any) -> Iterator[str]:
    for name, kind in struct._fields_:
        if kind is ctypes.c_void_p:
            yield name
        elif issubclass(kind, ctypes.Structure):
            yield from (f"{name}.{inner}" for inner in _pointers(kind))
