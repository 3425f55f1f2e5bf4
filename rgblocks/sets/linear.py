"""The maximal output admissible set of a linear system with linear limits."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rgblocks.errors import (
    EmptySetError,
    InputError,
    SizeLimitError,
    UnboundedSetError,
    require_choice,
)
from rgblocks.sets.disturbance_set import DisturbanceSet
from rgblocks.sets.gilbert_tan import MAX_ROWS, RowTable, invariant_rows
from rgblocks.sets.lp import SOLVERS
from rgblocks.sets.polyhedron import Polyhedron, box_of, checked_array, column_scales
from rgblocks.sets.polynomials import Array
from rgblocks.sets.problem import MAX_HORIZON, Problem, powers, require_stable
from rgblocks.sets.redundancy import Progress, quiet

MAX_LP_STEPS = 5000

# A type checker takes rows of whole numbers beside rows of others for a list of objects.
Matrix: TypeAlias = ArrayLike | Sequence[Any]
# (lower, upper)
Sides: TypeAlias = Sequence[ArrayLike] | Array


@dataclass(frozen=True, eq=False)
class LinearSet(Polyhedron):
    """An admissible, invariant `Polyhedron`, in minimal rows.

    Attributes:
        horizon: The last step of the prediction that the rows need.
    """

    horizon: int = 0


def admissible_set(
    A: Matrix,
    H: Matrix,
    h: ArrayLike,
    Bw: Matrix | None = None,
    w: Sides | Polyhedron | None = None,
    *,
    solver: str = "auto",
    max_steps: int = MAX_LP_STEPS,
) -> LinearSet:
    """The states from which x+ = A x + Bw w keeps H x <= h for ever.

    Args:
        A: The state matrix, n by n, with every eigenvalue inside the unit circle.
        H: The limits' rows, m by n.
        h: Their m bounds, in the units of H x.
        Bw: The disturbance's matrix, n by q. Default None: there is none.
        w: The disturbance's (lower, upper), or a `Polyhedron`. Default None: there is none.
        solver: The LP engine: "auto", "cdd" or "highs". Default "auto".
        max_steps: The most steps to look ahead. A set that needs more is an error. Default 5000.
    """
    require_choice("solver", solver, SOLVERS)
    if not isinstance(max_steps, numbers.Integral) or max_steps < 0:
        raise InputError(f"max_steps is {max_steps!r}. Give a whole number of 0 or more.")
    size = len(checked_array(A, "A", None, None))
    if not size:
        raise InputError("A is empty. Give a square matrix with at least one state.")
    transition = checked_array(A, "A", size, size)
    rows = checked_array(H, "H", None, size)
    limits = checked_array(np.ravel(h), "h", len(rows))
    names = [f"x[{i}]" for i in range(size)]
    require_stable(transition, names, "x+ = A x")
    drift, noise, half_width = _disturbance(Bw, w, size)
    if not len(rows):
        return LinearSet(rows, limits)
    rest = np.linalg.solve(np.eye(size) - transition, drift)
    slack = limits - rows @ rest
    slack[np.abs(slack) <= 1e-14 * np.abs(limits)] = 0.0
    problem = Problem(transition, noise, [], names)
    _require_room(problem, rows, slack, half_width)

    ahead = powers(rows, transition, min(problem.steps_to_decay(0.2), 200)).reshape(-1, size)
    scale = column_scales(ahead, np.tile(slack, len(ahead) // len(rows)))
    units = np.abs(rows * scale).max(axis=1)
    units = np.where(slack > 0, np.minimum(slack, units), units)
    first = np.column_stack([-slack, rows]) / np.where(units > 0, units, 1.0)[:, None]
    table = RowTable(first, np.zeros(len(rows), dtype=int), np.arange(len(rows)))
    labels = [f"row {i} of H" for i in range(len(rows))]
    try:
        table = linear_rows(
            problem,
            table,
            invariant=None,
            scale=scale,
            names=labels,
            solver=solver,
            max_steps=max_steps,
        )
    except SizeLimitError:
        sides = np.isfinite(box_of(ahead, np.tile(slack, len(ahead) // len(rows))))
        for i in np.flatnonzero(~sides.all(axis=0)):
            raise UnboundedSetError(
                f"The set is unbounded in x[{i}] and is not determined within {max_steps} steps."
                " Add rows that limit it from both sides."
            ) from None
        raise
    found = table.rows * units[table.owners, None]
    return LinearSet(
        found[:, 1:], found[:, 1:] @ rest - found[:, 0], int(table.steps.max(initial=0))
    )


def linear_rows(
    problem: Problem,
    first: RowTable,
    invariant: RowTable | None,
    scale: Array,
    names: list[str],
    solver: str,
    max_steps: int = MAX_LP_STEPS,
    progress: Progress = quiet,
    max_rows: int = MAX_ROWS,
) -> RowTable:
    """Gilbert-Tan on rows over (1, z), worked in the coordinates z / scale."""
    stretch = np.append(1.0, scale)
    step = problem.step * stretch / stretch[:, None]
    noise = problem.noise.through(np.diag(1 / scale))

    def successor(rows: Array) -> Array:
        later = rows @ step
        if noise:
            later[:, 0] += noise.extent(rows[:, 1:])[1]
        return np.asarray(later)

    start, fixed = (
        RowTable(table.rows * stretch, table.steps, table.owners)
        for table in (first, RowTable.joined([invariant] if invariant else [], len(stretch)))
    )
    found = invariant_rows(
        start,
        fixed,
        successor,
        names,
        max_steps=max_steps,
        solver=solver,
        progress=progress,
        max_rows=max_rows,
    )
    return RowTable(found.rows / stretch, found.steps, found.owners)


def total_push(problem: Problem, rows: Array) -> Array:
    """How far the disturbances can raise each row . z, given all the time they need."""
    if not problem.noise:
        return np.zeros(len(rows))
    count = min(problem.steps_to_decay(1e-12), 4 * MAX_HORIZON)
    each = (powers(row, problem.transition, count) for row in rows)
    return np.array([problem.noise.extent(ahead)[1].sum() for ahead in each])


def _disturbance(
    Bw: Matrix | None, w: Sides | Polyhedron | None, size: int
) -> tuple[Array, DisturbanceSet, Array]:
    """The mean push, the spread about it, and each disturbance's half-width."""
    if Bw is None and w is None:
        return np.zeros(size), DisturbanceSet.none(size), np.zeros(0)
    if Bw is None or w is None:
        raise InputError("Give both Bw and w=(lower, upper), or neither.")
    gain = checked_array(np.reshape(Bw, (-1, 1)) if np.ndim(Bw) < 2 else Bw, "Bw", size, None)
    count = gain.shape[1]
    if isinstance(w, Polyhedron):
        points = checked_array(w.vertices(), "The vertices of w", None, count)
        centre = points.mean(axis=0)
        spread = DisturbanceSet(np.zeros((count, 0)), ((points - centre).T[None],))
        return gain @ centre, spread.through(gain), np.ptp(points, axis=0) / 2
    if not hasattr(w, "__len__") or len(w) != 2:
        raise InputError(f"w is {w!r}. Give (lower, upper).")
    lower, upper = (
        checked_array(
            np.repeat(b, count) if np.size(b) == 1 else b, f"The {side} bound of w", count
        )
        for side, b in zip(("lower", "upper"), w, strict=True)
    )
    if (lower > upper).any():
        raise InputError(f"w has lower = {lower} above upper = {upper}. Swap them.")
    half = (upper - lower) / 2
    return gain @ (lower + half), DisturbanceSet(np.diag(half)).through(gain), half


def _require_room(problem: Problem, rows: Array, slack: Array, half_width: Array) -> None:
    for i in np.flatnonzero(slack < 0).tolist():
        raise EmptySetError(
            f"The set is empty: the equilibrium violates the constraint in row {i} of H by"
            f" {-slack[i]:.4g}. Widen that limit, or shift x so that the equilibrium is inside."
        )
    push = total_push(problem, rows)
    if (push > slack * (1 + 1e-12)).any():
        fits = np.where(push > 0, slack / np.where(push > 0, push, 1.0), np.inf)
        i = int(fits.argmin())
        largest = ", ".join(f"{bound:.3g} ({bound:.2e})" for bound in fits[i] * half_width)
        raise EmptySetError(
            f"The set is empty: the disturbance can push the constraint in row {i} of H by"
            f" {push[i]:.4g}, and its limit is {slack[i]:.4g} away. The largest bound that fits"
            f" is {largest} about the centre of w. Shrink w, or widen that limit."
        )
