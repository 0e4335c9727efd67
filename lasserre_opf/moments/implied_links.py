"""Rows of links that other links imply, where the links form loops.

Each link of order 1 makes its two cells agree on |W|² of every phasor that they share. If the cells that hold a phasor
are linked in a loop, one of those agreements follows from the rest. Such rows are a third of those that cross the
network's separators, so they cost the solver most of its time. Leaving out an equation keeps any relaxation valid.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from lasserre_opf._graphs import minimum_spanning_tree
from lasserre_opf.moments.links import Link
from lasserre_opf.moments.relaxation import Relaxation
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.moments.trees import ROOT
from lasserre_opf.sdp.problem import Ints

SHORTEST_STEP = 2.0**-9
"""A drop with a shorter step keeps its row: recovering that from |W|² would magnify errors by one over the step."""


def implied_link_rows(relaxation: Relaxation) -> Ints:
    """The agreements that a spanning forest does without, for each phasor. Only phase symmetry is treated."""
    choice, links = relaxation.choice, relaxation.plan.links
    if relaxation.plan.symmetry is not Symmetry.PHASE or not links:
        return np.zeros(0, dtype=np.int64)
    systems, trees = choice.systems, choice.systems.trees
    slots = systems.slots.take(choice.of_links)
    first, second, orders = np.array([(link.first, link.second, link.order) for link in links]).T
    wanted = (orders[slots.owners] == 1) & choice.nodes.is_phasor[trees.nodes.items[slots.items]]
    numbers, slots_ = slots.owners[wanted], slots.items[wanted]
    if not len(numbers):
        return numbers

    # One edge for each phasor of each link, between that phasor's places in the two cells. Every forest takes the
    # links in the same order, stiffest first, so that a row follows from earlier links alone and no two rely on each
    # other.
    steps = np.where(trees.parents[slots_] == ROOT, 1.0, trees.steps[slots_])
    steps[systems.removed_counts[choice.of_links[numbers]] > 0] = 0.0
    stiffness = np.ones(len(links))
    np.minimum.at(stiffness, numbers, steps)
    by_step = np.lexsort((numbers, stiffness[numbers]))
    cells = np.sort([first[numbers], second[numbers]], axis=0)
    places, ends = np.unique(trees.nodes.items[slots_] * len(relaxation.plan.cells) + cells, return_inverse=True)
    ends = ends.reshape(2, -1)[:, by_step]
    distinct = np.unique(ends[0] * len(places) + ends[1], return_index=True)[1]
    graph = sp.csr_array((distinct + 1.0, tuple(ends[:, distinct])), shape=(len(places), len(places)))
    implied = steps >= SHORTEST_STEP
    implied[by_step[minimum_spanning_tree(graph).data.astype(np.int64) - 1]] = False

    equations = [equation for equation in relaxation.equations if isinstance(equation.source, Link)]
    rows = []
    for number, slot in zip(numbers[implied].tolist(), slots_[implied].tolist(), strict=True):
        root, start = slot, trees.nodes.starts[choice.of_links[number]]
        while trees.parents[root] != ROOT:
            root = start + trees.parents[root]
        monomials = equations[number].monomials
        own = _real_row(monomials.tobytes(), monomials.dtype.str, int(systems.firsts[root]), int(systems.firsts[slot]))
        rows.append(equations[number].start + own)
    return np.array(rows, dtype=np.int64)


@lru_cache(maxsize=4096)
def _real_row(monomials: bytes, dtype: str, root: int, own: int) -> int:
    """The row of Re(z_root·conj(z_own)), given their first coordinates, among a link's monomials of degree 2.

    W is the root's z plus the drops on the way, so |W|² gives this moment from the link's other rows. Of a monomial and
    its conjugate, the earlier stands for the real part.
    """
    pairs = [set(pair) for pair in np.frombuffer(monomials, dtype=dtype).reshape(-1, 2).tolist()]
    return min(pairs.index({root, own + 1}), pairs.index({root + 1, own}))
