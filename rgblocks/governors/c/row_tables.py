"""A set as the structs of design.h, in the smallest form that gives the same rows."""

from __future__ import annotations

import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from rgblocks.building.structs import Field, Struct
from rgblocks.governors.c.repeated_tables import formula_struct, repeated_structs
from rgblocks.sets.formula import Formula
from rgblocks.sets.hull_rows import FoldedRows, HullRows
from rgblocks.sets.polynomials import Array
from rgblocks.sets.region import AIM_INSIDE, Region, Rows
from rgblocks.sets.rows import FactoredRows, MonomialRows
from rgblocks.sets.whole_numbers import BITS, rounded

_POINTERS = {
    "monomial_rows": "monomials",
    "factored_rows": "factored",
    "hull_rows": "hull",
    "repeated_rows": "repeated",
}
_WHOLE_FIELDS = dict(zip(BITS, ("bytes", "shorts"), strict=True))
_MOST_SCALES = 256
_NEAR_AN_END = 1e-4

_structs: weakref.WeakKeyDictionary[Region, Struct] = weakref.WeakKeyDictionary()


def region_struct(region: Region) -> Struct:
    if region not in _structs:
        _structs[region] = _region(region)
    return _structs[region]


def _region(region: Region) -> Struct:
    parts = repeated_structs(region) or [part for rows in _pruned(region) for part in _tables(rows)]
    blocks, first = [], 0
    for part in parts:
        numbers, degree = _shape(part)
        own: dict[str, Field] = {"first": first, "degree": degree, _POINTERS[part.kind]: [part]}
        blocks.append(Struct("block", own))
        first += numbers
    fields: dict[str, Field] = {
        "inputs": region.frame.shape[1],
        "width": len(region.frame),
        "block_count": len(blocks),
        "numbers": first,
        "blocks": blocks,
        "frame": region.frame[1:],
        "origin": region.origin,
        "lower": region.box.lower,
        "upper": region.box.upper,
        "widths": region.widths,
        "rounding": region.rounding,
        "crossings": region.crossings,
    }
    return Struct("region", fields)


def _pruned(region: Region) -> tuple[Rows, ...]:
    """Convex rows of one command leave an interval, so only those near its ends are needed."""
    if len(region.origin) > 1 or [type(rows) for rows in region.blocks] != [HullRows]:
        return region.blocks
    ends = [region.nearest_on_axis(np.array([far]), 0) for far in (-1e300, 1e300)]
    values = np.array([region.values(end) for end in ends if end is not None])
    if len(values) < 2 or (values.max(axis=1) < -2 * AIM_INSIDE).any():
        return region.blocks
    rows: Any = region.blocks[0]
    near = (values > -_NEAR_AN_END).any(axis=0)
    return (HullRows(rows.lines[:, near], rows.radii[near], rows.owners[near]),)


def _shape(part: Struct) -> tuple[int, int]:
    """How many numbers its rows take up, and their degree."""
    own: Any = part.fields
    formulas: list[Any] = [inner.fields for inner in part.parts() if inner.kind == "formula"]
    degree = max((formula["degree"] for formula in formulas), default=own.get("degree", 1))
    if part.kind == "repeated_rows":
        return own["steps"] * own["stride"], degree
    return own["count"] * (formulas[0]["sides"] if formulas else 1), degree


def _tables(rows: Rows) -> list[Struct]:
    if isinstance(rows, HullRows):
        return list(_hull(rows))
    if isinstance(rows, MonomialRows):
        return [_monomials(rows)]
    return [_factored(rows.inner, True) if isinstance(rows, FoldedRows) else _factored(rows, False)]


def _monomials(rows: MonomialRows) -> Struct:
    constant = ~rows.basis.factors.any(axis=0)
    fields: dict[str, Field] = {
        "count": len(rows),
        "monomials": len(rows.basis),
        "degree": rows.basis.degree,
        "factors": rows.basis.factors,
        "coefficients": np.pad(rows.matrix, ((0, -len(rows) % 8), (0, 0)), "edge").T,
        "ceilings": np.where(constant, rows.matrix, np.abs(rows.matrix)).max(axis=0),
    }
    return Struct("monomial_rows", fields)


def _factored(rows: FactoredRows, folded: bool) -> Struct:
    outputs, varying = len(rows.maps) - 1, (rows.weights != 1).any(axis=1)
    weights = [
        (outputs + i,) if on else () for i, on in zip(varying.cumsum() - 1, varying, strict=True)
    ]
    polynomials = [
        {(*m, *weight): c for m, c in zip(rows.basis.monomials, row, strict=True) if c}
        for row, weight in zip(rows.polynomials, [(), *weights], strict=True)
    ]
    fields: dict[str, Field] = {
        "value": formula_struct(Formula.of(polynomials), outputs, rows.signs),
        "count": rows.maps.shape[1],
        "weight_count": int(varying.sum()),
        "folded": int(folded),
        "maps": rows.maps[1:].swapaxes(0, 1),
        "weights": rows.weights[varying].T,
        "bounds": rows.bounds.T,
    }
    return Struct("factored_rows", fields)


def _hull(rows: HullRows) -> Iterator[Struct]:
    """A struct for each layout: the fewest bits that hold each line exactly, or 0 for no line."""
    lines: Array = np.concatenate([rows.lines, rows.radii[None]])
    bits, steps = np.full(lines.shape[:2], 64), np.ones(lines.shape[:2])
    for count in reversed(BITS):
        whole, step = rounded(lines, count)
        exact = (whole * step[..., None] == lines).all(axis=-1)
        bits[exact], steps[exact] = count, step[exact]
    bits[1:-1][~lines[1:-1].any(axis=-1)] = 0
    scales, scale_of = np.unique(steps, return_inverse=True)
    if len(scales) > _MOST_SCALES:
        bits[bits > 0] = 64
    for layout in np.unique(bits.T, axis=0):
        chosen, structs = (layout == bits.T).all(axis=1), []
        for i in np.flatnonzero(layout):
            line: dict[str, Field] = {"doubles": lines[i, chosen]}
            if layout[i] in BITS:
                line = {
                    _WHOLE_FIELDS[layout[i]]: lines[i, chosen] / steps[i, chosen, None],
                    "scale": scale_of.reshape(steps.shape)[i, chosen],
                }
            structs.append(Struct("hull_line", line))
        counts = {"count": int(chosen.sum()), "line_count": len(structs)}
        yield Struct("hull_rows", {**counts, "lines": structs, "scales": scales})
