"""Every function that a trace may hold, each in one record. A new function is one entry here."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import sympy

from rgblocks.modeling import interval_arithmetic as intervals
from rgblocks.modeling.expressions import (
    Clip,
    Defined,
    Expr,
    Floor,
    FractionalPart,
    Max,
    NonNegative,
    Positive,
    Select,
    ShiftedExp,
)
from rgblocks.modeling.interval_arithmetic import Interval, rising


@dataclass(frozen=True, eq=False, kw_only=True)
class Operation:
    """`symbolic` is its SymPy class, and `ufunc` the NumPy function that traces to it.

    `python` is its source, with {0}, {1}, ... for the arguments or, if it is `variadic`, the sign
    between them. `c` is the same in C, and `numpy` for arrays, where that differs. `domain` is the
    closed range of its argument outside of which it has no value. `written` is how a message shows
    it, if not as a call by its name.
    """

    symbolic: type[Expr]
    value: Callable[..., float]
    partials: Callable[..., Sequence[float]]
    enclosure: Callable[..., Interval]
    python: str
    c: str
    numpy: str | None = None
    ufunc: str | None = None
    variadic: bool = False
    domain: tuple[float, float] = intervals.EVERYTHING
    stored_as: str | None = None
    written: str | None = None

    @property
    def name(self) -> str:
        return str(self.symbolic.__name__)

    @property
    def stored_name(self) -> str:
        return self.stored_as or self.name

    def text(self, *arguments: str) -> str:
        if self.written is None:
            return f"{self.name.lower()}({', '.join(arguments)})"
        return self.written.format(*arguments)

    def enclose(self, *arguments: Interval) -> Interval:
        """Bounds on the value. Both are NaN wherever it, or an argument, may have none."""
        with np.errstate(all="ignore"):
            found = self.enclosure(*arguments)
        needed = () if self.symbolic is Select else arguments
        return intervals.unless(intervals.undefined(found, *needed), found)

    def __reduce__(self) -> tuple[Callable[[type[Expr]], Operation], tuple[type[Expr]]]:
        return _registered, (self.symbolic,)


def _elementary(
    name: str,
    slope: Callable[[float], float],
    enclosure: Callable[[Interval], Interval] | None = None,
    domain: tuple[float, float] = intervals.EVERYTHING,
) -> Operation:
    """A function of one argument with the same name everywhere; by default a rising one."""
    ufunc = getattr(np, name)
    return Operation(
        symbolic=getattr(sympy, name),
        value=getattr(math, name),
        partials=lambda a: [slope(a)],
        enclosure=enclosure or rising(ufunc),
        python=f"{name}({{0}})",
        c=f"{name}({{0}})",
        ufunc=ufunc.__name__,
        domain=domain,
    )


def _flat(*arguments: float) -> list[float]:
    return [0.0] * len(arguments)


_EXP = _elementary("exp", math.exp)
_ALL = (
    _elementary("sin", math.cos, intervals.sine),
    _elementary("cos", lambda a: -math.sin(a), intervals.cosine),
    _elementary("tan", lambda a: 1 / math.cos(a) ** 2, intervals.tangent),
    _elementary("asin", lambda a: 1 / math.sqrt(1 - a * a), domain=(-1.0, 1.0)),
    _elementary(
        "acos",
        lambda a: -1 / math.sqrt(1 - a * a),
        lambda a: (np.acos(a[1]), np.acos(a[0])),
        domain=(-1.0, 1.0),
    ),
    _elementary("atan", lambda a: 1 / (1 + a * a)),
    _elementary("sinh", math.cosh),
    _elementary("cosh", math.sinh, intervals.hyperbolic_cosine),
    _elementary("tanh", lambda a: 1 - math.tanh(a) ** 2),
    _EXP,
    dataclasses.replace(_EXP, symbolic=ShiftedExp, ufunc=None, written="exp({0})"),
    _elementary("log", lambda a: 1 / a, intervals.logarithm, domain=(0.0, math.inf)),
    Operation(
        symbolic=sympy.atan2,
        value=math.atan2,
        partials=lambda y, x: [x / (x * x + y * y), -y / (x * x + y * y)],
        enclosure=intervals.angle,
        python="atan2({0}, {1})",
        c="atan2({0}, {1})",
        ufunc="arctan2",
    ),
    Operation(
        symbolic=sympy.Add,
        value=lambda *terms: sum(terms),
        partials=lambda *terms: [1.0] * len(terms),
        enclosure=lambda *terms: functools.reduce(intervals.plus, terms),
        python=" + ",
        c=" + ",
        variadic=True,
    ),
    Operation(
        symbolic=sympy.Mul,
        value=lambda *parts: math.prod(parts),
        partials=lambda *parts: [math.prod(parts[:i] + parts[i + 1 :]) for i in range(len(parts))],
        enclosure=lambda *parts: functools.reduce(intervals.times, parts),
        python="*",
        c="*",
        variadic=True,
    ),
    Operation(
        symbolic=sympy.Pow,
        value=math.pow,
        partials=lambda a, b: [
            b * math.pow(a, b - 1) if b else 0.0,
            math.pow(a, b) * math.log(a) if a > 0 else 0.0,
        ],
        enclosure=intervals.general_power,
        python="pow({0}, {1})",
        c="pow({0}, {1})",
        written="({0})**{1}",
    ),
    Operation(
        symbolic=Positive,
        value=lambda a: float(a > 0),
        partials=_flat,
        enclosure=rising(lambda a: np.where(a > 0, 1.0, 0.0)),
        python="above_zero({0})",
        c="above_zero({0})",
        written="({0} > 0)",
    ),
    Operation(
        symbolic=NonNegative,
        value=lambda a: float(a >= 0),
        partials=_flat,
        enclosure=rising(lambda a: np.where(a >= 0, 1.0, 0.0)),
        python="at_least_zero({0})",
        c="at_least_zero({0})",
        written="({0} >= 0)",
    ),
    Operation(
        symbolic=Floor,
        value=lambda a: float(math.floor(a)),
        partials=_flat,
        enclosure=rising(np.floor),
        python="floor({0})",
        c="floor({0})",
        ufunc="floor",
    ),
    Operation(
        symbolic=Max,
        value=max,
        partials=lambda a, b: [0.5, 0.5] if a == b else [float(a > b), float(b > a)],
        enclosure=intervals.larger,
        python="maximum({0}, {1})",
        c="maximum({0}, {1})",
        ufunc="maximum",
        stored_as="Larger",
    ),
    Operation(
        symbolic=Clip,
        value=lambda a, lower, upper: min(max(a, lower), upper),
        partials=lambda a, lower, upper: [lower <= a <= upper, a < lower, a > upper],
        enclosure=intervals.clipped,
        python="minimum(maximum({0}, {1}), {2})",
        c="minimum(maximum({0}, {1}), {2})",
        ufunc="clip",
    ),
    Operation(
        symbolic=Select,
        value=lambda condition, a, b: a if condition else b,
        partials=lambda condition, a, b: [0.0, 1.0, 0.0] if condition else [0.0, 0.0, 1.0],
        enclosure=intervals.select,
        python="(nan if (w := {0}) != w else {1} if w else {2})",
        c="choose({0}, {1}, {2})",
        numpy="where({0}, {1}, {2})",
        ufunc="where",
        written="where({0}, {1}, {2})",
    ),
    Operation(
        symbolic=Defined,
        value=lambda a: 0.0,
        partials=_flat,
        enclosure=lambda a: (0.0, 0.0),
        python="(0.0*{0})",
        c="(0.0*{0})",
    ),
    Operation(
        symbolic=FractionalPart,
        value=lambda a: a - math.floor(a),
        partials=lambda a: [1.0],
        enclosure=lambda a: (0.0, 1.0),
        python="({0} - floor({0}))",
        c="({0} - floor({0}))",
        written="({0}) % 1",
    ),
)
OPERATIONS = {operation.symbolic: operation for operation in _ALL}


def operation_of(expr: Expr) -> Operation:
    return OPERATIONS[type(expr)]


def _registered(symbolic: type[Expr]) -> Operation:
    return OPERATIONS[symbolic]
