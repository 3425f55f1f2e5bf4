"""The routines with which a run follows a sliding mode. No language is spoken here."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import sympy

from rgblocks.modeling.expressions import (
    TIME,
    Clip,
    DelaySlope,
    Expr,
    Jump,
    Max,
    Select,
    Symbol,
    kink_conditions,
    symbols_behind,
)
from rgblocks.modeling.system import System
from rgblocks.modeling.tangents import ZERO, tangent, with_tangents

MAX_SLIDES = 64


class Surfaces:
    """The comparisons of one system along which its states may slide.

    `moving` numbers the modes that read a state; none if no mode can make the states' motion jump.
    `averaged` are the signals that jump with those modes, and so have a mean while they slide.
    `rooted` numbers the kinks under a root, as in sqrt(abs(s)). Rounding would swamp that on the
    surface, so there they are taken to be exactly at the kink.

    `slots` are what this adds to d: a velocity of the states and of time, whether each of `rooted`
    is on a surface, whether anything slides, each averaged signal's mean, and whether the sides
    differ in each.

    Along the velocity, `drifts` are the rates of what the modes compare, and `bends` the rates of
    their true rates. `rates` and `steps` are the system's own, with the steps that those need.
    """

    def __init__(self, system: System, modes: Sequence[Expr]) -> None:
        self._system = system
        self._rates = {s.symbol: s.derivative for s in system.states if s.derivative is not None}
        self._flowing = {s: e.expr for s, e in system.equations.items() if e.clock is None}
        stateful = self._downstream(self._rates) if modes else set()
        self.moving = [i for i, mode in enumerate(modes) if mode.free_symbols & stateful]
        causes = self._causes() & {modes[i] for i in self.moving} if self.moving else set()
        self.moving = self.moving if causes else []
        self.capacity = min(len(self.moving), MAX_SLIDES)
        self.steps, self.rates = self._flowing, self._rates
        self.rooted: list[int] = []
        self.drifts, self.bends = [ZERO] * len(modes), [ZERO] * len(modes)
        self.averaged: list[Symbol] = []
        self.jumping: set[Symbol] = set()
        self.slots: list[Symbol] = []
        if not causes:
            return
        velocity = {s: sympy.Symbol(f"velocity of {s}") for s in (*self._rates, TIME)}
        self._find_averaged({modes[i] for i in self.moving})
        at_kinks = self._level_roots(modes)
        self._differentiate(modes, causes, velocity)
        self._sliding = sympy.Symbol("sliding")
        self._means = {s: sympy.Symbol(f"mean of {s}") for s in self.averaged}
        self._differs = {s: sympy.Symbol(f"sides differ in {s}") for s in self.averaged}
        self.slots = [*velocity.values(), *at_kinks, self._sliding, *self._means.values()]
        self.slots += self._differs.values()

    def restated(self, symbol: Symbol, expr: Expr) -> Expr:
        """A signal's equation, or its mean while anything slides."""
        if symbol not in self.jumping or symbol not in self._means:
            return expr
        return Select(self._sliding, self._means[symbol], expr)

    def sampled(self, symbol: Symbol, expr: Expr) -> Expr:
        """The same for a tick. The means are from before it, so they stand in only if they must."""
        if symbol not in self.jumping or symbol not in self._means:
            return expr
        return Select(self._differs[symbol], self._means[symbol], expr)

    def _downstream(self, sources: Iterable[Symbol]) -> set[Symbol]:
        found = set(sources)
        for symbol, expr in self._flowing.items():
            if expr.free_symbols & found:
                found.add(symbol)
        return found

    def _behind(self, roots: Iterable[Expr]) -> dict[Symbol, Expr]:
        needs = self._system.needed_by(roots)
        return {symbol: expr for symbol, expr in self._flowing.items() if symbol in needs}

    def _causes(self) -> set[Expr]:
        """The comparisons that can make a rate or a state jump."""
        latched = {s.symbol: s.latch for s in self._system.states if s.latch is not None}
        resets = [rule for symbol, rule in latched.items() if symbol in self._rates]
        rules = [*self._rates.values(), *latched.values()]
        found: set[Expr] = {
            j for e in (*rules, *self._behind(rules).values()) for j in e.atoms(Jump)
        }
        for expr in (*resets, *self._behind(resets).values()):
            found.update(c for kink in expr.atoms(Max, Clip) for c in kink_conditions(kink))
        return found

    def _level_roots(self, modes: Sequence[Expr]) -> list[Symbol]:
        """Rewrite the `rooted` kinks, and give the symbols that say where each is on a surface."""
        exprs = [*self._rates.values(), *self._behind(self._rates.values()).values()]
        powers = [power for expr in exprs for power in expr.atoms(sympy.Pow)]
        bases = [power.base for power in powers if not power.exp.is_Integer]
        kinks = {kink for e in (*bases, *self._behind(bases).values()) for kink in e.atoms(Max)}
        moving, flags = {modes[i]: i for i in self.moving}, dict[int, Symbol]()
        rules: dict[Expr, Expr] = {mode: mode for mode in modes}
        for kink in kinks:
            (a, b), mode = kink.args, moving.get(kink_conditions(kink)[0])
            level = ZERO if a == -b else b if b.is_number else a if a.is_number else None
            if mode is not None and level is not None:
                flags[mode] = sympy.Symbol(f"mode {mode} is at its kink")
                rules[kink] = Select(flags[mode], level, kink)
        if flags:
            self.rates = self._rates = {s: e.xreplace(rules) for s, e in self._rates.items()}
            self._flowing = {s: e.xreplace(rules) for s, e in self._flowing.items()}
        self.rooted = sorted(flags)
        return [flags[mode] for mode in self.rooted]

    def _differentiate(
        self, modes: Sequence[Expr], causes: set[Expr], velocity: Mapping[Symbol, Expr]
    ) -> None:
        slopes = {d.symbol: DelaySlope(i, TIME) for i, d in enumerate(self._system.delays)}
        true = {symbol: sympy.Symbol(f"rate of {symbol}") for symbol in self._rates}
        compared = {i: modes[i].args[0] for i in self.moving}
        causing = {i: expr for i, expr in compared.items() if modes[i] in causes}
        first, rates = with_tangents(
            self._behind(causing.values()), {**true, **slopes, TIME: sympy.S.One}, "'"
        )
        speeds = {i: tangent(expr, rates) for i, expr in causing.items()}
        steps = {**self._flowing, **{true[s]: rate for s, rate in self._rates.items()}, **first}
        needs = symbols_behind([*compared.values(), *speeds.values()], steps.get)
        steps = {symbol: expr for symbol, expr in steps.items() if symbol in needs}
        seeds = {**velocity, **{s: slope * velocity[TIME] for s, slope in slopes.items()}}
        second, rates = with_tangents(steps, seeds, " along the velocity")
        self.steps = self._flowing | steps | second
        for table, exprs in ((self.drifts, compared), (self.bends, speeds)):
            for i, expr in exprs.items():
                table[i] = tangent(expr, rates)

    def _find_averaged(self, moving: set[Expr]) -> None:
        """What drives nothing is not averaged, but computed from the means of its inputs."""
        system = self._system
        memories = [s.symbol for s in system.states if s.latch is not None and s.derivative is None]
        jumps = {symbol: expr.atoms(Jump) & moving for symbol, expr in self._flowing.items()}
        self.jumping = self._downstream([*memories, *(s for s, own in jumps.items() if own)])
        driving = self._behind([*self._rates.values(), *(delay.source for delay in system.delays)])
        self.averaged = memories + [
            symbol
            for symbol, expr in self._flowing.items()
            if symbol in self.jumping
            and (
                symbol in driving
                or not expr.free_symbols.isdisjoint(memories)
                or any(jump.free_symbols.isdisjoint(self.jumping) for jump in jumps[symbol])
            )
        ]
