"""Joining signals into a vector, and taking one apart."""

from __future__ import annotations

import itertools
import numbers

import numpy as np
from numpy.typing import ArrayLike

from rgblocks import Block
from rgblocks.blocks.checks import count
from rgblocks.errors import InputError
from rgblocks.hints import Equations, Values

MAX_PORTS = 10_000


def _ports(block: Block, prefix: str) -> dict[str, int]:
    given = block.widths
    widths = given.tolist() if isinstance(given, np.ndarray) else given
    if isinstance(given, numbers.Integral):
        widths = [1] * count(block, "widths", MAX_PORTS)
    listed = isinstance(widths, list | tuple) and len(widths) > 0
    if not listed or not all(isinstance(w, numbers.Integral) and int(w) > 0 for w in widths):
        raise InputError(
            f"{type(block).__name__}: widths is {given!r}. Give the number of scalar signals, or a"
            " list of their widths."
        )
    return {f"{prefix}{i}": int(width) for i, width in enumerate(widths, start=1)}


class Mux(Block):
    """y = (u1, u2, ...).

    Args:
        widths: The number of scalar inputs, or a list of their widths. Default 2.
    """

    widths: ArrayLike = 2

    def __post_init__(self) -> None:
        self.inputs = ports = _ports(self, "u")
        self.outputs = {"y": sum(ports.values())}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        return {"y": [u[port] for port in self.inputs]}


class Demux(Block):
    """(y1, y2, ...) = u.

    Args:
        widths: The number of scalar outputs, or a list of their widths. Default 2.
    """

    widths: ArrayLike = 2

    def __post_init__(self) -> None:
        self.outputs = self._parts = _ports(self, "y")
        self.inputs = {"u": sum(self._parts.values())}

    def output(self, t: float, x: Values, u: Values) -> Equations:
        edges = itertools.pairwise([0, *itertools.accumulate(self._parts.values())])
        return {port: u.u[a:b] for port, (a, b) in zip(self._parts, edges, strict=True)}
