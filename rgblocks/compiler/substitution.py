"""Substituting along the wires, with design models in place, down to states and disturbances."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import cast

import sympy

from rgblocks.compiler.algebra import (
    Algebra,
    Poly,
    Variable,
    as_number,
    constant,
    is_constant,
    product,
    scaled,
    single,
    substituted,
    total,
)
from rgblocks.errors import ExtractionError
from rgblocks.modeling.algebraic import Root, body_of
from rgblocks.modeling.bounds import Bounds
from rgblocks.modeling.clock import Clock
from rgblocks.modeling.expressions import (
    TIME,
    Clip,
    Defined,
    Expr,
    External,
    Floor,
    FractionalPart,
    Max,
    Parameter,
    Select,
    Symbol,
    symbols_behind,
)
from rgblocks.modeling.governed_loop import loop_clocks
from rgblocks.modeling.interval_arithmetic import EVERYTHING
from rgblocks.modeling.operations import OPERATIONS, Operation, operation_of
from rgblocks.modeling.ordering import in_dependency_order
from rgblocks.modeling.system import Constraint, DisturbanceInput, Equation, State, System


@dataclass(frozen=True)
class Copy:
    """The value that `source` had at the last tick of `clock`."""

    source: Variable
    clock: Clock


class DesignView:
    """The system as the compiler may assume it. `inputs` are held over each `period`."""

    def __init__(self, system: System, inputs: Sequence[Symbol], period: Fraction | None) -> None:
        self.system, self.inputs, self.period = system, inputs, period
        self.noises = list(system.noises)
        equations = {s: e for s, e in system.equations.items() if s not in inputs}
        for claim in system.surrogates:
            if claim.actual in inputs:
                continue
            model = claim.model
            if claim.error:
                error = sympy.Symbol(f"error_{claim.actual}")
                name = f"the error of {system.names[claim.actual]}"
                bounds = Bounds.box(-claim.error, claim.error)
                self.noises.append(DisturbanceInput(name, claim.block, (error,), bounds, None))
                model += error
            equations[claim.actual] = Equation(model, claim.block)
        sampled = loop_clocks(system, frozenset(e.block for e in equations.values()))
        # A source off the loop's ticks is taken to change at any time, to a value of its own.
        self.off_the_ticks: dict[Symbol, Clock] = {}
        for symbol, equation in equations.items():
            clock = equation.clock
            on_the_ticks = clock and period and not clock.offset and clock.divides(period)
            if clock and equation.block not in sampled and not on_the_ticks:
                self.off_the_ticks[symbol] = clock
                equations[symbol] = Equation(equation.expr, equation.block)
        self.equations = (
            in_dependency_order(equations, system.names) if system.surrogates else equations
        )
        self.states = {
            state.symbol: state
            for state in system.states
            if state.latch is None and (state.sampled or state.update is None)
        }

    def reads(self, roots: Iterable[Expr], through_states: bool = True) -> set[Symbol]:
        """Every symbol on which the expressions depend."""

        def definition(symbol: Symbol) -> Expr | None:
            if symbol in self.equations:
                return self.equations[symbol].expr
            return motion(self.states[symbol]) if through_states and symbol in self.states else None

        return symbols_behind(roots, definition)

    def irregular_blocks(self, expr: Expr, owner: str) -> list[str]:
        """The blocks that bring something nonlinear, uncertain or time-varying into `expr`."""
        used = [self.equations[s] for s in self.reads([expr], False) if s in self.equations]
        return sorted({e.block for e in [Equation(expr, owner), *used] if not _is_affine(e.expr)})


# What a run can compute and no method can bound. Each method refuses it with `unprovable`.
UNPROVABLE = External | Root


def unprovable(system: System, call: Expr) -> ExtractionError:
    if isinstance(call, Root):
        return ExtractionError(
            f"The algebraic loop {body_of(call).path} is not linear, so nothing can be proved"
            " through it. Break it with a state, such as a fast lag, or move it out of the"
            " governed loop."
        )
    untraced = system.untraced[int(call.args[0])]
    return ExtractionError(
        f"{untraced.method} cannot be traced ({untraced.reason}), so the loop cannot be"
        " extracted. Write it with NumPy arithmetic, give the block a design_model(), or"
        " move it out of the governed loop."
    )


def motion(state: State) -> Expr:
    rule = state.update if state.sampled else state.derivative
    return cast(Expr, rule)


def _is_affine(expr: Expr) -> bool:
    if expr.is_Symbol:
        return not isinstance(expr, Parameter) and expr != TIME
    varying = [argument for argument in expr.args if argument.free_symbols]
    simple = expr.is_Add or not expr.args or (expr.is_Mul and len(varying) == 1)
    return bool(simple) and all(map(_is_affine, varying))


class Substitution:
    """Each needed signal as a polynomial.

    A held signal is its own equation on held copies of the variables, so that terms cancel across
    sampled blocks too. One with an offset is in force at the governor's tick, so it is a state.
    """

    def __init__(self, view: DesignView, needed: set[Symbol]) -> None:
        self.view, self.algebra = view, Algebra()
        self.copies: dict[Variable, Copy] = {}
        self.late: dict[Symbol, Poly] = {}
        # Every function that a run is sure to evaluate, cancelled or not, and where.
        self.evaluated: dict[Variable, str] = {}
        self._block, self._branches = "", 0
        self._source_clock: Clock | None = None
        self._values: dict[Symbol, Poly] = {}
        self._held: dict[tuple[Variable, Clock], Variable] = {}
        self._kept_inactive = {constraint.saturation for constraint in view.system.constraints}
        self._noise_names = {
            symbol: noise.name if len(noise.symbols) == 1 else f"{noise.name}[{i}]"
            for noise in view.noises
            for i, symbol in enumerate(noise.symbols)
        }
        for symbol in (*view.states, *view.inputs):
            self.signal(symbol)
        for symbol, equation in view.equations.items():
            if symbol in needed:
                value = self._equation(symbol, equation)
                if equation.clock and equation.clock.offset:
                    self.late[symbol], value = value, single(self.signal(symbol))
                elif equation.clock:
                    value = self.held(value, equation.clock)
                self._values[symbol] = value

    def signal(self, symbol: Symbol) -> Variable:
        label = self._noise_names.get(symbol) or self.view.system.names[symbol]
        return self.algebra.variable("signal", symbol, label, symbol)

    def _equation(self, symbol: Symbol, equation: Equation) -> Poly:
        self._block, self._source_clock = equation.block, self.view.off_the_ticks.get(symbol)
        value, self._source_clock = self.poly(equation.expr), None
        return value

    def constraint(self, constraint: Constraint) -> Poly:
        self._block = f"constraint {constraint.name!r}"
        return self.poly(constraint.expr)

    def motion(self, state: State) -> Poly:
        self._block = state.block
        value = self.poly(motion(state))
        on_the_ticks = state.sampled and state.clock and not state.clock.offset
        return self.held(value, state.clock) if on_the_ticks and state.clock else value

    def poly(self, expr: Expr) -> Poly:
        if isinstance(expr, sympy.Symbol):
            return self._of_symbol(expr)
        if not expr.args:
            return constant(float(expr))
        if isinstance(expr, UNPROVABLE):
            raise unprovable(self.view.system, expr)
        if isinstance(expr, Clip):
            return self._clipped(*expr.args)
        if isinstance(expr, Select):
            return self._selected(*expr.args)
        parts = [self.poly(argument) for argument in expr.args]
        if expr.is_Add:
            return total(parts)
        if expr.is_Mul:
            return functools.reduce(self.algebra.times, sorted(parts, key=len, reverse=True))
        return {} if isinstance(expr, Defined) else self._function(operation_of(expr), parts)

    def _selected(self, condition: Expr, chosen: Expr, other: Expr) -> Poly:
        test = self.poly(condition)
        if (known := as_number(test)) is not None:
            return self.poly(chosen if known else other)
        self._branches += 1
        branches = [self.poly(chosen), self.poly(other)]
        self._branches -= 1
        return self._function(OPERATIONS[Select], [test, *branches])

    def _clipped(self, value: Expr, lower: Expr, upper: Expr) -> Poly:
        """A saturation is its input if constraints keep it inactive, and else what it says."""
        system, result = self.view.system, self.poly(value)
        source = system.equations.get(value) if isinstance(value, sympy.Symbol) else None
        if system.governor is None or (source and source.block in self._kept_inactive):
            return result
        for sign, end in ((1.0, lower), (-1.0, upper)):
            if not end.is_number or math.isfinite(end):
                parts = [scaled(result, sign), scaled(self.poly(end), sign)]
                result = scaled(self._function(OPERATIONS[Max], parts), sign)
        return result

    def _function(self, operation: Operation, parts: list[Poly]) -> Poly:
        numbers = [as_number(part) for part in parts]
        if None not in numbers:
            try:
                return constant(operation.value(*numbers))
            except (ArithmeticError, ValueError):
                raise ExtractionError(
                    f"The loop computes {operation.name}{tuple(numbers)}, which is undefined."
                    " Check its constants."
                ) from None
        if operation.symbolic is sympy.Pow and numbers[1] is not None and numbers[1].is_integer():
            power, base = int(numbers[1]), self.algebra.packed(parts[0])
            if len(base) == 1 and (power > 0 or is_constant(base)):
                ((term, (value, _)),) = base.items()
                raised = tuple((variable, p * power) for variable, p in term)
                return {raised: (value**power, abs(value**power))}
            if power >= 0:
                return functools.reduce(product, [base] * power, constant(1.0))
        if operation.symbolic is Floor and not is_constant(parts[0]):
            fraction = single(self.algebra.function(OPERATIONS[FractionalPart], parts))
            return total([parts[0], scaled(fraction, -1.0)])
        function = self.algebra.function(operation, parts)
        if not self._branches:
            self.evaluated.setdefault(function, self._block)
        return single(function)

    def _of_symbol(self, symbol: Symbol) -> Poly:
        view = self.view
        if symbol in self._values:
            return self._values[symbol]
        if symbol == TIME:
            time = self.algebra.variable("free", symbol, "t", (0.0, math.inf))
            clock = self._source_clock
            return single(time if clock is None else self._held_variable(time, clock))
        name = view.system.names.get(symbol, "")
        if isinstance(symbol, Parameter):
            if symbol.lower == symbol.upper:
                return constant(symbol.lower)
            return single(self.algebra.variable("parameter", symbol, name, symbol))
        if symbol in view.states or symbol in view.inputs or symbol in self._noise_names:
            return single(self.signal(symbol))
        # A latch, a state that jumps or a delayed signal: nothing is known of its value.
        return single(self.algebra.variable("free", symbol, name, EVERYTHING))

    def held(self, poly: Poly, clock: Clock) -> Poly:
        return substituted(poly, lambda v, power: single(self._held_variable(v, clock), power))

    def _held_variable(self, variable: Variable, clock: Clock) -> Variable:
        key = (variable, clock)
        if key not in self._held:
            self._held[key] = self._hold(variable, clock)
        return self._held[key]

    def _hold(self, variable: Variable, clock: Clock) -> Variable:
        if variable.kind == "form":
            return self.algebra.form(self.held(variable.data, clock))
        if variable.operation is not None:
            return self.algebra.function(
                variable.operation, (self.held(a, clock) for a in variable.data)
            )
        if variable.kind == "free":
            return self.algebra.variable("free", (variable, clock), variable.label, variable.data)
        if variable.kind != "signal" or variable.data in self.view.inputs:
            return variable
        earlier = self.copies.get(variable)
        if earlier is not None and clock.divides(earlier.clock.period):
            return variable
        if earlier is not None and earlier.clock.divides(clock.period):
            return self._held_variable(earlier.source, clock)
        copy = self.algebra.variable("signal", (variable, clock), variable.label)
        self.copies[copy] = Copy(variable, clock)
        return copy

    def original(self, variable: Variable) -> Variable:
        while variable in self.copies:
            variable = self.copies[variable].source
        return variable
