"""Rounding a large hull set's lines to a byte or two a number, so that its C fits a small part.

What rounding takes off a line goes into the row's radii, so a row can only rise.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from rgblocks.sets.hull_rows import HullRows
from rgblocks.sets.polynomials import Array
from rgblocks.sets.problem import Box
from rgblocks.sets.region import Region
from rgblocks.sets.whole_numbers import BITS, rounded

# A set with fewer numbers is small enough as it is.
_FROM_NUMBERS = 4000
# A row may rise by this share of what it has to spare at a probe.
_SHARE_OF_SLACK = 0.2
_FIRST, _EACH = 0.8, 0.6


def coarsened(region: Region, points: Array, allowed: Array) -> Region:
    """`points` are probes (1, z) in columns, at which each limit's rows may rise by `allowed`."""
    linear, *others = region.blocks
    if not isinstance(linear, HullRows) or linear.lines.size < _FROM_NUMBERS:
        return region
    # Powers of two change no row, and make a line's entries alike in size.
    typical = np.quantile(np.abs(points), 0.75, axis=1)
    scale = np.ldexp(1.0, np.frexp(typical / np.sqrt(2))[1]) if not others else np.ones(len(points))
    points = points / scale[:, None]
    linear = HullRows(linear.lines * scale, linear.radii * scale, linear.owners)
    slack = np.maximum(-linear.values(points), 0.0)
    rows = _coarse(linear, np.abs(points), allowed[linear.owners] + _SHARE_OF_SLACK * slack)
    box = Box(region.box.lower / scale[1:], region.box.upper / scale[1:])
    frame = region.frame / scale[:, None]
    return dataclasses.replace(region, blocks=(rows, *others), frame=frame, box=box)


def _coarse(rows: HullRows, sizes: Array, allowed: Array) -> HullRows:
    lines, radii = rows.lines.copy(), rows.radii.copy()
    # What does not depend on z can join the first line's constant.
    constant = ~lines[1:, :, 1:].any(axis=2)
    lines[0, :, 0] += radii[:, 0] + (np.abs(lines[1:, :, 0]) * constant).sum(axis=0)
    lines[1:][constant], radii[:, 0] = 0.0, 0.0
    # The first line takes most of what is allowed, and each other one a share of what is left.
    for i, line in enumerate(lines):
        forms = [(line * 0, np.ones(len(line)))] if i else []
        forms += [rounded(line, bits) for bits in BITS]
        coarse = _first_within(line, forms, sizes, allowed * (_EACH if i else _FIRST) / 2)
        error, lines[i] = np.abs(coarse - line), coarse
        radii, allowed = radii + error, allowed - 2 * error @ sizes
    upwards = [rounded(radii, bits, np.ceil) for bits in BITS]
    return HullRows(lines, _first_within(radii, upwards, sizes, allowed), rows.owners)


def _first_within(
    exact: Array, forms: list[tuple[Array, Array]], sizes: Array, most: Array
) -> Array:
    """For each row, the first form with an error of at `most` at each probe; else `exact`."""
    chosen = exact.copy()
    for whole, step in reversed(forms):
        form = whole * step[:, None]
        close = (np.abs(form - exact) @ sizes <= most).all(axis=1)
        chosen[close] = form[close]
    return chosen
