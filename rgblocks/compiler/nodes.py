"""Traced expressions as a graph of the few operations that a tube can enclose."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import sympy

from rgblocks.modeling import expressions
from rgblocks.modeling.expressions import Expr
from rgblocks.modeling.interval_arithmetic import EVERYTHING
from rgblocks.modeling.operations import operation_of
from rgblocks.sets.tube.tape import Kind

Range = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Node:
    """An input of the tape if it has no `kind`.

    It is `moving` if it reads a state or a disturbance, and a `signal` if that or a command.
    """

    kind: Kind | None
    arguments: tuple[Node, ...] = ()
    numbers: tuple[float, float, float] = (0.0, 0.0, 0.0)
    moving: bool = False
    signal: bool = False


@dataclass(frozen=True, eq=False)
class Value:
    """A `node` and a range that it never leaves.

    Without a node only the range is known, as for a function of time; `label` then says of what.
    """

    node: Node | None
    span: Range = EVERYTHING
    label: str = ""


class Graph:
    """Equal operations are made once. `unknown` turns a value without a node into an input."""

    def __init__(self, unknown: Callable[[Value], Node]) -> None:
        self.operations: dict[tuple[object, ...], Node] = {}
        self._unknown = unknown

    def node_of(self, value: Value) -> Node:
        return value.node or self._unknown(value)

    def _made(
        self, kind: Kind, *arguments: Node, numbers: tuple[float, float, float] = (0.0, *EVERYTHING)
    ) -> Node:
        moving, signal = any(a.moving for a in arguments), any(a.signal for a in arguments)
        node = Node(kind, arguments, numbers, moving=moving, signal=signal)
        return self.operations.setdefault((kind, arguments, numbers), node)

    def constant(self, number: float) -> Value:
        return Value(self._made(Kind.SUM, numbers=(0.0, 0.0, number)), (number, number))

    def _sum(self, terms: list[tuple[float, Node]], offset: float = 0.0) -> Node:
        (weight, node), *others = terms
        for other_weight, other in others or [(0.0, node)]:
            node = self._made(Kind.SUM, node, other, numbers=(weight, other_weight, offset))
            weight, offset = 1.0, 0.0
        return node

    def _product(self, a: Node, b: Node) -> Node:
        return self._made(Kind.PRODUCT, a, b)

    def _power(self, base: Node, exponent: float, span: Range = EVERYTHING) -> Node:
        if exponent < 1 or not exponent.is_integer():
            return self._made(Kind.POWER, base, numbers=(exponent, *span))
        if exponent == 1:
            return base
        root = self._power(base, exponent // 2)
        square = self._product(root, root)
        return self._product(square, base) if exponent % 2 else square

    def _larger(self, a: Node, b: Node) -> Node:
        return self._made(Kind.EXTREME, a, b, numbers=(1.0, 0.0, 0.0))

    def _smaller(self, a: Node, b: Node) -> Node:
        return self._made(Kind.EXTREME, a, b, numbers=(-1.0, 0.0, 0.0))

    def apply(self, expr: Expr, parts: list[Value]) -> Value:
        """The value of `expr`, from those of its arguments."""
        span = _span(expr, parts)
        unknown = [part for part in parts if part.node is None]
        # A multiple or a sum of bounded ones is kept, so that a feedforward can cancel a load.
        linear = expr.is_Add or (expr.is_Mul and sum(not _is_number(part) for part in parts) == 1)
        kept = linear and math.isfinite(span[1] - span[0])
        if unknown and not kept and not any(part.node and part.node.signal for part in parts):
            return Value(None, span, unknown[0].label)
        # What nothing bounds may yet be only a condition, as a relay's state is.
        if endless := [part for part in unknown if not math.isfinite(part.span[1] - part.span[0])]:
            low, high = operation_of(expr).enclose(*(part.span for part in parts))
            return Value(None, (float(low), float(high)), endless[0].label)
        if all(map(_is_number, parts)) and math.isfinite(span[0]):
            return self.constant(float(operation_of(expr).value(*(part.span[0] for part in parts))))
        if expr.is_Add or expr.is_Mul:
            return Value(self._sum_or_product(expr, parts), span)
        return Value(self._function(expr, parts), span)

    def _sum_or_product(self, expr: Expr, parts: list[Value]) -> Node:
        numbers = [part.span[0] for part in parts if _is_number(part)]
        # Steady factors go first, so that their product is worked out once for a whole proof.
        nodes = sorted(
            (self.node_of(p) for p in parts if not _is_number(p)), key=lambda n: n.moving
        )
        if not nodes:
            return self.node_of(self.constant(math.nan))
        if expr.is_Add:
            return self._sum([_weighted(node) for node in nodes], math.fsum(numbers))
        factor, product = math.prod(numbers), functools.reduce(self._product, nodes)
        return product if factor == 1 else self._sum([(factor, product)])

    def _function(self, expr: Expr, parts: list[Value]) -> Node:
        kind, span = type(expr), parts[0].span
        if kind is expressions.Clip:
            node = self.node_of(parts[0])
            for end, limiting in zip(parts[1:], (self._larger, self._smaller), strict=True):
                endless = _is_number(end) and math.isinf(end.span[0])
                node = node if endless else limiting(node, self.node_of(end))
            return node
        a, *others = map(self.node_of, parts)
        if kind is expressions.Floor and a.moving:
            # A quantiser must still pass its signal's slope on.
            fraction = self.node_of(Value(None, (0.0, 1.0), "a rounding"))
            return self._sum([(1.0, a), (-1.0, fraction)])
        if kind in _PLAIN:
            return self._made(_PLAIN[kind], a, *others, numbers=(0.0, *_usable(span)))
        if kind is sympy.Pow and _is_number(parts[1]):
            return self._power(a, parts[1].span[0], _usable(span))
        return _COMPOSED[kind](self, a, *others)

    def _cosine(self, a: Node) -> Node:
        return self._made(Kind.SINE, a, numbers=(1.0, *EVERYTHING))

    def _exponentials(self, a: Node, sign: float) -> Node:
        rising, falling = self._made(Kind.EXP, a), self._made(Kind.EXP, self._sum([(-1.0, a)]))
        return self._sum([(0.5, rising), (sign / 2, falling)])

    def _angle(self, y: Node, x: Node) -> Node:
        """By whichever half-angle formula does not cancel. Neither has a value on the jump."""
        radius = self._power(self._sum([(1.0, self._power(part, 2.0)) for part in (x, y)]), 0.5)
        more, less = (self._sum([(1.0, radius), (sign, x)]) for sign in (1.0, -1.0))
        right, left = (self._product(a, self._power(b, -1.0)) for a, b in ((y, more), (less, y)))
        slope = self._made(Kind.SELECT, self._made(Kind.ABOVE, x), right, left)
        return self._sum([(2.0, self._made(Kind.ATAN, slope))])


_PLAIN: Mapping[type, Kind] = {
    sympy.sin: Kind.SINE,
    sympy.exp: Kind.EXP,
    expressions.ShiftedExp: Kind.EXP,
    sympy.log: Kind.LOG,
    sympy.atan: Kind.ATAN,
    sympy.tanh: Kind.TANH,
    sympy.asin: Kind.ASIN,
    expressions.Positive: Kind.ABOVE,
    expressions.NonNegative: Kind.AT_LEAST,
    expressions.Floor: Kind.FLOOR,
    expressions.Select: Kind.SELECT,
}
_COMPOSED: Mapping[type, Callable[..., Node]] = {
    sympy.cos: Graph._cosine,
    sympy.tan: lambda g, a: g._product(g._made(Kind.SINE, a), g._power(g._cosine(a), -1.0)),
    sympy.acos: lambda g, a: g._sum([(-1.0, g._made(Kind.ASIN, a))], math.pi / 2),
    sympy.sinh: lambda g, a: g._exponentials(a, -1.0),
    sympy.cosh: lambda g, a: g._exponentials(a, 1.0),
    sympy.atan2: Graph._angle,
    sympy.Pow: lambda g, a, b: g._made(Kind.EXP, g._product(b, g._made(Kind.LOG, a))),
    expressions.Max: Graph._larger,
    expressions.Defined: lambda g, a: g._sum([(0.0, a)]),
    expressions.FractionalPart: lambda g, a: g._sum([(1.0, a), (-1.0, g._made(Kind.FLOOR, a))]),
}


def as_remainder(total: Expr) -> Expr | None:
    """A sum such as a - floor(a), written with fractional parts if its symbols then cancel."""
    terms = [term.as_coeff_Mul() for term in total.args]
    if not any(isinstance(factor, expressions.Floor) for _, factor in terms):
        return None
    parts: dict[Expr, list[float]] = {}
    for weight, factor in terms:
        whole = factor
        if isinstance(factor, expressions.Floor):
            whole = factor.args[0] - expressions.FractionalPart(factor.args[0])
        for inner, own in (term.as_coeff_Mul() for term in sympy.Add.make_args(whole)):
            parts.setdefault(own, []).append(float(weight * inner))
    left = {
        own: math.fsum(weights)
        for own, weights in parts.items()
        if own.is_number or abs(math.fsum(weights)) > 1e-14 * max(map(abs, weights))
    }
    if len(left) == len(parts):
        return None
    found: Expr = sympy.Add(*(expressions.number(weight) * own for own, weight in left.items()))
    return found


def _is_number(value: Value) -> bool:
    return value.node is not None and value.node.kind is Kind.SUM and not value.node.arguments


def _weighted(node: Node) -> tuple[float, Node]:
    """A multiple of another node, as that."""
    plain = node.kind is Kind.SUM and node.numbers[1:] == (0.0, 0.0) and len({*node.arguments}) == 1
    return (node.numbers[0], node.arguments[0]) if plain else (1.0, node)


def _span(expr: Expr, parts: list[Value]) -> Range:
    """NaN where there may be no value."""
    if isinstance(expr, expressions.Max) and expr.args[0] == -expr.args[1]:
        return 0.0, max(parts[0].span[1], parts[1].span[1])
    # A node is checked as it is computed, so only the values that it can have matter.
    spans = [part.span if part.node is None else _usable(part.span) for part in parts]
    low, high = operation_of(expr).enclose(*spans)
    return float(low), float(high)


def _usable(span: Range) -> Range:
    return EVERYTHING if math.isnan(span[0]) or math.isnan(span[1]) else span
