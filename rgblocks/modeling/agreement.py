"""Holding a trace against the method that it came from, called on plain numbers.

Code can tell a symbol from a number, or give another result each time. Its trace is then some
other function, and a proof about that one is worth nothing.
"""

from __future__ import annotations

import functools
import warnings
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import sympy
from numpy.typing import NDArray

from rgblocks.errors import DiagramError
from rgblocks.modeling.block import Block
from rgblocks.modeling.evaluation import enclosure, evaluate_many
from rgblocks.modeling.expressions import TIME, Defined, Expr, Jump, Parameter, Symbol
from rgblocks.modeling.interval_arithmetic import Bound
from rgblocks.modeling.methods import Method, with_numbers
from rgblocks.modeling.randomness import generator_states
from rgblocks.modeling.tracing import Scalar
from rgblocks.modeling.uncertain import nominal

Array: TypeAlias = NDArray[np.float64]
Results: TypeAlias = dict[str, list[Expr]]

# Of the arguments at each point: their size, and the share of them that is negative.
_POINTS = ((0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.02, 0.5), (0.4, 0.5), (9.0, 0.5), (700.0, 0.5))
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Disagreement:
    """Why a method has to run on numbers. Unless it `repeats`, its results vary by themselves."""

    reason: str
    repeats: bool = True


class _KeptSymbolError(Exception):
    """A call on numbers returned a symbol from the call that traced the method."""


def confirmed(method: Method, results: Results, partial: set[Expr]) -> Results | Disagreement:
    """`results`, if the method agrees with them and with itself.

    A function in `partial` that was simplified away is put back where its domain matters.
    """
    trial = _TrialPoints(method, results)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        generators = generator_states(trial.block)
        before = generators()
        try:
            found = trial.on_numbers()
            repeats = np.array_equal(found, trial.on_numbers(), equal_nan=True)
        except _KeptSymbolError:
            trial.require_forgetting()
            repeats = False
        if not repeats:
            return Disagreement("it gives different results for the same arguments", repeats=False)
        if generators() != before:
            return Disagreement("it draws random numbers", repeats=False)
        traced = trial.table(trial.expressions)
        if (gap := trial.first_gap(found, traced)) is not None:
            return Disagreement(gap)
        lost = np.isnan(found) & np.isfinite(traced)
        return trial.with_domains(lost, partial) if partial and lost.any() else results


@functools.cache
def _points(count: int) -> Array:
    """A column for each point: the time, then `count` arguments."""
    generator = np.random.default_rng(0)
    sizes, shares = np.array(_POINTS).T
    negative = generator.uniform(size=(count, len(sizes))) < shares
    signs = np.vstack([np.ones(len(sizes)), np.where(negative, -1.0, 1.0)])
    return np.asarray(signs * sizes * generator.uniform(0.3, 3.0, signs.shape))


class _TrialPoints:
    """Tables have a row for each element of the results and a column for each point."""

    def __init__(self, method: Method, results: Results) -> None:
        self._method, self._results = method, results
        self.block: Block = with_numbers(method.block, {})
        self.expressions = [item for items in results.values() for item in items]
        symbols = [TIME, *method.symbols]
        self._values = _Nominal(zip(symbols, _points(len(symbols) - 1), strict=True))
        # Two inputs on one wire share their symbol, and so their value.
        self._arguments = np.array([self._values[symbol] for symbol in symbols]).T

    def table(self, expressions: list[Expr]) -> Array:
        table = np.empty((len(expressions), len(_POINTS)))
        for row, expr in enumerate(expressions):
            table[row] = evaluate_many(expr, self._values)
        return table

    def on_numbers(self, kind: type = float) -> Array:
        """NaN where the method fails. With `kind=object` it gets Python's floats, not NumPy's."""
        method, table = self._method, np.full((len(self.expressions), len(_POINTS)), np.nan)
        for column, point in enumerate(self._arguments):
            t, *values = point.tolist() if kind is object else point
            try:
                flat = method.call(self.block, t, *method.namespaces(values, method.inputs, kind))
            except Exception:
                continue
            if flat.keys() == self._results.keys():
                table[:, column] = [_number(item) for key in self._results for item in flat[key]]
            else:
                table[:, column] = np.finfo(float).max
        return table

    def require_forgetting(self) -> None:
        for _ in range(len(_POINTS)):
            try:
                self.on_numbers()
            except _KeptSymbolError:
                continue
            return
        raise DiagramError(
            f"{self._method} keeps a value from one call to the next, but a solver calls it at"
            " many trial points. Make that value one of the block's `states`."
        )

    def first_gap(self, found: Array, traced: Array) -> str | None:
        apart = np.isfinite(found) & ~(np.abs(found - traced) <= 1e-10 * np.abs(found))
        if not apart.any():
            return None
        # Comparisons add and negate differently in Python and in NumPy; either is the function.
        candidates = np.array([found, self.on_numbers(object)])
        for simplified in (True, False):
            rows = self.expressions if simplified else self._as_written()
            for row in np.flatnonzero(apart.any(axis=1)):
                apart[row] &= ~self._within_rounding(rows[row], candidates[:, row]).any(axis=0)
            if not apart.any():
                return None
        row, column = np.argwhere(apart)[0]
        name = [key for key, items in self._results.items() for _ in items][row]
        return (
            f"on numbers it gives {found[row, column]:.6g} for {name!r} where on symbols it gives"
            f" {traced[row, column]:.6g}"
        )

    def _within_rounding(self, expr: Expr, values: Array) -> NDArray[np.bool_]:
        at = {symbol: self._values[symbol] for symbol in expr.free_symbols}
        ranges = {s: (v - _ROUNDING * np.abs(v), v + _ROUNDING * np.abs(v)) for s, v in at.items()}
        low, high = enclosure(expr, ranges, _ROUNDING)
        slack = _ROUNDING * np.abs(values) + 1e-300
        # NumPy gets past exp(-1 / 0), and compares NaN. There a trace is right to have no value.
        singular = np.isnan(low) & ~self._arguments.any(axis=1)
        for comparison in expr.atoms(Jump) if np.isnan(low).any() else ():
            singular |= np.isnan(evaluate_many(comparison, self._values))
        return np.asarray(((low - slack <= values) & (values <= high + slack)) | singular)

    def _as_written(self) -> list[Expr]:
        """The trace without simplifying, which rounds as the method does."""
        try:
            with sympy.evaluate(False):
                results = self._method.on_symbols()
            return [item for key in self._results for item in results[key]]
        except Exception:
            return self.expressions

    def with_domains(self, lost: NDArray[np.bool_], partial: set[Expr]) -> Results:
        """The results, undefined wherever a function in `partial` made the method so."""
        functions = sorted(partial, key=str)
        missing = np.isnan(self.table(functions))
        guards = iter(
            sum(
                Defined(function)
                for function, gaps in zip(functions, missing, strict=True)
                if (gaps & row).any() and not (gaps & ~row & finite).any()
            )
            for row, finite in zip(lost, np.isfinite(self.table(self.expressions)), strict=True)
        )
        return {key: [e + next(guards) for e in items] for key, items in self._results.items()}


class _Nominal(dict[Symbol, Bound]):
    def __missing__(self, symbol: Parameter) -> float:
        return float(symbol.nominal)


def _number(item: float | Scalar) -> float:
    if not isinstance(item, Scalar):
        return item
    if not all(isinstance(symbol, Parameter) for symbol in item.expr.free_symbols):
        raise _KeptSymbolError
    try:
        return float(nominal(item))
    except (ArithmeticError, ValueError, TypeError):
        return np.nan
