"""The nonlinear algebraic loops of a system at t = 0: their solutions, and a user's guesses."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping, Sequence

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from rgblocks.errors import InputError
from rgblocks.modeling.algebraic import LoopBody, Root, body_of
from rgblocks.modeling.evaluation import evaluate, expansion, solution
from rgblocks.modeling.expressions import TIME, Expr, Symbol
from rgblocks.modeling.newton import Expansion, fixed_point, is_stable, solutions
from rgblocks.modeling.start import initial_values, parameter_values
from rgblocks.modeling.system import System


class LoopStarts:
    """`unknowns` are each loop's torn signals, and `members` all of its signals."""

    def __init__(self, system: System) -> None:
        self._system = system
        roots = {s: e.expr for s, e in system.equations.items() if isinstance(e.expr, Root)}
        self.unknowns: dict[LoopBody, list[Symbol]] = {}
        for symbol in sorted(roots, key=lambda symbol: int(roots[symbol].args[1])):
            self.unknowns.setdefault(body_of(roots[symbol]), []).append(symbol)
        wired = system.as_wired if roots else {}
        graph = nx.DiGraph([(read, s) for s, e in wired.items() for read in e.expr.free_symbols])
        self.members: dict[LoopBody, set[Symbol]] = {
            body: {first} | nx.ancestors(graph, first) & nx.descendants(graph, first)
            for body, (first, *_) in self.unknowns.items()
        }
        inside = {symbol for members in self.members.values() for symbol in members}
        self._named: dict[str, tuple[Symbol, ...]] = {system.names[s]: (s,) for s in inside}
        self._named |= {
            name: group
            for name, group in (system.input_signals | system.signals).items()
            if not inside.isdisjoint(group) and name not in system.state_groups
        }

    def split(
        self, x0: Mapping[str, ArrayLike]
    ) -> tuple[dict[str, ArrayLike], dict[Symbol, float]]:
        """What `x0` says of states, and what it guesses for the signals of loops."""
        guesses: dict[Symbol, float] = {}
        for name in (name for name in x0 if name in self._named):
            symbols, values = self._named[name], np.array(x0[name], float).ravel().tolist()
            if len(values) != len(symbols):
                raise InputError(f"x0[{name!r}] has {len(values)} value(s). Give {len(symbols)}.")
            guesses.update(zip(symbols, values, strict=True))
        return {name: value for name, value in x0.items() if name not in self._named}, guesses

    def guessed(
        self, guesses: Mapping[Symbol, float], start: Mapping[Symbol, float]
    ) -> dict[LoopBody, list[float]]:
        """For each loop that has `guesses`, the unknowns of the solution nearest to them."""
        return {
            body: self._nearest(body, guesses, start)
            for body, members in self.members.items()
            if not members.isdisjoint(guesses)
        }

    def _nearest(
        self, body: LoopBody, guesses: Mapping[Symbol, float], start: Mapping[Symbol, float]
    ) -> list[float]:
        system, members, unknowns = self._system, self.members[body], self.unknowns[body]
        inputs, wired = self._inputs(body, start, guesses), system.as_wired
        own = [symbol for symbol in guesses if symbol in members]

        def signals(known: Mapping[Symbol, float]) -> dict[Symbol, float]:
            values = inputs | {symbol: known.get(symbol, 0.0) for symbol in members}
            waiting = [symbol for symbol in wired if symbol in members and symbol not in known]
            while waiting:
                ready = (s for s in waiting if wired[s].expr.free_symbols.isdisjoint(waiting))
                waiting.remove(symbol := next(ready, waiting[0]))
                values[symbol] = _value(wired[symbol].expr, values, system, start)
            return values

        def distance(z: Sequence[float]) -> float:
            values = signals(dict(zip(unknowns, z, strict=True)))
            gap = sum(abs(values[s] - guesses[s]) for s in own)
            return gap if math.isfinite(gap) else math.inf

        def once_round(point: Sequence[float]) -> list[float]:
            values = signals(dict(zip(own, point, strict=True)))
            return [_value(wired[symbol].expr, values, system, start) for symbol in own]

        def implied(point: Sequence[float]) -> tuple[float, ...]:
            values = signals(dict(zip(own, point, strict=True)))
            return tuple(values[s] if math.isfinite(values[s]) else 0.0 for s in unknowns)

        # A small error in a guess may put the unknowns past a pole, so it is improved first.
        given = [guesses[symbol] for symbol in own]
        better = fixed_point(functools.partial(_with_slopes, once_round), given, 0.0)
        starts = implied(given), implied(better or given)
        found = _solutions(body, self._arguments(body, inputs), starts)
        return list(min(found, key=distance, default=starts[0]))

    def _arguments(self, body: LoopBody, inputs: Mapping[Symbol, float]) -> tuple[float, ...]:
        root = self._system.equations[self.unknowns[body][0]].expr
        return tuple(evaluate(argument, inputs) for argument in root.args[2:])

    def described(self) -> list[str]:
        """A line for each loop, and one more if it has several solutions at the nominal start."""
        system, lines = self._system, []
        parameters = parameter_values(system, {})
        start = parameters | initial_values(system, {}, parameters) if self.unknowns else {}
        for body, unknowns in self.unknowns.items():
            lines.append(f"{body.path} is nonlinear, and solved at each evaluation")
            arguments = self._arguments(body, self._inputs(body, start, {}))
            if len(found := _distinct_solutions(body, arguments)) > 1:
                taken, *others = found
                more = ", ..." if len(others) > 3 else ""
                names = ", ".join(system.names[symbol] for symbol in unknowns)
                lines.append(
                    f"it starts at {names} = {taken}, but is also solved by"
                    f" {', '.join(others[:3])}{more}; a guess in x0 picks another"
                )
        return lines

    def _inputs(
        self, body: LoopBody, start: Mapping[Symbol, float], guesses: Mapping[Symbol, float]
    ) -> dict[Symbol, float]:
        """What the loop reads at t = 0. What only a run can tell, such as a command, reads 0."""
        system = self._system
        needs = system.needed_by(system.equations[self.unknowns[body][0]].expr.args[2:], True)
        values = {**dict.fromkeys(needs, 0.0), **start, TIME: 0.0}
        values |= {delay.symbol: evaluate(delay.before, start) for delay in system.delays}
        governed = system.governor.v if system.governor else ()
        for symbol, equation in system.equations.items():
            if symbol in guesses:
                values[symbol] = guesses[symbol]
            elif symbol in needs and symbol not in governed:
                values[symbol] = _value(equation.expr, values, system, start)
        return values


