"""A diagram's disturbances as the tables that fmu_draws.c reads."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Mapping

import numpy as np

from rgblocks.export.c_text import array
from rgblocks.export.fmu import c_parts
from rgblocks.modeling.expressions import Symbol
from rgblocks.simulation.schedule import Schedule

# Where the tails begin, in ziggurats of 256 layers.
_NORMAL_TAIL, _EXPONENTIAL_TAIL = 3.654152885361009, 7.69711747013105


def disturbance_tables(schedule: Schedule, references: Mapping[Symbol, int]) -> list[str]:
    parts, rows = [], []
    for i, noise in enumerate(schedule.system.noises):
        bounds, first = noise.bounds, noise.symbols[0]
        if bounds.std is not None:
            shape, values = "NORMAL", bounds.std
        elif bounds.vertices is not None:
            shape, values = "POLYTOPE", bounds.vertices
        else:
            shape, values = "BOX", np.array([bounds.lower, bounds.upper])
        parts.append(array(f"table{i}", values))
        parts.append(array(f"centre{i}", bounds.centre))
        words = (zlib.crc32(noise.name.encode()), bounds.seed % 2**32, bounds.seed >> 32)
        seeds = ", ".join(f"{word % 2**32}u" for word in words)
        rows.append(
            f"{{{len(schedule.clocks) + i}, {schedule.d_index[first]}, {bounds.width},"
            f" {references[first]}, {int(noise.clock is not None)},"
            f" {{{shape}, {len(values)}, table{i}, centre{i}, {{{seeds}}}}}}}"
        )
    return [*parts, c_parts.table("disturbance", "disturbances", rows)]


def ziggurats() -> str:
    normal = _edges(
        _NORMAL_TAIL,
        math.sqrt(math.pi / 2) * math.erfc(_NORMAL_TAIL / math.sqrt(2)),
        lambda x: math.exp(-x * x / 2),
        lambda y: math.sqrt(-2 * math.log(y)),
    )
    exponential = _edges(
        _EXPONENTIAL_TAIL,
        math.exp(-_EXPONENTIAL_TAIL),
        lambda x: math.exp(-x),
        lambda y: -math.log(y),
    )
    tables = {"NORMAL_EDGES": normal, "EXPONENTIAL_EDGES": exponential}
    return "".join(f"{array(name, np.array(edges))}\n" for name, edges in tables.items())


def _edges(
    tail: float, beyond: float, curve: Callable[[float], float], inverse: Callable[[float], float]
) -> list[float]:
    """The widths of layers of equal area: the base with the area `beyond`, then from the top."""
    area, edges = tail * curve(tail) + beyond, [tail]
    while len(edges) < 255:
        edges.append(inverse(area / edges[-1] + curve(edges[-1])))
    return [area / curve(tail), *reversed(edges)]
