"""The admissible set as a polyhedron in the monomials of z."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rgblocks.errors import EmptySetError, SizeLimitError
from rgblocks.sets.bounding import Enclosure
from rgblocks.sets.gilbert_tan import MAX_ROWS, RowTable, invariant_rows
from rgblocks.sets.linear import MAX_LP_STEPS, linear_rows, total_push
from rgblocks.sets.polyhedron import box_of
from rgblocks.sets.polynomials import Array, Basis, degree, fixed, lifted_dimension, majorant
from rgblocks.sets.problem import MAX_HORIZON, Box, Limit, Problem
from rgblocks.sets.redundancy import Progress, quiet
from rgblocks.sets.region import Region
from rgblocks.sets.rows import MonomialRows

MAX_LIFTED_DIMENSION = 300
MAX_CORNERS = 256


@dataclass(frozen=True, eq=False)
class LinearStage:
    """The invariant set of the linear limits at the sample instants, and its box."""

    table: RowTable
    steady: RowTable
    box: Box


def lifted_size(problem: Problem) -> tuple[int, int]:
    """The number of monomials, and the most parameter corners that one limit has."""
    top = max(degree(limit.polynomial, limit.outputs) for limit in problem.limits)
    corners = max(2 ** len(limit.parameters) for limit in problem.limits)
    return lifted_dimension(problem.size, top), corners


def require_liftable(problem: Problem) -> None:
    dimension, corners = lifted_size(problem)
    if dimension > MAX_LIFTED_DIMENSION or corners > MAX_CORNERS:
        raise SizeLimitError(
            f"Lifting this loop needs {dimension} dimensions and {corners} parameter corners; the"
            f" limits are {MAX_LIFTED_DIMENSION} and {MAX_CORNERS}. Use method='direct'."
        )


def linear_stage(
    problem: Problem, solver: str = "auto", progress: Progress = quiet, max_rows: int = MAX_ROWS
) -> LinearStage:
    outer = Enclosure(problem, solver).box()
    parts = []
    for owner, limit in enumerate(problem.limits):
        if limit.nominal_curved:
            continue
        for sign, bound in limit.sides:
            rows = sign * limit.maps[: limit.samples, 0]
            push = limit.noise_high if sign > 0 else -limit.noise_low
            rows[:, 0] += push[: limit.samples, 0] - bound
            parts.append(RowTable.of(rows / limit.scale(outer), owner))
    first = RowTable.joined(parts, problem.size + 1)
    settled = first.rows @ problem.settled
    settled[:, 0] += total_push(problem, first.rows[:, 1:])
    steady = _steady_rows(problem, RowTable(settled, first.steps, first.owners))
    names = [limit.name for limit in problem.limits]
    scale = np.where(outer.size > 0, outer.size, 1.0)
    table = linear_rows(
        problem, first, steady, scale, names, solver, MAX_LP_STEPS, progress, max_rows
    )
    low, high = box_of(table.rows[:, 1:] * scale, -table.rows[:, 0], solver)
    box = Box(np.maximum(low * scale, outer.lower), np.minimum(high * scale, outer.upper))
    return LinearStage(table, steady, box)


def _steady_rows(problem: Problem, settled: RowTable) -> RowTable:
    """The rows at the end of time, less the margin. Without constant coordinates, a check."""
    varies = settled.rows[:, 1:].any(axis=1)
    for owner in settled.owners[~varies & (settled.rows[:, 0] >= 0)]:
        raise EmptySetError(
            f"The lifted set is empty: with its bounds on the disturbances, constraint"
            f" {problem.limits[owner].name!r} cannot be kept at the equilibrium. Use"
            " method='direct', whose bounds are tighter, or shrink the disturbances."
        )
    steady = settled[varies]
    steady.rows[:, 0] += problem.margin
    return steady


def lifted_set(
    problem: Problem,
    linear: LinearStage,
    solver: str = "auto",
    progress: Progress = quiet,
    max_rows: int = MAX_ROWS,
) -> tuple[Region, Region]:
    """The admissible set, and the steady values that it holds.

    The linear set is invariant, so its box bounds every monomial at every step. Those bounds
    limit the LPs and the disturbances' cross terms, and need no successors of their own.
    """
    size, box = problem.size, linear.box
    scale = np.where(box.size > 0, box.size, 1.0)
    stretch = np.append(1.0, scale)
    basis = Basis.full(size, max(degree(k.polynomial, k.outputs) for k in problem.limits))
    step = basis.lift(problem.step * stretch / stretch[:, None], basis)
    noise = problem.noise.through(np.diag(1 / scale))
    cross_terms = basis(np.append(1.0, 1 + noise.reach(np.eye(size)))) - 1
    cross_terms[: size + 1] = 0.0

    def successor(rows: Array) -> Array:
        later = rows @ step
        if noise:
            later[:, 0] += noise.extent(rows[:, 1 : size + 1])[1] + np.abs(rows) @ cross_terms
        return later

    def rescaled(table: RowTable) -> RowTable:
        return RowTable(table.rows * stretch, table.steps, table.owners)

    parts = [_corner_rows(limit, i, basis, box, stretch) for i, limit in enumerate(problem.limits)]
    first = RowTable.joined(parts, len(basis))
    steady = _steady_rows(problem, _settled(problem, first, successor, basis))
    table = RowTable.joined([rescaled(linear.table), steady], len(basis))
    steady = RowTable.joined([rescaled(linear.steady), steady], len(basis))
    names = [limit.name for limit in problem.limits]
    lower, upper = box.lower / scale, box.upper / scale
    if len(first):
        bounds = None
        if basis.degree > 1:
            # A little wider, so that the linear rows that give the box are not dropped on its word.
            low, high = basis.bounds(lower - 1e-3, upper + 1e-3)
            bounds = (low[1:], high[1:])
        table = invariant_rows(
            first, table, successor, names, MAX_LP_STEPS, solver, bounds, progress, max_rows
        )
        if bounds is not None:
            table = RowTable.joined(
                [table, _walls(linear, lower - 1e-3, upper + 1e-3, scale)], len(basis)
            )

    def region(found: RowTable) -> Region:
        blocks = (MonomialRows(basis, found.rows, found.owners),) if len(found) else ()
        frame = np.vstack([np.zeros(size), np.diag(1 / scale)])
        horizon = int(found.steps.max(initial=0))
        return Region(blocks, frame, np.zeros(size), Box(lower, upper), names, "lifted", horizon)

    return region(table), region(steady)


def _walls(linear: LinearStage, lower: Array, upper: Array, scale: Array) -> RowTable:
    """The box as rows: the bounds on the monomials, which the LPs relied on, follow from it."""
    eye = np.eye(len(scale))
    rows = np.block([[-upper[:, None], eye], [lower[:, None], -eye]])
    nearest = (rows[:, 1:] @ (linear.table.rows[:, 1:] * scale).T).argmax(axis=1)
    return RowTable(rows, np.zeros(len(rows), dtype=int), linear.table.owners[nearest])


def _corner_rows(limit: Limit, owner: int, basis: Basis, box: Box, stretch: Array) -> RowTable:
    """A limit's rows at each corner of its parameters, apart from those of the linear stage."""
    views = range(0 if limit.curved else limit.samples, len(limit.maps))
    corners = [
        fixed(limit.polynomial, dict(zip(limit.parameters, corner, strict=True)))
        for corner in itertools.product((-1.0, 1.0), repeat=len(limit.parameters))
    ]
    # Of corners that differ only in their constant, each side needs just the worst.
    alike = defaultdict(list)
    for corner in corners:
        alike[frozenset(item for item in corner.items() if item[0])].append(corner)
    own = Basis(limit.outputs, {monomial: None for corner in corners for monomial in corner})
    rows = []
    for view in views:
        maps = limit.maps[view] * stretch
        lifted = own.lift(np.vstack([np.eye(len(stretch))[0], maps]), basis)
        low, high = limit.noise_low[view], limit.noise_high[view]
        sizes = np.abs(maps).sum(axis=1)
        for group in alike.values():
            corner = group[0]
            curved = {monomial: c for monomial, c in corner.items() if len(monomial) > 1}
            cross = majorant(curved, sizes + np.maximum(-low, high)) - majorant(curved, sizes)
            slope = np.array([corner.get((i,), 0.0) for i in range(limit.outputs)])
            for sign, bound in limit.sides:
                constants = [sign * other.get((), 0.0) for other in group]
                row = sign * own.coefficients(group[int(np.argmax(constants))]) @ lifted
                push = np.maximum(sign * slope * low, sign * slope * high).sum()
                row[0] += push + cross + limit.allowance[view] - bound
                rows.append(row / limit.scale(box))
    return RowTable.of(np.array(rows).reshape(-1, len(basis)), owner)


def _settled(
    problem: Problem, first: RowTable, successor: Callable[[Array], Array], basis: Basis
) -> RowTable:
    rows = first.rows
    if problem.noise:
        for _ in range(min(problem.steps_to_decay(1e-10), MAX_HORIZON)):
            rows = successor(rows)
    lasting = [all(i >= problem.decaying for i in monomial) for monomial in basis.monomials]
    return RowTable(rows * lasting, first.steps, first.owners)
