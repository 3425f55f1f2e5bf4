"""Which column each block stands in, and which blocks face left because they lie in feedback."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import networkx as nx

from rgblocks.modeling.block import Block
from rgblocks.modeling.diagram import Outport, Subsystem
from rgblocks.modeling.governor import GovernorBlock


@dataclass(frozen=True)
class Columns:
    column: dict[str, int]
    leftward: frozenset[str]
    main_path: list[str]


def assign_columns(
    graph: nx.DiGraph, constrained: Collection[str], junctions: Collection[str]
) -> Columns:
    """`graph` is connected, and its nodes have the attribute `block`."""
    order = _flow_order(graph)
    rank = {name: i for i, name in enumerate(order)}
    forward = nx.DiGraph()
    forward.add_nodes_from(order)
    forward.add_edges_from((a, b) for a, b in graph.edges if rank[a] < rank[b])
    returning = _remove_return_blocks(graph, forward, constrained)

    column: dict[str, int] = {}
    for name in forward:
        column[name] = max((column[before] + 1 for before in forward.pred[name]), default=0)
    main_path = _main_path(graph, forward, column)
    for name in reversed(list(forward)):
        if name not in main_path:
            column[name] = min((column[b] - 1 for b in forward.succ[name]), default=column[name])
    for name in returning:
        readers = (b for b in graph.succ[name] if b in column)
        beside = (column[b] + 1 if b in returning or b in junctions else column[b] for b in readers)
        first = max(beside, default=0)
        last = min(column.get(a, first) for a in graph.pred[name])
        column[name] = max(first, (first + last) // 2)
    return Columns(column, frozenset(returning), main_path)


def _flow_order(graph: nx.DiGraph) -> list[str]:
    """An order in which only the wires that close a loop point backwards."""

    def priority(name: str) -> tuple[bool, bool, int]:
        if graph.pred[name].keys() - {name}:
            return True, True, 0
        steps = nx.single_source_shortest_path_length(graph, name)
        governed = any(_is_governor(graph, reader) for reader in graph.succ[name])
        return False, not governed, -max(steps.values())

    rooted, root = nx.DiGraph(graph), object()
    rooted.add_edges_from((root, name) for name in sorted(graph, key=priority))
    return list(nx.dfs_postorder_nodes(rooted, root))[-2::-1]


def _remove_return_blocks(
    graph: nx.DiGraph, forward: nx.DiGraph, constrained: Collection[str]
) -> list[str]:
    """Take out of `forward` the blocks that only carry a measurement back, last one first."""
    loops = {name: loop for loop in nx.strongly_connected_components(graph) for name in loop}
    returning = []
    for name in reversed(list(forward)):
        ends_a_loop = not forward.succ[name] and graph.succ[name].keys() - {name}
        if ends_a_loop and name not in constrained and _measures(graph, forward, name, loops[name]):
            forward.remove_node(name)
            returning.append(name)
    return returning


def _measures(graph: nx.DiGraph, forward: nx.DiGraph, name: str, loop: set[str]) -> bool:
    """Whether the last block of a loop comes after the plant, rather than being the plant."""
    feeders = loop.intersection(forward.pred[name])
    if any(isinstance(_block(graph, b), Outport) for a in feeders for b in graph.succ[a]):
        return True
    if not _has_dynamics(graph, name):
        return any(_has_dynamics(graph, a) for a in loop & nx.ancestors(forward, name))
    # An observer reads the plant's input as well as its output, or runs beside plain feedback.
    readers = graph.succ[name].keys() - {name}
    return any(
        _has_dynamics(graph, a) and (feeders & set(graph.pred[a]) or readers & set(graph.succ[a]))
        for a in feeders
    )


def _main_path(graph: nx.DiGraph, forward: nx.DiGraph, column: dict[str, int]) -> list[str]:
    """A longest chain, through a governor if there is a choice."""
    governed: dict[str, bool] = {}
    for name in forward:
        governed[name] = _is_governor(graph, name) or any(governed[a] for a in forward.pred[name])
    added = {name: i for i, name in enumerate(graph)}

    def merit(name: str) -> tuple[int, bool, int]:
        return column[name], governed[name], -added[name]

    path = [max(forward, key=merit)]
    while forward.pred[path[-1]]:
        path.append(max(forward.pred[path[-1]], key=merit))
    return path[::-1]


def _block(graph: nx.DiGraph, name: str) -> Block:
    block: Block = graph.nodes[name]["block"]
    return block


def _is_governor(graph: nx.DiGraph, name: str) -> bool:
    return isinstance(_block(graph, name), GovernorBlock)


def _has_dynamics(graph: nx.DiGraph, name: str) -> bool:
    block = _block(graph, name)
    return bool(block.states) or isinstance(block, Subsystem)
