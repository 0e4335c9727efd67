"""The sets of buses that get cells of order 1: chordal cliques where those are small, and bounded cells elsewhere.

Buses are eliminated one by one, as in a Cholesky factorisation. A bus with few neighbours gets one cell with them all.
If every bus does, the cells are the cliques of a chordal graph, and as strong as one cell on the whole network. But the
solver's work grows with the sixth power of a clique, so a bus with many neighbours is *cut*, as in an incomplete
factorisation: it shares a cell with its strongest neighbours, and a triangle ties each other neighbour to one of those.
Any cover gives a valid relaxation. A cut can only weaken it, by letting angles fail to add up round some loops.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from lasserre_opf.formulations.cliques import merged_cliques

Buses = frozenset[int]
Pair = tuple[int, int]

LEAST_STRENGTH = 1e-9
"""That of a pair which must share a cell, but which no branch joins."""


@dataclass(frozen=True)
class CellSize:
    """A bus with up to `whole` neighbours gets one cell. Any other keeps the strongest `kept` in one."""

    whole: int
    kept: int


BRANCHES_ALONE = CellSize(1, 0)
"""One cell for each branch and no loop at all: the second-order cone relaxation, which every other cover contains."""


@dataclass(frozen=True, eq=False)
class BusCover:
    """`groups[bus]` are the sets of neighbours that shared a cell with the bus when it was eliminated, in this `order`.

    `cuts` has, for each bus that was cut, the strength of its tie to each of those neighbours. `cells` hold them all.
    """

    order: Sequence[int]
    groups: Sequence[Sequence[Buses]]
    cuts: Mapping[int, Mapping[int, float]]
    cells: Sequence[Buses]


@dataclass(frozen=True, eq=False)
class BoundedCells:
    """How to cover the buses. Each pair in `strengths` must share a cell, and `sizes` are by bus.

    Each cell of the `earlier` cover lies in one of the new cover, so that the bound cannot fall.
    """

    strengths: Mapping[Pair, float]
    sizes: Sequence[CellSize]
    earlier: BusCover | None = None

    def cover(self, wholes: Sequence[Buses] = ()) -> BusCover:
        """Each of `wholes` lies in some cell too."""
        graph, earlier = _Graph(len(self.sizes), self.strengths), self.earlier
        required: defaultdict[int, list[Buses]] = defaultdict(list)
        for whole in wholes:
            graph.join(whole)
            for bus in whole:
                required[bus].append(whole)
        order, cuts = [], {}
        groups: list[Sequence[Buses]] = [()] * len(self.sizes)
        for bus in graph.by_least_degree() if earlier is None else earlier.order:
            ties, size = graph.ties[bus], self.sizes[bus]
            if len(ties) <= size.whole:
                groups[bus] = [frozenset(ties)]
            else:
                given = [whole.intersection(ties) for whole in required.get(bus, ())]
                groups[bus] = graph.cut(bus, size.kept, earlier.groups[bus] if earlier else (), given)
                if len(groups[bus]) > 1:
                    cuts[bus] = ties
            graph.eliminate(bus, groups[bus])
            order.append(bus)
        cells = _maximal([*(earlier.cells if earlier else ()), *(g | {bus} for bus in order for g in groups[bus])])
        if any(size.kept for size in self.sizes):  # merging cells of single branches would close loops by chance
            cells = merged_cliques(cells)
        return BusCover(order, groups, cuts, cells)


def chordal_cost(strengths: Mapping[Pair, float], buses: int, most: float) -> float:
    """Σ (neighbours)⁵ over the buses when none is cut, or infinity once it passes `most`.

    Eliminating a bus with d neighbours eliminates about d moments from a dense system of about d².
    """
    graph, cost = _Graph(buses, strengths), 0.0
    for bus in graph.by_least_degree():
        cost += len(graph.ties[bus]) ** 5
        if cost > most:
            return math.inf
        graph.eliminate(bus, [frozenset(graph.ties[bus])])
    return cost


def _maximal(cells: Iterable[Buses]) -> list[Buses]:
    """Those that lie in no other."""
    kept: list[Buses] = []
    holding: defaultdict[int, list[Buses]] = defaultdict(list)
    for cell in sorted(cells, key=len, reverse=True):
        if not any(cell <= other for other in min([holding[bus] for bus in cell], key=len)):
            kept.append(cell)
            for bus in cell:
                holding[bus].append(cell)
    return kept


class _Graph:
    """`ties[a][b]` is the strength of the tie between two buses, as the admittance between them would be."""

    def __init__(self, count: int, strengths: Mapping[Pair, float]) -> None:
        self.ties: list[dict[int, float]] = [{} for _ in range(count)]
        for (a, b), strength in strengths.items():
            self.ties[a][b] = self.ties[b][a] = max(strength, LEAST_STRENGTH)

    def join(self, buses: Iterable[int]) -> None:
        for a, b in itertools.permutations(buses, 2):
            self.ties[a].setdefault(b, LEAST_STRENGTH)

    def by_least_degree(self) -> Iterator[int]:
        """The bus with the fewest neighbours, and then the fewest ties to add. The caller eliminates each in turn."""
        unknown, done = -1, [False] * len(self.ties)
        queue = sorted((len(ties), unknown, bus) for bus, ties in enumerate(self.ties))
        while queue:
            degree, fill, bus = heapq.heappop(queue)
            near = self.ties[bus].keys()
            if done[bus] or degree != len(near):
                continue
            if fill == unknown and (fill := sum(len(near - self.ties[other].keys()) - 1 for other in near)):
                heapq.heappush(queue, (degree, fill, bus))
                continue
            done[bus] = True
            yield bus
            for other in near:
                heapq.heappush(queue, (len(self.ties[other]), unknown, other))

    def cut(self, bus: int, kept: int, earlier: Sequence[Buses], given: Sequence[Buses]) -> list[Buses]:
        """The main group, and then the others. Each of the `earlier` and the `given` groups lies in one of them."""
        ties = self.ties[bus]
        if not kept:
            return [*given, *(frozenset([other]) for other in ties)]
        total, strongest = sum(ties.values()), sorted(ties, key=lambda other: -ties[other])
        main = set(earlier[0] if earlier else ())
        main.update([other for other in strongest if other not in main][: max(kept - len(main), 0)])
        groups = [frozenset(main)]
        for group in (*sorted(given, key=len, reverse=True), *earlier[1:]):
            if not any(group <= other for other in groups):
                groups.append(group)
        tied = set(main)
        for other in strongest:
            if other not in tied:
                own = [group for group in groups if other in group]
                if all(group.isdisjoint(tied) for group in own):
                    share, direct = ties[other] / total, self.ties[other]
                    host = max(main, key=lambda k: share * ties[k] + direct.get(k, 0.0))
                    groups.append(frozenset((other, host)))
                tied.update((other,), *own)
        return groups

    def eliminate(self, bus: int, groups: Sequence[Buses]) -> None:
        """Kron's reduction, for the pairs that share a group."""
        ties = self.ties[bus]
        total = sum(ties.values())
        for a, b in {pair for group in groups for pair in itertools.permutations(group, 2)}:
            self.ties[a][b] = self.ties[a].get(b, 0.0) + max(ties[a] * ties[b] / total, LEAST_STRENGTH)
        for other in ties:
            del self.ties[other][bus]
