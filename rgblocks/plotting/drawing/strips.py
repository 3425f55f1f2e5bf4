"""Blocks and long wires, joined into strips that each keep to one straight line.

Channel c is the gap on the left of column c. Wires turn only in channels, and pass a column
in a lane that takes up room there as a block does. That is why no wire can cross a block.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass

from rgblocks.plotting.drawing.columns import Columns
from rgblocks.plotting.drawing.pins import Face, Pin, face_of


@dataclass(frozen=True, eq=False)
class Occupant:
    """A block (by name) in one column, or the lane of a signal across several."""

    owner: str | Pin
    columns: range
    leftward: bool


Strip = tuple[Occupant, ...]


class Strips:
    """The strips of one connected part, the main path first."""

    def __init__(self, columns: Columns, sources: dict[Pin, Pin], junctions: Collection[str]):
        self.columns, self.sources, self.junctions = columns, sources, junctions
        self.signal_at = sources | {source: source for source in sources.values()}
        # The pin of each face that lies on its strip's line.
        self.anchors: dict[Face, Pin] = {}
        self._anchor_junctions()
        self.channel = {pin: self._channel_of(pin) for pin in self.signal_at}
        self._blocks = {
            name: Occupant(name, range(column, column + 1), name in columns.leftward)
            for name, column in columns.column.items()
        }
        self.strips = self._joined(self._lanes())

    def is_side_entry(self, pin: Pin) -> bool:
        """Whether the pin is on the top or the bottom of a summing junction."""
        on_junction = pin.block in self.junctions and not pin.is_output
        return on_junction and self.anchors.get(face_of(pin)) != pin

    def _anchor_junctions(self) -> None:
        column, main = self.columns.column, set(self.columns.main_path)

        def merit(pin: Pin) -> tuple[bool, bool, int]:
            feeder = self.sources[pin].block
            ahead = column[pin.block] - column[feeder]
            ahead *= -1 if pin.block in self.columns.leftward else 1
            return ahead == 1 and feeder in main, ahead > 0, -abs(ahead)

        for pin in sorted(self.sources, key=merit, reverse=True):
            if pin.block in self.junctions:
                self.anchors.setdefault(face_of(pin), pin)

    def _channel_of(self, pin: Pin) -> int:
        column = self.columns.column[pin.block]
        if self.is_side_entry(pin):
            return column + 1 if self._channel_of(self.sources[pin]) > column else column
        return column + 1 if pin.is_output != (pin.block in self.columns.leftward) else column

    def _lanes(self) -> list[Occupant]:
        reached = defaultdict(list)
        for target, source in self.sources.items():
            reached[source].append(self.channel[target])
        lanes = []
        for source, channels in reached.items():
            start = self.channel[source]
            lanes.append(Occupant(source, range(min(channels), start), leftward=True))
            lanes.append(Occupant(source, range(start, max(channels)), leftward=False))
        return [lane for lane in lanes if lane.columns]

    def _links(self, lanes: list[Occupant]) -> list[tuple[Occupant, Occupant, tuple[Pin, ...]]]:
        """Neighbours that a straight wire could join, with its pins, most wanted first."""
        lane_of = {(lane.owner, lane.leftward): lane for lane in lanes}
        links: list[tuple[Occupant, Occupant, tuple[Pin, ...]]] = []
        for target, source in self.sources.items():
            before, after = self._blocks[source.block], self._blocks[target.block]
            if lane := lane_of.get((source, before.leftward)):
                links.append((before, lane, (source,)))
            if not self.is_side_entry(target):
                links.append((before, after, (source, target)))
                if lane := lane_of.get((source, after.leftward)):
                    links.append((lane, after, (target,)))
        main = set(itertools.pairwise(self.columns.main_path))
        links.sort(key=lambda link: ((link[0].owner, link[1].owner) not in main, -len(link[2])))
        return [link for link in links if _follows(link[0], link[1])]

    def _joined(self, lanes: list[Occupant]) -> list[Strip]:
        following: dict[Occupant, Occupant] = {}
        led: set[Occupant] = set()
        for before, after, pins in self._links(lanes):
            if before not in following and after not in led:
                following[before] = after
                led.add(after)
                self.anchors |= {face_of(pin): pin for pin in pins}
        strips = []
        for piece in (*self._blocks.values(), *lanes):
            if piece not in led:
                strip = [piece]
                while strip[-1] in following:
                    strip.append(following[strip[-1]])
                strips.append(tuple(strip))
        main = self._blocks[self.columns.main_path[0]]

        def nesting(strip: Strip) -> tuple[bool, bool, int]:
            return main not in strip, strip[0].leftward, sum(len(p.columns) for p in strip)

        return sorted(strips, key=nesting)


def _follows(before: Occupant, after: Occupant) -> bool:
    left, right = (after, before) if before.leftward else (before, after)
    return before.leftward == after.leftward and left.columns.stop == right.columns.start
