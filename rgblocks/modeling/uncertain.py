"""Uncertain parameters, and the checked conversion of a block's numeric arguments."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, SupportsFloat, cast, overload

import numpy as np
import sympy
from numpy.typing import NDArray

from rgblocks.errors import InputError
from rgblocks.modeling.evaluation import evaluate
from rgblocks.modeling.expressions import Opaque, Parameter, Symbol, ordered_parameters
from rgblocks.modeling.numeric_types import Number
from rgblocks.modeling.tracing import Scalar, Vector, elements

UNNAMED = "unnamed#"
_serial = itertools.count(1)


class Uncertain(Scalar):
    """A constant known only to lie in a range. It fits wherever a parameter does.

    A governor keeps the limits for every value in the range. A run takes the nominal value, unless
    its `parameters` give another.

    Args:
        nominal: The nominal value, in the parameter's own unit.
        rel: The range's half-width, as a fraction of the nominal value. Default None: give `lower`
            and `upper`.
        lower: The least value, in the same unit. Default None: give `rel`.
        upper: The greatest value, in the same unit. Default None: give `rel`.
        name: Its name in runs and sweeps. Default None: it is named after the first block that uses
            it.
    """

    def __init__(
        self,
        nominal: float,
        *,
        rel: float | None = None,
        lower: float | None = None,
        upper: float | None = None,
        name: str | None = None,
    ) -> None:
        label = f"Uncertain {name!r}" if name else "Uncertain"
        self.nominal = finite_number(nominal, f"{label}: the nominal value")
        if rel is not None and lower is None and upper is None:
            spread = finite_number(rel, f"{label}: rel")
            if spread < 0:
                raise InputError(f"{label}: rel is {rel}. Give a fraction of 0 or more.")
            lower, upper = sorted((self.nominal * (1 - spread), self.nominal * (1 + spread)))
        elif rel is not None or lower is None or upper is None:
            raise InputError(f"{label}: give either rel=, or both lower= and upper=.")
        self.lower = finite_number(lower, f"{label}: lower")
        self.upper = finite_number(upper, f"{label}: upper")
        if not self.lower <= self.nominal <= self.upper:
            raise InputError(
                f"{label}: lower <= nominal <= upper must hold, but they are {self.lower:g},"
                f" {self.nominal:g} and {self.upper:g}. Swap or widen the bounds."
            )
        if name is not None and (not isinstance(name, str) or not name):
            raise InputError(f"{label}: the name must be a non-empty string.")
        self.name = name or f"{UNNAMED}{next(_serial):09}"
        super().__init__(Parameter(self.name, self.nominal, self.lower, self.upper))


def finite_number(value: object, what: str) -> float:
    """`value` as a float, or an error that starts with `what`."""
    try:
        result = math.nan if isinstance(value, str) else float(cast(SupportsFloat, value))
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if isinstance(value, Scalar):
        raise InputError(f"{what} cannot be uncertain. Give a number.")
    if not math.isfinite(result):
        raise InputError(f"{what} is {value!r}. Give a finite number.")
    return result


def as_array(value: object, what: str, ndim: int | None = None) -> NDArray[Any]:
    """A checked, read-only array of numbers and uncertain parameters, for a block to keep.

    Args:
        value: A number, an `Uncertain`, or nested lists or an array of those.
        what: Names the argument in errors, as in "Spring: stiffness".
        ndim: The number of dimensions; missing ones are added in front. Default None: as given.
    """
    if isinstance(value, range) or hasattr(value, "__array__"):
        value = np.asarray(value)
    plain = (
        isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and np.isfinite(value).all()
    )
    items = [] if plain else elements(value)
    for item in items:
        if not isinstance(item, Scalar):
            finite_number(item, what if len(items) == 1 else f"{what}: an element")
    try:
        if any(isinstance(item, Scalar) for item in items):
            np.shape(nominal(value))  # refuses ragged rows, which an object array would take
            array = np.array(value, dtype=object, ndmin=ndim or 0).view(Vector)
        else:
            array = np.array(value, dtype=float, ndmin=ndim or 0)  # type: ignore[assignment]
    except ValueError:
        raise InputError(f"{what} has rows of different lengths. Make them equal.") from None
    if ndim is not None and array.ndim != ndim:
        raise InputError(f"{what} has shape {array.shape}. Give at most {ndim} dimension(s).")
    array.flags.writeable = False
    return array


def substitute(value: Any, parameters: Mapping[Symbol, float]) -> Any:
    """`value` with numbers for its uncertain parameters; nominal ones where none is given."""
    if isinstance(value, Scalar):
        found = cast("set[Parameter]", value.expr.free_symbols)
        values: dict[Symbol, float] = {p: parameters.get(p, p.nominal) for p in found}
        return evaluate(value.expr, values)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.array(substitute(value.tolist(), parameters), dtype=float)
    if type(value) in (list, tuple):
        return type(value)(substitute(item, parameters) for item in value)
    if type(value) is dict:
        return {key: substitute(item, parameters) for key, item in value.items()}
    return value


@overload
def nominal(value: Number) -> float: ...
@overload
def nominal(value: object) -> Any: ...
def nominal(value: object) -> Any:
    """`value` with each uncertain parameter at its nominal value.

    Args:
        value: A number, a formula of `Uncertain`s, or an array, list, tuple or dict of those.
    """
    return substitute(value, {})


def parameters_in(value: object) -> set[Parameter]:
    """The uncertain parameters in a number, an array, or lists and dicts of them."""
    if isinstance(value, Scalar):
        return set(value.expr.atoms(Parameter))
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = elements(value)
    if isinstance(value, dict):
        value = list(value.values())
    return set().union(*map(parameters_in, value)) if isinstance(value, list | tuple) else set()


def extreme(value: Any, pick: Callable[[Iterable[float]], float], what: str) -> Any:
    """`value` with each uncertain entry at its least (`pick=min`) or greatest (`pick=max`)."""
    if not parameters_in(value):
        return value
    if not isinstance(value, Scalar):
        return [extreme(item, pick, what) for item in elements(value)]
    found = ordered_parameters(value.expr)
    # Only what is linear in each parameter is sure to have its extremes at their corners.
    if value.expr.has(Opaque) or any(sympy.diff(value.expr, p, 2) != 0 for p in found):
        raise InputError(f"{what} is {value!r}, which is not linear. Give its worst value.")
    corners = itertools.product(*((p.lower, p.upper) for p in found))
    return pick(evaluate(value.expr, dict(zip(found, c, strict=True))) for c in corners)
