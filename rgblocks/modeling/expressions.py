"""The symbols and non-smooth functions that traced equations use beside SymPy's own."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Self

import sympy

from rgblocks.modeling.sympy_types import Expr as Expr
from rgblocks.modeling.sympy_types import Symbol as Symbol

TIME: Symbol = sympy.Symbol("t")


class Parameter(sympy.Symbol):  # type: ignore[misc]
    """The symbol of an uncertain constant. It carries its range."""

    __slots__ = ("lower", "nominal", "upper")
    nominal: float
    lower: float
    upper: float

    def __new__(cls, name: str, nominal: float, lower: float, upper: float) -> Self:
        symbol: Self = sympy.Symbol.__xnew__(cls, name)
        symbol.nominal, symbol.lower, symbol.upper = nominal, lower, upper
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[str, float, float, float], dict[str, object]]:
        return self._hashable_content(), {}

    def _hashable_content(self) -> tuple[str, float, float, float]:
        return (self.name, self.nominal, self.lower, self.upper)


class Opaque(sympy.Function):  # type: ignore[misc]
    """A function that SymPy leaves as it is written."""

    @classmethod
    def _should_evalf(cls, arg: Expr) -> int:
        return -1


class Jump(Opaque):
    """A piecewise-constant function. The executor locates the instants at which it changes."""


class Positive(Jump):
    """1 where the argument is above zero, else 0."""


class NonNegative(Jump):
    """1 where the argument is zero or above, else 0."""


class Floor(Jump):
    """The largest whole number that is not above the argument."""


class Select(Opaque):
    """Select(condition, a, b) is a where the condition is not zero, else b."""


class Max(Opaque):
    """The larger of two values: continuous, with a kink."""


class Clip(Opaque):
    """Clip(x, lower, upper): a saturation. A governor keeps it inactive."""


class ShiftedExp(Opaque):
    """exp(a + c) for a large constant c. SymPy would split off exp(c), which may overflow."""


class FractionalPart(Opaque):
    """The argument less its floor. Only the compiler writes it, to bound a floor."""


class Defined(Opaque):
    """0 where the argument has a value. It keeps a domain that simplifying would lose."""


class External(Opaque):
    """External(call, element, *arguments): one result of code that could not be traced."""


class Command(Opaque):
    """Command(element, *inputs): one element of the governor's output."""


class DelaySlope(Opaque):
    """DelaySlope(delay, t): the rate of what a delay gives. Only a schedule writes it."""


def number(value: float) -> Expr:
    """A SymPy number. Whole values stay exact, so that 0 * x vanishes and x ** 2.0 is a power."""
    is_whole = abs(value) < 2**31 and value == int(value)
    result: Expr = sympy.Integer(int(value)) if is_whole else sympy.Float(value)
    return result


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


def without_saturations(expr: Expr) -> Expr:
    """`expr` with each Clip written in Max, so that nothing takes it for inactive."""

    def limited(value: Expr, lower: Expr, upper: Expr) -> Expr:
        raised = value if lower == -sympy.oo else Max(value, lower)
        return raised if upper == sympy.oo else -Max(-raised, -upper)

    return expr.replace(Clip, limited) if expr.has(Clip) else expr


def ordered_symbols(*expressions: Expr) -> list[Symbol]:
    """The free symbols, in an order that does not depend on hashing."""
    found = set().union(*(expression.free_symbols for expression in expressions))
    return sorted(found, key=lambda symbol: (len(symbol.name), symbol.name))


def ordered_parameters(*expressions: Expr) -> list[Parameter]:
    return [symbol for symbol in ordered_symbols(*expressions) if isinstance(symbol, Parameter)]


def symbols_behind(
    roots: Iterable[Expr], definition: Callable[[Symbol], Expr | None]
) -> set[Symbol]:
    """Every symbol that `roots` read, directly or through the definitions of others."""
    found: set[Symbol] = set()
    pending = [symbol for root in roots for symbol in root.free_symbols]
    while pending:
        symbol = pending.pop()
        if symbol not in found:
            found.add(symbol)
            if (expr := definition(symbol)) is not None:
                pending.extend(expr.free_symbols)
    return found
