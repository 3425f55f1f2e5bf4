"""Pieces of C that everything which writes it needs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping


def number(value: float) -> str:
    """An int stays whole."""
    if math.isfinite(value):
        return str(value)
    return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"


def defines(macros: Mapping[str, object]) -> str:
    return "\n".join(f"#define {name} {value}" for name, value in macros.items())


def function(header: str, body: Iterable[str]) -> str:
    return "\n".join([header, "{", *(f"    {line}" for line in body), "}"])
