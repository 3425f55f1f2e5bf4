"""Saying why no steady command is safe, and how much disturbance would fit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rgblocks.compiler.error_coordinates import ErrorCoordinates
from rgblocks.compiler.loop import Loop
from rgblocks.errors import EmptySetError
from rgblocks.governors.base import nearest_steady
from rgblocks.sets.direct import DirectSet
from rgblocks.sets.polynomials import Array
from rgblocks.sets.region import Region


def explain_empty_set(
    loop: Loop, frame: ErrorCoordinates, direct: DirectSet, r: Array
) -> EmptySetError:
    def steady(noise: float, margin: float | None = 0.0) -> Region:
        return frame.on_commands(direct.steady(noise, margin))

    calm = nearest_steady(steady(0.0, None), r)
    if calm is None or not loop.disturbances:
        name = steady(0.0, None).tightest(frame.centre)[1]
        others = "the others and " if len(loop.limits) > 1 else ""
        return EmptySetError(
            f"The admissible set is empty: no steady command keeps constraint {name!r} together"
            f" with {others}the governor's margin. Widen that limit."
        )
    point = r if steady(0.0).contains(r) else calm
    here = _largest(lambda noise: steady(noise).contains(point))
    anywhere = _largest(lambda noise: nearest_steady(steady(noise, None), point) is not None)
    region = steady(1.0, None)
    owners = np.concatenate([block.owners for block in region.blocks])
    passed = dict.fromkeys(region.names[i] for i in owners[region.values(point) > 0])

    def bounds(fraction: float) -> str:
        halves = [(name, fraction * (b.upper - b.lower) / 2) for name, b in loop.disturbances]
        return ", ".join(f"+-{float(half.max()):.3g} for {name}" for name, half in halves)

    return EmptySetError(
        f"The admissible set is empty: the disturbances can break constraint"
        f" {' and '.join(map(repr, passed))} whatever v does. At v ="
        f" {', '.join(f'{value:g}' for value in point)} the largest bound that fits is"
        f" {bounds(here)}; at the best steady v it is {bounds(anywhere)}. Shrink the"
        " disturbances to that."
    )


def _largest(fits: Callable[[float], bool]) -> float:
    """The largest fraction of the disturbances that fits, by bisection on its logarithm."""
    low, high = -40.0, 0.0
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if fits(2**middle) else (low, middle)
    return float(2**low) if low > -40 else 0.0
