"""The NumPy functions that a signal takes, by the names under which they are shown and stored."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from rgblocks.errors import InputError
from rgblocks.modeling import traced_tables
from rgblocks.modeling.tracing import holds_traced

_ELEMENTWISE = (
    *("sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2", "hypot"),
    *("sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
    *("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "logaddexp"),
    *("sqrt", "cbrt", "square", "reciprocal", "float_power"),
    *("abs", "fabs", "sign", "copysign", "heaviside", "maximum", "minimum"),
    *("floor", "ceil", "trunc", "floor_divide", "remainder", "fmod"),
    *("deg2rad", "rad2deg", "radians", "degrees"),
)
UFUNCS: dict[str, np.ufunc] = {name: getattr(np, name) for name in _ELEMENTWISE}


def _of_elements(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda a: function(np.atleast_1d(a))


def _norm(x: Any, ord: Any = None) -> Any:
    return np.linalg.norm(np.atleast_1d(x), None if ord is None else float(ord))


def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    ends = [None if end is None else np.asarray(end).item() for end in (left, right, period)]
    # NumPy would not hand over a call in which only the ends are uncertain.
    return (traced_tables.interp if holds_traced(ends) else np.interp)(x, xp, fp, *ends)


# Each takes the arguments of its NumPy namesake that make sense for a flat signal.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _of_elements(getattr(np, name)) for name in ("sum", "prod", "mean", "max", "min")},
    "norm": _norm,
    "interp": _interp,
    "clip": lambda a, a_min=None, a_max=None: np.clip(a, a_min, a_max),
    "polyval": lambda p, x: np.polyval(np.atleast_1d(p), x),
    "cross": lambda a, b: np.cross(a, b),
    "solve": lambda a, b: np.linalg.solve(a, np.atleast_1d(b)),
}
NAMES: dict[object, str] = {
    **{ufunc: name for name, ufunc in UFUNCS.items()},
    **{getattr(np.linalg if n in ("norm", "solve") else np, n): n for n in FUNCTIONS},
    np.amax: "max",
    np.amin: "min",
}


def check_table(points: object, values: object, what: str) -> None:
    """NumPy takes points in any order, and then returns nonsense."""
    if not isinstance(points, np.ndarray) or holds_traced(points) or points.ndim != 1:
        raise InputError(f"{what}: give the points xp as a flat list of plain numbers.")
    if not points.size or (np.diff(points) < 0).any():
        raise InputError(f"{what}: give one or more points xp, in rising order.")
    if isinstance(values, np.ndarray) and values.shape != points.shape:
        raise InputError(
            f"{what} has {points.size} points and {values.size} values. Give one value a point."
        )
