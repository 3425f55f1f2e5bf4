"""The most that the disturbances can add to each output, by time and over a cell of parameters."""

from __future__ import annotations

import bisect
from dataclasses import dataclass

import numpy as np

from rgblocks.sets.hull.enclosed import Enclosed, Window
from rgblocks.sets.hull.period import EnclosedSegment, Period, Piece
from rgblocks.sets.hull.powers import Powers, Span
from rgblocks.sets.polynomials import Array

# The disturbances' part needs no more accuracy in the parameters than this.
_DEGREE = 2
_ACCURACY = 0.02
_NEGLIGIBLE = 1e-4
_SPANS_AN_OCTAVE = 4
_MOST_SPANS = 400


@dataclass(frozen=True, eq=False)
class Push:
    """Arrays (upwards or downwards, output). `slack` splits what may be too much in `most`.

    Its first axis is the cause: the piece, the span, then each parameter.
    """

    most: Array
    slack: Array


def _both_ways(values: Enclosed) -> Enclosed:
    return Enclosed.joined([values, values * -1.0], 0)


def _support(values: Enclosed, vertices: int) -> Array:
    """A polynomial that is above each disturbance's best vertex: (term, row, disturbance)."""
    shape = (len(values.radius), -1, vertices)
    coefficients = values.coefficients.reshape(len(values.terms), *shape)
    chosen = np.take_along_axis(coefficients, coefficients[:1].argmax(axis=3)[..., None], axis=3)
    lead = coefficients - chosen
    excess = lead[0] + np.abs(lead[1:]).sum(axis=0) + values.radius.reshape(shape)
    chosen[0, ..., 0] += excess.max(axis=2)
    return np.asarray(chosen[..., 0])


