"""A unit's text as powers of the SI base units, for FMI's BaseUnit."""

from __future__ import annotations

import math
import re
from collections import Counter

_BASE = ("kg", "m", "s", "A", "K", "mol", "cd", "rad")
# Each is a factor, and units that come before it.
_DERIVED = {
    "g": (1e-3, "kg"),
    "Hz": (1.0, "1/s"),
    "N": (1.0, "kg m/s2"),
    "Pa": (1.0, "N/m2"),
    "bar": (1e5, "Pa"),
    "J": (1.0, "N m"),
    "Nm": (1.0, "N m"),
    "W": (1.0, "J/s"),
    "Wh": (3600.0, "J"),
    "Ah": (3600.0, "A s"),
    "V": (1.0, "W/A"),
    "F": (1.0, "A s/V"),
    "Ohm": (1.0, "V/A"),
    "ohm": (1.0, "Ohm"),
    "\N{GREEK CAPITAL LETTER OMEGA}": (1.0, "Ohm"),
    "S": (1.0, "A/V"),
    "Wb": (1.0, "V s"),
    "T": (1.0, "Wb/m2"),
    "H": (1.0, "Wb/A"),
    "C": (1.0, "A s"),
    "L": (1e-3, "m3"),
    "l": (1.0, "L"),
}
_UNPREFIXED = {
    "min": (60.0, "s"),
    "h": (3600.0, "s"),
    "deg": (math.pi / 180, "rad"),
    "°": (1.0, "deg"),
    "rpm": (2 * math.pi, "rad/min"),
    "ft": (0.3048, "m"),
    "%": (0.01, "1"),
}
_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3, "h": 1e2, "c": 1e-2, "m": 1e-3, "n": 1e-9, "p": 1e-12}
_PREFIXES |= dict.fromkeys("u\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}", 1e-6)
# Alone, these are as often a temperature or an acceleration as what SI says.
_AMBIGUOUS = ("C", "F", "g")
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_TERM = re.compile(r"([^\W\d_]+|°|%|1)(?:\^?(-?[0-9]))?")


def base_unit(text: str) -> dict[str, float] | None:
    """The attributes of the BaseUnit element, or None if the text is not understood."""
    if text in ("°C", "degC"):
        return {"K": 1, "offset": 273.15}
    try:
        factor, powers = _quotient(text)
    except (ValueError, ArithmeticError):
        return None
    if text in _AMBIGUOUS or not 0 < factor < math.inf:
        return None
    found: dict[str, float] = {name: powers[name] for name in _BASE if powers[name]}
    return found if math.isclose(factor, 1) else {**found, "factor": float(f"{factor:.15g}")}


def _quotient(text: str) -> tuple[float, Counter[str]]:
    factor, powers = 1.0, Counter[str]()
    for i, product in enumerate(text.translate(_SUPERSCRIPTS).replace("**", "^").split("/")):
        grouped = re.fullmatch(r"\s*\((.*)\)\s*", product)
        terms = re.split(r"[\s*.·⋅]+", (grouped[1] if grouped else product).strip())
        if i and len(terms) > 1 and not grouped:
            raise ValueError("a/b c can be read in two ways")
        for term in terms:
            if not (found := _TERM.fullmatch(term)) or (found[1] == "1" and found[2]):
                raise ValueError(term)
            power = int(found[2] or 1) * (-1 if i else 1)
            size, own = _symbol(found[1])
            factor *= size**power
            powers.update({name: count * power for name, count in own.items()})
    return factor, powers


def _symbol(name: str) -> tuple[float, Counter[str]]:
    if name == "1" or name in _BASE:
        return 1.0, Counter([name])
    if known := _DERIVED.get(name) or _UNPREFIXED.get(name):
        factor, powers = _quotient(known[1])
        return known[0] * factor, powers
    if name[0] in _PREFIXES and name[1:] in (*_BASE[1:], *_DERIVED):
        factor, powers = _symbol(name[1:])
        return _PREFIXES[name[0]] * factor, powers
    raise ValueError(name)
