"""How the disturbances' effect on a limit's outputs grows with time, in a few numbers a step."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rgblocks.sets.polynomials import Array

# So few different outputs are not worth any loss.
_KEPT_WHOLE = 4
# Of an output's tolerance.
_NEGLIGIBLE = 0.04


@dataclass(frozen=True, eq=False)
class Growth:
    """Step k moves an output's centre by centres . steps[k], and widens it by radii . steps[k].

    `start` counts as a step before the first. `centres` and `radii` are arrays (view, output,
    rank). Single precision keeps the C small.
    """

    start: Array
    steps: NDArray[np.float32]
    centres: NDArray[np.float32]
    radii: NDArray[np.float32]

    def totals(self) -> Array:
        """For each step, the sum of those before it."""
        totals = np.zeros(self.steps.shape)
        np.cumsum(self.steps[:-1], axis=0, dtype=float, out=totals[1:])
        return self.start + totals

    def extents(self) -> tuple[Array, Array]:
        """(low, high) of what earlier steps have added, as arrays (step, view, output)."""
        centre, radius = (np.inner(self.totals(), part) for part in (self.centres, self.radii))
        return centre - radius, centre + radius

    def first(self, count: int) -> Growth:
        return replace(self, steps=self.steps[:count])

    def after(self, count: int) -> Growth:
        """The same growth, `count` steps on, and with a last step that adds nothing."""
        steps = np.pad(self.steps[count:], ((0, 1), (0, 0)))
        return replace(self, start=self.start + self.steps[:count].sum(0, dtype=float), steps=steps)


def covering(low: Array, high: Array, tolerances: Array) -> Growth | None:
    """A growth of low rank whose every step contains [low, high], arrays (step, view, output).

    A set is invariant only if each step covers its own share, so no step makes up for another.
    All steps together add no more than its one of `tolerances` to an output. None if they cannot.
    """
    count, views, outputs = low.shape
    both = np.concatenate([high + low, high - low]).reshape(2 * count, -1) / 2
    units = np.tile(tolerances, views)
    moved = both.any(axis=0)
    if not moved.any():
        nothing = np.zeros((views, outputs, 0), dtype=np.float32)
        return Growth(np.zeros(0), np.zeros((count, 0), dtype=np.float32), nothing, nothing)
    if not (np.isfinite(both).all() and (units[moved] > 0).all()):
        return None
    centre, radius = np.split(both[:, moved], 2)
    units = np.minimum(units[moved], np.abs(both[:, moved]).max(axis=0) * count)
    scaled = np.hstack([centre / units, radius / units])
    directions = _main_directions(scaled)
    most = min(count, len(np.unique(scaled[:, scaled.any(axis=0)].sum(axis=0))))
    rank = most if most <= _KEPT_WHOLE else 1
    while True:
        basis = directions[:, :rank] * scaled.any(axis=0, keepdims=True).T
        if fit := _fitted(_cut_short(scaled @ basis, basis, most), basis, centre, radius, units):
            shares = np.zeros((2, views * outputs, rank + 1), dtype=np.float32)
            shares[:, moved] = fit[1]
            return Growth(np.zeros(rank + 1), fit[0], *shares.reshape(2, views, outputs, -1))
        if rank >= len(directions):
            return None
        rank = min(rank + 1 + rank // 10, len(directions))


def _main_directions(table: Array) -> Array:
    """In columns, the strongest first. The work is cubic only in the table's shorter side."""
    if len(table) < table.shape[1]:
        return np.linalg.svd(table, full_matrices=False)[2].T
    return np.linalg.eigh(table.T @ table)[1][:, ::-1]


def _cut_short(steps: Array, basis: Array, most: int) -> Array:
    """The steps with 0 for each entry from where it no longer matters, which the C leaves out."""
    later = np.cumsum(np.abs(steps[::-1]), axis=0)[::-1] * np.abs(basis).max(axis=0)
    return steps if most <= _KEPT_WHOLE else np.where(later > _NEGLIGIBLE, steps, 0.0)


@np.errstate(all="ignore")
def _fitted(
    steps: Array, basis: Array, centre: Array, radius: Array, units: Array
) -> tuple[NDArray[np.float32], NDArray[np.float32]] | None:
    """Steps and shares with a last entry that covers the fit's error; None if that costs a unit."""
    shares = (basis.reshape(2, len(units), -1) * units[:, None]).astype(np.float32)
    single, padding = steps.astype(np.float32), units.astype(np.float32)
    centres, radii = single.astype(float) @ shares.astype(float).swapaxes(1, 2)
    off = np.abs(centres - centre)
    short = ((radius + off - radii) / padding).max(axis=1)
    mending = np.nextafter(short.astype(np.float32), np.float32(np.inf))
    loss = (radii + np.outer(mending.astype(float), padding) + off - radius).sum(axis=0)
    if not (loss <= units).all():
        return None
    last = np.array([np.zeros_like(padding), padding])[..., None]
    return np.column_stack([single, mending]), np.concatenate([shares, last], axis=2)
