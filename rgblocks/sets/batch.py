"""Region.last_inside for many segments at once, as far as that is simple."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from rgblocks.sets.polynomials import Array
from rgblocks.sets.redundancy import TOLERANCE
from rgblocks.sets.region import AIM_INSIDE, FAR_OUTSIDE, Region
from rgblocks.sets.rows import MonomialRows

_MAX_TABLE = 4_000_000
_ROUNDS = 8
_NEWTON_STEPS = 8


def last_inside_each(region: Region, starts: Array, ends: Array) -> Array:
    """The answer for each row of `starts` and `ends`, or NaN where it has to be found alone."""
    found = np.where(region.excess(ends) <= TOLERANCE, 1.0, np.nan)
    lanes = np.flatnonzero(np.isnan(found))
    block = region.blocks[0]
    simple = len(region.blocks) == 1 and len(block) * len(lanes) <= _MAX_TABLE
    if not (len(lanes) and simple and isinstance(block, MonomialRows)):
        return found
    table = block.along_each(region.inner(starts[lanes]), region.inner(ends[lanes]))
    s, open_ = np.ones(len(lanes)), np.arange(len(lanes))
    for _ in range(_ROUNDS):
        values = (s[:, None, None] ** np.arange(table.shape[1]) @ table)[open_, 0]
        inside = values.max(axis=1) <= TOLERANCE
        found[lanes[open_[inside]]] = s[open_[inside]]
        open_ = open_[~inside]
        if not len(open_):
            break
        s[open_] = _only_root(table[open_, :, values[~inside].argmax(axis=1)].T, s[open_])
        open_ = open_[~np.isnan(s[open_])]
    return found


def _only_root(polynomials: Array, ends: Array) -> Array:
    """Where each column reaches -AIM_INSIDE, if it surely rises on [0, end]; NaN otherwise."""
    slopes = polyder(polynomials)
    rises = 2 * slopes[0] > polyval(ends, np.abs(slopes), tensor=False)
    usable = rises & (polynomials[0] <= TOLERANCE) & (polynomials.sum(axis=0) <= FAR_OUTSIDE)
    s = ends / 2
    for _ in range(_NEWTON_STEPS):
        height = polyval(s, polynomials, tensor=False) + AIM_INSIDE
        s, before = (
            np.clip(s - height / np.where(rises, polyval(s, slopes, tensor=False), 1.0), 0, ends),
            s,
        )
        if np.abs(s - before).max(initial=0.0, where=usable) <= 1e-13:
            break
    return np.where(usable & (np.abs(s - before) <= 1e-13), s, np.nan)
