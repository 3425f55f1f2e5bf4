"""A direct set's recursion as named arrays, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rgblocks.sets.formula import Formula
from rgblocks.sets.growth import Growth
from rgblocks.sets.recursion import Recursion, RepeatedLimit

_GROUPS = ("ahead", "settled")
_NESTED = {"formula": Formula, "growth": Growth}


def recursion_arrays(recursion: Recursion) -> dict[str, ArrayLike]:
    groups = [getattr(recursion, group) for group in _GROUPS]
    arrays: dict[str, ArrayLike] = {
        "transition": recursion.transition,
        "counts": [*map(len, groups)],
    }
    for group, limits in zip(_GROUPS, groups, strict=True):
        for i, limit in enumerate(limits):
            for key, value in vars(limit).items():
                parts = (
                    {f"{key}.{k}": v for k, v in vars(value).items()}
                    if key in _NESTED
                    else {key: value}
                )
                arrays.update({f"{group}{i}/{name}": part for name, part in parts.items()})
    return arrays


def stored_recursion(arrays: Mapping[str, Any], width: int) -> Recursion:
    """For points (1, z) of this `width`. It is used only if it gives the set's stored rows."""
    groups = (
        tuple(_limit(under(f"{group}{i}/", arrays)) for i in range(count))
        for group, count in zip(_GROUPS, arrays["counts"], strict=True)
    )
    recursion = Recursion(arrays["transition"], *groups)
    decaying = len(recursion.transition)
    square = recursion.transition.shape == (decaying, decaying) and decaying < width
    if not (square and all(_fits(limit, width) for limit in recursion.limits)):
        raise ValueError("the parts of a set's recursion do not fit each other")
    return recursion


def _limit(arrays: Mapping[str, Any]) -> RepeatedLimit:
    fields = {key: value for key, value in arrays.items() if "." not in key}
    fields.update({key: kind(**under(f"{key}.", arrays)) for key, kind in _NESTED.items()})
    return RepeatedLimit(**fields)


def _fits(limit: RepeatedLimit, width: int) -> bool:
    """The C indexes these tables by each other."""
    (views, outputs), formula, growth = limit.radii.shape, limit.formula, limit.growth
    return bool(
        limit.maps.shape == (views, outputs, width)
        and limit.bounds.shape
        == (*limit.ends.shape, *limit.signs.shape)
        == (views, len(limit.signs))
        and len(limit.signs) in (1, 2)
        and growth.steps.shape == (limit.steps, *growth.start.shape)
        and growth.centres.shape == growth.radii.shape == (views, outputs, len(growth.start))
        and all(part.dtype == np.float32 for part in (growth.steps, growth.centres, growth.radii))
        and all(part.dtype.kind == "i" for part in (limit.ends, formula.ends, formula.factors))
        and formula.coefficients.shape == formula.factors.shape[:1] == tuple(formula.ends[-1:])
        and 0 <= formula.factors.min() <= formula.factors.max() <= 2 * outputs
        and (np.diff(formula.ends, prepend=0) >= 0).all()
        and limit.ends.min() > 0
    )


def under(prefix: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
