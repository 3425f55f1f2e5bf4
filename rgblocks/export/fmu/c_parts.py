"""Pieces of generated C that only an FMU needs."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction

from rgblocks.building.c_syntax import number


def table(kind: str, name: str, rows: Iterable[str]) -> str:
    """An array of structs, one to a line."""
    lines = "".join(f"    {row},\n" for row in rows) or "    {0}\n"
    return f"static const {kind} {name}[] = {{\n{lines}}};"


def tick_times(period: Fraction, offset: Fraction = Fraction(0)) -> str:
    """A clock in whole numbers, so that each tick's time is rounded only once."""
    per_second = math.lcm(period.denominator, offset.denominator)
    counts = (offset * per_second, period * per_second, per_second)
    return f"{{{', '.join(number(float(count)) for count in counts)}}}"
