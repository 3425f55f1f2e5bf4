"""Checks of what a block declares, made when it joins a diagram and so has a name."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Mapping

from rgblocks.errors import DiagramError, SizeLimitError
from rgblocks.modeling.block import Block, port_widths
from rgblocks.modeling.bounds import Bounds
from rgblocks.modeling.uncertain import as_array

MAX_WIDTH = 100_000


def check_declarations(name: str, block: Block) -> None:
    def require(holds: bool, attribute: str, form: str) -> None:
        if not holds:
            given = getattr(block, attribute)
            raise DiagramError(f"Block {name!r}: {attribute} is {given!r}. Give {form}.")

    for side in ("inputs", "outputs"):
        require(_are_names(getattr(block, side)), side, "port names, or a dict of name: width")
    require(block.feedthrough is None or _are_names(block.feedthrough), "feedthrough", "names")
    for attribute, kind, form in (
        ("states", object, "initial value"),
        ("units", str, "unit"),
        ("state_scales", object, "factor"),
        ("stop_when", str, "reason"),
        ("disturbances", Bounds, "rg.Bounds"),
        ("delays", tuple | list, "(input, seconds, value before t = 0)"),
    ):
        entries = getattr(block, attribute)
        fits = isinstance(entries, Mapping) and _are_names(entries)
        fits = fits and all(isinstance(entry, kind) for entry in entries.values())
        fits = fits and (attribute != "delays" or all(len(e) == 3 for e in entries.values()))
        require(fits, attribute, f"a dict of name: {form}")
    times = as_array(block.breakpoints, f"Block {name!r}: breakpoints")
    require(times.ndim == 1 and times.dtype != object, "breakpoints", "a list of times")

    inputs, outputs = port_widths(block.inputs), port_widths(block.outputs)
    for port in inputs.keys() & {*outputs, *block.states, *block.disturbances, *block.delays}:
        raise DiagramError(f"Block {name!r} uses the name {port!r} twice. Rename the input.")
    for port, width in {**inputs, **outputs}.items():
        if width is not None:
            _check_width(f"{name}.{port}", width)


def _are_names(given: object) -> bool:
    # A set is refused because its order, and so the order of the ports, changes from run to run.
    if not isinstance(given, Collection) or isinstance(given, set | frozenset):
        return False
    return all(isinstance(n, str) and n and "." not in n for n in given)


def _check_width(port: str, width: object) -> None:
    if not isinstance(width, numbers.Integral) or int(width) < 1:
        raise DiagramError(
            f"Port {port} has width {width!r}. Give a whole number above 0, or None."
        )
    if int(width) > MAX_WIDTH:
        raise SizeLimitError(
            f"Port {port} has width {width}; the limit is {MAX_WIDTH}. Use a smaller model."
        )
