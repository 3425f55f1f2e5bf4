"""Covering all instants and all parameter values with patches, each of which is one row.

Any cover is sound. A patch is halved where its row cuts into the true set at some probe.
"""

from __future__ import annotations

import heapq
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from rgblocks.sets.hull.cell import Cell
from rgblocks.sets.hull.enclosed import Window
from rgblocks.sets.hull.period import Piece
from rgblocks.sets.hull.powers import Span
from rgblocks.sets.hull.sides import Outputs, Side
from rgblocks.sets.polynomials import Array, Monomial
from rgblocks.sets.redundancy import TOLERANCE, Progress

_PIECE, _SPAN = 0, 1
_FLOAT_ERROR = 1e-14
_NARROWEST_WINDOW = 2.0**-12


@dataclass(frozen=True, eq=False)
class Probes:
    """Points z on the true set's edge, in columns, and by side the room that each set out from."""

    points: Array
    rooms: dict[Side, Array]


@dataclass(frozen=True, eq=False)
class Patch:
    side: Side
    cell: Cell
    piece: Piece
    span: Span
    window: Window

    def outputs(self) -> tuple[Outputs, Array]:
        """The outputs, and the parts of their radius that halving each way would shrink."""
        own, terms, count = self.side.limit.outputs, self.cell.terms, len(self.window)
        strip = self.cell.strip(self.piece, self.span)
        lines, radii = strip.lines[:, :, own], strip.radii[:, own]
        causes = np.zeros((2 + count, *radii.shape[1:]))
        causes[:2] = radii[:2]
        if count:
            lines = (terms.shift(self.window) @ lines.reshape(len(terms), -1)).reshape(lines.shape)
            sizes = np.abs(lines).reshape(len(terms), 3, -1)
            shares = terms.exponents[1:].T / terms.orders[1:]
            twists = sizes[1:, 1:] / 2
            curved = twists.sum(axis=1)
            curved[count:] += sizes[1 + count :, 0]
            causes[:2] += twists.sum(axis=0).reshape(2, *radii.shape[1:])
            causes[2:] = (shares @ curved).reshape(count, *radii.shape[1:])
        middle, radius = lines[0, 0].copy(), causes.sum(axis=0) + radii[2]
        if self.span.first:
            # Far from rest the floats' error outgrows a row's tolerance. The present has none.
            radius[:, 1:] += _FLOAT_ERROR * np.abs(middle[:, 1:])
        if self.cell.pushes is not None:
            push = self.cell.pushes.over(self.piece, self.span.first, self.span.last, self.window)
            up, down = push.most[:, own]
            middle[:, 0] += (up - down) / 2
            radius[:, 0] += (up + down) / 2
            causes[:, :, 0] += push.slack[:, :, own].max(axis=1) / 2
        slopes = np.concatenate([lines[0, 1:], lines[1 : 1 + count, 0]])
        return Outputs(middle[None], slopes[None], radius[None]), causes

    def halves(self, way: int) -> list[Patch]:
        if way == _PIECE:
            return [replace(self, piece=piece) for piece in self.piece.halves]
        if way == _SPAN:
            return [replace(self, span=span) for span in self.span.halves]
        axis = way - 2
        middle, half = self.window[axis]
        if half <= _NARROWEST_WINDOW:
            return []
        before, after = self.window[:axis], self.window[axis + 1 :]
        return [
            replace(self, window=(*before, (middle + shift, half / 2), *after))
            for shift in (-half / 2, half / 2)
        ]


def whole_patches(cells: list[Cell], sides: list[Side], settled: bool) -> list[Patch]:
    """The coarsest cover of all time or, if `settled`, of the steady state."""
    return [
        Patch(side, cell, piece, span, ((0.0, 1.0),) * cell.terms.count)
        for side, cell in itertools.product(sides, cells)
        for span in [cell.powers.settled if settled else cell.powers.all_time]
        for piece in cell.pieces(side.limit)
    ]