class Pushes:
    def __init__(self, period: Period, powers: Powers) -> None:
        self._period, self._vertices = period, period.family.noise.shape[2]
        self._outputs = len(period.outputs.radius)
        self._added = period.pushes.truncated(_DEGREE)
        self._terms = self._added.terms
        self._histories: dict[Piece, tuple[Array, Array]] = {}
        self._inners: dict[Piece, tuple[Array, Array]] = {}
        self._integrals: dict[EnclosedSegment, Array] = {}
        self._follow(powers)

    def _follow(self, powers: Powers) -> None:
        """Cut all time into spans over each of which a past push is close to its chord."""
        added, pending = self._added, [powers.all_time]
        self._firsts: list[int] = []
        self._counts: list[int] = []
        nodes, sags, mass = list[Enclosed](), list[Array](), 0.0
        while pending:
            span = pending.pop()
            node, sag = powers.at(span.first).truncated(_DEGREE) @ added, self._sag(span)
            size, count = float(node.size.sum()), 1 if span.level is None else 2**span.level
            fine = sag.sum() <= _NEGLIGIBLE * mass or len(nodes) > _MOST_SPANS
            if span.level is not None:
                close = fine or sag.sum() <= _ACCURACY * count * size
                fine = close and count * _SPANS_AN_OCTAVE <= span.first
            elif len(nodes) > _MOST_SPANS:
                fine = sag.sum() <= _NEGLIGIBLE * mass
            if span.halves and not (fine and span.first):
                pending += span.halves[::-1]
                continue
            self._firsts.append(span.first)
            nodes.append(node)
            sags.append(sag)
            self._counts.append(0 if span.level is None else count)
            mass += count * size
        self._nodes = Enclosed.joined(nodes, 1)
        self._sags = np.array(sags).T
        reach = [self._widest(node.size) for node in nodes]
        self._reach = np.cumsum(self._summed(np.array(reach).T) + self._sags, axis=1)

    def _widest(self, sizes: Array) -> Array:
        """For each row, the sum over the disturbances of their largest vertex."""
        grouped = sizes.reshape(len(sizes), sizes.shape[1] // self._vertices, self._vertices)
        return np.asarray(grouped.max(axis=2).sum(axis=1))

    def _sag(self, span: Span) -> Array:
        """The most that a span's pushes add to z beyond their chord; for a last span, in all."""
        powers, added = span.powers, self._period.pushes
        if span.level is not None:
            bent = sum(self._widest((bend @ added).size) for bend in span.bends)
            return np.asarray(2**span.level * span.spread @ (bent + np.zeros(len(span.spread))))
        own, level = powers.transient, max(span.first.bit_length() - 1, 0)
        later, total = powers.doubled[level].size[own, own], np.zeros(len(span.spread))
        if not span.first or np.abs(np.linalg.eigvals(later)).max(initial=0.0) >= 0.5:
            return total + np.inf
        repeated = np.linalg.solve(
            np.eye(len(later)) - later, later @ self._widest(added.size)[own]
        )
        total[own] = span.first * powers.largest[level][own, own] @ np.abs(repeated)
        return total

    def _summed(self, at_nodes: Array) -> Array:
        """For each span, the sum over its periods of the chord between its node and the next."""
        counts = np.array(self._counts)
        following = np.roll(at_nodes, -1, axis=-1)
        return np.asarray(
            np.where(counts, (counts + 1) * at_nodes + (counts - 1) * following, 0.0) / 2
        )

    def _history(self, piece: Piece) -> tuple[Array, Array]:
        """After each span: a polynomial for either way and end, and what the piece's sag adds."""
        if piece not in self._histories:
            rows = _both_ways(piece.ends.part(columns=slice(piece.width)).truncated(_DEGREE))
            each = _support(rows @ self._nodes, self._vertices)
            at_nodes = each.reshape(*each.shape[:2], len(self._firsts), -1).sum(axis=3)
            spans = self._summed(at_nodes)
            spans[0] += rows.size @ self._sags
            totals = np.cumsum(spans, axis=2).reshape(len(spans), 2, 2, self._outputs, -1)
            self._histories[piece] = totals, piece.sags[0][:, : piece.width] @ self._reach
        return self._histories[piece]

    def _most(self, values: Enclosed) -> Array:
        if not values.radius.size:
            return np.zeros((2, len(values.radius)))
        total = _support(_both_ways(values), self._vertices).sum(axis=2)
        return np.asarray((total[0] + np.abs(total[1:]).sum(axis=0)).reshape(2, -1))

    def _inner(self, piece: Piece) -> tuple[Array, Array]:
        """What this period's own disturbances add, and how much of that may be too much."""
        if piece in self._inners:
            return self._inners[piece]
        segment, outputs = piece.segment, self._period.outputs
        columns = segment.carried if segment else slice(piece.width, None)
        ends = self._most(piece.ends.part(columns=columns)).reshape(2, 2, self._outputs)
        slack = self._widest(piece.sags[0][:, columns]) + np.zeros((2, 1))
        most = ends.max(axis=1) + slack
        if segment is not None:
            most += self._most(outputs @ self._period.drawn)
        if segment is not None and segment.pushes:
            if segment not in self._integrals:
                parts = [self._most(outputs @ push) for push in segment.pushes]
                self._integrals[segment] = np.cumsum(parts, axis=0)
            totals, length = self._integrals[segment], 0.5**piece.level
            first = np.searchsorted(segment.push_ends, piece.index * length, side="right")
            last = np.searchsorted(segment.push_ends, (piece.index + 1) * length)
            most, slack = most + totals[last], slack + totals[last] - totals[first]
        self._inners[piece] = most, slack
        return most, slack

    def over(self, piece: Piece, first: int, last: int | None, window: Window) -> Push:
        """For the periods from `first` to `last`, or for ever."""
        most, inner_slack = self._inner(piece)
        slack = np.zeros((2 + len(window), 2, self._outputs))
        slack[0] = inner_slack
        if last == 0 or not self._added.radius.size:
            return Push(most, slack)
        totals, sag = self._history(piece)
        begun = max(bisect.bisect_left(self._firsts, first) - 1, 0)
        ended = -1 if last is None else bisect.bisect_left(self._firsts, last) - 1
        within = np.tensordot(self._terms.shift(window), totals[..., ended], 1)
        varying = np.abs(within[1:])
        ends = within[0] + varying.sum(axis=0)
        slack[0] += sag[:, ended] + np.abs(ends[:, 1] - ends[:, 0]) / 2
        before = totals[0, ..., begun] if first else 0.0
        slack[1] = (totals[0, ..., ended] - before).max(axis=1)
        shares = self._terms.exponents[1:] / self._terms.orders[1:, None]
        slack[2:] = np.tensordot(shares.T, varying.max(axis=2), 1)
        return Push(most + ends.max(axis=1) + sag[:, ended], slack)
