"""Keeping a limit between the samples, by a proved bound.

Cut the period into pieces. On a piece of length h the limit's value g lies within
s^2 (1 - s)^2 h^4 M / 24 of its cubic Hermite curve, where M bounds the fourth derivative. Written
in the quartic Bernstein basis, g is therefore below any level that is above all of

    g(0),   g(0) + h g'(0) / 3,   g(h) - h g'(h) / 3 + h^4 M / 72,   g(h),

and likewise from below. Each of these is a polynomial in the state at the sample: one more view.
"""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from rgblocks.compiler.hybrid import Grid, Segment
from rgblocks.compiler.loop import Loop, LoopLimit
from rgblocks.sets.disturbance_set import DisturbanceSet
from rgblocks.sets.polynomials import Array, Monomial, Polynomial
from rgblocks.sets.problem import Box, Limit

_MAX_REFINED_CELLS = 256


def views_between_samples(
    loop: Loop, limit: LoopLimit, sampled: Limit, given: Array, box: Box, tolerance: float
) -> Limit:
    """`sampled` with the views that cover the rest of the period.

    `given` maps (1, z) to the given slots. Pieces are halved until h^4 M / 72 <= `tolerance`.
    """
    outputs, count = limit.outputs, len(limit.outputs)
    flow = loop.segments[0].flow
    if not (outputs @ flow).any() and not loop.slot_noise.through(outputs):
        return sampled
    # Beside y, a view has the steps +-h y' / 3 of the outputs that `curved` reads.
    maps = [np.vstack([view, 0 * view[1:]]) for view in sampled.maps]
    noise = list(np.stack([sampled.noise_low, sampled.noise_high], axis=1))
    allowances = sampled.allowance.tolist()
    centred = np.diag(np.append(1.0, (box.upper - box.lower) / 2))
    centred[1:, 0] = (box.upper + box.lower) / 2
    for tick, segment in enumerate(loop.segments):
        grid, start = segment.grid, segment.start @ given
        while True:
            cells = _noise_by_cell(segment, grid, outputs, loop.slot_noise)
            fourth = _fourth_derivative(grid, sampled.polynomial, outputs, start @ centred, cells)
            if grid.width**4 * fourth.max() / 72 <= tolerance or grid.count >= _MAX_REFINED_CELLS:
                break
            grid = Grid(flow, segment.duration, 2 * grid.count)
        shared = tick
        for first, last, allowance in _pieces(fourth, grid.width, tolerance, 0, grid.count):
            extent = np.array([cells[0, first:last].min(axis=0), cells[1, first:last].max(axis=0)])
            third = (last - first) * grid.width / 3
            views = [(first, third, 0.0), (last, -third, allowance), (last, 0.0, 0.0)]
            if first == 0 and extent.any():
                views.insert(0, (0, 0.0, 0.0))
            elif first:
                noise[shared] = np.array(
                    [
                        np.minimum(noise[shared][0], extent[0]),
                        np.maximum(noise[shared][1], extent[1]),
                    ]
                )
            for node, step, spare in views:
                state = grid.moves[node] @ start
                value, change = outputs @ state, step * outputs @ flow @ state
                maps.append(np.vstack([value[:1] + change[:1], value[1:], change[1:]]))
                noise.append(extent)
                allowances.append(spare)
            shared = len(maps) - 1
    low, high = np.pad(np.array(noise), ((0, 0), (0, 0), (0, count - 1))).swapaxes(0, 1)
    curved = _with_slopes(limit.curved, count)
    return dataclasses.replace(
        sampled,
        curved=curved,
        maps=np.array(maps),
        noise_low=low,
        noise_high=high,
        allowance=np.array(allowances),
    )


def _with_slopes(curved: Polynomial, count: int) -> dict[Monomial, float]:
    """curved(y) + its gradient . steps, with the steps numbered after y and before theta."""
    result: dict[Monomial, float] = defaultdict(float)
    for monomial, coefficient in curved.items():
        moved = [i if i < count else i + count - 1 for i in monomial]
        result[tuple(moved)] += coefficient
        for position, i in enumerate(monomial):
            if i < count:
                stepped = [*moved[:position], i + count - 1, *moved[position + 1 :]]
                result[tuple(sorted(stepped))] += coefficient
    return dict(result)


def _noise_by_cell(segment: Segment, grid: Grid, outputs: Array, noise: DisturbanceSet) -> Array:
    """(low, high) of what this period's disturbances add to each output, on each cell."""
    flow = segment.flow
    low, high = segment.carried.extent(outputs @ grid.moves)
    bend = segment.carried.reach(flow @ flow @ grid.moves[:-1]) @ grid.growth.T @ np.abs(outputs).T
    gap = bend * grid.width**2 / 8
    cells = np.array([np.minimum(low[:-1], low[1:]) - gap, np.maximum(high[:-1], high[1:]) + gap])
    cells += np.array(noise.extent(outputs))[:, None]
    if noise.through(flow):
        cells += np.cumsum(grid.pushes(noise, outputs), axis=1)
    return cells


def _fourth_derivative(
    grid: Grid, polynomial: Polynomial, outputs: Array, start: Array, noise: Array
) -> Array:
    """For each cell, a bound on |g''''|. `start` maps a box of half-width 1 to the slots."""
    state = grid.moves[:-1] @ start
    inside = np.abs(outputs) @ np.abs(grid.growth - np.eye(len(grid.growth)))
    swept = np.abs(outputs) @ grid.growth * grid.width
    series = np.empty((len(outputs), 5, grid.count))
    for order, factorial in enumerate((1, 1, 2, 6, 24)):
        rate = grid.flow @ state
        # The bound by the rate does not grow with the distance from the origin.
        change = np.minimum(
            np.abs(state).sum(axis=2) @ inside.T, np.abs(rate).sum(axis=2) @ swept.T
        )
        series[:, order] = (np.abs(outputs @ state).sum(axis=2) + change).T / factorial
        state = rate
    series[:, 0] += np.abs(noise).max(axis=(0, 1))[:, None]
    total = np.zeros(grid.count)
    for monomial, coefficient in polynomial.items():
        term = np.eye(5)[:, :1] * np.ones(grid.count)
        for i in monomial:
            if i < len(outputs):
                term = np.array([(term[: k + 1] * series[i, k::-1]).sum(axis=0) for k in range(5)])
        total += 24 * abs(coefficient) * term[4]
    return total


def _pieces(
    fourth: Array, width: float, tolerance: float, first: int, last: int
) -> Iterator[tuple[int, int, float]]:
    """Runs of cells, each with its allowance."""
    allowance = float(((last - first) * width) ** 4 * fourth[first:last].max() / 72)
    if allowance <= tolerance or last - first == 1:
        yield first, last, allowance
    else:
        for part in ((first, (first + last) // 2), ((first + last) // 2, last)):
            yield from _pieces(fourth, width, tolerance, *part)
