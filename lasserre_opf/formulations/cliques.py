"""Sets of buses for moment matrices: the cliques of a chordal extension."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from lasserre_opf._graphs import minimum_spanning_tree
from lasserre_opf.polynomials.chordal import chordal_cliques
from lasserre_opf.polynomials.problem import Problem, Role

CELL_WORK = 1e5
"""The fixed cost of a cell, in operations."""


def bus_variables(buses: Iterable[int]) -> frozenset[int]:
    return frozenset(v for bus in buses for v in (2 * bus, 2 * bus + 1))


def voltage_cliques(problem: Problem, size: int, groups: Iterable[frozenset[int]] = ()) -> list[frozenset[int]]:
    """Sets of buses whose order-1 cells are as strong as one cell on all `size`. Each group stays whole."""
    catalogue = problem.catalogue
    objective = catalogue.enter(problem.objective, problem.grading).items
    wanted = problem.constraint_supports(np.flatnonzero(~problem.having(Role.IMPLIED))).items
    supports = {catalogue.supports[k][0] for k in np.union1d(catalogue.support_numbers[objective], wanted).tolist()}
    edges = (frozenset([v // 2 for v in support if v < 2 * size]) for support in supports)
    return merged_cliques(chordal_cliques(range(size), itertools.chain(edges, groups)))


def _work(buses: int, links: int) -> float:
    """About the operations for an order-1 cell in one iteration, given how many rows link it to other cliques."""
    moments, rows = buses**2, links + 2 * buses
    return 1.5 * moments**3 + moments * rows * (moments + rows) + rows**3 / 2 + 200 * (moments**2 + rows**2) + CELL_WORK


def merged_cliques(cliques: list[frozenset[int]]) -> list[frozenset[int]]:
    """Neighbours in the clique tree become one while that saves work. Large cliques often differ by one bus."""
    sizes = np.array(list(map(len, cliques)))
    holding = sp.csr_array(
        (np.ones(sizes.sum()), [v for c in cliques for v in c], np.concatenate([[0], sizes.cumsum()]))
    )
    overlaps = sp.triu(holding @ holding.T, 1).tocoo()
    overlaps.data = (sizes[overlaps.row] + sizes[overlaps.col]) / (4 * sizes.max()) - overlaps.data
    shared: list[dict[int, int]] = [{} for _ in cliques]
    for a, b in np.transpose(minimum_spanning_tree(overlaps).nonzero()).tolist():
        shared[a][b] = shared[b][a] = len(cliques[a] & cliques[b]) ** 2
    links = [sum(own.values()) for own in shared]

    def change(a: int, b: int) -> tuple[float, int, int]:
        joint = _work(len(cliques[a] | cliques[b]), links[a] + links[b] - 2 * shared[a][b])
        return joint - _work(len(cliques[a]), links[a]) - _work(len(cliques[b]), links[b]), a, b

    queue = sorted(change(a, b) for a, own in enumerate(shared) for b in own if a < b)
    while queue and queue[0][0] < 0:
        entry = heapq.heappop(queue)
        _, a, b = entry
        if b in shared[a] and change(a, b) == entry:
            links[a] += links[b] - shared[a].pop(b) - shared[b].pop(a)
            cliques[a], cliques[b] = cliques[a] | cliques[b], frozenset()
            for other in shared[b]:
                shared[a][other] = shared[other][a] = shared[other].pop(b)
            shared[b] = {}
            for other in shared[a]:
                heapq.heappush(queue, change(a, other))
    return [clique for clique in cliques if clique]