def _value(
    expr: Expr, values: Mapping[Symbol, float], system: System, start: Mapping[Symbol, float]
) -> float:
    try:
        return evaluate(expr, values, system.calls(start))
    except (ArithmeticError, ValueError):
        return math.nan


def _with_slopes(f: Expansion, point: Sequence[float]) -> list[float]:
    """The values of f, then its Jacobian by differences."""
    here = f(point)
    found = list(here)
    for j, value in enumerate(point):
        shift = 1e-7 * (abs(value) or 1.0)
        there = f([*point[:j], value + shift, *point[j + 1 :]])
        found += [(new - old) / shift for new, old in zip(there, here, strict=True)]
    return found


@functools.lru_cache(maxsize=64)
def _solutions(
    body: LoopBody, arguments: tuple[float, ...], starts: tuple[tuple[float, ...], ...]
) -> list[list[float]]:
    if not math.isfinite(sum(arguments)):
        return []
    f, size = functools.partial(expansion, body, arguments), max(map(abs, arguments), default=0.0)
    near = [z for start in starts if (z := fixed_point(f, start, size)) is not None]
    return [*near, *solutions(f, starts[0], size)]


def _distinct_solutions(body: LoopBody, arguments: tuple[float, ...]) -> list[str]:
    """As text, with the one that a run takes first."""
    if not (found := _solutions(body, arguments, ((0.0,) * len(body.unknowns),))):
        return []
    f = functools.partial(expansion, body, arguments)
    texts: dict[str, str] = {}
    for z in (solution(body, arguments), *found):
        text = _shown(round(value, 7) + 0.0 for value in z)
        texts.setdefault(text, _shown(z) + ("" if is_stable(f, z) else " (unstable)"))
    return list(texts.values())


def _shown(values: Iterable[float]) -> str:
    texts = [f"{value:.5g}" for value in values]
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"
