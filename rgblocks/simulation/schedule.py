"""What a run computes, in which order, and where it keeps it. No language is spoken here.

Continuous states live in an array `x`. Everything that is constant between events (parameters,
sampled states, held signals, disturbances, frozen comparisons) lives in an array `d`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import cast

import sympy

from rgblocks.modeling.expressions import (
    TIME,
    Clip,
    Expr,
    External,
    Jump,
    Max,
    NonNegative,
    Opaque,
    Positive,
    Symbol,
)
from rgblocks.modeling.system import System
from rgblocks.simulation.features import Feature, domain_edges, features_in, phases_in


@dataclass(frozen=True)
class Assignment:
    """symbol = expr. With a `clock`, a number in `Schedule.clocks`, at its ticks only."""

    symbol: Symbol
    expr: Expr
    clock: int | None = None


@dataclass(frozen=True)
class Routine:
    """Read `loads` from x, d and the delays, compute `steps`, give `results`, then do `stores`."""

    loads: Sequence[Symbol]
    steps: Sequence[Assignment]
    results: Sequence[Expr]
    stores: Sequence[Assignment] = ()


def kink_conditions(expr: Expr) -> tuple[Expr, ...]:
    """The comparisons that choose the branch of a max or a clip."""
    if isinstance(expr, Max):
        return (NonNegative(expr.args[0] - expr.args[1]),)
    if isinstance(expr, Clip):
        value, lower, upper = expr.args
        return tuple(
            Positive(0) if bound.is_infinite else Positive(sign * (value - bound))
            for sign, bound in ((-1, lower), (1, upper))
        )
    return ()


class Schedule:
    """One system, laid out for running.

    `modes` are the comparisons that can switch while time flows, each with its block. They are
    frozen during a step. `watched` are the constraints, then the design models' gaps.
    `variables` are the symbols' names in generated code.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.continuous = [state for state in system.states if state.derivative is not None]
        self.latched = [state for state in system.states if state.latch is not None]
        self.resets = any(state.derivative is not None for state in self.latched)
        self.x_index = {state.symbol: i for i, state in enumerate(self.continuous)}
        self.delay_index = {delay.symbol: i for i, delay in enumerate(system.delays)}
        self.watched = [constraint.expr for constraint in system.constraints]
        self.watched += [surrogate.actual - surrogate.model for surrogate in system.surrogates]
        self.logged = [symbol for group in system.signals.values() for symbol in group]
        clocks = {e.clock for e in system.equations.values()} | {s.clock for s in system.states}
        self.clocks = sorted(clock for clock in clocks if clock is not None)
        self._find_events()
        slots = [
            *system.parameters.values(),
            *(state.symbol for state in system.states if state.derivative is None),
            *(symbol for symbol, equation in system.equations.items() if equation.clock),
            *(symbol for noise in system.noises for symbol in noise.symbols),
            *self.modes,
        ]
        self.d_index = {slot: i for i, slot in enumerate(slots)}
        self.first_mode = len(slots) - len(self.modes)
        symbols = [*self.x_index, *slots[: self.first_mode], *self.delay_index, *system.equations]
        self.variables = {TIME: "t", **{s: f"s{i}" for i, s in enumerate(dict.fromkeys(symbols))}}

        self.rates = self._between_ticks(
            [s.derivative for s in self.continuous if s.derivative is not None]
        )
        self.taps = self._between_ticks([delay.source for delay in system.delays])
        self.arguments = self._between_ticks([feature.argument for feature in self.features])
        self.compared = self._between_ticks([mode.args[0] for mode in self.modes])
        self.watch = self._between_ticks(self.watched)
        self.stops = self._between_ticks([_is_not_zero(stop.symbol) for stop in system.stops])
        latches = [Assignment(s.symbol, s.latch) for s in self.latched if s.latch is not None]
        self.latch = self._between_ticks([], latches)
        self.tick = self._tick()
        self.watch_varies = bool(
            system.needed_by(self.watched) & {TIME, *self.x_index, *self.delay_index}
        )
        # Whether anything looks inside the steps, which then need their polynomials.
        self.is_dense = bool(self.watch_varies or self.modes or self.features or system.delays)
        blocks, governor = system.blocks.values(), system.governor
        self.breakpoints = sorted({float(t) for block in blocks for t in block.breakpoints})
        self.row_width = len(self.logged) + len(self.watched)
        self.row_width += len(governor.v) + 1 + governor.plan_size if governor else 0

    def states_read_by(self, routine: Routine) -> list[int]:
        return sorted(self.x_index[symbol] for symbol in routine.loads if symbol in self.x_index)

    def place(self, symbol: Symbol) -> tuple[str, int]:
        """The array that holds a state, a held signal or a mode, and where."""
        if symbol in self.x_index:
            return "x", self.x_index[symbol]
        return "d", self.d_index[symbol]

    def _find_events(self) -> None:
        system = self.system
        owners = [limit.name for limit in system.constraints] + [s.block for s in system.surrogates]
        judged = list(zip(owners, self.watched, strict=True))
        used = [(s.block, s.derivative) for s in self.continuous if s.derivative is not None]
        used += [(s.block, s.latch) for s in self.latched if s.latch is not None]
        used += [(delay.block, delay.source) for delay in system.delays]
        used += [(stop.block, _is_not_zero(stop.symbol)) for stop in system.stops]
        used += self._flowing_behind([*(expr for _, expr in used), *self.watched]) + judged
        varying = {TIME, *self.x_index, *self.delay_index}
        for symbol, equation in system.equations.items():
            if equation.clock is None and equation.expr.free_symbols & varying:
                varying.add(symbol)
        self.flows_untraced = bool(system.untraced) and any(e.has(External) for _, e in used)
        self.features = self._features([expr for _, expr in used], varying)
        self.modes: dict[Expr, str] = {}
        for block, expr in used:
            for part in sorted(expr.atoms(Jump, Max, Clip), key=str):
                for condition in kink_conditions(part) or (part,):
                    if condition.free_symbols & varying:
                        self.modes.setdefault(condition, block)
        # A stop at the edge of a function's domain shows even a brief lack of a value.
        for block, expr in judged + self._flowing_behind(self.watched):
            for edge in () if expr.has(External) else domain_edges(expr):
                if edge.free_symbols & varying:
                    self.modes.setdefault(edge, block)
        # Only a straight line in time is sure not to cross over and back between two looks.
        self.guarded = [mode for mode in self.modes if not _is_straight(mode.args[0], varying)]

    def _flowing_behind(self, targets: Iterable[Expr]) -> list[tuple[str, Expr]]:
        needs, equations = self.system.needed_by(targets), self.system.equations
        return [(e.block, e.expr) for s, e in equations.items() if s in needs and e.clock is None]

    def _features(self, used: Sequence[Expr], varying: set[Symbol]) -> list[Feature]:
        found = [feature for expr in used for feature in features_in(expr)]
        inside = [feature.argument for feature in found]
        inside += [expr for _, expr in self._flowing_behind(inside)]
        found += [phase for expr in inside for phase in phases_in(expr)]
        return [f for f in dict.fromkeys(found) if f.argument.free_symbols & varying]

    def _loads(self, needs: set[Symbol]) -> list[Symbol]:
        held = cast("Iterable[Symbol]", self.d_index)  # a mode is never among the needs
        return [s for s in (*self.x_index, *held, *self.delay_index) if s in needs]

    def _between_ticks(self, results: list[Expr], stores: Sequence[Assignment] = ()) -> Routine:
        needs = self.system.needed_by([*results, *(store.expr for store in stores)])
        steps = [
            Assignment(symbol, equation.expr)
            for symbol, equation in (self.system.equations.items() if needs else ())
            if symbol in needs and equation.clock is None
        ]
        return Routine(self._loads(needs), steps, results, stores)

    def _tick(self) -> Routine:
        """Sample and evaluate in dependency order, take the log's row, then update."""
        system, row = self.system, [*self.logged, *self.watched]
        number = {clock: i for i, clock in enumerate(self.clocks)}
        steps = [
            Assignment(symbol, equation.expr, number[equation.clock] if equation.clock else None)
            for symbol, equation in system.equations.items()
        ]
        stores = [
            Assignment(state.symbol, state.update, number[state.clock])
            for state in system.states
            if state.update is not None and state.clock is not None
        ]
        needs = system.needed_by([*row, *system.equations, *(s.expr for s in stores)], True)
        return Routine(self._loads(needs), steps, row, stores)


def _is_not_zero(expr: Expr) -> Expr:
    either: Expr = Positive(expr) + Positive(-expr)
    return either


def _is_straight(expr: Expr, varying: set[Symbol]) -> bool:
    if expr.free_symbols & varying != {TIME} or expr.has(Opaque):
        return False
    return TIME not in sympy.diff(expr, TIME).free_symbols
