"""A predictive model's atlas as named arrays, and back.

Proofs are made on line from the diagram's own equations, so these only guide them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rgblocks.compiler.taping import TapedLoop
from rgblocks.export.signature import Signature
from rgblocks.modeling.system import System
from rgblocks.sets.polynomials import Array
from rgblocks.sets.tube.atlas import Atlas, Effort
from rgblocks.sets.tube.kernel import Chart, Kernel
from rgblocks.sets.tube.rests import Tangent
from rgblocks.sets.tube.tape import Tape
from rgblocks.sets.tube.tuning import MAX_CELLS

_OF_A_CHART = ("origin", "into", "speed", "settling")
_PLAIN = ("commands", "strides", "scales", "ends")


def atlas_header(atlas: Atlas) -> dict[str, object]:
    effort = atlas.effort
    return {
        "cuts": effort.cuts,
        "pace": effort.pace,
        "budget": atlas.budget,
        "reasons": atlas.reasons,
    }


def atlas_arrays(atlas: Atlas) -> dict[str, ArrayLike]:
    arrays = {
        name: np.array([getattr(chart, name) for chart in atlas.charts]) for name in _OF_A_CHART
    }
    arrays |= {name: getattr(atlas, name) for name in _PLAIN}
    return {f"atlas/{name}": values for name, values in arrays.items()}


def stored_atlas(about: Mapping[str, Any], arrays: Mapping[str, Any]) -> Atlas:
    own = {name: np.array(arrays[f"atlas/{name}"], float) for name in (*_OF_A_CHART, *_PLAIN)}
    effort = Effort(tuple(map(int, about["cuts"])), float(about["pace"]))
    positive = [own["settling"], own["strides"], own["scales"], np.append(effort.pace, effort.cuts)]
    finite = all(np.isfinite(values).all() for name, values in own.items() if name != "ends")
    if not finite or not all(np.greater(values, 0).all() for values in positive):
        raise ValueError("its atlas holds numbers that are out of range")
    if math.prod(effort.cuts) > MAX_CELLS:
        raise ValueError("its atlas has too many cells")
    return Atlas(
        charts=[Chart(*parts) for parts in zip(*(own[name] for name in _OF_A_CHART), strict=True)],
        effort=effort,
        reasons=[str(reason) for reason in about["reasons"]],
        budget=int(about["budget"]),
        **{name: own[name] for name in _PLAIN},
    )


def fits(atlas: Atlas, tape: Tape) -> bool:
    count, width = tape.states, tape.commands
    return (
        all(c.origin.shape == (count,) and c.into.shape == (count, count) for c in atlas.charts)
        and atlas.commands.shape == (len(atlas.charts), width)
        and (atlas.strides.shape, atlas.ends.shape) == ((width,), (width, 2))
        and atlas.scales.shape == tape.bounds.shape
        and (len(atlas.effort.cuts), len(atlas.reasons)) == (tape.parameter_count, 2 * width)
    )


def taped_signature(system: System, taped: TapedLoop, atlas: Atlas) -> Signature:
    """The equations are known by their values at points scattered about the charts."""
    tape, ports = taped.tape, system.governor
    assert ports is not None
    names = [system.names[symbol] for symbol in taped.symbols]
    timing = [
        number for tick in tape.ticks for number in (tick.duration, *tick.sampled, *tick.updated)
    ]
    found = {
        f"the states {', '.join(names)}": np.zeros(0),
        "the clocks": np.array(timing),
        "the ranges of the parameters and disturbances": np.append(tape.lower, tape.upper),
        f"the governor (enforce={ports.block.enforce!r})": np.array([ports.block.margin]),
    }
    if fits(atlas, tape):
        values = np.nan_to_num(_scattered_values(tape, atlas))
        found["the loop's dynamics"] = values[:, : tape.states]
        for i, name in enumerate(tape.limits):
            ends = [*tape.bounds[2 * i : 2 * i + 2], tape.always[i]]
            found[f"constraint {name!r}"] = np.append(ends, values[:, tape.states + i])
    return found


def _scattered_values(tape: Tape, atlas: Atlas) -> Array:
    kernel, rows = Kernel(tape, atlas.scales), []
    count = tape.states + tape.commands + len(tape.lower)
    shares = np.arange(1, 1 + count * len(atlas.charts)).reshape(-1, count) * 0.6180339887 % 1 - 0.5
    for chart, v, share in zip(atlas.charts, atlas.commands, shares, strict=True):
        sizes = np.concatenate([np.abs(chart.back).max(axis=1) / 4, atlas.strides, 2 * tape.half])
        middle = np.concatenate([chart.origin, v, tape.lower + tape.half])
        rows.append(Tangent.at(kernel, middle + share * sizes).values)
    return np.array(rows)
