"""A schedule as C99: one unit that describes itself to the runtime as an rg_model."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from rgblocks.building.c_syntax import defines, function, number
from rgblocks.modeling.expressions import Floor, Symbol
from rgblocks.modeling.operations import Operation, operation_of
from rgblocks.simulation.printer import Printer
from rgblocks.simulation.routine import Routine
from rgblocks.simulation.schedule import Schedule

_PREAMBLE = """#include "functions.h"

#ifdef __GNUC__ /* a frozen comparison does not read what it compares */
#pragma GCC diagnostic ignored "-Wunused-variable"
#endif"""


class CPrinter(Printer):
    """Its source needs functions.h, and `run`."""

    def template(self, operation: Operation) -> str:
        return operation.c

    def number(self, value: float) -> str:
        return f"({number(float(value))})"

    def choice(self, test: str, chosen: str, other: str) -> str:
        return f"{test} ? {chosen} : {other}"

    def call(self, method: int, element: int, arguments: list[str]) -> str:
        return f"run->call(run, {method}, {element}, {len(arguments)}, {_literal(arguments)})"

    def root(self, loop: int, unknowns: int, element: int, given: list[str]) -> str:
        return f"loop_root(loop{loop}, {unknowns}, {element}, {len(given)}, {_literal(given)})"

    def slope(self, delay: int, time: str) -> str:
        return f"delayed_slope(run, {delay}, {time})"

    def command(self, element: int, inputs: list[str]) -> str:
        return f"run->command(run, {element}, {_literal(inputs)})"


def model_source(schedule: Schedule) -> str:
    live, frozen = CPrinter(schedule), CPrinter(schedule, frozen=True)
    parts = [_PREAMBLE]

    def add(name: str, routine: Routine, printer: Printer, ending: str = "") -> None:
        body = [*_statements(schedule, routine, printer), *filter(None, [ending])]
        parts.append(_function(name, body))

    if schedule.loops:
        parts += ['#include "newton.h"', *(_loop(schedule, i) for i in range(len(schedule.loops)))]
        add("keep_guesses", schedule.keep_guesses, live)
    for name, routine in (("rates", schedule.rates), ("taps", schedule.taps)):
        ending = ""
        if schedule.modes:
            # A frozen branch may be taken a little past its domain, as in sqrt(max(x, 0)).
            add(f"live_{name}", routine, live)
            ending = (
                f"if (any_missing(found, {len(routine.results)})) live_{name}(run, t, x, found);"
            )
        add(name, routine, frozen, ending)
    add("arguments", schedule.arguments, frozen)
    add("compared", schedule.compared, live)
    add("watch", schedule.watch, CPrinter(schedule, frozen=True, kinks=False))
    if schedule.modes:
        add("live_watch", schedule.watch, live)
    add("latch", schedule.latch, live)
    add("stopping", schedule.stops, live)
    add("tick", schedule.tick, live)
    for name, routine in schedule.sides.items():
        add(name, routine, frozen)
    if schedule.sides:
        add("restated", schedule.restated, live)
        parts.append(_surfaces(schedule))
    decisions = [live.applied(operation_of(m), [f"x[{i}]"]) for i, m in enumerate(schedule.modes)]
    parts.append(_function("decided", [f"found[{i}] = {d};" for i, d in enumerate(decisions)]))
    if schedule.x_index:
        sizes = {"STATES": len(schedule.x_index), "DENSE": int(schedule.is_dense)}
        sizes["SLIDES"] = int(bool(schedule.sides))
        parts += [defines(sizes), '#include "runge_kutta.c"']
    return "\n\n".join([*parts, _description(schedule)]) + "\n"


def _function(name: str, body: Iterable[str]) -> str:
    header = f"static inline void {name}(rg_run *run, double t, const double *x, double *found)"
    lines = ["double *d = run->d;", "(void)t, (void)x, (void)found;", *body]
    return function(header, lines)


def _loop(schedule: Schedule, index: int) -> str:
    steps, results = CPrinter(schedule).in_loop(schedule.loops[index])
    lines = ["(void)a;", *(f"double {name} = {value};" for name, value in steps)]
    lines += [f"found[{i}] = {result};" for i, result in enumerate(results)]
    header = f"static void loop{index}(const double *a, const double *z, double *found)"
    return function(header, lines)


