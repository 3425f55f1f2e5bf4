"""The scalar law in C: its source, and a design as the structs of design.h.

The exported governor and the native engine are both made from these.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import resources
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rgblocks.governors.base import STILL_INSIDE, Design, Governor
from rgblocks.governors.scalar import ScalarGovernor
from rgblocks.sets.hull_rows import FoldedRows, HullRows
from rgblocks.sets.redundancy import TOLERANCE
from rgblocks.sets.region import (
    AIM_INSIDE,
    FAR_OUTSIDE,
    FIRST_RETREAT,
    LONG_SEGMENT,
    MAX_CUTS,
    Region,
    Rows,
)
from rgblocks.sets.rows import FactoredRows, MonomialRows

Table: TypeAlias = NDArray[np.float64] | NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Struct:
    """A value of the C type `kind`. A field that is a table or a list is a pointer to it."""

    kind: str
    fields: Mapping[str, float | Table | list[Struct]]


def is_plain_scalar(law: Governor) -> bool:
    """Whether it is the scalar law, with none of its methods replaced."""
    return type(law) is ScalarGovernor and _METHODS.isdisjoint(vars(law))


_METHODS = frozenset(dir(ScalarGovernor))


def design_header() -> str:
    return _text("design.h")


def law_source(sizes: Mapping[str, int]) -> str:
    """law_reset() and law_step(), for any design that is within the `sizes`."""
    constants = {
        "TOLERANCE": TOLERANCE,
        "AIM_INSIDE": AIM_INSIDE,
        "STILL_INSIDE": STILL_INSIDE,
        "FAR_OUTSIDE": FAR_OUTSIDE,
        "LONG_SEGMENT": LONG_SEGMENT,
        "FIRST_RETREAT": FIRST_RETREAT,
        "MAX_CUTS": MAX_CUTS,
        **sizes,
    }
    defines = "".join(f"#define {name} {value!r}\n" for name, value in constants.items())
    parts = [design_header(), _text("region.c"), _text("scalar.c")]
    return "\n".join(["#include <float.h>\n", defines, *parts])


def law_sizes(design: Design) -> dict[str, int]:
    """The lengths of the law's local arrays."""
    blocks = _blocks(design)
    factored = [block for block in blocks if isinstance(block, FactoredRows)]
    return {
        "MAX_POINT": len(design.A) + len(design.prediction.shift),
        "MAX_DEGREE": max(block.basis.degree for block in blocks),
        "MAX_MONOMIALS": max(max(len(block.basis), block.basis.degree + 1) for block in blocks),
        "MAX_OUTPUTS": max((len(block.maps) for block in factored), default=1),
        "MAX_POLYNOMIALS": max((len(block.polynomials) for block in factored), default=1),
    }


def work_size(design: Design) -> int:
    lifted = [block for block in _blocks(design) if isinstance(block, MonomialRows)]
    return max(((block.basis.degree + 2) * _padded(len(block)) for block in lifted), default=1)


def design_struct(design: Design) -> Struct:
    fields: dict[str, float | Table | list[Struct]] = {
        "states": len(design.A),
        "plan_size": len(design.prediction.shift),
        "way_point_count": len(design.way_points),
        "estimated": int(design.estimated),
        "fixed_target": float(design.home_target[0]),
        "target_tolerance": float(design.target_tolerance[0]),
        "shift": design.prediction.shift,
        "command": design.prediction.command,
        "way_points": np.array(design.way_points),
        "any_reference": [_region(design.region)],
        "steady": [_region(design.steady)],
        "fixed_reference": [] if design.home is None else [_region(design.home)],
    }
    return Struct("design", fields)


def _text(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _general(block: Rows) -> MonomialRows | FactoredRows:
    """The C knows these two forms."""
    block = block.folded() if isinstance(block, HullRows) else block
    return block.inner if isinstance(block, FoldedRows) else block


def _blocks(design: Design) -> list[MonomialRows | FactoredRows]:
    regions = (design.region, design.steady, design.home)
    return [_general(block) for region in regions if region is not None for block in region.blocks]


def _padded(rows: int) -> int:
    """The C works on eight rows at a time."""
    return rows + -rows % 8


def _region(region: Region) -> Struct:
    fields: dict[str, float | Table | list[Struct]] = {
        "inputs": region.frame.shape[1],
        "width": len(region.frame),
        "count": len(region.blocks),
        "blocks": [_block(block) for block in region.blocks],
        "frame": region.frame,
        "origin": region.origin,
        "lower": region.box.lower,
        "upper": region.box.upper,
        "widths": region.widths,
        "rounding": region.rounding,
    }
    return Struct("region", fields)


def _block(rows: Rows) -> Struct:
    block = _general(rows)
    fields: dict[str, float | Table] = {
        "folded": int(block is not rows),
        "monomials": len(block.basis),
        "degree": block.basis.degree,
        "factors": block.basis.factors,
    }
    if isinstance(block, MonomialRows):
        count = _padded(len(block))
        repeated = np.pad(block.matrix, ((0, count - len(block)), (0, 0)), "edge")
        constant = ~block.basis.factors.any(axis=0)
        ceilings = np.where(constant, block.matrix, np.abs(block.matrix)).max(axis=0)
        fields.update(count=count, coefficients=repeated.T, ceilings=ceilings)
    else:
        fields.update(outputs=len(block.maps), count=block.maps.shape[1], sides=len(block.signs))
        fields.update(polynomials=len(block.polynomials), coefficients=block.polynomials)
        fields.update({key: getattr(block, key) for key in ("maps", "weights", "signs", "bounds")})
    return Struct("block", fields)
