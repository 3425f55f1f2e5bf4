"""Checks of a library block's arguments. Each error names the block's class and the argument."""

from __future__ import annotations

import dataclasses
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rgblocks import Block, as_array, nominal
from rgblocks.errors import InputError


def later(default: Any) -> Any:
    """The default of an argument that stored diagrams leave out unless it was changed."""
    return dataclasses.field(default=default, metadata={"stored_if_given": True})


def array(block: Block, name: str, *shape: int | None) -> NDArray[Any]:
    """Keep an argument as a checked array of this shape (None for any length), and return it."""
    label = f"{type(block).__name__}: {name}"
    value = as_array(getattr(block, name), label, ndim=len(shape))
    if any(want not in (None, got) for want, got in zip(shape, value.shape, strict=True)):
        wanted = " x ".join("any" if want is None else str(want) for want in shape)
        raise InputError(f"{label} has shape {value.shape}. Give {wanted} value(s).")
    setattr(block, name, value)
    return value


def scalar(block: Block, *names: str) -> None:
    for name in names:
        setattr(block, name, array(block, name, 1).tolist()[0])


def positive(block: Block, *names: str, or_zero: bool = False) -> None:
    scalar(block, *names)
    for name in names:
        value = nominal(getattr(block, name))
        if value < 0 or (value == 0 and not or_zero):
            least = "of 0 or more" if or_zero else "above 0"
            raise InputError(f"{type(block).__name__}: {name} is {value:g}. Give a number {least}.")


def certain(block: Block, *names: str) -> None:
    """Refuse uncertainty in arguments that fix the block's structure."""
    for name in names:
        if as_array(getattr(block, name), f"{type(block).__name__}: {name}").dtype == object:
            raise InputError(
                f"{type(block).__name__}: {name} cannot be uncertain. Give plain numbers."
            )


def closed_sides(block: Block) -> list[str]:
    """Which of `lower` and `upper` limit anything. An infinite one is kept as None."""
    for side, end in (("lower", -np.inf), ("upper", np.inf)):
        if isinstance(getattr(block, side), float) and getattr(block, side) == end:
            setattr(block, side, None)
    return [side for side in ("lower", "upper") if getattr(block, side) is not None]


def ordered(block: Block, low: str, high: str) -> None:
    if np.any(nominal(getattr(block, low)) > nominal(getattr(block, high))):
        raise InputError(f"{type(block).__name__}: {low} is above {high}. Swap them.")


def count(block: Block, name: str, most: int, least: int = 1) -> int:
    value = getattr(block, name)
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(
            f"{type(block).__name__}: {name} is {value!r}. Give a whole number from {least} to"
            f" {most}."
        )
    return int(value)


def common_width(block: Block, *names: str) -> int:
    """Keep the arguments as vectors. They must be of one length, or single numbers."""
    lengths = {name: len(array(block, name, None)) for name in names}
    if len(set(lengths.values()) - {1}) > 1 or 0 in lengths.values():
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"{type(block).__name__}: {listed} value(s). Give one length.")
    return max(lengths.values())


def elementwise(block: Block, *names: str) -> int | None:
    """Give the block the ports u and y, as wide as its arguments or else as its wires."""
    width = common_width(block, *names) if names else 1
    shared = None if width == 1 else width
    block.inputs, block.outputs = {"u": shared}, {"y": shared}
    return shared


def initial_state(block: Block, size: int) -> NDArray[Any]:
    """The block's x0 as `size` values; zeros if it is None."""
    given = as_array(0.0 if block.x0 is None else block.x0, f"{type(block).__name__}: x0").ravel()
    if len(given) not in (1, size):
        raise InputError(f"{type(block).__name__}: x0 has {len(given)} value(s). Give {size}.")
    return np.repeat(given, size) if len(given) == 1 else given


def clocked(block: Block) -> None:
    if block.dt is None:
        raise InputError(f"{type(block).__name__}: dt is None. Give the sample time in seconds.")