def refined(
    patches: list[Patch], probes: Probes, loss: float, budget: float, progress: Progress
) -> dict[Side, Outputs]:
    """Halve the patch that costs most, until none costs more than `loss` or the `budget` is spent.

    A patch costs the share of a probe's way to the edge that its row takes off.
    """
    judge, order = _Judge(probes), itertools.count()
    heap: list[tuple[float, int, Patch, Outputs, Array]] = []
    done: list[tuple[Patch, Outputs]] = []

    def add(patch: Patch) -> None:
        outputs, causes = patch.outputs()
        cost, blame = judge(patch.side, outputs, causes)
        heapq.heappush(heap, (-cost, next(order), patch, outputs, blame))

    for patch in patches:
        add(patch)
    spent = sum(_weight(patch.side) for patch in patches)
    # A patch that shuts a probe out altogether is worth more than the budget.
    while heap and -heap[0][0] > loss and spent < budget * (3 if -heap[0][0] > 0.2 else 1):
        _, serial, patch, outputs, blame = heapq.heappop(heap)
        if not serial % 256:
            progress(f"covering the future with {len(heap)} patches")
        ways = (int(way) for way in np.argsort(-blame) if blame[way] > 0.2 * blame.max())
        halves = next(filter(None, map(patch.halves, ways)), [])
        for half in halves:
            add(half)
        if halves:
            spent += _weight(patch.side)
        else:
            done.append((patch, outputs))
    done += [entry[2:4] for entry in sorted(heap, key=lambda entry: entry[1])]
    sides = dict.fromkeys(patch.side for patch in patches)
    return {side: Outputs.joined([o for patch, o in done if patch.side is side]) for side in sides}


def _weight(side: Side) -> float:
    """What a patch adds to a governor's step, beside one of a linear limit."""
    return 2.0 * side.count if side.limit.curved else 1.0


class _Judge:
    def __init__(self, probes: Probes) -> None:
        self._points, self._sizes, self._rooms = probes.points, np.abs(probes.points), probes.rooms

    def __call__(self, side: Side, outputs: Outputs, causes: Array) -> tuple[float, Array]:
        """A patch's cost, and how much of it each way of halving is to blame for."""
        if side.limit.curved:
            value, slack = self._curved(side, outputs, causes)
        else:
            value = (
                side.sign * outputs.middle[0, 0] @ self._points + outputs.radius[0, 0] @ self._sizes
            )
            value += np.abs(outputs.slopes[0, :, 0] @ self._points).sum(axis=0)
            slack = causes[:, 0] @ self._sizes
        excess = np.maximum((value - side.bound) / side.unit, 0.0)
        # A probe may be truly outside, so no more is held against the patch than its slack.
        taken = np.minimum(excess, 2 * slack.sum(axis=0) / side.unit)
        costs = np.where(taken > TOLERANCE / 4, taken / (excess + self._rooms[side] + 1e-300), 0.0)
        if not np.isfinite(value).all():
            return math.inf, np.ones(len(causes))
        worst = int(costs.argmax())
        return float(costs[worst]), slack[:, worst]

    def _curved(self, side: Side, outputs: Outputs, causes: Array) -> tuple[Array, Array]:
        y, slopes = outputs.middle[0] @ self._points, outputs.slopes[0] @ self._points
        radius, loose = outputs.radius[0] @ self._sizes, causes @ self._sizes
        ways = loose + np.abs(outputs.slopes[0]) @ self._sizes
        firm = np.maximum(radius - loose.sum(axis=0), 0.0)
        whole = firm + ways.sum(axis=0)

        def product(values: Array, monomial: Monomial) -> Array | float:
            return math.prod(values[i] for i in monomial if i < side.count)

        value, along, slack = (
            np.zeros(y.shape[1]),
            np.zeros(ways[:, 0].shape),
            np.zeros(ways[:, 0].shape),
        )
        for moved, part in side.expansion.items():
            coefficient = sum(c * product(y, monomial) for monomial, c in part.items())
            own = [i for i in moved if i < side.count]
            if not moved:
                value += side.sign * coefficient
            elif len(moved) == len(own) == 1:
                along += coefficient * slopes[:, own[0]]
                value += np.abs(coefficient) * radius[own[0]]
                slack += np.abs(coefficient) * loose[:, own[0]]
            else:
                term = np.abs(coefficient) * product(whole, moved)
                value += term
                if own:
                    shares = (ways[:, own] / (whole[own] + 1e-300)).mean(axis=1)
                    slack += shares * term * min(len(own), 2) / 2
        return value + np.abs(along).sum(axis=0), slack
