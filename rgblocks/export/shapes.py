"""Checking that stored JSON has the fields and types that its format gives it.

A shape is a type, a tuple of alternatives, [shape] for a list, [a, b, ...] for a list of that
length, {str: shape} for an object with any keys, or an object with named keys. A key that ends in
"?" may be absent; keys that the shape does not name are left alone.
"""

from __future__ import annotations

import json
from typing import Any

_KINDS = {
    str: "text",
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    list: "a list",
    dict: "an object",
}

# JSON has no infinity or NaN.
FIGURE = (float, "inf", "-inf", "nan")
OPTIONS = {
    "enforce": ("always", "samples"),
    "method": str,
    "solver": str,
}
BLOCK = {"class": str, "library": bool, "arguments": dict}
_END = [str, str, (None, int, dict)]
DIAGRAM = {
    "name": str,
    "blocks": {str: BLOCK},
    "wires": [{"from": _END, "to": _END}],
    "constraints": {str: {"term": dict, "lower": dict, "upper": dict, "unit": str}},
}
SCENARIO = {
    "t_end": float,
    "x0": {str: (float, list)},
    "parameters": {str: float},
    "seed": int,
    "dt": (None, float),
    "disturbances": (str, {"dict": [[str, object]]}),
    "solver": str,
    "rtol": float,
    "atol": float,
    "max_step?": (None, float),
}


def require_shape(value: Any, shape: Any, place: str = "") -> None:
    """Raise a KeyError for the first missing field, or a ValueError for one of another type."""
    options = shape if isinstance(shape, tuple) else (shape,)
    fitting = [option for option in options if _is_of_kind(value, option)]
    if not fitting:
        wanted = " or ".join(map(_in_words, options))
        shown = json.dumps(value, ensure_ascii=False)
        shown = shown if len(shown) <= 40 else f"{shown[:37]}..."
        raise ValueError(f"{repr(place) if place else 'it'} is {shown}, not {wanted}")
    shape, prefix = fitting[0], f"{place}." if place else ""
    if isinstance(shape, list):
        for i, item in enumerate(value):
            require_shape(item, shape[i % len(shape)], f"{place}[{i}]")
    elif isinstance(shape, dict):
        fields = dict.fromkeys(value, shape[str]) if str in shape else shape
        for key, own in fields.items():
            name = key if str in shape else key.removesuffix("?")
            if name in value:
                require_shape(value[name], own, prefix + name)
            elif name == key:
                raise KeyError(prefix + name)


def _is_of_kind(value: object, shape: object) -> bool:
    if isinstance(shape, list):
        return isinstance(value, list) and len(shape) in (1, len(value))
    if isinstance(shape, dict):
        return isinstance(value, dict)
    if isinstance(shape, type):
        return shape in (object, type(value)) or (shape is float and type(value) is int)
    return type(value) is type(shape) and value == shape


def _in_words(shape: object) -> str:
    if isinstance(shape, list) and len(shape) > 1:
        return f"a list of {len(shape)}"
    kind = shape if isinstance(shape, type) else type(shape)
    return _KINDS[kind] if isinstance(shape, type | list | dict) else json.dumps(shape)
