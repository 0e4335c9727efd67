"""Sparse Cholesky factors of a sum of dense elements whose pattern stays the same.

CHOLMOD would need the sum assembled and permuted for every factorisation, and spends as long on that and on its many
narrow supernodes as on arithmetic.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lasserre_opf.sdp.interior.kernels import fronts, ordering
from lasserre_opf.sdp.interior.kernels.pivots import LEAST_SHIFT, MOST_SHIFT
from lasserre_opf.sdp.problem import Floats, Ints

OPERATIONS_PER_UPDATE_ENTRY = 60
"""Passing one entry of an update to the parent takes as long as this many operations of a matrix product."""
OPERATIONS_PER_PANEL_ENTRY = 200
"""Likewise filling one entry of a panel, and reading it in the solves that follow a factorisation."""
OPERATIONS_PER_FRONT = 50_000


def front_work(pivots: int, boundary: int) -> float:
    """The time for one front, in operations of a matrix product."""
    arithmetic = pivots**3 / 3 + pivots * boundary * (pivots + boundary)
    memory = OPERATIONS_PER_UPDATE_ENTRY * boundary**2 / 2 + OPERATIONS_PER_PANEL_ENTRY * pivots * (
        pivots / 2 + boundary
    )
    return arithmetic + memory + OPERATIONS_PER_FRONT


@dataclass(frozen=True, eq=False)
class Elimination:
    """The tree of fronts, in which a front has joined its parent where that saves time.

    The nodes are the `elements` and then the fronts, as `ordering.eliminate` numbers them. `hosts` has the node that
    each has joined, or itself. `pivots` and `sizes` count a node's pivots and its boundary.
    """

    elements: int
    front_of: Ints
    parents: Ints
    hosts: Ints
    pivots: Ints
    sizes: Ints
    boundaries: sp.csr_array

    @staticmethod
    def of(elements: sp.csr_array, weights: Ints) -> Elimination:
        """`elements` has a row for each, and a column for each group of the matrix's rows, of `weights` rows."""
        holders, count = sp.csr_array(elements.T), elements.shape[0]
        arrays = (elements.indptr, elements.indices, holders.indptr, holders.indices, weights)
        front_of, parents, sizes, starts, rows = ordering.eliminate(*(array.astype(np.int64) for array in arrays))
        pivots = np.bincount(front_of, weights, len(parents)).astype(np.int64).tolist()
        hosts, above, below = list(range(len(parents))), parents.tolist(), sizes.tolist()
        for node in range(count, len(parents)):
            if (parent := above[node]) >= 0:
                apart = front_work(pivots[node], below[node]) + front_work(pivots[parent], below[parent])
                if front_work(pivots[node] + pivots[parent], below[parent]) < apart:
                    hosts[node], pivots[parent], pivots[node] = parent, pivots[parent] + pivots[node], 0
        for node in reversed(range(count, len(parents))):
            hosts[node] = hosts[hosts[node]]
        boundaries = sp.csr_array((np.ones(len(rows), dtype=bool), rows, starts), shape=(len(parents), len(weights)))
        return Elimination(count, front_of, parents, np.array(hosts), np.array(pivots), sizes, boundaries)

    @property
    def work(self) -> float:
        """As `front_work` counts it."""
        pairs = zip(self.pivots.tolist(), self.sizes.tolist(), strict=True)
        return sum(front_work(pivots, boundary) for pivots, boundary in pairs if pivots)

    @property
    def entries(self) -> int:
        """The numbers that a factorisation holds: its panels, the elements, and a few of the largest updates."""
        panels = int((self.pivots * (self.pivots + self.sizes)).sum())
        return panels + int((self.sizes[: self.elements] ** 2).sum()) + 4 * int(self.sizes.max(initial=0)) ** 2


