"""The NumPy functions whose own code needs numbers, and how a call reaches their stand-ins."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from rgblocks.modeling import traced_matrices, traced_tables
from rgblocks.modeling.tracing import STAND_INS, Vector, holds_traced

_NUMPY_NORM: Any = np.linalg.norm


def _norm(x: object, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    entries = np.asarray(x, dtype=object)
    of_vectors = entries.ndim == 1 or isinstance(axis, int)
    if ord in (None, 0, 2) or not of_vectors:
        return _as_vector(_NUMPY_NORM._implementation(entries, ord, axis, keepdims))
    sizes = np.abs(entries.view(Vector))
    if np.isinf(ord):
        return (np.max if ord > 0 else np.min)(sizes, axis=axis, keepdims=keepdims)
    return np.sum(sizes**ord, axis=axis, keepdims=keepdims) ** (1 / ord)


def _select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Any:
    result = default
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        result = np.where(condition, choice, result)
    return result


STAND_INS.update(
    {
        np.interp: traced_tables.interp,
        np.select: _select,
        np.linalg.det: traced_matrices.det,
        np.linalg.inv: traced_matrices.inv,
        np.linalg.solve: traced_matrices.solve,
        np.linalg.norm: _norm,
    }
)


def _as_vector(value: object) -> Any:
    return value.view(Vector) if type(value) is np.ndarray and holds_traced(value) else value


def _looking_inside(function: Callable[..., Any]) -> Callable[..., Any]:
    stand_in = STAND_INS.get(function)

    @functools.wraps(function)
    def call(*args: object, **options: object) -> Any:
        if stand_in is not None and holds_traced([*args, *options.values()]):
            return stand_in(*args, **options)
        return _as_vector(function(*args, **options))

    return call


_WRAPPED = (
    *((np, name) for name in ("array", "diag", "interp")),
    *((np.linalg, name) for name in ("det", "inv", "solve", "norm")),
)
_WRAPPING = threading.RLock()


@contextlib.contextmanager
def numpy_looking_inside() -> Iterator[None]:
    """Make NumPy notice traced numbers inside lists and plain arrays.

    It hands a call over only for the type of an argument itself, so nothing else can reach
    np.linalg.inv(np.array([[a, b], [c, d]])). Calls without a traced number pass through.
    """
    with _WRAPPING:
        originals = [(module, name, getattr(module, name)) for module, name in _WRAPPED]
        try:
            for module, name, function in originals:
                setattr(module, name, _looking_inside(function))
            yield
        finally:
            for module, name, function in originals:
                setattr(module, name, function)
