"""Turning a stack's rows, columns and tracks into points, and joining up its wires."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

from rgblocks.plotting.drawing.channels import Channel
from rgblocks.plotting.drawing.pins import Pin
from rgblocks.plotting.drawing.rows import Stack
from rgblocks.plotting.drawing.scene import ROW, Point, Scene, Stretch
from rgblocks.plotting.drawing.strips import Strips

_MARGIN = 16  # from a column to the nearest track: room for an arrowhead or a loose end
_TRACK = 10
_BARE_CHANNEL = 26


def wired_scene(strips: Strips, stack: Stack) -> Scene:
    walls, middles = _horizontal_positions(strips, stack)
    scene, segments = Scene(), []
    for piece, row in stack.rows.items():
        if isinstance(piece.owner, str):
            scene.include(stack.symbols[piece.owner].scene, middles[piece.columns.start], row * ROW)
        else:
            left, right = walls[piece.columns.start][1], walls[piece.columns.stop][0]
            segments.append(_level(piece.owner, row, left, right))
    for pin, row in stack.pin_rows.items():
        at, signal, channel = scene.pins[pin], strips.signal_at[pin], strips.channel[pin]
        wall = walls[channel][strips.columns.column[pin.block] == channel]
        segments += [_level(signal, row, at.x, wall), Stretch(signal, at, Point(at.x, row * ROW))]
    for routed, (left, right) in zip(stack.channels, walls, strict=True):
        segments += _channel_segments(routed, left, right)
    by_signal = defaultdict(list)
    for segment in segments:
        by_signal[segment.signal].append(segment)
    for parts in by_signal.values():
        merged = _merged(parts)
        scene.segments += merged
        scene.dots += _branch_points(merged)
    return scene


def _horizontal_positions(strips: Strips, stack: Stack) -> tuple[list[tuple[int, int]], list[int]]:
    """Each channel's two walls and each column's middle: whole numbers, so wires meet exactly."""
    lefts, rights = [0] * len(stack.channels), [0] * len(stack.channels)
    for name, symbol in stack.symbols.items():
        column = strips.columns.column[name]
        lefts[column] = max(lefts[column], math.ceil(-symbol.bounds.left))
        rights[column] = max(rights[column], math.ceil(symbol.bounds.right))
    walls, middles, x = [], [], 0
    for channel, left, right in zip(stack.channels, lefts, rights, strict=True):
        tracks = channel.tracks.values()
        width = 2 * _MARGIN + _TRACK * max(tracks) if tracks else _BARE_CHANNEL
        walls.append((x, x + width))
        middles.append(x + width + left)
        x = middles[-1] + right
    return walls, middles


def _level(signal: Pin, row: int, start: float, end: float) -> Stretch:
    return Stretch(signal, Point(start, row * ROW), Point(end, row * ROW))


def _channel_segments(channel: Channel, left: float, right: float) -> Iterator[Stretch]:
    for demand in channel.straight:
        yield _level(demand.signal, demand.left[0], left, right)
    jog_starts: dict[int, float] = {}
    for trunk, track in channel.tracks.items():
        x = left + _MARGIN + _TRACK * track
        yield Stretch(trunk.signal, Point(x, trunk.top * ROW), Point(x, trunk.bottom * ROW))
        yield from (_level(trunk.signal, row, left, x) for row in trunk.left)
        yield from (_level(trunk.signal, row, x, right) for row in trunk.right)
        if trunk.jog is not None:
            yield _level(trunk.signal, trunk.jog, jog_starts.setdefault(trunk.jog, x), x)


def _merged(parts: list[Stretch]) -> list[Stretch]:
    """One signal's segments, each as long as it can be and running right or down."""
    lines = defaultdict(list)
    for _, *ends in parts:
        start, end = sorted(ends)
        if start != end:
            lines[("x", start.x) if start.x == end.x else ("y", start.y)].append((start, end))
    merged: list[Stretch] = []
    for stretches in lines.values():
        for i, (start, end) in enumerate(sorted(stretches)):
            if i and start <= merged[-1].end:
                merged[-1] = merged[-1]._replace(end=max(end, merged[-1].end))
            else:
                merged.append(Stretch(parts[0].signal, start, end))
    return merged


def _branch_points(merged: list[Stretch]) -> list[Point]:
    """Where one signal's wire leaves in three or four directions."""
    upright = [s for s in merged if s.start.x == s.end.x]
    level = [s for s in merged if s.start.y == s.end.y]
    return [
        at
        for _, top, bottom in upright
        for _, left, right in level
        for at in [Point(top.x, left.y)]
        if left.x <= at.x <= right.x and top.y <= at.y <= bottom.y
        if at not in (top, bottom) or at not in (left, right)
    ]