class Multifrontal:
    """The matrix's row `order[k]` is eliminated k-th, and every vector here is in that order.

    Element e has the rows `tree.boundary[tree.starts[e]:tree.starts[e + 1]]`. Its caller writes its lower triangle, by
    columns, at `tree.offsets[e]` of `work`.
    """

    def __init__(self, elements: sp.csr_array) -> None:
        count, size = elements.shape
        found = Elimination.of(elements, np.ones(size, dtype=np.int64))
        parents = np.where(found.parents < 0, -1, found.hosts[found.parents])
        nodes = np.concatenate([np.arange(count), _children_first(np.flatnonzero(found.pivots), parents)])
        numbers = np.full(len(parents) + 1, -1)  # the last place is for the parent -1
        numbers[nodes] = np.arange(len(nodes)) - count
        parents = numbers[parents[nodes]]
        self.order = np.argsort(numbers[found.hosts[found.front_of]], kind="stable")
        boundaries = sp.csr_array(found.boundaries[nodes][:, self.order])
        boundaries.sort_indices()
        starts, boundary = boundaries.indptr.astype(np.int64), boundaries.indices.astype(np.int64)
        widths, sizes = found.pivots[nodes[count:]], np.diff(starts)
        pivots = starts_of(widths)

        # A row's place in the parent is among its pivots, or else after them in its boundary.
        owners = np.repeat(np.arange(len(nodes)), sizes)
        above = parents[owners]
        in_boundary = (
            np.searchsorted(owners * size + boundary, (count + above) * size + boundary) - starts[count + above]
        )
        places = np.where(boundary < pivots[above + 1], boundary - pivots[above], widths[above] + in_boundary)

        children = np.argsort(parents, kind="stable")
        child_starts = np.searchsorted(parents[children], np.arange(len(widths) + 1))
        offsets, length = _workspace(count, parents, sizes**2)
        panels = starts_of(widths * (widths + sizes[count:]))
        self.tree = fronts.Tree(count, pivots, starts, boundary, places, offsets, child_starts, children, panels)
        self.work, self._factor, self._shift = np.zeros(length), np.empty(panels[-1]), LEAST_SHIFT
        self.operations = found.work

    def factorise(self, added: Floats) -> None:
        """With `added` on the diagonal. Raises `numpy.linalg.LinAlgError` if no small shift makes the sum definite."""
        diagonal = fronts.diagonal(self.tree, self.work) + added
        self._shift = max(LEAST_SHIFT, self._shift / 2)
        while self._shift * fronts.RETRY_FACTOR**fronts.LOCAL_RETRIES <= MOST_SHIFT and np.isfinite(diagonal).all():
            if fronts.factorise(self.tree, self.work, added, self._shift * diagonal, self._factor):
                return
            self._shift *= fronts.RETRY_FACTOR
        self._shift = LEAST_SHIFT
        raise np.linalg.LinAlgError("the Schur complement is not definite")

    def solve(self, right: Floats) -> Floats:
        result = right.copy()
        fronts.solve(self.tree, self._factor, result)
        return result


def starts_of(counts: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def _children_first(nodes: Ints, parents: Ints) -> Ints:
    """The nodes with each subtree in one run, which its root ends."""
    children: dict[int, list[int]] = {}
    for node, parent in zip(nodes.tolist(), parents[nodes].tolist(), strict=True):
        children.setdefault(parent, []).append(node)
    order, waiting = [], children.get(-1, [])
    while waiting:
        order.append(waiting.pop())
        waiting += children.get(order[-1], [])
    return np.array(order[::-1], dtype=np.int64)


def _workspace(elements: int, parents: Ints, lengths: Ints) -> tuple[Ints, int]:
    """Where each node's matrix stands, and the length of all. `parents` count the fronts from 0.

    The updates lie on two stacks, for fronts of even and of odd depth, so that a parent never overlaps its children.
    """
    above, own = parents[elements:].tolist(), lengths[elements:].tolist()
    stacks = [0] * len(above)
    for front in reversed(range(len(above))):
        stacks[front] = 0 if above[front] < 0 else 1 - stacks[above[front]]
    tops, peaks, freed, places = [0, 0], [0, 0], [0] * (len(above) + 1), []
    for front, stack in enumerate(stacks):
        places.append(tops[stack])
        tops[stack] += own[front]
        peaks[stack] = max(peaks[stack], tops[stack])
        tops[1 - stack] -= freed[front]
        freed[above[front]] += own[front]
    given = starts_of(lengths[:elements])
    updates = given[-1] + np.array(places, dtype=np.int64) + peaks[0] * np.array(stacks, dtype=np.int64)
    return np.concatenate([given[:-1], updates]), int(given[-1]) + sum(peaks)
