"""Traced expressions as source text: what the languages have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from rgblocks.modeling.algebraic import LoopBody, Root, body_of
from rgblocks.modeling.expressions import (
    Command,
    DelaySlope,
    Expr,
    External,
    Max,
    kink_conditions,
    number,
)
from rgblocks.modeling.operations import Operation, operation_of
from rgblocks.simulation.schedule import Schedule


class Printer(ABC):
    """Prints only numbers and generated names: none of the user's text reaches the source.

    With `frozen`, the schedule's modes are read from `d`. With `kinks`, they choose the branch
    of a max or a clip too. In every language the source never raises: it overflows to infinity,
    and what has no value is NaN. A NaN passes through comparisons and limits.
    """

    def __init__(self, schedule: Schedule, *, frozen: bool = False, kinks: bool = True) -> None:
        self._known: dict[Expr, str] = dict(schedule.variables)
        self._known |= {mode: f"d[{schedule.d_index[mode]}]" for mode in schedule.modes if frozen}
        self._kinks, self._schedule = frozen and kinks, schedule

    def in_loop(self, body: LoopBody) -> tuple[list[tuple[str, str]], list[str]]:
        """A loop's expansion as (name, value) pairs and results, from the arrays `a` and `z`."""
        steps, results = body.expansion
        self._known |= {symbol: symbol.name for symbol in steps}
        self._known |= {symbol: f"a[{i}]" for i, symbol in enumerate(body.arguments)}
        self._known |= {symbol: f"z[{i}]" for i, symbol in enumerate(body.unknowns)}
        return [(symbol.name, self(expr)) for symbol, expr in steps.items()], [*map(self, results)]

    def _solved(self, root: Expr) -> str:
        schedule, body = self._schedule, body_of(root)
        slots = [schedule.guesses.get((root.args[0], number(i))) for i in range(len(body.unknowns))]
        flag, none = f"d[{schedule.d_index[schedule.guessed[body]]}]", self.number(math.nan)
        guesses = [
            none if slot is None else self.choice(flag, f"d[{schedule.d_index[slot]}]", none)
            for slot in slots
        ]
        given = [*guesses, *map(self, root.args[2:])]
        return self.root(schedule.loops.index(body), len(guesses), int(root.args[1]), given)

    def __call__(self, expr: Expr) -> str:
        if expr in self._known:
            return self._known[expr]
        if not expr.args:
            return self.number(float(expr))
        if isinstance(expr, External):
            return self.call(int(expr.args[0]), int(expr.args[1]), [*map(self, expr.args[2:])])
        if isinstance(expr, Command):
            return self.command(int(expr.args[0]), [*map(self, expr.args[1:])])
        if isinstance(expr, Root):
            return self._solved(expr)
        if isinstance(expr, DelaySlope):
            return self.slope(int(expr.args[0]), self(expr.args[1]))
        parts = [self(argument) for argument in expr.args]
        conditions = kink_conditions(expr) if self._kinks else ()
        if any(condition in self._known for condition in conditions):
            tests = [self(condition) for condition in conditions]
            if isinstance(expr, Max):
                # The test is 0 on that branch, or else NaN.
                return f"({self.choice(f'{tests[0]} > 0', parts[0], f'{parts[1]} + {tests[0]}')})"
            inside = self.choice(f"{tests[1]} > 0", parts[2], parts[0])
            return f"({self.choice(f'{tests[0]} > 0', parts[1], inside)})"
        if expr.is_Pow and expr.exp == -1:
            return f"inverse({parts[0]})"
        if expr.is_Pow and expr.exp.is_Integer and expr.base.is_Symbol and 2 <= expr.exp <= 4:
            return f"({'*'.join([parts[0]] * int(expr.exp))})"
        return self.applied(operation_of(expr), parts)

    def applied(self, operation: Operation, parts: list[str]) -> str:
        template = self.template(operation)
        return _joined(parts, template) if operation.variadic else template.format(*parts)

    @abstractmethod
    def template(self, operation: Operation) -> str: ...

    @abstractmethod
    def number(self, value: float) -> str: ...

    @abstractmethod
    def choice(self, test: str, chosen: str, other: str) -> str: ...

    @abstractmethod
    def call(self, method: int, element: int, arguments: list[str]) -> str: ...

    @abstractmethod
    def root(self, loop: int, unknowns: int, element: int, given: list[str]) -> str:
        """`given` holds a guess for each unknown, then the loop's arguments."""

    @abstractmethod
    def slope(self, delay: int, time: str) -> str: ...

    @abstractmethod
    def command(self, element: int, inputs: list[str]) -> str: ...


def _joined(parts: list[str], operator: str) -> str:
    # Compilers recurse once per operator, so long sums are grouped.
    if len(parts) > 64:
        parts = [_joined(parts[i : i + 64], operator) for i in range(0, len(parts), 64)]
    return f"({operator.join(parts)})"
