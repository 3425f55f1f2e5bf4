"""Stacking the strips in a given order, which puts every block, lane and pin on a row."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rgblocks.plotting.drawing.captions import Caption
from rgblocks.plotting.drawing.channels import Channel, Demand, route_channel
from rgblocks.plotting.drawing.pins import Face, Pin, face_of
from rgblocks.plotting.drawing.scene import ROW, Rectangle, Scene
from rgblocks.plotting.drawing.strips import Occupant, Strip, Strips
from rgblocks.plotting.drawing.symbols import box_symbol, finish_pins, junction_symbol

_CLEARANCE = 6.0


class Ordering(NamedTuple):
    """The strips, and the pins of each face, from top to bottom."""

    strips: tuple[Strip, ...]
    pins: Mapping[Face, tuple[Pin, ...]]


class BlockSymbol(NamedTuple):
    """A drawn block, the rows it takes up, and its wired pins' rows, counted from its line."""

    scene: Scene
    bounds: Rectangle
    top: float
    bottom: float
    rows: dict[Pin, int]


@dataclass(frozen=True)
class Stack:
    symbols: dict[str, BlockSymbol]
    rows: dict[Occupant, int]
    pin_rows: dict[Pin, int]
    channels: list[Channel]
    lanes_crossed: int


class Stacker:
    """Stacks one part in any ordering, and remembers what orderings have in common."""

    def __init__(
        self, strips: Strips, captions: Mapping[str, Caption], limits: Mapping[str, Sequence[str]]
    ) -> None:
        self.strips, self._captions, self._limits = strips, captions, limits
        self._width = max(strips.columns.column.values()) + 1
        self._symbol = functools.cache(self._draw_symbol)
        self._route = functools.cache(route_channel)

    def stack(self, ordering: Ordering) -> Stack:
        symbols = {
            name: self._symbol(name, *(ordering.pins[Face(name, out)] for out in (False, True)))
            for name in self.strips.columns.column
        }
        rows = self._strip_rows(ordering.strips, symbols)
        pin_rows = {
            pin: line + row
            for piece, line in rows.items()
            if isinstance(piece.owner, str)
            for pin, row in symbols[piece.owner].rows.items()
        }
        lanes_crossed = self._stretch_side_entries(rows, pin_rows, symbols)
        channels = [self._route(demands) for demands in self._demands(rows, pin_rows)]
        return Stack(symbols, rows, pin_rows, channels, lanes_crossed)

    def _draw_symbol(self, name: str, *faces: tuple[Pin, ...]) -> BlockSymbol:
        rows: dict[Pin, int] = {}
        for pins in filter(None, faces):
            anchor = self.strips.anchors.get(face_of(pins[0]), pins[(len(pins) - 1) // 2])
            first = -pins.index(anchor)
            rows |= {pin: row for row, pin in enumerate(pins, start=first)}
        is_junction = name in self.strips.junctions
        if is_junction:
            rows = {pin: (row + 1) % 3 - 1 for pin, row in rows.items()}
        heading = -1 if name in self.strips.columns.leftward else 1
        draw = junction_symbol if is_junction else box_symbol
        scene = draw(self._captions[name], rows, heading, self._limits.get(name, ()))
        finish_pins(scene, self.strips.signal_at)
        bounds = scene.bounds()
        top, bottom = (bounds.top - _CLEARANCE) / ROW, (bounds.bottom + _CLEARANCE) / ROW
        if is_junction:
            beyond = {-1: math.floor(top), 0: 0, 1: math.ceil(bottom)}
            rows = {pin: beyond[row] for pin, row in rows.items()}
            top, bottom = min(top, min(rows.values()) - 0.5), max(bottom, max(rows.values()) + 0.5)
        wired = {pin: row for pin, row in rows.items() if pin in self.strips.signal_at}
        return BlockSymbol(scene, bounds, top, bottom, wired)

    def _strip_rows(
        self, order: Sequence[Strip], symbols: dict[str, BlockSymbol]
    ) -> dict[Occupant, int]:
        """Pack the strips against the main one, downwards and then upwards."""
        main = order.index(self.strips.strips[0])
        rows = {}
        for sign, outwards in ((1, order[main:]), (-1, order[main::-1])):
            filled = [0.0] * self._width
            for strip in outwards:
                spans = {p: sorted(sign * edge for edge in _span(p, symbols)) for p in strip}
                needed = (max(filled[c] for c in p.columns) - spans[p][0] for p in strip)
                line = 0 if strip is order[main] else math.ceil(max(needed))
                for piece in strip:
                    rows[piece] = sign * line
                    for column in piece.columns:
                        filled[column] = line + spans[piece][1]
        return rows

    def _stretch_side_entries(
        self, rows: dict[Occupant, int], pin_rows: dict[Pin, int], symbols: dict[str, BlockSymbol]
    ) -> int:
        """Let a wire reach a junction's top or bottom with one bend, where the way is free.

        Returns the number of lanes that such wires cross.
        """
        crossed, strips = 0, self.strips
        claimed: dict[int, list[range]] = defaultdict(list)
        for pin in filter(strips.is_side_entry, strips.sources):
            signal, column = strips.sources[pin], strips.columns.column[pin.block]
            start, step = pin_rows[pin], 1 if symbols[pin.block].rows[pin] > 0 else -1
            arrival = self._arrival_row(pin, rows, pin_rows)
            way = range(start, arrival + step, step)
            low, high = sorted((start, arrival))
            met = [
                piece
                for piece, line in rows.items()
                if column in piece.columns and piece.owner not in (pin.block, signal)
                for top, bottom in [_span(piece, symbols)]
                if line + top < high and low < line + bottom
            ]
            blocked = any(isinstance(p.owner, str) or rows[p] == arrival for p in met)
            if way and not blocked and not any(set(way) & set(w) for w in claimed[column]):
                pin_rows[pin] = arrival
                claimed[column].append(way)
                crossed += len(met)
        return crossed

    def _arrival_row(self, pin: Pin, rows: dict[Occupant, int], pin_rows: dict[Pin, int]) -> int:
        """The row on which the signal for an input comes into that input's channel."""
        signal, channel = self.strips.sources[pin], self.strips.channel
        if channel[pin] == channel[signal]:
            return pin_rows[signal]
        leftward = channel[pin] < channel[signal]
        return next(row for p, row in rows.items() if (p.owner, p.leftward) == (signal, leftward))

    def _demands(
        self, rows: dict[Occupant, int], pin_rows: dict[Pin, int]
    ) -> list[tuple[Demand, ...]]:
        walls: list[dict[Pin, tuple[list[int], list[int]]]] = [
            defaultdict(lambda: ([], [])) for _ in range(self._width + 1)
        ]
        for pin, row in pin_rows.items():
            channel = self.strips.channel[pin]
            on_right_wall = self.strips.columns.column[pin.block] == channel
            walls[channel][self.strips.signal_at[pin]][on_right_wall].append(row)
        for piece, row in rows.items():
            if isinstance(piece.owner, Pin):
                for column in piece.columns:
                    walls[column][piece.owner][1].append(row)
                    walls[column + 1][piece.owner][0].append(row)
        return [
            tuple(Demand(signal, tuple(left), tuple(right)) for signal, (left, right) in w.items())
            for w in walls
        ]


def _span(piece: Occupant, symbols: dict[str, BlockSymbol]) -> tuple[float, float]:
    if isinstance(piece.owner, str):
        return symbols[piece.owner].top, symbols[piece.owner].bottom
    return -0.5, 0.5
