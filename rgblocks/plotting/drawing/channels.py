"""The vertical stretches of wire in the gap between two columns."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import networkx as nx

from rgblocks.plotting.drawing.pins import Pin


class Demand(NamedTuple):
    """The rows at which one signal meets the left wall and the right wall of a channel."""

    signal: Pin
    left: tuple[int, ...]
    right: tuple[int, ...]


class Trunk(NamedTuple):
    """A vertical wire with branches to the walls. Both halves of a split one share `jog`."""

    signal: Pin
    left: tuple[int, ...]
    right: tuple[int, ...]
    top: int
    bottom: int
    jog: int | None = None


class Channel(NamedTuple):
    """Wires that run straight through, and trunks with their tracks counted from the left."""

    straight: list[Demand]
    tracks: dict[Trunk, int]
    crossings: int


def route_channel(demands: Iterable[Demand]) -> Channel:
    straight, trunks = [], []
    for demand in demands:
        if len({*demand.left, *demand.right}) > 1:
            trunks.append(_trunk(*demand))
        elif demand.left and demand.right:
            straight.append(demand)
    through = [demand.left[0] for demand in straight]
    ordered = _left_to_right(_without_cycles(trunks, through))
    tracks: dict[Trunk, int] = {}
    for trunk in ordered:
        beside = (n for t, n in tracks.items() if t.top <= trunk.bottom and trunk.top <= t.bottom)
        tracks[trunk] = max(beside, default=-1) + 1
    crossings = sum(itertools.starmap(_crossings, itertools.combinations(ordered, 2)))
    crossings += sum(trunk.top < row < trunk.bottom for trunk in ordered for row in through)
    return Channel(straight, tracks, crossings)


def _trunk(
    signal: Pin, left: tuple[int, ...], right: tuple[int, ...], jog: int | None = None
) -> Trunk:
    rows = left + right + (() if jog is None else (jog,))
    return Trunk(signal, left, right, min(rows), max(rows), jog)


def _precedence(trunks: list[Trunk]) -> list[tuple[Trunk, Trunk]]:
    """Pairs (a, b) whose branches share a row, and would overlap unless a lay left of b."""
    from_left = {row: trunk for trunk in trunks for row in trunk.left}
    pairs = [(from_left.get(row, trunk), trunk) for trunk in trunks for row in trunk.right]
    halves = [trunk for trunk in trunks if trunk.jog is not None]
    return [(a, b) for a, b in pairs if a != b] + list(zip(halves[::2], halves[1::2], strict=True))


def _without_cycles(trunks: list[Trunk], through: list[int]) -> list[Trunk]:
    """Split trunks in two, joined on a free row, until some order keeps all branches apart."""
    taken = {*through, *(row for trunk in trunks for row in trunk.left + trunk.right)}
    while len(pairs := _precedence(trunks)) > 1:
        try:
            cycle = nx.find_cycle(nx.DiGraph(pairs))
        except nx.NetworkXNoCycle:
            break
        whole = next(trunk for trunk, _ in cycle if trunk.jog is None)
        jog = next(row for row in itertools.count(whole.top) if row not in taken)
        taken.add(jog)
        trunks = [trunk for trunk in trunks if trunk != whole]
        trunks += [_trunk(whole.signal, whole.left, (), jog)]
        trunks += [_trunk(whole.signal, (), whole.right, jog)]
    return trunks


def _crossings(left: Trunk, right: Trunk) -> int:
    if left.bottom < right.top or right.bottom < left.top:
        return 0
    return sum(left.top < row < left.bottom for row in right.left) + sum(
        right.top < row < right.bottom for row in left.right
    )


def _left_to_right(trunks: list[Trunk]) -> list[Trunk]:
    """Each time, the trunk that saves the most crossings by going next."""
    gain = {a: {b: _crossings(b, a) - _crossings(a, b) for b in trunks} for a in trunks}
    waiting = {a: sum(gain[a].values()) for a in trunks}
    pairs, ordered = _precedence(trunks), []
    while waiting:
        blocked = {b for a, b in pairs if a in waiting}
        chosen = max((a for a in waiting if a not in blocked), key=waiting.__getitem__)
        ordered.append(chosen)
        del waiting[chosen]
        for a in waiting:
            waiting[a] -= gain[a][chosen]
    return ordered
