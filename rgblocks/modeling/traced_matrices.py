"""np.linalg's det, inv and solve on traced numbers.

They are written with minors, so the only divisor is the determinant. Elimination would divide
by pivots, which may be zero where the matrix is regular.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import sympy
from numpy.typing import NDArray

from rgblocks.modeling.expressions import Expr
from rgblocks.modeling.tracing import (
    Scalar,
    UntraceableError,
    expression_of,
    holds_traced,
    traced_like,
)

MAX_ORDER = 6
MAX_OPERATIONS = 200_000  # written out in full, as the engines evaluate them

Indices: TypeAlias = tuple[int, ...]


def det(a: object) -> Scalar:
    matrix = _square(a, "det")
    every = tuple(range(len(matrix)))
    return Scalar(_within_limit([_Minors(matrix).of(every, every)], "det")[0])


def inv(a: object) -> Any:
    matrix = _square(a, "inv")
    return _cramer(matrix, np.eye(len(matrix), dtype=object), "inv")


def solve(a: Any, b: object) -> Any:
    sides = np.asarray(b, dtype=object)
    if not holds_traced(a):
        return np.linalg.inv(np.asarray(a, dtype=float)) @ traced_like(
            sides, map(expression_of, sides.flat)
        )
    matrix = _square(a, "solve")
    if sides.ndim not in (1, 2) or len(sides) != len(matrix):
        raise ValueError(f"np.linalg.solve got the shapes {matrix.shape} and {sides.shape}")
    return _cramer(matrix, sides, "solve")


def _square(a: object, name: str) -> NDArray[np.object_]:
    matrix = np.asarray(a, dtype=object)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise UntraceableError(
            f"np.linalg.{name} traces one square matrix, and this has the shape {matrix.shape}"
        )
    if len(matrix) > MAX_ORDER:
        raise UntraceableError(
            f"np.linalg.{name} traces matrices of up to {MAX_ORDER} by {MAX_ORDER}, and this is"
            f" {len(matrix)} by {len(matrix)}"
        )
    return matrix


def _cramer(matrix: NDArray[np.object_], sides: NDArray[np.object_], name: str) -> Any:
    joined = np.column_stack([matrix, sides])
    minors, every = _Minors(joined), tuple(range(len(matrix)))
    determinant = minors.of(every, every)
    if determinant == 0:
        raise np.linalg.LinAlgError("Singular matrix")
    solution = [
        minors.of(every, (*every[:unknown], side, *every[unknown + 1 :])) / determinant
        for unknown in every
        for side in range(len(matrix), joined.shape[1])
    ]
    return traced_like(sides, _within_limit(solution, name))


class _Minors:
    """The determinants of a matrix's square parts, each built once."""

    def __init__(self, matrix: NDArray[np.object_]) -> None:
        self._known: dict[tuple[Indices, Indices], Expr] = {
            ((row,), (column,)): expression_of(entry)
            for (row, column), entry in np.ndenumerate(matrix)
        }

    def of(self, rows: Indices, columns: Indices) -> Expr:
        if (rows, columns) not in self._known:
            self._known[rows, columns] = self._expanded(rows, columns)
        return self._known[rows, columns]

    def _expanded(self, rows: Indices, columns: Indices) -> Expr:
        # Laplace's expansion along half of the rows: at 6 by 6, a third as long as along one.
        half, terms = len(rows) // 2, []
        for places in itertools.combinations(range(len(columns)), half):
            chosen = tuple(columns[place] for place in places)
            upper = self.of(rows[:half], chosen)
            if upper != 0:
                lower = self.of(rows[half:], tuple(c for c in columns if c not in chosen))
                swaps = sum(places) - sum(range(half))
                terms.append(sympy.Mul((-1) ** swaps, upper, lower))
        total: Expr = sympy.Add(*terms)
        return total


def _within_limit(results: Sequence[Expr], name: str) -> Sequence[Expr]:
    @functools.cache
    def size(expr: Expr) -> int:
        return 1 + sum(map(size, expr.args))

    if (total := sum(map(size, results))) > MAX_OPERATIONS:
        raise UntraceableError(
            f"np.linalg.{name} traces results of up to {MAX_OPERATIONS} operations, and this has"
            f" {total}"
        )
    return results
