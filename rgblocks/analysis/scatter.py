"""A few points scattered through an admissible set, found cheaply."""

from __future__ import annotations

import numpy as np

from rgblocks.governors import Design
from rgblocks.sets.polynomials import Array
from rgblocks.sets.region import Region
from rgblocks.sets.tube.region import JudgedRegion

_MOST_JUMPS = 1e3


def unit_moves(region: Region, free: int) -> Array:
    """Moves of the first `free` entries; each shifts one inner coordinate by half its range."""
    half = (region.box.upper - region.box.lower) / 2
    frame = region.frame[1:, :free] / np.where(half > 0, half, 1.0)[:, None]
    sizes = np.where(frame.any(axis=0), np.abs(frame).max(axis=0), 1.0)
    moves = np.linalg.pinv(frame / sizes, rcond=1e-13) / sizes[:, None]
    return np.asarray(np.eye(len(region.origin), free) @ moves)


def _near_a_landmark(region: JudgedRegion, generator: np.random.Generator) -> Array:
    i = generator.integers(len(region.landmarks))
    point, step = region.landmarks[i], random_move(region, int(i), generator)
    inside = (share for share in (1.0, 0.3, 0.1, 0.01) if region.contains(point + share * step))
    return np.asarray(point + next(inside, 0.0) * step)


def random_move(region: JudgedRegion, landmark: int, generator: np.random.Generator) -> Array:
    """About as large as the transients near a landmark, along the set rather than across it."""
    metric = region.metrics[landmark]
    sizes = np.abs(metric).max(axis=0)
    sizes[sizes == 0] = 1.0
    return np.asarray(
        np.linalg.pinv(metric / sizes) @ generator.standard_normal(len(metric)) / sizes
    )


def scattered_points(
    design: Design, region: Region, count: int, generator: np.random.Generator
) -> Array:
    """Rows (x, plan): at rest somewhere, then with another steady command, then moved at random."""
    rest, width, states = design.rest_point(), design.prediction.width, len(design.A)
    if isinstance(region, JudgedRegion):
        return np.array([_near_a_landmark(region, generator) for _ in range(count)])
    transients, commands = unit_moves(region, len(rest) - width), unit_moves(design.steady, width)
    jump = np.eye(len(rest))[:, -width:]
    resting = np.vstack([design.rest[0], jump[states:]])
    jumps = jump @ commands
    for i, move in enumerate(jumps.T):
        # Steady commands may be all but free. Far out, rounding would hide any other gap.
        longest = max(region.last_inside(rest, rest + side * move) or 0.0 for side in (-1, 1))
        commands[:, i] *= min(1.0, _MOST_JUMPS * longest)
    points = np.tile(rest, (count, 1))
    for point in points:
        for directions in (resting @ commands, jump @ commands, transients):
            step = 2 * directions @ generator.standard_normal(directions.shape[1])
            reach = region.last_inside(point, point + step) or 0.0
            nearer = point + generator.uniform(0.5, 1.0) * reach * step
            if region.contains(nearer):
                point[:] = nearer
    # A state that the set ignores is moved too: it may be ignored by mistake.
    moved = np.abs(points - rest).max(axis=0)
    pushed = np.abs(design.A) @ moved[:states] + np.abs(design.B) @ moved[-width:]
    ignored = ~region.frame[:, :states].any(axis=0)
    points[:, :states] += ignored * pushed * generator.standard_normal((count, states))
    return points
