"""What floating point does to a loop whose signals are far from zero."""

from __future__ import annotations

import math

import numpy as np

from rgblocks.compiler.loop import Loop
from rgblocks.sets.polynomials import Array
from rgblocks.sets.problem import MAX_HORIZON, decay_steps, powers
from rgblocks.sets.redundancy import TOLERANCE

# What a few operations on floats can lose, as a fraction of the numbers' size.
FLOAT_ERROR = 1e-15


def rounding_errors(loop: Loop, given: Array) -> list[Array]:
    """For each limit, how far rounding can carry its outputs; 0 unless the origin is far.

    `given` are the given slots at rest. The state is rounded in each period, and the loop carries
    that on as it would a disturbance.
    """
    size = np.abs(given)
    start, count = loop.segments[0].start, len(loop.A)
    x, v = size[1 : 1 + count], size[1 + count : 1 + count + len(loop.inputs)]
    each_period = np.abs(loop.A) @ x + np.abs(loop.B) @ v + np.abs(loop.drift)
    steps = min(decay_steps(loop.A, 1e-3), MAX_HORIZON) if each_period.any() else 1
    errors, far = [], False
    for limit in loop.limits:
        rows = limit.outputs @ start
        error = np.abs(limit.outputs) @ np.abs(start) @ size
        if each_period.any():
            error += np.abs(powers(rows[:, 1 : 1 + count], loop.A, steps)).sum(axis=0) @ each_period
        errors.append(FLOAT_ERROR * error)
        rest = rows[0] @ given
        room = max(
            abs(end - rest) for end in (limit.lower, limit.upper, rest) if math.isfinite(end)
        )
        far = far or errors[-1][0] > TOLERANCE * room > 0
    return errors if far else [np.zeros(len(error)) for error in errors]
