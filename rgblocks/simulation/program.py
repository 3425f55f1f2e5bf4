"""The flat system as generated Python functions.

Continuous states live in a list `x`. Everything that is constant between events (parameters,
sampled states, held signals, disturbances, frozen comparisons) lives in a list `d`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from rgblocks.modeling.expressions import TIME, Clip, Expr, External, Jump, Max, Opaque, Symbol
from rgblocks.modeling.system import System
from rgblocks.simulation.features import Feature, domain_edges, features_in, phases_in
from rgblocks.simulation.python_printer import (
    ARITHMETIC_ERRORS,
    ARRAY_NAMES,
    SCALAR_NAMES,
    Printer,
    kink_conditions,
)


@dataclass(frozen=True)
class Functions:
    """One run's functions. Each takes (t, d, x), except `rates`, which takes (t, d, *x).

    `modes` gives the comparisons' results, and the values that the `guarded` ones compare.
    """

    rates: Callable[..., tuple[Any, ...]]
    tick: Callable[..., tuple[Any, ...]]
    modes: Callable[..., tuple[list[Any], list[float]]]
    latch: Callable[..., None]
    taps: Callable[..., tuple[Any, ...]]
    features: Callable[..., tuple[float, ...]]
    watch: Callable[..., tuple[Any, ...]]
    live_watch: Callable[..., tuple[Any, ...]]


def _is_straight(expr: Expr, varying: set[Symbol]) -> bool:
    if expr.free_symbols & varying != {TIME} or expr.has(Opaque):
        return False
    return TIME not in sympy.diff(expr, TIME).free_symbols


class Program:
    """Generated code for one system. With `lanes`, every value is an array over many runs."""

    def __init__(self, system: System, lanes: bool = False) -> None:
        self.system, self.lanes = system, lanes
        self.continuous = [state for state in system.states if state.derivative is not None]
        self.latched = [state for state in system.states if state.latch is not None]
        self.x_index = {state.symbol: i for i, state in enumerate(self.continuous)}
        self.watched = [constraint.expr for constraint in system.constraints]
        self.watched += [surrogate.actual - surrogate.model for surrogate in system.surrogates]
        self.logged = [symbol for group in system.signals.values() for symbol in group]
        clocks = {e.clock for e in system.equations.values()} | {s.clock for s in system.states}
        self.clocks = sorted(clock for clock in clocks if clock is not None)
        self._order = {symbol: i for i, symbol in enumerate(system.equations)}
        self._delays = {delay.symbol: i for i, delay in enumerate(system.delays)}
        self._find_modes()
        slots = [
            *system.parameters.values(),
            *(state.symbol for state in system.states if state.derivative is None),
            *(symbol for symbol, equation in system.equations.items() if equation.clock),
            *(symbol for noise in system.noises for symbol in noise.symbols),
            *self.modes,
        ]
        self.d_index = {slot: i for i, slot in enumerate(slots)}
        self.first_mode = len(slots) - len(self.modes)
        self._live = {p: f"p{self.d_index[p]}" for p in system.parameters.values()}
        self._frozen = self._live | {mode: f"d[{self.d_index[mode]}]" for mode in self.modes}
        needs = system.needed_by(self.watched)
        self.watch_states = [i for symbol, i in self.x_index.items() if symbol in needs]
        self.watch_slots = [i for s, i in self.d_index.items() if s in needs or s in self.modes]
        self.watch_varies = bool(needs & {TIME, *self.x_index, *self._delays})
        self.batchable &= not system.untraced and not needs & self._delays.keys()
        self._code = compile(self._source(), "<rgblocks>", "exec")
        watch = self._returning("watch(t, d, x)", self.watched, Printer(self._frozen, True))
        watch += self._returning("live_watch(t, d, x)", self.watched, Printer(self._live, True))
        self._watch_code = compile("\n".join(watch), "<rgblocks>", "exec")

    def bind(
        self,
        calls: Sequence[Callable[..., Any]],
        command: Callable[..., Any] | None,
        past: Callable[[int, float], Any] | None,
    ) -> Functions:
        """The functions, tied to one run's untraced code, governor and delay history."""

        def call(method: int, element: int, *arguments: float) -> Any:
            try:
                return (
                    math.nan if math.isnan(sum(arguments)) else calls[method](*arguments)[element]
                )
            except ARITHMETIC_ERRORS:
                return math.nan

        names = ARRAY_NAMES if self.lanes else SCALAR_NAMES
        scope = {**names, "call": call, "command": command, "past": past}
        exec(self._code, scope)
        arrays = {**ARRAY_NAMES, "call": np.vectorize(call, otypes=[float])}
        arrays["past"] = past and np.vectorize(past, otypes=[float])
        exec(self._watch_code, arrays)
        own = [scope[name] for name in ("rates", "tick", "modes", "latch", "taps", "features")]
        return Functions(*own, watch=arrays["watch"], live_watch=arrays["live_watch"])  # type: ignore[misc]

    def _find_modes(self) -> None:
        """The comparisons that can switch while time flows, and the block of each."""
        system = self.system
        used: list[tuple[str, Expr]] = [(s.block, s.derivative) for s in self.continuous]
        used += [(state.block, state.latch) for state in self.latched]
        used += [(delay.block, delay.source) for delay in system.delays]
        needs = system.needed_by([*(expr for _, expr in used), *self.watched])
        varying = {TIME, *self.x_index, *self._delays}
        for symbol, equation in system.equations.items():
            if equation.clock is None and symbol in needs:
                used.append((equation.block, equation.expr))
                reads = equation.expr.free_symbols
                if reads & varying:
                    varying.add(symbol)
        owners = [limit.name for limit in system.constraints] + [s.block for s in system.surrogates]
        judged = list(zip(owners, self.watched, strict=True))
        used += judged
        self.flows_untraced = any(expr.has(External) for _, expr in used)
        self.features = self._features([expr for _, expr in used], varying)
        self.modes: dict[Expr, str] = {}
        self.batchable = not self.latched and not self.features
        for block, expr in used:
            for part in sorted(expr.atoms(Jump, Max, Clip), key=str):
                for condition in kink_conditions(part) or (part,):
                    if not condition.free_symbols & varying:
                        continue
                    shared = condition.free_symbols == {TIME}
                    if isinstance(part, Jump) and not shared:
                        self.batchable = False
                    # Runs in one batch share their steps, so they cannot stop at each one's kink.
                    if shared or not self.lanes:
                        self.modes.setdefault(condition, block)
        # A stop at the edge of a function's domain shows even a brief lack of a value.
        for block, expr in judged + self._flowing_behind(self.watched):
            for edge in () if expr.has(External) else domain_edges(expr):
                if edge.free_symbols & varying:
                    self.modes.setdefault(edge, block)
                    self.batchable = False
        # Only a straight line in time is sure not to cross over and back between two looks.
        self.guarded = [mode for mode in self.modes if not _is_straight(mode.args[0], varying)]
        needs = system.needed_by(self.modes)
        self.mode_states = [i for symbol, i in self.x_index.items() if symbol in needs]

    def _flowing_behind(self, targets: Iterable[Expr]) -> list[tuple[str, Expr]]:
        needs, equations = self.system.needed_by(targets), self.system.equations
        return [(e.block, e.expr) for s, e in equations.items() if s in needs and e.clock is None]

    def _features(self, used: Sequence[Expr], varying: set[Symbol]) -> list[Feature]:
        found = [feature for expr in used for feature in features_in(expr)]
        inside = [feature.argument for feature in found]
        inside += [expr for _, expr in self._flowing_behind(inside)]
        found += [phase for expr in inside for phase in phases_in(expr)]
        return [f for f in dict.fromkeys(found) if f.argument.free_symbols & varying]

    def _source(self) -> str:
        live, frozen = Printer(self._live, self.lanes), Printer(self._frozen, self.lanes)
        states = "".join(f", {symbol}" for symbol in self.x_index)
        rates = [state.derivative for state in self.continuous]
        lines = []
        for header, targets in (
            (f"rates(t, d{states})", rates),
            ("taps(t, d, x)", [delay.source for delay in self.system.delays]),
        ):
            lines += self._returning(header, targets, frozen)
            if self.modes and not self.lanes:
                # A frozen branch may be taken a little past its domain, as in sqrt(max(x, 0)).
                lines[-1] = lines[-1].replace("return", "found =")
                lines += [f"    return found if (w := sum(found)) == w else live_{header}"]
                lines += self._returning(f"live_{header}", targets, live)
        lines += self._returning("features(t, d, x)", [f.argument for f in self.features], frozen)
        lines += [*self._modes(live), "def latch(t, d, x):"]
        lines += self._prelude([state.latch for state in self.latched], live, True)
        lines += [f"    {self._place(s.symbol)} = {live(s.latch)}" for s in self.latched]
        return "\n".join([*lines, "    return", *self._tick(live)])

    def _modes(self, printer: Printer) -> list[str]:
        lines = ["def modes(t, d, x):", *self._prelude(self.modes, printer, True)]
        results, guards = [], []
        for i, mode in enumerate(self.modes):
            (compared,) = mode.args
            result = Printer({compared: f"g{i}"}, self.lanes)(mode)
            lines += [f"    g{i} = {printer(compared)}; m{i} = {result}"]
            results.append(f"m{i}")
            guards += [f"g{i}"] * (mode in self.guarded)
        return [*lines, f"    return [{', '.join(results)}], [{', '.join(guards)}]"]

    def _place(self, symbol: Symbol) -> str:
        if symbol in self.x_index:
            return f"x[{self.x_index[symbol]}]"
        return f"d[{self.d_index[symbol]}]"

    def _loads(self, needs: set[Symbol], load_states: bool) -> list[str]:
        lines = []
        for symbol in sorted(needs - {TIME}, key=str):
            if symbol in self._delays:
                lines.append(f"    {symbol} = past({self._delays[symbol]}, t)")
            elif symbol in self.d_index or (load_states and symbol in self.x_index):
                lines.append(f"    {self._live.get(symbol, symbol)} = {self._place(symbol)}")
        return lines

    def _prelude(self, targets: Iterable[Expr], printer: Printer, load_states: bool) -> list[str]:
        """The lines that compute what `targets` read, between ticks."""
        needs = self.system.needed_by(targets)
        lines = self._loads(needs, load_states)
        for symbol in sorted(needs & self._order.keys(), key=self._order.__getitem__):
            equation = self.system.equations[symbol]
            if equation.clock is None:
                lines.append(f"    {symbol} = {printer(equation.expr)}")
        return lines

    def _returning(self, header: str, targets: Sequence[Expr], printer: Printer) -> list[str]:
        prelude = self._prelude(targets, printer, load_states=header.endswith(" x)"))
        results = "".join(f"{printer(target)}, " for target in targets)
        return [f"def {header}:", *prelude, f"    return ({results})"]

    def _tick(self, printer: Printer) -> list[str]:
        """Sample and evaluate in dependency order, take the log's row, then update."""
        system = self.system
        updated = [state for state in system.states if state.update is not None]
        row = [*self.logged, *self.watched]
        needs = system.needed_by([*row, *system.equations, *(s.update for s in updated)], True)
        flags = {clock: f"on[{i}]" for i, clock in enumerate(self.clocks)}
        lines = ["def tick(t, d, x, on):", *self._loads(needs, True)]
        for symbol, equation in system.equations.items():
            value = printer(equation.expr)
            if equation.clock is None:
                lines.append(f"    {symbol} = {value}")
            else:
                place = self._place(symbol)
                lines.append(f"    if {flags[equation.clock]}: {symbol} = {place} = {value}")
        lines.append(f"    row = ({''.join(f'{printer(item)}, ' for item in row)})")
        for state in updated:
            assert state.clock is not None
            place = self._place(state.symbol)
            lines.append(f"    if {flags[state.clock]}: {place} = {printer(state.update)}")
        return [*lines, "    return row"]
