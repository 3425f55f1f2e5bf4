"""Points on the edge of a region, found by asking only what it contains."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from rgblocks.analysis.scatter import random_move, unit_moves
from rgblocks.governors.planning import Planner
from rgblocks.sets.polynomials import Array
from rgblocks.sets.region import Region
from rgblocks.sets.tube.region import JudgedRegion

_CHORDS_PER_POINT = 6


def boundary_points(
    region: Region, inside: Array, free: int, count: int, generator: np.random.Generator
) -> list[tuple[Array, str]]:
    """`count` edge points, each with the limit that it touches, shared evenly among the limits.

    Only the first `free` coordinates move. The far ends of the region come first; the rest are
    the ends of chords between points found so far, which follow a long, thin region well.
    """
    if isinstance(region, JudgedRegion):
        return _in_turn(region, list(_from_landmarks(region, 3 * count, generator)), count)
    half = (region.box.upper - region.box.lower) / 2
    moves = unit_moves(region, free)
    planner = Planner(region, moves, np.eye(len(half)))
    found = [
        planner.improve(inside + 3 * sign * move, inside, rounds=12)
        for move in moves.T[:12]
        for sign in (1, -1)
    ]
    far_ends = len(found)
    for _ in range(_CHORDS_PER_POINT * count):
        a, b, c = (found[i] for i in generator.integers(len(found), size=3))
        start = inside + generator.uniform() ** 0.3 * (a - inside)
        direction = b - c + 0.05 * (b - inside)
        if generator.uniform() < 0.3 or not direction.any():
            direction = moves @ generator.standard_normal(len(half))
        end = start + 2.5 * direction / np.abs((region.frame @ direction)[1:] / half).max()
        if generator.uniform() < 0.3:
            # A chord between two edge points leaves the region only where it curves inwards.
            start, end = b, b + generator.uniform(0.2, 0.8) * (c - b)
        fraction = region.last_inside(start, end)
        if fraction is not None and fraction < 1:
            found.append(start + fraction * (end - start))
    return _in_turn(region, found[:far_ends] + found[: far_ends - 1 : -1], count)


def _from_landmarks(
    region: JudgedRegion, count: int, generator: np.random.Generator
) -> Iterator[Array]:
    """Where rays from points at rest leave a curved set. Every other ray moves v only."""
    inside = [i for i, point in enumerate(region.landmarks) if region.contains(point)]
    for turn, i in enumerate(generator.choice(inside, count).tolist() if inside else ()):
        start, step = region.landmarks[i], 4 * random_move(region, i, generator)
        if turn % 2:
            step[: -region.commands] = 0.0
        for _ in range(8):
            if not region.contains(start + step):
                break
            step *= 4
        if fraction := region.last_inside(start, start + step):
            yield start + fraction * step


def _in_turn(region: Region, found: list[Array], count: int) -> list[tuple[Array, str]]:
    by_limit = defaultdict(list)
    for point in found:
        name = region.tightest(point)[1]
        by_limit[name].append((point, name))
    in_turn = itertools.chain.from_iterable(itertools.zip_longest(*by_limit.values()))
    return list(itertools.islice(filter(None, in_turn), count))
