"""What a run computes, in which order, and where it keeps it. No language is spoken here.

Continuous states live in an array `x`. Everything that is constant between events (parameters,
sampled states, held signals, disturbances, frozen comparisons) lives in an array `d`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import cast

import sympy

from rgblocks.modeling.algebraic import Root, body_of
from rgblocks.modeling.expressions import (
    TIME,
    Clip,
    Expr,
    External,
    Jump,
    Max,
    Opaque,
    Positive,
    Symbol,
    kink_conditions,
    symbols_behind,
)
from rgblocks.modeling.loop_starts import LoopStarts
from rgblocks.modeling.system import System
from rgblocks.simulation.features import Feature, domain_edges, features_in, phases_in
from rgblocks.simulation.routine import Assignment, Routine
from rgblocks.simulation.surfaces import Surfaces


class Schedule:
    """One system, laid out for running.

    `modes` are the comparisons that can switch while time flows, each with its block. They are
    frozen during a step. `watched` are the constraints, then the design models' gaps.
    `variables` are the symbols' names in generated code. `loops` are the nonlinear algebraic ones;
    `guesses` are the slots that keep their last solutions, by loop and element, and `guessed`
    those that say whether a loop has any yet.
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
        self.surfaces = surfaces = Surfaces(system, list(self.modes))
        roots = {s: e.expr for s, e in system.equations.items() if isinstance(e.expr, Root)}
        self.loops = list(dict.fromkeys(map(body_of, roots.values())))
        self._guesses = {symbol: sympy.Symbol(f"guess of {symbol}") for symbol in roots}
        self.guesses = {root.args[:2]: self._guesses[symbol] for symbol, root in roots.items()}
        self.guessed = {
            body: sympy.Symbol(f"loop {i} has a guess") for i, body in enumerate(self.loops)
        }
        self.loop_starts = LoopStarts(system)
        slots = [
            *system.parameters.values(),
            *(state.symbol for state in system.states if state.derivative is None),
            *(symbol for symbol, equation in system.equations.items() if equation.clock),
            *(symbol for noise in system.noises for symbol in noise.symbols),
            *self._guesses.values(),
            *self.guessed.values(),
            *surfaces.slots,
            *self.modes,
        ]
        self.d_index = {slot: i for i, slot in enumerate(slots)}
        self.first_mode = len(slots) - len(self.modes)
        self.first_velocity = self.first_mode - len(surfaces.slots)
        self._flowing = surfaces.steps
        symbols = [*self.x_index, *slots[: self.first_mode], *self.delay_index, *system.equations]
        symbols += surfaces.steps
        self.variables = {TIME: "t", **{s: f"s{i}" for i, s in enumerate(dict.fromkeys(symbols))}}

        self.rates = self._between_ticks([*surfaces.rates.values()])
        self.taps = self._between_ticks([delay.source for delay in system.delays])
        self.arguments = self._between_ticks([feature.argument for feature in self.features])
        self.compared = self._between_ticks([mode.args[0] for mode in self.modes])
        self.watch = self._between_ticks(self.watched)
        stops = [_is_not_zero(surfaces.sampled(s.symbol, s.symbol)) for s in system.stops]
        self.stops = self._between_ticks(stops, rewritten=surfaces.sampled)
        latches = [Assignment(s.symbol, s.latch) for s in self.latched if s.latch is not None]
        self.latch = self._between_ticks([], latches)
        flowing = [Assignment(guess, s) for s, guess in self._guesses.items() if s in self._flowing]
        self.keep_guesses = self._between_ticks([], flowing)
        self.tick = self._tick()
        self._lay_out_slides(latches)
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

    def _lay_out_slides(self, latches: Sequence[Assignment]) -> None:
        """`sides` run on one side of the sliding modes, with the comparisons frozen.

        `restated` gives these `restated_columns` of a row from the means, then what is watched.
        """
        surfaces = self.surfaces
        self.restated_columns = [i for i, s in enumerate(self.logged) if s in surfaces.jumping]
        self.watch_slides = not surfaces.jumping.isdisjoint(self.watch.loads)
        self.watch_slides |= any(step.symbol in surfaces.jumping for step in self.watch.steps)
        self.sides: dict[str, Routine] = {}
        self.restated = Routine((), (), ())
        if not surfaces.moving:
            return
        self.sides = {
            "distances": self.compared,
            "latched": self._between_ticks([latch.expr for latch in latches]),
            "drifts": self._between_ticks(surfaces.drifts),
            "bends": self._between_ticks(surfaces.bends),
            "averaged": self._between_ticks([*surfaces.averaged]),
        }
        memories = {s.symbol: surfaces.restated(s.symbol, s.symbol) for s in self.latched}
        row = [*(self.logged[i] for i in self.restated_columns), *self.watched]
        self.restated = self._between_ticks(
            [expr.xreplace(memories) for expr in row], rewritten=surfaces.restated
        )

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

    def _between_ticks(
        self,
        results: list[Expr],
        stores: Sequence[Assignment] = (),
        rewritten: Callable[[Symbol, Expr], Expr] = lambda _, expr: expr,
    ) -> Routine:
        def definition(symbol: Symbol) -> Expr | None:
            return rewritten(symbol, self._flowing[symbol]) if symbol in self._flowing else None

        needs = symbols_behind([*results, *(store.expr for store in stores)], definition)
        steps = [
            Assignment(symbol, rewritten(symbol, expr))
            for symbol, expr in (self._flowing.items() if needs else ())
            if symbol in needs
        ]
        return Routine(self._loads(needs), steps, results, stores)

    def _tick(self) -> Routine:
        """Sample and evaluate in dependency order, take the log's row, then update."""
        system, row = self.system, [*self.logged, *self.watched]
        number = {clock: i for i, clock in enumerate(self.clocks)}
        steps = [
            Assignment(s, self.surfaces.sampled(s, e.expr), number[e.clock] if e.clock else None)
            for s, e in system.equations.items()
        ]
        stores = [
            Assignment(state.symbol, state.update, number[state.clock])
            for state in system.states
            if state.update is not None and state.clock is not None
        ]
        stores += [Assignment(guess, symbol) for symbol, guess in self._guesses.items()]
        stores += [Assignment(flag, sympy.S.One) for flag in self.guessed.values()]
        needs = system.needed_by([*row, *system.equations, *(s.expr for s in stores)], True)
        if self.surfaces.averaged:
            needs.update(symbol for step in steps for symbol in step.expr.free_symbols)
        return Routine(self._loads(needs), steps, row, stores)


def _is_not_zero(expr: Expr) -> Expr:
    either: Expr = Positive(expr) + Positive(-expr)
    return either


def _is_straight(expr: Expr, varying: set[Symbol]) -> bool:
    if expr.free_symbols & varying != {TIME} or expr.has(Opaque):
        return False
    return TIME not in sympy.diff(expr, TIME).free_symbols
