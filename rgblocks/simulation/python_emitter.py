"""A schedule as generated Python functions."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from rgblocks.modeling.evaluation import Call
from rgblocks.modeling.expressions import Symbol
from rgblocks.modeling.newton import fixed_point
from rgblocks.modeling.operations import operation_of
from rgblocks.simulation.dense import Array
from rgblocks.simulation.history import History
from rgblocks.simulation.printer import Printer
from rgblocks.simulation.python_printer import (
    ARITHMETIC_ERRORS,
    ARRAY_NAMES,
    SCALAR_NAMES,
    ArrayPrinter,
    PythonPrinter,
)
from rgblocks.simulation.routine import Routine
from rgblocks.simulation.schedule import Schedule


@dataclass(frozen=True)
class Functions:
    """One run's routines. Each takes (t, d, x), except `rates`, which takes (t, d, *x).

    `modes` gives the comparisons' results, and the values that the guarded ones compare. The two
    watches work on arrays, and only the first has its comparisons frozen. Those from `distances`
    on are None unless the system can slide; `decided` turns distances into the modes' results.
    """

    rates: Callable[..., tuple[float, ...]]
    tick: Callable[..., tuple[float, ...]]
    modes: Callable[..., tuple[list[float], list[float]]]
    latch: Callable[..., tuple[()]]
    keep_guesses: Callable[..., tuple[()]]
    stops: Callable[..., tuple[float, ...]]
    taps: Callable[..., tuple[float, ...]]
    arguments: Callable[..., tuple[float, ...]]
    watch: Callable[..., tuple[Array, ...]]
    live_watch: Callable[..., tuple[Array, ...]]
    distances: Callable[..., tuple[float, ...]]
    decided: Callable[[Sequence[float]], list[float]]
    latched: Callable[..., tuple[float, ...]]
    drifts: Callable[..., tuple[float, ...]]
    bends: Callable[..., tuple[float, ...]]
    averaged: Callable[..., tuple[float, ...]]
    restated: Callable[..., tuple[float, ...]]


def untraced_result(calls: Sequence[Call], method: int, element: int, *arguments: float) -> float:
    """One result of untraced code; NaN where it has none, as for traced code."""
    try:
        return math.nan if math.isnan(sum(arguments)) else calls[method](*arguments)[element]
    except ARITHMETIC_ERRORS:
        return math.nan


class PythonProgram:
    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._code = compile("\n".join(self._source()), "<rgblocks>", "exec")
        watches = [
            *self._function("watch(t, d, x)", schedule.watch, ArrayPrinter(schedule, frozen=True)),
            *self._function("live_watch(t, d, x)", schedule.watch, ArrayPrinter(schedule)),
        ]
        self._watch_code = compile("\n".join(watches), "<rgblocks>", "exec")

    def bind(
        self,
        calls: Sequence[Call],
        command: Callable[..., float] | None,
        history: History | None,
    ) -> Functions:
        """The functions, tied to one run's untraced code, governor and delay history."""

        def call(method: int, element: int, *arguments: float) -> float:
            return untraced_result(calls, method, element, *arguments)

        past = history.past if history else None
        scope = {**SCALAR_NAMES, "call": call, "command": command, "past": past}

        @functools.lru_cache(maxsize=8)
        def solved(loop: int, count: int, given: tuple[float, ...]) -> list[float] | None:
            arguments, expansion = given[count:], scope[f"loop{loop}"]
            if not math.isfinite(sum(arguments)):
                return None
            size = max(map(abs, arguments), default=0.0)
            return fixed_point(functools.partial(expansion, arguments), given[:count], size)

        def root(loop: int, count: int, element: int, *given: float) -> float:
            found = solved(loop, count, tuple(map(float, given)))
            return math.nan if found is None else found[element]

        scope["root"] = root
        scope["past_slope"] = history.past_slope if history else None
        exec(self._code, scope)
        arrays = {**ARRAY_NAMES, "call": np.vectorize(call, otypes=[float])}
        arrays["root"] = np.vectorize(root, otypes=[float])
        arrays["past"] = past and np.vectorize(past, otypes=[float])
        exec(self._watch_code, arrays)
        both: dict[str, Any] = defaultdict(lambda: None, {**scope, **arrays})
        return Functions(**{entry.name: both[entry.name] for entry in fields(Functions)})

    def _source(self) -> list[str]:
        schedule = self._schedule
        live, frozen = PythonPrinter(schedule), PythonPrinter(schedule, frozen=True)
        states = "".join(f", {live(symbol)}" for symbol in schedule.x_index)
        lines = []
        for i, body in enumerate(schedule.loops):
            steps, found = PythonPrinter(schedule).in_loop(body)
            lines += [f"def loop{i}(a, z):", *(f"    {name} = {value}" for name, value in steps)]
            lines.append(f"    return {', '.join(found)}")
        for header, routine in (
            (f"rates(t, d{states})", schedule.rates),
            ("taps(t, d, x)", schedule.taps),
        ):
            lines += self._function(header, routine, frozen)
            if schedule.modes:
                # A frozen branch may be taken a little past its domain, as in sqrt(max(x, 0)).
                lines[-1] = f"    return found if (w := sum(found)) == w else live_{header}"
                lines += self._function(f"live_{header}", routine, live)
        lines += self._function("arguments(t, d, x)", schedule.arguments, frozen)
        lines += self._function("latch(t, d, x)", schedule.latch, live)
        lines += self._function("keep_guesses(t, d, x)", schedule.keep_guesses, live)
        lines += self._function("stops(t, d, x)", schedule.stops, live)
        lines += self._function("tick(t, d, x, on)", schedule.tick, live)
        lines += self._function("modes(t, d, x)", schedule.compared, live)
        numbered = list(enumerate(schedule.modes))
        results = ", ".join(live.applied(operation_of(m), [f"found[{i}]"]) for i, m in numbered)
        guards = ", ".join(f"found[{i}]" for i, mode in numbered if mode in schedule.guarded)
        lines[-1] = f"    return [{results}], [{guards}]"
        if schedule.sides:
            lines += ["def decided(found):", f"    return [{results}]"]
            lines += self._function("restated(t, d, x)", schedule.restated, live)
        for name, routine in schedule.sides.items():
            lines += self._function(f"{name}(t, d, x)", routine, frozen)
        return lines

    def _function(self, header: str, routine: Routine, printer: Printer) -> list[str]:
        schedule, body = self._schedule, []

        def place(symbol: Symbol) -> str:
            return "{}[{}]".format(*schedule.place(symbol))

        for symbol in routine.loads:
            if symbol in schedule.delay_index:
                body.append(f"{printer(symbol)} = past({schedule.delay_index[symbol]}, t)")
            elif symbol in schedule.d_index or "rates" not in header:
                body.append(f"{printer(symbol)} = {place(symbol)}")
        for step in routine.steps:
            line = f"{printer(step.symbol)} = {printer(step.expr)}"
            held = step.clock is not None
            body.append(f"if on[{step.clock}]: {place(step.symbol)} = {line}" if held else line)
        body.append(f"found = ({''.join(f'{printer(result)}, ' for result in routine.results)})")
        for store in routine.stores:
            line = f"{place(store.symbol)} = {printer(store.expr)}"
            body.append(line if store.clock is None else f"if on[{store.clock}]: {line}")
        return [f"def {header}:", *(f"    {line}" for line in body), "    return found"]
