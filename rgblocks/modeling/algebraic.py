"""A nonlinear algebraic loop as a function of what enters it."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import sympy

from rgblocks.modeling.expressions import Expr, Opaque, Symbol, ordered_symbols
from rgblocks.modeling.tangents import tangent, with_tangents

Steps = tuple[tuple[Symbol, Expr], ...]


class NoSolutionError(ArithmeticError):
    def __init__(self, path: str) -> None:
        super().__init__(f"the algebraic loop {path} has no solution")
        self.path = path


class LoopBody(sympy.AtomicExpr):  # type: ignore[misc]
    """unknowns = results, which are computed by `steps` from the unknowns and the `arguments`.

    All of these symbols are its own, so that nothing which rewrites a system reaches inside.
    """

    path: str
    unknowns: tuple[Symbol, ...]
    arguments: tuple[Symbol, ...]
    steps: Steps
    results: tuple[Expr, ...]
    is_commutative = True

    def __new__(cls, *parts: Any) -> Self:
        body: Self = sympy.AtomicExpr.__new__(cls)
        body.path, body.unknowns, body.arguments, body.steps, body.results = parts
        return body

    @property
    def parts(self) -> tuple[Any, ...]:
        return self.path, self.unknowns, self.arguments, self.steps, self.results

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.parts

    def _hashable_content(self) -> tuple[str]:
        return (repr(self.parts),)

    def _sympystr(self, _: object) -> str:
        return repr(self.parts)

    @functools.cached_property
    def expansion(self) -> tuple[dict[Symbol, Expr], list[Expr]]:
        """Steps, and from them the results followed by their Jacobian, column by column."""
        own, steps, found = dict(self.steps), dict(self.steps), list(self.results)
        for unknown in self.unknowns:
            more, rates = with_tangents(own, {unknown: sympy.S.One}, f"_{unknown}")
            steps.update(more)
            found += [tangent(result, rates) for result in self.results]
        return steps, found


class Root(Opaque):
    """Root(body, element, *arguments): one unknown of a LoopBody, solved for these arguments."""


def body_of(root: Expr) -> LoopBody:
    body = root.args[0]
    assert isinstance(body, LoopBody)
    return body


def roots_of(
    path: str, torn: Mapping[Symbol, Expr], steps: Mapping[Symbol, Expr]
) -> dict[Symbol, Expr]:
    """Each `torn` signal as a Root. The loop's other `steps` are in dependency order."""
    inside = {*torn, *steps}
    outside = [s for s in ordered_symbols(*torn.values(), *steps.values()) if s not in inside]

    def own(letter: str, symbols: Sequence[Symbol]) -> dict[Symbol, Symbol]:
        return {symbol: sympy.Symbol(f"{letter}{i}") for i, symbol in enumerate(symbols)}

    unknowns, arguments = own("z", [*torn]), own("a", outside)
    renamed = unknowns | arguments | own("b", [*steps])
    body = LoopBody(
        path,
        tuple(unknowns.values()),
        tuple(arguments.values()),
        tuple((renamed[symbol], expr.xreplace(renamed)) for symbol, expr in steps.items()),
        tuple(expr.xreplace(renamed) for expr in torn.values()),
    )
    return {symbol: Root(body, i, *outside) for i, symbol in enumerate(torn)}
