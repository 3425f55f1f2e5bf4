"""Stand-ins for numbers that record plain Python and NumPy arithmetic as SymPy expressions."""

from __future__ import annotations

import contextlib
import functools
import math
import numbers
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from rgblocks.errors import InputError
from rgblocks.modeling.expressions import (
    Expr,
    Floor,
    Max,
    NonNegative,
    Positive,
    Select,
    ShiftedExp,
    number,
)
from rgblocks.modeling.interval_arithmetic import EVERYTHING
from rgblocks.modeling.operations import OPERATIONS


@dataclass
class Recording:
    """What happened while code ran on symbols, and does not show in what it returned.

    `refusals` may have been caught by the code. `partial` are the functions that have no value
    for some arguments, which simplifying may have removed.
    """

    refusals: list[str] = field(default_factory=list)
    partial: set[Expr] = field(default_factory=set)


_RECORDING: ContextVar[Recording | None] = ContextVar("recording", default=None)


@contextlib.contextmanager
def recording() -> Iterator[Recording]:
    record = Recording()
    token = _RECORDING.set(record)
    try:
        yield record
    finally:
        _RECORDING.reset(token)


class UntraceableError(InputError, TypeError):
    """Code asked for the numeric value of a symbol."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        if (record := _RECORDING.get()) is not None:
            record.refusals.append(message)


def expression_of(value: object) -> Expr:
    """The SymPy form of a number or a traced scalar."""
    if isinstance(value, Scalar):
        return value.expr
    if isinstance(value, numbers.Real | np.bool_):
        return number(float(value))
    raise UntraceableError(f"{value!r} is not a real number.")


def _equal(a: Expr, b: Expr) -> Expr:
    both: Expr = NonNegative(a - b) * NonNegative(b - a)
    return both


def _sign(a: Expr) -> Expr:
    sign: Expr = Positive(a) - Positive(-a)
    return sign


def _truncated(a: Expr) -> Expr:
    whole: Expr = _sign(a) * Floor(Max(a, -a))
    return whole


def _arcsinh(a: Expr) -> Expr:
    # One logarithm for each sign, since a + sqrt(a**2 + 1) cancels for a negative a.
    rise, fall = (sympy.log(b + sympy.sqrt(b**2 + 1)) for b in (Max(a, 0), Max(-a, 0)))
    result: Expr = rise - fall
    return result


# By NumPy's name: the operations themselves, then the functions that are written in them.
_RULES: dict[str, Callable[..., Expr]] = {
    **{operation.ufunc: operation.symbolic for operation in OPERATIONS.values() if operation.ufunc},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "negative": operator.neg,
    "positive": operator.pos,
    "conjugate": operator.pos,
    "square": lambda a: a**2,
    "reciprocal": lambda a: 1 / a,
    "hypot": lambda a, b: sympy.sqrt(a**2 + b**2),
    "absolute": lambda a: Max(a, -a),
    "fabs": lambda a: Max(a, -a),
    "minimum": lambda a, b: -Max(-a, -b),
    "sign": _sign,
    "copysign": lambda a, b: Select(Positive(-b), -Max(a, -a), Max(a, -a)),
    "heaviside": lambda a, at_zero: Positive(a) + at_zero * _equal(a, number(0)),
    "trunc": _truncated,
    "fmod": lambda a, b: a - b * _truncated(a / b),
    "ceil": lambda a: -Floor(-a),
    "floor_divide": lambda a, b: Floor(a / b),
    "remainder": lambda a, b: a - b * Floor(a / b),
    "greater": lambda a, b: Positive(a - b),
    "greater_equal": lambda a, b: NonNegative(a - b),
    "less": lambda a, b: Positive(b - a),
    "less_equal": lambda a, b: NonNegative(b - a),
    "equal": _equal,
    "not_equal": lambda a, b: 1 - _equal(a, b),
    "bitwise_and": operator.mul,
    "bitwise_or": lambda a, b: a + b - a * b,
    "invert": lambda a: 1 - a,
    "deg2rad": lambda a: a * (np.pi / 180),
    "rad2deg": lambda a: a * (180 / np.pi),
    "radians": lambda a: a * (np.pi / 180),
    "degrees": lambda a: a * (180 / np.pi),
    "logical_and": lambda a, b: Select(a, Select(b, 1, 0), 0),
    "logical_or": lambda a, b: Select(a, 1, Select(b, 1, 0)),
    "logical_not": lambda a: Select(a, 0, 1),
    # SymPy's own atan2(0, x) is a function that no engine has.
    "arctan2": lambda y, x: number(np.pi) * Positive(-x) if y == 0 else sympy.atan2(y, x),
    "arcsinh": _arcsinh,
    "arccosh": lambda a: sympy.log(a + sympy.sqrt(a - 1) * sympy.sqrt(a + 1)),
    "arctanh": lambda a: sympy.log((1 + a) / (1 - a)) / 2,
    "log2": lambda a: sympy.log(a) / math.log(2),
    "log10": lambda a: sympy.log(a) / math.log(10),
    "log1p": lambda a: sympy.log(1 + a),
    "logaddexp": lambda a, b: Max(a, b) + sympy.log(1 + _RULES["exp"](-Max(a - b, b - a))),
    "exp2": lambda a: _RULES["exp"](a * math.log(2)),
    "expm1": lambda a: _RULES["exp"](a) - 1,
    "float_power": operator.pow,
    "cbrt": lambda a: _sign(a) * Max(a, -a) ** (1 / 3),
    "sqrt": sympy.sqrt,
    "exp": lambda a: ShiftedExp(a) if a.is_Add and abs(a.as_coeff_Add()[0]) > 30 else sympy.exp(a),
}


_PARTIAL_RULES = {
    *("sqrt", "power", "float_power", "log2", "log10", "log1p", "arccosh", "arctanh"),
    *(o.ufunc for o in OPERATIONS.values() if o.domain != EVERYTHING),
}
# By NumPy's function, what is called in its place. traced_numpy.py lists them.
STAND_INS: dict[object, Callable[..., Any]] = {}


def is_partial(expr: Expr) -> bool:
    """Whether the outermost function has no value over a whole range of its argument."""
    if expr.is_Pow:
        return not expr.exp.is_Integer
    return type(expr) in OPERATIONS and OPERATIONS[type(expr)].domain != EVERYTHING


def _apply(rule: str, *values: object) -> Any:
    """Apply a rule to scalars, or element by element to arrays."""
    single = Scalar | numbers.Real | np.bool_
    if not all(isinstance(v, single | np.ndarray | list | tuple) for v in values):
        return NotImplemented

    def one(*items: object) -> Scalar:
        expr = _RULES[rule](*map(expression_of, items))
        if rule in _PARTIAL_RULES and (record := _RECORDING.get()) is not None:
            record.partial.update(filter(is_partial, sympy.Mul.make_args(expr)))
        return Scalar(expr)

    if all(isinstance(v, single) for v in values):
        return one(*values)
    return _wrap(np.frompyfunc(one, len(values), 1)(*map(_plain, values)))


def _plain(value: object) -> NDArray[np.object_]:
    return np.asarray(value, dtype=object)


def _wrap(value: object) -> Any:
    return value.view(Vector) if isinstance(value, np.ndarray) and value.dtype == object else value


def _matmul(a: NDArray[np.object_], b: NDArray[np.object_]) -> Any:
    if b.ndim != 1 or a.ndim not in (1, 2) or a.shape[-1] != len(b):
        return _wrap(a @ b)
    if a.ndim == 2:
        return _wrap(_plain([_matmul(row, b) for row in a]))
    # One sum of many terms: adding them in pairs costs SymPy quadratic time.
    terms = (expression_of(p) * expression_of(q) for p, q in zip(a, b, strict=True))
    return Scalar(sympy.Add(*terms))


def _extreme(rule: str, values: object, axis: Any = 0, keepdims: bool = False) -> Any:
    """The largest or smallest along an axis, taken in pairs so that the result stays shallow."""

    def of(items: NDArray[np.object_]) -> Any:
        half = len(items) // 2
        return _apply(rule, of(items[:half]), of(items[half:])) if half else items[0]

    array = _plain(values)
    result = of(array.ravel() if axis is None else np.moveaxis(array, axis, 0))
    if keepdims:
        result = np.expand_dims(_plain(result), tuple(range(array.ndim)) if axis is None else axis)
    return _wrap(result)


def _ufunc(self: object, ufunc: np.ufunc, method: str, *inputs: object, **options: Any) -> Any:
    others = (value for value in inputs if not isinstance(value, Scalar | np.ndarray))
    if any(hasattr(type(value), "__array_ufunc__") for value in others):
        return NotImplemented
    out = options.pop("out", None)
    if out is not None and out[0].dtype != object:
        raise UntraceableError("an array of numbers is changed in place; write a = a + b, not +=")
    if method == "__call__" and ufunc.__name__ in _RULES and not options:
        result = _apply(ufunc.__name__, *inputs)
    elif method == "reduce" and ufunc in (np.maximum, np.minimum):
        given = {
            k: v for k, v in options.items() if (k, v) not in (("dtype", None), ("where", True))
        }
        result = _extreme(ufunc.__name__, inputs[0], **given)
    elif ufunc is np.matmul:
        result = _matmul(*map(_plain, inputs))
    else:
        result = _wrap(getattr(ufunc, method)(*map(_plain, inputs), **options))
    if out is not None:
        out[0][...] = result
    return result


def _function(
    self: object,
    function: Any,
    types: Iterable[type],
    args: Sequence[object],
    options: Mapping[str, object],
) -> Any:
    if not all(issubclass(kind, Scalar | np.ndarray) for kind in types):
        return NotImplemented
    if function in STAND_INS:
        return STAND_INS[function](*args, **options)
    if function is np.where and len(args) == 3:
        return _apply("where", *args)
    if function is np.clip and "out" not in options:
        return _clip(*args, **options)
    return _wrap(function._implementation(*args, **options))


def _clip(value: object, lower: object = None, upper: object = None, **named: object) -> Any:
    lower = named.get("min", named.get("a_min", lower))
    upper = named.get("max", named.get("a_max", upper))
    return _apply(
        "clip", value, -np.inf if lower is None else lower, np.inf if upper is None else upper
    )


def _forward(rule: str) -> Callable[..., Any]:
    return lambda *values: _apply(rule, *values)


def _reflected(rule: str) -> Callable[..., Any]:
    return lambda self, other: _apply(rule, other, self)


class Scalar:
    """One traced number."""

    def __init__(self, expr: Expr) -> None:
        self.expr = expr

    __array_ufunc__ = _ufunc
    __array_function__ = _function
    __add__, __radd__ = _forward("add"), _reflected("add")
    __sub__, __rsub__ = _forward("subtract"), _reflected("subtract")
    __mul__, __rmul__ = _forward("multiply"), _reflected("multiply")
    __truediv__, __rtruediv__ = _forward("divide"), _reflected("divide")
    __pow__, __rpow__ = _forward("power"), _reflected("power")
    __mod__, __floordiv__ = _forward("remainder"), _forward("floor_divide")
    __neg__, __pos__, __abs__ = _forward("negative"), _forward("positive"), _forward("absolute")
    __gt__, __ge__ = _forward("greater"), _forward("greater_equal")
    __lt__, __le__ = _forward("less"), _forward("less_equal")
    __eq__, __ne__ = _forward("equal"), _forward("not_equal")
    __rmod__, __rfloordiv__ = _reflected("remainder"), _reflected("floor_divide")
    __and__ = __rand__ = _forward("bitwise_and")
    __or__ = __ror__ = _forward("bitwise_or")
    __invert__ = _forward("invert")

    def __hash__(self) -> int:
        return hash(self.expr)

    def __getattr__(self, name: str) -> Any:
        # NumPy applies np.sin to an array of objects by calling each element's .sin().
        if name == "clip":
            return functools.partial(_clip, self)
        if name not in _RULES:
            raise AttributeError(name)
        return lambda *others: _apply(name, self, *others)

    def __float__(self) -> float:
        raise UntraceableError(
            f"{self!r} has no single numeric value here. Use NumPy arithmetic on it, or take"
            " rg.nominal() of an uncertain parameter."
        )

    def __bool__(self) -> bool:
        return bool(float(self))

    def __repr__(self) -> str:
        return str(self.expr)


class Vector(np.ndarray[Any, np.dtype[np.object_]]):
    """An array of traced numbers."""

    __array_ufunc__ = _ufunc
    __array_function__: Any = _function
    clip: Any = _clip


def traced(expressions: Iterable[Expr]) -> Vector:
    """A vector of traced scalars."""
    return _plain([Scalar(expression) for expression in expressions]).view(Vector)


def traced_like(model: NDArray[Any], expressions: Iterable[Expr]) -> Any:
    """Traced scalars in the shape of `model`; one scalar if that has no dimension."""
    return traced(expressions).reshape(model.shape)[()]


def holds_traced(value: object) -> bool:
    """Whether there is a traced scalar in a number, an array or nested lists of them."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(isinstance(item, Scalar) for item in value.flat)
    if isinstance(value, list | tuple):
        return any(map(holds_traced, value))
    return isinstance(value, Scalar)


def elements(value: object) -> list[Any]:
    """The scalars in a number, an array or nested lists of them, in order."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [element for item in value for element in elements(item)]
    return [value]
