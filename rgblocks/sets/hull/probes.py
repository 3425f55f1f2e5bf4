"""Where the set must be tight: points on the edge of a sampled, unproved likeness of it.

Nothing here bears on soundness. A poor probe costs rows or room, and no more.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rgblocks.sets.hull.cell import Cell
from rgblocks.sets.hull.family import Family
from rgblocks.sets.hull.patches import Probes
from rgblocks.sets.hull.period import Piece
from rgblocks.sets.hull.sides import Outputs, Side
from rgblocks.sets.hull_rows import FoldedRows, HullRows, gathered
from rgblocks.sets.polynomials import Array
from rgblocks.sets.problem import Box, decay_steps
from rgblocks.sets.region import Region

_MOST_CORNERS = 8
_SAMPLED_STEPS = 100
_STEPS_LOOKED_INTO = 6
_RESTS = 12
_RIDE, _LONG_RIDE = 6, 20
_FREE_RAYS = 80
_CHORDS = 200
# A ray that meets no edge ends after this many typical steps.
_LONGEST_RAY = 30.0
_FARTHEST_RAY = 1e6
# Probes judge a row by their room under its limit, but by no less than this share of the unit.
_LEAST_ROOM = 0.1


def sample_points(family: Family) -> list[Array]:
    """The nominal parameters, then the corners or some of them."""
    count = len(family.parameters)
    if 2**count <= _MOST_CORNERS:
        corners = np.array(list(itertools.product((False, True), repeat=count)))
    else:
        half = np.random.default_rng(0).uniform(size=(_MOST_CORNERS // 2, count)) < 0.5
        corners = np.vstack([half, ~half])
    return [family.nominal, *(np.where(c, family.upper, family.lower) for c in corners if count)]


def _instants(piece: Piece, thorough: bool) -> Iterator[Piece]:
    """Pieces whose starts sample this one: its quarters, and ever nearer its start."""
    yield piece
    if thorough and piece.segment is not None:
        yield piece.halves[1].halves[1]
        for _ in range(piece.segment.halvings.base + 2):
            piece, later = piece.halves
            yield later


def sampled_outputs(cell: Cell, side: Side, settled: bool) -> Outputs:
    """The outputs at a spread of instants, for a cell that is one point."""
    family, step, own = cell.family, cell.period.step.centre, side.limit.outputs
    horizon = max(decay_steps(step[family.transient, family.transient], 1e-4), 2)
    spread = np.geomspace(1, horizon, _SAMPLED_STEPS).round().astype(int).tolist()
    steps = [cell.powers.settled.first]
    if not settled:
        steps = sorted({*steps, *range(_STEPS_LOOKED_INTO), *(k for k in spread if k < steps[0])})
    middles, pushes = [], []
    for k, whole in itertools.product(steps, cell.pieces(side.limit)):
        for piece in _instants(whole, k < _STEPS_LOOKED_INTO):
            if k <= steps[-1] and k.bit_length() <= len(cell.powers.doubled):
                middles.append(piece.ends.centre[own, : family.size] @ cell.powers.at(k).centre)
                pushes.append(_pushed(cell, whole, k)[:, own])
    middle, (up, down) = np.array(middles), np.array(pushes).swapaxes(0, 1)
    middle[..., 0] += (up - down) / 2
    exact = Outputs(middle, np.zeros((len(middle), 0, *middle.shape[1:])), 0 * middle)
    return exact.blurred((up + down) / 2)


def _pushed(cell: Cell, piece: Piece, steps: int) -> Array:
    if cell.pushes is None:
        return np.zeros((2, len(cell.period.outputs.radius)))
    while piece.segment is not None and piece.level < cell.period.coarsest_push + 1:
        piece = piece.halves[0]
    while piece.segment is not None and piece.level < piece.segment.halvings.base:
        piece = piece.halves[0]
    return cell.pushes.over(piece, steps, steps, ()).most


def region_of(
    blocks: list[HullRows | FoldedRows], box: Box, names: list[str], horizon: int = 0
) -> Region:
    size = len(box.lower)
    return Region(
        gathered(blocks), np.eye(size + 1)[:, 1:], np.zeros(size), box, names, "hull", horizon
    )


@dataclass
class Explorer:
    """Walks the sampled set as a governor would. Points are z without its leading 1.

    `strides` are typical steps of each coordinate.
    """

    cells: list[Cell]
    sampled: dict[Side, HullRows | FoldedRows]
    strides: Array
    generator: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def __post_init__(self) -> None:
        self._family = self.cells[0].family
        self._region = region_of(list(self.sampled.values()), Box(-self.strides, self.strides), [])
        self._commands = np.arange(len(self.strides)) >= self._family.decaying
        self._found: list[tuple[Array, Array, float]] = []
        self.open_ends: list[Array] = []
        self._far: list[tuple[Array, Array, float]] = []

    def probes(self, far: bool = False) -> Probes:
        found = self._found + self._far if far else self._found
        points = np.array([np.append(1.0, point) for point, _, _ in found]).T
        bases = np.array([np.append(1.0, base) for _, base, _ in found]).T
        least = np.array([least for _, _, least in found])
        rooms = {
            side: np.maximum(-rows.values(bases).max(axis=0), least)
            for side, rows in self.sampled.items()
        }
        return Probes(points, rooms)

    def shoot(self, base: Array, direction: Array, least_room: float = _LEAST_ROOM) -> Array:
        """Where a ray leaves the set, which becomes a probe; `base` if that is outside."""
        length = np.abs(direction / self.strides).max(initial=0.0)
        end = base + direction * (_LONGEST_RAY / length) if length else base
        share = self._region.last_inside(base, end)
        if share is None:
            return base
        if share == 1 and length:
            self.open_ends.append(end - base)
        self._found.append((base + share * (end - base), base, least_room))
        return self._found[-1][0]

    def shoot_far(self, base: Array, direction: Array) -> Array | None:
        """Like `shoot`, for steps that no limit near the start gives a size. None if it is open."""
        length = np.abs(direction / self.strides).max(initial=0.0) or np.inf
        end = base + direction * (_FARTHEST_RAY / length)
        share = self._region.last_inside(base, end)
        if share is None or share * _FARTHEST_RAY <= _LONGEST_RAY:
            return None
        self._far.append((base + share * (end - base), base, 0.0))
        return self._far[-1][0] if share < 1 else None

    def command_ways(self, toward: Array) -> list[Array]:
        """Directions of the steady command: along each axis, towards r, and between."""
        axes = list(np.diag(self.strides)[self._commands])
        if len(axes) > 1:
            axes += [toward, *(self._random(self._commands) for _ in range(3))]
        return [sign * axis for axis in axes for sign in (1, -1)]

    def _random(self, moving: NDArray[np.bool_]) -> Array:
        return moving * self.strides * self.generator.standard_normal(len(self.strides))

    def rests(self, safe: Array, toward: Array) -> list[Array]:
        """Steady points: near each edge of the set, and scattered inside it."""
        found, ways, middle = [], self.command_ways(toward), safe
        for way in ways:
            middle = (self.shoot(middle, way) + self.shoot(middle, -way)) / 2
        edges = [self.shoot(base, way) for way in ways for base in (middle, (middle + safe) / 2)]
        for i in range(_RESTS):
            share = 0.97 if i % 3 == 0 else self.generator.uniform()
            found.append(middle + share * (edges[i % len(edges)] - middle))
        for _ in range(_RESTS * (len(ways) - 2)):
            self.shoot(middle, self._random(self._commands))
        return [middle, *found]

    def explore(self, start: Array, rests: list[Array], jumps: Array, toward: Array) -> None:
        """`jumps` turns a change of the steady command into the change of z that it makes."""
        ways = [jumps @ way for way in self.command_ways(toward)]
        for base, way in itertools.product((start, np.zeros(len(start))), ways):
            self.shoot(base, way, least_room=0.0)
            self.shoot_far(base, way)
        for cell, way in zip(itertools.cycle(self.cells), ways + ways[: len(self.cells) - 1]):
            self._ride(cell, start, way, _LONG_RIDE)
        for i, rest in enumerate(rests):
            cell = self.cells[i % len(self.cells)]
            for way in (ways[j % len(ways)] for j in (2 * i, 2 * i + 1)):
                self._ride(cell, self._later(cell, rest, cell.powers.settled.first), way, _RIDE)
        for i in range(_FREE_RAYS):
            self.shoot(rests[i % len(rests)], self._random(~self._commands))
        # Chords between points found so far follow a long, thin set to its ends.
        for i in range(_CHORDS):
            a, b, c = (self._found[j][0] for j in self.generator.integers(len(self._found), size=3))
            base = a + self.generator.uniform(0.05, 0.5) * (rests[0] - a)
            self.shoot(base, b - c if i % 3 else ways[i // 3 % len(ways)])

    def _ride(self, cell: Cell, point: Array, way: Array, count: int) -> None:
        """Push the command to the edge, let the loop run for ever longer, and so on."""
        step = cell.period.step.centre[self._family.transient, self._family.transient]
        longest = max(decay_steps(step, 0.5), 2)
        for share in np.sort(self.generator.uniform(size=count)):
            edge = self.shoot(point, way)
            steps = min(int(longest**share), cell.powers.settled.first)
            point = self._later(cell, point + 0.98 * (edge - point), steps)

    @staticmethod
    def _later(cell: Cell, point: Array, steps: int) -> Array:
        return np.asarray((cell.powers.at(steps).centre @ np.append(1.0, point))[1:])
