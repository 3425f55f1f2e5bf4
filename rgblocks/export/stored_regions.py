"""A region as named arrays, and back."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rgblocks.export.stored_recursion import recursion_arrays, stored_recursion, under
from rgblocks.sets.hull_rows import FoldedRows, HullRows
from rgblocks.sets.polynomials import Basis
from rgblocks.sets.problem import Box
from rgblocks.sets.region import Region, Rows
from rgblocks.sets.rows import FactoredRows, MonomialRows


def region_arrays(region: Region) -> dict[str, ArrayLike]:
    arrays: dict[str, ArrayLike] = {"frame": region.frame, "origin": region.origin}
    arrays["box"] = np.array([region.box.lower, region.box.upper])
    for i, block in enumerate(region.blocks):
        arrays.update({f"block{i}/{key}": value for key, value in _block_arrays(block).items()})
    if region.recursion is not None:
        own = recursion_arrays(region.recursion)
        arrays.update({f"recursion/{key}": value for key, value in own.items()})
    return arrays


def _block_arrays(block: Rows) -> dict[str, ArrayLike]:
    if isinstance(block, FoldedRows):
        return {**_block_arrays(block.inner), "folded": 1}
    fields = {field.name: getattr(block, field.name) for field in dataclasses.fields(block)}
    if (basis := fields.pop("basis", None)) is not None:
        counts = (
            np.bincount(np.array(m, dtype=int), minlength=basis.variables) for m in basis.monomials
        )
        fields["exponents"] = np.array(list(counts))
    return fields


def stored_region(name: str, about: Mapping[str, Any], arrays: Mapping[str, Any]) -> Region:
    blocks = [_block(under(f"{name}/block{i}/", arrays)) for i in range(about["blocks"])]
    frame, origin, box = (arrays[f"{name}/{key}"] for key in ("frame", "origin", "box"))
    region = Region(
        tuple(blocks), frame, origin, Box(*box), about["names"], about["method"], about["horizon"]
    )
    if not np.isfinite(region.values(origin)).all():
        raise ValueError(f"the set {name!r} holds numbers that are not finite")
    if own := under(f"{name}/recursion/", arrays):
        return dataclasses.replace(region, recursion=stored_recursion(own, len(frame)))
    return region


def _block(fields: dict[str, Any]) -> Rows:
    if "lines" in fields:
        if fields["radii"].shape != fields["lines"].shape[1:]:
            raise ValueError("a set's 'radii' do not fit its 'lines'")
        return HullRows(**fields)
    exponents, folded = fields.pop("exponents"), fields.pop("folded", False)
    count = exponents.shape[1]
    basis = Basis(count, (tuple(np.repeat(range(count), row).tolist()) for row in exponents))
    if "matrix" in fields:
        return MonomialRows(basis, **fields)
    return FoldedRows(FactoredRows(basis, **fields)) if folded else FactoredRows(basis, **fields)
