"""Two-dimensional slices of a region, found line by line."""

from __future__ import annotations

import numpy as np

from rgblocks.sets.polynomials import Array
from rgblocks.sets.region import Region


def scan(region: Region, origin: Array, across: Array, up: Array, lines: int) -> Array:
    """Rows (a, lowest b, highest b) for the points origin + a across + b up of the region.

    The a cover the slice evenly. Where a line misses it, both b are NaN. No rows means that no
    line met it. The origin is always tried, so a slice through a point of the region is found.
    """
    here, box = region.inner(origin)[1:], region.box
    moves = np.column_stack([region.frame[1:] @ across, region.frame[1:] @ up])
    sizes = np.maximum(box.upper - box.lower, 1e-300)
    norms = np.abs(moves / sizes[:, None]).max(axis=0)
    norms[norms == 0] = 1.0
    inverse = np.linalg.pinv(moves / sizes[:, None] / norms) / norms[:, None]
    middle = inverse @ (((box.upper + box.lower) / 2 - here) / sizes)
    # A direction that the region does not limit is shown for one unit each way.
    half = np.where(moves.any(axis=0), 0.51 * np.abs(inverse).sum(axis=1), 1.0)

    def cut(a: float) -> tuple[float, float, float]:
        low, high = (origin + a * across + (middle[1] + side * half[1]) * up for side in (-1, 1))
        top = region.last_inside(low, high)
        bottom = None if top is None else region.last_inside(high, low)
        if top is None or bottom is None:
            return a, np.nan, np.nan
        return a, middle[1] + half[1] * (1 - 2 * bottom), middle[1] + half[1] * (2 * top - 1)

    def edge(inside: float, outside: float) -> float:
        for _ in range(14):
            a = (inside + outside) / 2
            inside, outside = (inside, a) if np.isnan(cut(a)[1]) else (a, outside)
        return inside

    trials = np.sort(np.append(middle[0] + half[0] * np.linspace(-1, 1, 25), 0.0))
    hits = [i for i, a in enumerate(trials) if not np.isnan(cut(a)[1])]
    if not hits:
        return np.zeros((0, 3))
    left = edge(trials[hits[0]], trials[max(hits[0] - 1, 0)])
    right = edge(trials[hits[-1]], trials[min(hits[-1] + 1, len(trials) - 1)])
    return np.array([cut(a) for a in np.linspace(left, right, lines)])
