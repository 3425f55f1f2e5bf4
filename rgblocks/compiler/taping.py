"""From a governed system to the tape that the predictive method reads."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy

from rgblocks.compiler.assembly import spread_of
from rgblocks.compiler.hybrid import instants_of
from rgblocks.compiler.nodes import Graph, Node, Value, as_remainder
from rgblocks.compiler.substitution import UNPROVABLE, DesignView, motion, unprovable
from rgblocks.errors import DiagramError, ExtractionError, SizeLimitError
from rgblocks.modeling.bounds import Bounds
from rgblocks.modeling.clock import Clock
from rgblocks.modeling.expressions import TIME, Clip, Expr, Parameter, Symbol
from rgblocks.modeling.governed_loop import sampling_clocks
from rgblocks.modeling.system import System
from rgblocks.sets.tube.tape import OPERATION, Kind, Sequence, Tape, TapeTick

MAX_STATES, MAX_PARAMETERS, MAX_DISTURBANCES, MAX_OPERATIONS = 40, 8, 40, 20_000


@dataclass(frozen=True, eq=False, kw_only=True)
class TapedLoop:
    """The `tape`, and what its numbers stand for. `clocks` are of the states that ticks renew."""

    tape: Tape
    symbols: list[Symbol]
    sampled: dict[int, Clock]
    updated: dict[int, Clock]
    parameters: list[Parameter]
    disturbances: list[tuple[str, Bounds]]
    watched: frozenset[Clock]


class Taper:
    """A source that varies with time counts as a disturbance within its range."""

    def __init__(self, system: System, always: bool) -> None:
        ports = system.governor
        assert ports is not None
        self._system, self._always, self._period = system, always, ports.clock.period
        self._view = view = DesignView(system, ports.v, self._period)
        needed = view.reads(constraint.expr for constraint in system.constraints)
        self._equations = {s: e for s, e in view.equations.items() if s in needed}
        self._states = {s: state for s, state in view.states.items() if s in needed}
        self._graph = Graph(self._as_disturbance)
        self._kept_inactive = {constraint.saturation for constraint in system.constraints}
        self._commands = {v: Value(Node(None, signal=True)) for v in ports.v}
        self._parameters = {
            p: Value(Node(None), (p.lower, p.upper))
            for p in system.parameters.values()
            if p in needed and p.lower < p.upper
        }
        self._disturbances: list[tuple[str, Bounds, list[Node]]] = []
        self._inputs = dict[Expr, Value]([*self._commands.items(), *self._parameters.items()])
        self._inputs[TIME] = Value(None, (0.0, math.inf), "time")
        self._unknowns: dict[Value, Node] = {}
        self._made: dict[tuple[object, ...], Value] = {}
        for noise in view.noises:
            if needed & {*noise.symbols}:
                spread_of(noise.name, noise.bounds)
                nodes = self._new_disturbance(noise.name, noise.bounds)
                spans = zip(noise.bounds.lower.tolist(), noise.bounds.upper.tolist(), strict=True)
                self._inputs.update(zip(noise.symbols, map(Value, nodes, spans), strict=True))

        # A hold on what stays constant under one command changes nothing.
        steady: set[Expr] = {*self._commands, *system.parameters.values()}
        self._held: dict[Symbol, Clock] = {}
        for symbol, equation in self._equations.items():
            clock = equation.clock
            if equation.expr.free_symbols <= steady and not (clock and clock.offset):
                steady.add(symbol)
            elif clock:
                self._held[symbol] = clock
        late = [symbol for symbol, clock in self._held.items() if clock.offset]
        self._read = len(self._states) + len(late)
        self._symbols = list(dict.fromkeys([*self._states, *late, *self._held]))
        self._inputs.update({s: Value(Node(None, moving=True, signal=True)) for s in self._symbols})

    def _new_disturbance(self, name: str, bounds: Bounds) -> list[Node]:
        nodes = [Node(None, moving=True, signal=True) for _ in range(bounds.width)]
        self._disturbances.append((name, bounds, nodes))
        return nodes

    def _as_disturbance(self, value: Value) -> Node:
        if value not in self._unknowns:
            if not math.isfinite(value.span[1] - value.span[0]):
                raise ExtractionError(
                    f"The loop reads {value.label} in block {self._block!r}, and nothing bounds"
                    " what it makes of that. Give the block a design_model()."
                )
            name = f"what {self._block} makes of {value.label}"
            (self._unknowns[value],) = self._new_disturbance(name, Bounds.box(*value.span))
        return self._unknowns[value]

    def _value(self, expr: Expr, known: dict[Expr, Value]) -> Value:
        if expr not in known:
            known[expr] = self._worked_out(expr, known)
        return known[expr]

    def _worked_out(self, expr: Expr, known: dict[Expr, Value]) -> Value:
        system = self._system
        if isinstance(expr, Parameter):
            return self._graph.constant(expr.lower)
        if isinstance(expr, sympy.Symbol):
            # A latch, a state that jumps or a delayed signal: nothing is known of its value.
            return self._made.setdefault(
                (expr,), Value(None, label=system.names.get(expr, "a delay"))
            )
        if not expr.args:
            return self._graph.constant(float(expr))
        if isinstance(expr, UNPROVABLE):
            raise unprovable(system, expr)
        if isinstance(expr, Clip):
            inner = expr.args[0]
            source = system.equations.get(inner) if isinstance(inner, sympy.Symbol) else None
            if source and source.block in self._kept_inactive:
                return self._value(inner, known)
        if expr.is_Add and (wrapped := as_remainder(expr)) is not None:
            return self._value(wrapped, known)
        parts = [self._value(argument, known) for argument in expr.args]
        key = (type(expr), *(part.node or part for part in parts))
        if key not in self._made:
            self._made[key] = self._graph.apply(expr, parts)
        return self._made[key]

    def _signals(self, sampled: Iterable[Symbol] = ()) -> dict[Expr, Value]:
        """Every signal, just after the held ones that are `sampled` have been renewed."""
        known = dict(self._inputs)
        for symbol, equation in self._equations.items():
            if clock := self._view.off_the_ticks.get(symbol):
                # Its t is that of its own last tick, so it cannot cancel against any other.
                time = self._made.setdefault((clock,), dataclasses.replace(self._inputs[TIME]))
                own = {s: known[s] for s in known.keys() & equation.expr.free_symbols}
                known[symbol] = self._in_block(equation.block, equation.expr, {**own, TIME: time})
            elif symbol not in self._held or symbol in sampled:
                known[symbol] = self._in_block(equation.block, equation.expr, known)
        return known

    def _in_block(self, block: str, expr: Expr, known: dict[Expr, Value]) -> Value:
        self._block = block
        return self._value(expr, known)

    def _node(self, block: str, expr: Expr, known: dict[Expr, Value]) -> Node:
        return self._graph.node_of(self._in_block(block, expr, known))

    def taped(self) -> TapedLoop:
        system, symbols, now = self._system, self._symbols, self._signals()
        place = {symbol: i for i, symbol in enumerate(symbols)}
        own = [self._graph.node_of(self._inputs[symbol]) for symbol in symbols]
        rules = [self._node(state.block, motion(state), now) for state in self._states.values()]
        for equation in (self._equations[symbol] for symbol in symbols[len(rules) :]):
            rules.append(self._node(equation.block, equation.expr, now))
        limits = [self._node(c.name, c.expr, now) for c in system.constraints]
        if not any(node.signal for node in limits):
            raise DiagramError(
                "No constraint depends on the loop or on v. Constrain a signal in it."
            )
        sampled = {place[symbol]: clock for symbol, clock in self._held.items()}
        updated = {place[s]: x.clock for s, x in self._states.items() if x.sampled and x.clock}
        flowing = [i not in sampled and i not in updated for i in range(len(symbols))]
        zero = self._graph.node_of(self._graph.constant(0.0))
        rates = [rule if flows else zero for rule, flows in zip(rules, flowing, strict=True)]

        clocks = [equation.clock for equation in self._equations.values() if equation.clock]
        watched = frozenset(() if self._always else [*clocks, *sampling_clocks(system)])
        instants = instants_of({*sampled.values(), *updated.values(), *watched}, self._period)
        ticks = []
        for instant, then in zip(instants, [*instants[1:], self._period], strict=True):
            renewed, stepped = _ticking(sampled, instant), _ticking(updated, instant)
            after = self._signals({symbols[i] for i in renewed}) if renewed else now
            sample = [self._graph.node_of(after[symbol]) for symbol in symbols if renewed]
            update = [rules[i] if i in stepped else own[i] for i in range(len(own)) if stepped]
            ticks.append((sample, renewed, update, stepped, float(then - instant)))

        noises = [node for _, _, nodes in self._disturbances for node in nodes]
        given = (
            self._graph.node_of(v) for v in (*self._commands.values(), *self._parameters.values())
        )
        numbering = _Numbering([*own, *given, *noises], self._graph)
        self._require_size(len(noises), len(self._graph.operations))
        spans = [(p.lower, p.upper, p.nominal) for p in self._parameters]
        for _, bounds, _ in self._disturbances:
            spans += zip(bounds.lower, bounds.upper, bounds.centre, strict=True)
        lower, upper, nominal = np.reshape(spans, (-1, 3)).T
        tape = Tape(
            operations=numbering.table(),
            fixed=numbering.fixed(),
            flow=numbering.sequence([*rates, *limits]),
            rest=numbering.sequence([*rules, *limits]),
            ticks=[
                TapeTick(
                    sample=numbering.sequence(sample),
                    sampled=renewed,
                    update=numbering.sequence(update),
                    updated=stepped,
                    duration=duration,
                )
                for sample, renewed, update, stepped, duration in ticks
            ],
            flowing=np.array(flowing, dtype=bool),
            read=self._read,
            commands=len(self._commands),
            parameters=[system.names[parameter] for parameter in self._parameters],
            lower=lower,
            upper=upper,
            nominal=nominal,
            limits=[constraint.name for constraint in system.constraints],
            bounds=np.array([end for c in system.constraints for end in (c.upper, -c.lower)]),
            always=np.array([self._always or c.saturation is not None for c in system.constraints]),
        )
        return TapedLoop(
            tape=tape,
            symbols=symbols,
            sampled=sampled,
            updated=updated,
            parameters=list(self._parameters),
            disturbances=[(name, bounds) for name, bounds, _ in self._disturbances],
            watched=watched,
        )

    def _require_size(self, disturbances: int, operations: int) -> None:
        if not self._read:
            raise ExtractionError(
                "The predictive method needs a limit that depends on a state of the loop. Use"
                " method='auto'."
            )
        sizes = {
            "states and held signals": (len(self._symbols), MAX_STATES),
            "uncertain parameters": (len(self._parameters), MAX_PARAMETERS),
            "disturbances": (disturbances, MAX_DISTURBANCES),
            "operations": (operations, MAX_OPERATIONS),
        }
        for what, (size, most) in sizes.items():
            if size > most:
                raise SizeLimitError(
                    f"The loop has {size} {what}; the predictive method's limit is {most}. Leave"
                    " out those that matter least."
                )


def _ticking(clocks: Mapping[int, Clock], instant: Fraction) -> tuple[int, ...]:
    return tuple(i for i, clock in clocks.items() if clock.ticks_at(instant))


class _Numbering:
    def __init__(self, inputs: list[Node], graph: Graph) -> None:
        self._operations, self._first = list(graph.operations.values()), len(inputs)
        self._registers = {node: i for i, node in enumerate([*inputs, *self._operations])}

    def table(self) -> np.typing.NDArray[np.void]:
        table = np.zeros(len(self._operations), OPERATION)
        for i, node in enumerate(self._operations):
            arguments = [self._registers[argument] for argument in node.arguments]
            # A sum's third argument marks it as a constant.
            if node.kind is Kind.SUM and not arguments:
                arguments = [0, 0, 1]
            table[i] = (node.kind, [*arguments, 0, 0][:3], node.numbers)
        return table

    def fixed(self) -> Sequence:
        return Sequence(tuple(i for i, node in enumerate(self._operations) if not node.moving))

    def sequence(self, outputs: list[Node]) -> Sequence:
        needed, steps = set(outputs), []
        for i, node in reversed(list(enumerate(self._operations))):
            if node in needed and node.moving:
                needed.update(node.arguments)
                steps.append(i)
        return Sequence(tuple(steps[::-1]), tuple(self._registers[node] for node in outputs))
