"""Taylor models of the functions of parameters that multiply a loop's signals."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
import sympy

from rgblocks.compiler.algebra import Poly, Variable, as_number
from rgblocks.modeling.evaluation import enclosure
from rgblocks.modeling.expressions import Expr, Max, Opaque, Parameter, Select, ShiftedExp
from rgblocks.modeling.interval_arithmetic import Interval
from rgblocks.modeling.operations import Operation
from rgblocks.sets.hull.enclosed import Enclosed, Terms
from rgblocks.sets.polynomials import Array

_X = sympy.Symbol("x")


@np.errstate(all="ignore")
def enclosed_factors(
    factors: Sequence[Poly],
    parameters: Sequence[Parameter],
    terms: Terms,
    lower: Array,
    upper: Array,
) -> Enclosed:
    """The factors as a column, over a box. It is not finite where one of them has no value."""
    expansion = _Expansion(
        terms, dict(zip(parameters, zip(lower, upper, strict=True), strict=True))
    )
    return Enclosed.joined([expansion.of(factor) for factor in factors], 0)


@functools.cache
def _derivative(function: Expr, order: int) -> Expr:
    return sympy.diff(_derivative(function, order - 1), _X) if order else function


def _range(model: Enclosed) -> Interval:
    centre = float(model.centre[0, 0])
    reach = float(np.abs(model.coefficients[1:]).sum() + model.radius[0, 0])
    return centre - reach, centre + reach


class _Expansion:
    def __init__(self, terms: Terms, ranges: dict[Parameter, tuple[float, float]]) -> None:
        self._terms, self._known = terms, dict[Variable, Enclosed]()
        self._parameters = {}
        for i, (parameter, (low, high)) in enumerate(ranges.items()):
            model = self._parameters[parameter] = self._constant((low + high) / 2)
            if terms.count:
                model.coefficients[1 + i] = (high - low) / 2

    def _constant(self, value: float) -> Enclosed:
        return Enclosed.exactly(self._terms, np.full((1, 1), value))

    def of(self, poly: Poly) -> Enclosed:
        total = self._constant(0.0)
        for term, (value, _) in poly.items():
            part = self._constant(value)
            for variable, power in term:
                base = self._variable(variable)
                part @= base if power == 1 else self._composed(_X**power, base)
            total += part
        return total

    def _variable(self, variable: Variable) -> Enclosed:
        if variable.operation is None:
            return self._parameters[variable.data]
        if variable not in self._known:
            self._known[variable] = self._function(variable.operation, variable.data)
        return self._known[variable]

    def _function(self, operation: Operation, arguments: Sequence[Poly]) -> Enclosed:
        parts = [self.of(argument) for argument in arguments]
        symbolic = sympy.exp if operation.symbolic is ShiftedExp else operation.symbolic
        if symbolic is sympy.Pow:
            if (exponent := as_number(arguments[1])) is not None:
                return self._composed(_X ** sympy.Float(exponent), parts[0])
            logarithm = self._composed(sympy.log(_X), parts[0])
            return self._composed(sympy.exp(_X), logarithm @ parts[1])
        if len(parts) == 1 and not issubclass(symbolic, Opaque):
            return self._composed(getattr(sympy, symbolic.__name__)(_X), parts[0])
        # Away from its kink or jump, a function is one of its branches.
        if symbolic is Max:
            low, high = _range(parts[0] - parts[1])
            if low >= 0 or high <= 0:
                return parts[0] if low >= 0 else parts[1]
        if symbolic is Select and not parts[0].radius.any() and not parts[0].coefficients[1:].any():
            return parts[1] if parts[0].centre.any() else parts[2]
        return self._between(operation.enclose(*map(_range, parts)))

    def _between(self, span: Interval) -> Enclosed:
        low, high = map(float, span)
        return self._constant((low + high) / 2).widened(np.full((1, 1), (high - low) / 2))

    def _composed(self, function: Expr, inner: Enclosed) -> Enclosed:
        """function(inner), by its series about the middle and Lagrange's remainder."""
        centre, degree, span = float(inner.centre[0, 0]), self._terms.degree, _range(inner)
        change, total = inner - inner.centre, self._constant(0.0)
        for order in range(degree, -1, -1):
            value = enclosure(_derivative(function, order), {_X: (centre, centre)})[1]
            total = total @ change + np.full((1, 1), float(value) / math.factorial(order))
        if not change.size.any():
            return total
        top = np.abs(np.array(enclosure(_derivative(function, degree + 1), {_X: span}))).max()
        return total.widened(top * change.size ** (degree + 1) / math.factorial(degree + 1))
