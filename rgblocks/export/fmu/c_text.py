"""Pieces of generated C."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Mapping
from fractions import Fraction

from rgblocks.export.fmu.names import quotable
from rgblocks.simulation.native.emitter import number


def string(text: str) -> str:
    """A literal for a message, with no room for a trigraph."""
    return '"{}"'.format(quotable(text[:200], keep="'").replace("?", "\\?"))


def defines(macros: Mapping[str, object]) -> str:
    return "\n".join(f"#define {name} {value}" for name, value in macros.items())


def array(kind: str, name: str, items: Iterable[object]) -> str:
    """An empty one gets a zero, as C needs."""
    texts = [number(item) if isinstance(item, float) else str(item) for item in items]
    rows = textwrap.indent(textwrap.fill(", ".join(texts) or "0", 96), "    ")
    return f"static const {kind} {name}[] = {{\n{rows}\n}};"


def table(kind: str, name: str, rows: Iterable[str]) -> str:
    """An array of structs, one to a line."""
    lines = "".join(f"    {row},\n" for row in rows) or "    {0}\n"
    return f"static const {kind} {name}[] = {{\n{lines}}};"


def function(header: str, body: Iterable[str]) -> str:
    return "\n".join([header, "{", *(f"    {line}" for line in body), "}"])


def tick_times(period: Fraction, offset: Fraction = Fraction(0)) -> str:
    """A clock in whole numbers, so that each tick's time is rounded only once."""
    per_second = math.lcm(period.denominator, offset.denominator)
    counts = (offset * per_second, period * per_second, per_second)
    return f"{{{', '.join(number(float(count)) for count in counts)}}}"
