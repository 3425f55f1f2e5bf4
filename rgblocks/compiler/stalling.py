"""Where a governor of an uncertain loop may stall: at a true rest that no new plan can leave."""

from __future__ import annotations

import itertools

import numpy as np

from rgblocks.compiler.layered import LayeredLoop
from rgblocks.compiler.sets import Sets
from rgblocks.governors.targets import nearest_steady
from rgblocks.modeling.system import System
from rgblocks.sets.problem import steady_state

_MOST_CORNERS = 16


def stall(system: System, layered: LayeredLoop, sets: Sets) -> str | None:
    """For the summary, one such rest, if it is found at a corner and a far steady command."""
    steady, region, parameters = (
        sets.steady,
        sets.tightened or sets.any_reference,
        layered.parameters,
    )
    reach = np.divide(1.0, steady.crossings, out=0 * steady.origin, where=steady.crossings > 0)
    ends = [
        nearest_steady(steady, steady.origin + way) for way in (*np.diag(reach), *np.diag(-reach))
    ]
    commands = [sets.target, *(end for end in ends if end is not None)]
    middle = np.mean(commands, axis=0)
    corners = itertools.product(*((p.lower, p.upper) for p in parameters))
    for corner in itertools.islice(corners, _MOST_CORNERS if parameters else 0):
        loop = layered.at(dict(zip(parameters, corner, strict=True)), calm=True)
        rest = steady_state(loop.A, np.column_stack([loop.drift, loop.B]))[0]
        transient = [0.0] * (len(region.origin) - len(rest) - len(middle))
        for v in commands:
            x = [*(rest @ np.append(1.0, v)).tolist(), *transient]
            if region.advance(x + v.tolist(), x + middle.tolist()) is None:
                at = ", ".join(f"{s:.4g}" for s in v)
                pairs = zip(parameters, corner, strict=True)
                where = ", ".join(f"{system.names[p]} = {value:g}" for p, value in pairs)
                limit = region.tightest(np.append(x, v))[1]
                return (
                    f"v may stall for good: at rest under v = {at} with {where}, other values would"
                    f" break {limit!r}, so no move is proved"
                )
    return None
