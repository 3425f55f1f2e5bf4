"""The governor's part of an FMU, and the FMU of the governor alone."""

from __future__ import annotations

from collections.abc import Sequence

from rgblocks.compiler.compiled import Compiled
from rgblocks.compiler.reference import initial_reference
from rgblocks.export.c_code import governor_source
from rgblocks.export.fmu import c_parts
from rgblocks.export.fmu.contents import Contents, Variable, Variables, elements
from rgblocks.modeling.start import initial_state
from rgblocks.simulation.recording import signal_units

GOVERNOR_UNIT = {"unit_governor.c": '#include "governor.c"'}


def governor_files(compiled: Compiled) -> dict[str, str]:
    """The exported C, under a prefix that parts its names from the runtime's."""
    files = governor_source(compiled, "rg_gov")
    return {name: files[name] for name in ("governor.c", "governor.h")}


def add_status(
    variables: Variables, owner: str, width: int, unit: str, inputs: Sequence[int]
) -> None:
    """The outputs that follow v in a decision."""
    outputs = [
        (name, "The safe steady command nearest to r", unit)
        for name in elements(f"{owner}target", width)
    ]
    outputs.append((f"{owner}fallback", "1 while the governor reports a fallback, else 0", ""))
    for name, about, own in outputs:
        variables.add(Variable(name, "output", about, unit=own, discrete=True, inputs=inputs))


def governor_contents(compiled: Compiled) -> Contents:
    ports, system, loop = compiled.ports, compiled.system, compiled.loop
    files, units, variables = governor_files(compiled), signal_units(system), Variables()
    unit, width = units.get(f"{ports.name}.v", ""), len(ports.v)
    errors = {
        symbol: bound
        for name, bounds in ports.block.estimate_bounds.items()
        for symbol, bound in zip(system.state_groups[name], bounds.upper, strict=True)
    }
    macros: dict[str, object] = {"REFERENCES": width, "FIRST_X": len(variables)}
    starts = initial_state(system, loop.symbols).tolist()
    for i, (symbol, name, start) in enumerate(zip(loop.symbols, loop.states, starts, strict=True)):
        about = f"{name}, to within {errors[symbol]:g}" if symbol in errors else name
        own = units.get(name.partition("[")[0], "")
        variables.add(Variable(f"x[{i}]", "input", about, start=start, unit=own))
    macros["FIRST_R"] = len(variables)
    for name, start in zip(elements("r", width), initial_reference(system).tolist(), strict=True):
        variables.add(Variable(name, "input", "The reference", start=start, unit=unit))
    macros["FIRST_OUTPUT"], inputs = len(variables), range(1, len(variables))
    for name in elements("v", width):
        about = "The command, to be held until the next sample"
        variables.add(Variable(name, "output", about, unit=unit, discrete=True, inputs=inputs))
    add_status(variables, "", width, unit, inputs)
    macros["SAMPLE_CLOCK"] = c_parts.tick_times(ports.clock.period)
    step = float(ports.clock.period)
    return Contents(variables, step, "fmu_governor_engine.c", macros, True, files, GOVERNOR_UNIT)
