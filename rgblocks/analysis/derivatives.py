"""Derivatives of traced expressions, carried forward beside their values, and Newton's method."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import sympy
from numpy.typing import NDArray

from rgblocks.modeling import evaluation
from rgblocks.modeling.algebraic import Root, body_of
from rgblocks.modeling.evaluation import Call
from rgblocks.modeling.expressions import Expr, External, Select, Symbol
from rgblocks.modeling.operations import operation_of
from rgblocks.sets.polynomials import Array

# A value and its gradient. A gradient of 0.0 stands for all zeros.
Dual: TypeAlias = tuple[float, Array | float]

# Not a round number, so that two steps do not agree by being rounded alike.
_RUNG = 2 * math.pi


def differentiate(expr: Expr, known: Mapping[Symbol, Dual], calls: Sequence[Call]) -> Dual:
    """Jumps are flat, and code that could not be traced gets central differences."""
    if isinstance(expr, sympy.Symbol):
        return known[expr]
    if not expr.args:
        return float(expr), 0.0
    if isinstance(expr, Select):
        chosen = expr.args[1] if differentiate(expr.args[0], known, calls)[0] else expr.args[2]
        return differentiate(chosen, known, calls)
    if isinstance(expr, Root):
        return _through_loop(expr, [differentiate(a, known, calls) for a in expr.args[2:]])
    values, gradients = zip(*(differentiate(a, known, calls) for a in expr.args), strict=True)
    if isinstance(expr, External):

        def function(*at: float) -> float:
            return float(calls[int(at[0])](*at[2:])[int(at[1])])

        moving = [(i, g) for i, g in enumerate(gradients) if np.any(g)]
        return function(*values), sum(_difference(function, values, i) * g for i, g in moving)
    operation = operation_of(expr)
    if not any(map(np.any, gradients)):
        return operation.value(*values), 0.0
    pairs = zip(operation.partials(*values), gradients, strict=True)
    return operation.value(*values), sum(partial * gradient for partial, gradient in pairs)


def _through_loop(root: Expr, arguments: Sequence[Dual]) -> Dual:
    """By the implicit function theorem."""
    body, element, given = body_of(root), int(root.args[1]), [value for value, _ in arguments]
    z = evaluation.solution(body, given)
    known = dict(zip(body.arguments, arguments, strict=True))
    known.update({unknown: (value, 0.0) for unknown, value in zip(body.unknowns, z, strict=True)})
    for symbol, expr in body.steps:
        known[symbol] = differentiate(expr, known, ())
    gain = np.reshape(evaluation.expansion(body, given, z)[len(z) :], (len(z), len(z))).T
    weights = np.linalg.inv(np.eye(len(z)) - gain)[element].tolist()
    gradients = [differentiate(result, known, ())[1] for result in body.results]
    return z[element], sum(w * gradient for w, gradient in zip(weights, gradients, strict=True))


def _difference(function: Callable[..., float], at: Sequence[float], index: int) -> float:
    """A central difference, at the shortest step that a longer one confirms.

    Nothing tells the argument's scale, least of all at 0, so the steps climb a ladder.
    """
    centre, size = at[index], abs(function(*at))
    usual = 1e-6 * max(abs(centre), 1.0)

    def slope(step: float) -> float:
        above, below = (function(*at[:index], centre + s, *at[index + 1 :]) for s in (step, -step))
        return (above - below) / ((centre + step) - (centre - step))

    step = max(1e-7 * abs(centre), 1e-24)
    previous = fallback = slope(step)
    best, least_doubt = None, 1e-4
    # Past the usual step the ladder goes on only while the change is still lost in the value.
    while least_doubt > 1e-9 and (
        step < 100 * usual or (step < 1e12 * usual and abs(previous) * step < 1e-5 * size)
    ):
        try:
            longer = slope(_RUNG * step)
        except (ArithmeticError, ValueError):
            break
        if previous:
            doubt = (abs(longer - previous) + 1e-16 * size / step) / abs(previous)
            if doubt < least_doubt:
                best, least_doubt = previous, doubt
        previous, step = longer, _RUNG * step
        fallback = longer if step <= usual else fallback
    return fallback if best is None else best


def find_root(
    expansion: Callable[[Array], tuple[Array, Array]], start: Array, outside: type[Exception]
) -> tuple[Array, int | None]:
    """A zero near `start` by damped Newton steps, and the equation that is most unmet, if any.

    `expansion` gives the values and their Jacobian, and raises `outside` off its domain.
    """
    point, (residual, slopes) = start, expansion(start)
    for _ in range(200):
        rows, columns = _equilibrated(slopes)
        inverse = _inverse(rows[:, None] * slopes * columns) * rows
        # Progress is judged by the length of the next step, which no equation's unit affects.
        step = inverse @ residual
        for damping in 0.5 ** np.arange(40) if step.any() else ():
            trial = point - damping * columns * step
            try:
                found = expansion(trial)
            except outside:
                continue
            if np.linalg.norm(inverse @ found[0]) < (1 - damping / 4) * np.linalg.norm(step):
                point, (residual, slopes) = trial, found
                break
        else:
            break
        if (np.abs(residual) <= 1e-15 * (np.abs(slopes) @ np.abs(point))).all():
            break
    rows, columns = _equilibrated(slopes)
    # An unknown that should be 0 ends at rounding error of the others, or of where it began.
    reach = np.abs(point) + 1e-5 * columns * (np.abs([point, start]) / columns).max(initial=0.0)
    excess = rows * (np.abs(residual) - 1e-9 * np.abs(slopes) @ reach)
    return point, int(excess.argmax()) if excess.max() > 0 else None


def _inverse(matrix: Array) -> NDArray[np.floating]:
    """The inverse if some choice of units makes it well conditioned; else the pseudo-inverse."""
    with contextlib.suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(matrix)
        if np.abs(np.linalg.eigvals(np.abs(inverse) @ np.abs(matrix))).max(initial=0.0) < 1e13:
            return inverse
    return np.linalg.pinv(matrix, rcond=1e-13)


def _equilibrated(matrix: Array) -> tuple[Array, Array]:
    """Factors for the rows and columns that bring the largest entry of each near 1."""
    rows, columns = np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    for _ in range(20):
        scaled = np.abs(rows[:, None] * matrix * columns)
        for factors, axis in ((rows, 1), (columns, 0)):
            largest = scaled.max(axis=axis, initial=0.0)
            factors /= np.sqrt(np.where(largest > 0, largest, 1.0))
    return rows, columns
