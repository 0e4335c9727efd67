"""Few links that make every two cells agree on all the moments that they share.

Links on a set of variables also serve the sets within it. So the cells that hold a set need only be joined where no
larger set joins them. They are chained through the smallest ones, since each link adds rows to the dense part that a
cell has in the solver's equations.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lasserre_opf._graphs import connected_components
from lasserre_opf.polynomials.ragged import Ragged, supersets
from lasserre_opf.sdp.problem import Ints


@dataclass(frozen=True, slots=True)
class Link:
    """Two cells agree on those moments of `variables` that are new at `order`: of degree 2·order - 1 and 2·order."""

    first: int
    second: int
    variables: tuple[int, ...]
    order: int


def choose_links(cells: Ragged, orders: Ints) -> list[Link]:
    """For cells with these variables and orders. The links come by order, and then from the largest set on."""
    links: list[Link] = []
    costs = cells.sizes.astype(float) ** orders
    for order in range(1, int(orders.max(initial=0)) + 1):
        numbers = np.flatnonzero(orders >= order)
        numbers = numbers[np.argsort(costs[numbers], kind="stable")]
        by_cost = cells.take(numbers)
        if len(numbers) > 1 and (shared := _intersections(by_cost)):
            chains = _unjoined(Ragged.of(shared), by_cost)
            sets, holders = chains.owners, numbers[chains.items]
            follows = np.flatnonzero(sets[1:] == sets[:-1])
            ends = zip(holders[follows].tolist(), holders[follows + 1].tolist(), sets[follows].tolist(), strict=True)
            links += [Link(first, second, shared[k], order) for first, second, k in ends]
    return links


def _intersections(cells: Ragged) -> list[tuple[int, ...]]:
    """The distinct sets that two cells share, largest first.

    Each variable gets a random 64-bit label, and sets are told apart by the sums of their labels. If two sums ever
    agreed by chance, a link would be missing, which leaves the relaxation valid.
    """
    width = int(cells.items.max()) + 1
    holds = cells.incidence(width)
    labels = np.random.default_rng(0).integers(1, 2**64, width, dtype=np.uint64)
    labelled = sp.csr_array((labels[holds.indices], holds.indices, holds.indptr), shape=holds.shape)
    sums = labelled @ holds.T.astype(np.uint64)
    first = np.repeat(np.arange(len(cells)), np.diff(sums.indptr))
    pairs = np.flatnonzero(first < sums.indices)
    pairs = pairs[np.unique(sums.data[pairs], return_index=True)[1]]
    one, other = cells.take(first[pairs]), cells.take(sums.indices[pairs])
    shared = one.where(np.isin(one.owners * width + one.items, other.owners * width + other.items, assume_unique=True))
    return sorted(shared.tuples(), key=lambda variables: (-len(variables), variables))


def _unjoined(shared: Ragged, cells: Ragged) -> Ragged:
    """For each shared set, the first cell of each group of its holders that larger sets have joined."""
    holders, larger = supersets(shared, cells), supersets(shared, shared)
    larger = larger.where(larger.items != larger.owners)
    if not len(larger.items):
        return holders

    # A graph on the pairs (set, holder), in which the holders of each larger set are joined to the first of them.
    pairs = holders.owners * len(cells) + holders.items
    joined = holders.take(larger.items)
    members = np.searchsorted(pairs, np.repeat(larger.owners, joined.sizes) * len(cells) + joined.items)
    heads = np.repeat(members[joined.starts[:-1]], joined.sizes)
    graph = sp.csr_array((np.ones(len(heads)), (heads, members)), shape=(len(pairs), len(pairs)))
    _, components = connected_components(graph, directed=False)

    is_first = np.zeros(len(pairs), dtype=bool)
    is_first[np.unique(components, return_index=True)[1]] = True
    return holders.where(is_first)
