"""Vectors as small whole numbers times one power of two, which the C stores in a byte or two."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rgblocks.sets.polynomials import Array

BITS = (8, 16)


def rounded(
    vectors: Array, bits: int, to_whole: Callable[[Array], Array] = np.round
) -> tuple[Array, Array]:
    """(whole, step) for vectors on the last axis: the finest step at which `bits` are enough."""
    most, size = 2 ** (bits - 1) - 1, np.abs(vectors).max(axis=-1)
    step = np.ldexp(1.0, np.maximum(np.frexp(size / (most + 1))[1], -1000))
    step = np.where(size > most * step, 2 * step, step)
    return to_whole(vectors / step[..., None]), step
