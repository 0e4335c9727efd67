"""The cliques of a chordal extension of a graph, which decide a problem's correlative sparsity."""

from __future__ import annotations

import heapq
from collections.abc import Iterable


def chordal_cliques(nodes: Iterable[int], groups: Iterable[Iterable[int]]) -> list[frozenset[int]]:
    """The maximal cliques of a chordal extension of the graph in which each group is complete.

    Nodes are eliminated by least fill, and the cliques have the running intersection property. (NetworkX has this
    heuristic too, but rescans the graph at every step, which takes minutes on thousands of buses.)
    """
    neighbours: dict[int, set[int]] = {node: set() for node in nodes}
    for group in groups:
        members = set(group)
        for node in members:
            neighbours[node] |= members - {node}

    def priority(node: int) -> tuple[int, int, int]:
        near = neighbours[node]
        return sum(len(near - neighbours[other]) - 1 for other in near), len(near), node

    current = {node: priority(node) for node in neighbours}
    queue = sorted(current.values())
    cliques: list[frozenset[int]] = []
    holding: dict[int, list[frozenset[int]]] = {node: [] for node in neighbours}
    while queue:
        entry = heapq.heappop(queue)
        fill, _, node = entry
        if current.get(node) != entry:
            continue
        del current[node]
        near = neighbours.pop(node)
        clique = frozenset({node, *near})
        if not any(clique <= other for other in holding[node]):
            cliques.append(clique)
            for member in near:
                holding[member].append(clique)
        for other in near:
            neighbours[other] |= near
            neighbours[other] -= {other, node}
        second = {far for other in near for far in neighbours[other] if len(neighbours[far] & near) > 1} if fill else ()
        for other in near.union(second):
            current[other] = priority(other)
            heapq.heappush(queue, current[other])
    return cliques
