"""Choosing the order of strips and pins that gives the tidiest wiring."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import TypeVar

from rgblocks.plotting.drawing.pins import Face, Pin
from rgblocks.plotting.drawing.rows import Ordering, Stack, Stacker

T = TypeVar("T")

# Costs, in rows of vertical wire.
_CROSSING = 14.0
_BRANCH = 1.5
_FEEDBACK_ON_TOP = 20.0
_PIN_OUT_OF_ORDER = 1.5
# The search is bounded by work, not by time, so that every machine draws the same picture.
_EFFORT = 40_000


def tidiest_stack(stacker: Stacker, pins: Mapping[Face, tuple[Pin, ...]]) -> Stack:
    """Move one strip or pin at a time for as long as that helps."""
    strips = tuple(stacker.strips.strips)
    ordering = Ordering(strips, pins)
    best = stacker.stack(ordering)
    lowest = _cost(best, ordering, pins)
    size = len(best.pin_rows) + sum(len(piece.columns) for piece in best.rows)
    size += sum(len(channel.tracks) ** 2 for channel in best.channels) // 8
    trials, improved = _EFFORT // size, True
    while improved:
        improved = False
        for candidate in itertools.islice(_neighbours(ordering), trials):
            trials -= 1
            above = candidate.strips[: candidate.strips.index(strips[0])]
            if any(strip[0].leftward for strip in above):
                continue
            stack = stacker.stack(candidate)
            if (cost := _cost(stack, candidate, pins)) < lowest:
                ordering, best, lowest, improved = candidate, stack, cost, True
    return best


def _neighbours(ordering: Ordering) -> Iterator[Ordering]:
    for face, pins in ordering.pins.items():
        for moved in _with_one_moved(pins):
            yield ordering._replace(pins={**ordering.pins, face: moved})
    for strips in _with_one_moved(ordering.strips):
        yield ordering._replace(strips=strips)


def _with_one_moved(items: tuple[T, ...]) -> Iterator[tuple[T, ...]]:
    for distance in range(1, len(items)):
        for i in range(len(items) - distance):
            j = i + distance
            yield (*items[:i], *items[i + 1 : j + 1], items[i], *items[j + 1 :])
            if distance > 1:
                yield (*items[:i], items[j], *items[i:j], *items[j + 1 :])


def _cost(stack: Stack, ordering: Ordering, declared: Mapping[Face, tuple[Pin, ...]]) -> float:
    trunks = [trunk for channel in stack.channels for trunk in channel.tracks]
    crossings = stack.lanes_crossed + sum(channel.crossings for channel in stack.channels)
    on_top = sum(
        piece.leftward and row < stack.pin_rows[piece.owner]
        for piece, row in stack.rows.items()
        if isinstance(piece.owner, Pin)
    )
    out_of_order = sum(
        a != b
        for face, pins in declared.items()
        for a, b in zip(pins, ordering.pins[face], strict=True)
    )
    return (
        _CROSSING * crossings
        + _BRANCH * sum(len(trunk.left + trunk.right) for trunk in trunks)
        + _FEEDBACK_ON_TOP * on_top
        + _PIN_OUT_OF_ORDER * out_of_order
        + sum(trunk.bottom - trunk.top for trunk in trunks)
        + max(stack.rows.values())
        - min(stack.rows.values())
    )
