"""A run's values at t = 0 as C, for the parameters that a host sets. It repeats `Launch`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from rgblocks.building.c_syntax import function, number
from rgblocks.export.fmu.contents import UNSET
from rgblocks.export.fmu.diagram_variables import late_signals
from rgblocks.modeling.expressions import Symbol, ordered_symbols
from rgblocks.simulation.native.emitter import CPrinter
from rgblocks.simulation.schedule import Schedule


def start_function(schedule: Schedule, references: Mapping[Symbol, int]) -> str:
    """It follows model.c, whose algebraic loops it may call."""
    header = "void rg_set_start(rg_run *run, const double *values)"
    body = ["const double *d = run->d;", "(void)values;", *_statements(schedule, references)]
    return f"#define UNSET {UNSET}\n\n{function(header, body)}\n"


def _statements(schedule: Schedule, references: Mapping[Symbol, int]) -> Iterator[str]:
    system, printed = schedule.system, CPrinter(schedule)

    def place(symbol: Symbol) -> str:
        return "run->{}[{}]".format(*schedule.place(symbol))

    def given(symbol: Symbol) -> str:
        return f"values[{references[symbol]}]"

    for parameter in system.parameters.values():
        yield f"const double {printed(parameter)} = {given(parameter)};"
        yield f"{place(parameter)} = {printed(parameter)};"
    for state in system.states:
        value, scale = given(state.symbol), system.scales.get(state.symbol)
        scaled = value if scale is None else f"{value} * {printed(scale)}"
        yield f"{place(state.symbol)} = {value} == UNSET ? {printed(state.initial)} : {scaled};"
    for i, delay in enumerate(system.delays):
        yield f"run->before[{i}] = {printed(delay.before)};"
    owners = {state.symbol: state.block for state in system.states}
    for noise in system.noises:
        for symbol, centre in zip(noise.symbols, noise.bounds.centre, strict=True):
            owners[symbol] = noise.block
            yield f"{place(symbol)} = {number(centre)};"
    for symbol in late_signals(system):
        equation, value = system.equations[symbol], given(symbol)
        yield "{"
        # Nothing has been sampled yet, so what comes from other blocks reads 0.
        for read in ordered_symbols(equation.expr):
            if read not in system.parameters.values():
                known = place(read) if owners.get(read) == equation.block else "0"
                yield f"    const double {printed(read)} = {known};"
        yield f"    const double found = {printed(equation.expr)};"
        yield f"    {place(symbol)} = {value} != UNSET ? {value} : isfinite(found) ? found : 0;"
        yield "}"
        owners[symbol] = equation.block