def _statements(schedule: Schedule, routine: Routine, printer: Printer) -> list[str]:
    def place(symbol: Symbol) -> str:
        return "{}[{}]".format(*schedule.place(symbol))

    lines = []
    for symbol in routine.loads:
        if (delay := schedule.delay_index.get(symbol)) is None:
            value = place(symbol)
        else:
            value = f"delayed(run, {delay}, {number(schedule.system.delays[delay].seconds)}, t)"
        lines.append(f"double {printer(symbol)} = {value};")
    for step in routine.steps:
        line = f"{printer(step.symbol)} = {printer(step.expr)};"
        if step.clock is None:
            lines.append(f"double {line}")
        else:
            lines.append(f"if (run->on[{step.clock}]) {place(step.symbol)} = {line}")
    lines += [f"found[{i}] = {printer(result)};" for i, result in enumerate(routine.results)]
    for store in routine.stores:
        line = f"run->{place(store.symbol)} = {printer(store.expr)};"
        lines.append(line if store.clock is None else f"if (run->on[{store.clock}]) {line}")
    return lines


def _description(schedule: Schedule) -> str:
    sizes = {
        "states": len(schedule.x_index),
        "slots": len(schedule.d_index),
        "modes": len(schedule.modes),
        "features": len(schedule.features),
        "delays": len(schedule.delay_index),
        "logged": len(schedule.logged),
        "watched": len(schedule.watched),
        "watch_varies": int(schedule.watch_varies),
        "latches": len(schedule.latched),
        "resets": int(schedule.resets),
        "stops": len(schedule.system.stops),
    }
    guarded = set(schedule.guarded)
    whole = {
        "tap_states": schedule.states_read_by(schedule.taps),
        "argument_states": schedule.states_read_by(schedule.arguments),
        "compared_states": schedule.states_read_by(schedule.compared),
        "watch_states": schedule.states_read_by(schedule.watch),
        "guards": [
            (2 if isinstance(m, Floor) else 1) if m in guarded else 0 for m in schedule.modes
        ],
    }
    real = {
        "strides": [feature.stride for feature in schedule.features],
        "growths": [feature.growth for feature in schedule.features],
        "lags": [delay.seconds for delay in schedule.system.delays],
    }
    names = [
        "rates",
        "taps",
        "arguments",
        "compared",
        "decided",
        "watch",
        "latch",
        "tick",
        "stopping",
    ]
    names += ["live_watch"] if schedule.modes else []
    names += ["keep_guesses"] if schedule.loops else []
    names += ["attempt"] if schedule.x_index else []
    lines = [
        f"static const double {k}[] = {_braced(map(number, v or [0]))};" for k, v in real.items()
    ]
    fields = {**sizes, **{name: name for name in (*names, *real)}}
    fields["surfaces"] = "&surfaces" if schedule.sides else "NULL"
    return "\n".join([*lines, _struct("const rg_model rg_diagram", fields, whole)])


def _surfaces(schedule: Schedule) -> str:
    count, places = len(schedule.x_index), [schedule.place(s.symbol) for s in schedule.latched]
    fields = {
        "capacity": schedule.surfaces.capacity,
        "velocity": schedule.first_velocity,
        "roots": len(schedule.surfaces.rooted),
        "means": len(schedule.surfaces.averaged),
        "column_count": len(schedule.restated_columns),
        "watch_slides": int(schedule.watch_slides),
        **{name: name for name in (*schedule.sides, "restated")},
    }
    whole = {
        "states": list(range(count)),
        "moving": schedule.surfaces.moving,
        "rooted": schedule.surfaces.rooted,
        "columns": schedule.restated_columns,
        "latch_places": [i if array == "x" else count + i for array, i in places],
    }
    return _struct("static const rg_surfaces surfaces", fields, whole)


def _struct(header: str, fields: Mapping[str, object], lists: Mapping[str, list[int]]) -> str:
    """Each of the `lists` is a field too, and ends with -1."""
    lines = [f"static const int {k}[] = {_braced(map(str, [*v, -1]))};" for k, v in lists.items()]
    named = {**fields, **{name: name for name in lists}}
    return "\n".join(
        [*lines, "", f"{header} = {{", *(f"    .{k} = {v}," for k, v in named.items()), "};"]
    )


def _braced(items: Iterable[str]) -> str:
    return f"{{{', '.join(items)}}}"


def _literal(items: list[str]) -> str:
    return f"(const double[]){_braced(items)}"
