"""Which feasible points are connected: first as neighbours on the grid, then by chains of checked points."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from lasserre_opf.moments.basis import Complexes
from lasserre_opf.sdp.problem import Floats, Ints
from lasserre_opf.space.states import States

SAME_SHEET = 0.05
"""p.u.; solutions at adjacent grid points are neighbours only if no voltage phasor differs by more."""
LINK = 0.02
"""p.u.; the longest link of a chain, as a distance in voltages and powers together."""
SHORTENING = 0.9
"""A point put between two others must be this much nearer to both than they are to each other."""
LONGEST_CHAIN = 400
SAMPLE = 300
"""Points of each piece among which the ends of a chain are sought."""
PARTNERS = 4
"""How many of the nearest other pieces each piece tries to reach."""


def neighbours(indices: Ints, voltages: Complexes) -> Ints:
    """Pairs of points that are one step apart along one axis, and on the same sheet of solutions."""
    if not indices.size:
        return np.zeros((0, 2), dtype=np.int64)
    pairs = KDTree(indices).query_pairs(1.0, output_type="ndarray")
    for column in voltages.T:
        pairs = pairs[abs(column[pairs[:, 0]] - column[pairs[:, 1]]) <= SAME_SHEET]
    return pairs


def label_components(states: States, points: Floats, pairs: Ints, progress: Callable[[str, bool], None]) -> Ints:
    """One label for each point. A set thinner than a step falls into pieces on the grid, and chains rejoin them."""
    graph = sp.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(points), len(points)))
    pieces = connected_components(graph, directed=False)[1]
    shuffled = np.random.default_rng(0).permutation(len(points))
    members = shuffled[np.argsort(pieces[shuffled], kind="stable")]
    place = np.arange(len(points)) - np.searchsorted(pieces[members], pieces[members])
    sample, labels = points[members[place < SAMPLE]], pieces[members[place < SAMPLE]]
    joined, tried, merged = np.arange(len(np.unique(pieces))), set(), True
    while merged:
        merged = False
        found, sizes = np.unique(labels, return_counts=True)
        for label in found[np.argsort(sizes, kind="stable")]:
            for pair in _nearest(sample, labels, label):
                if frozenset(pair) not in tried and _chain(states, *sample[list(pair)]):
                    other, merged = labels[pair[1]], True
                    labels[labels == label], joined[joined == label] = other, other
                    progress(f"joining {len(np.unique(labels))} pieces", False)
                    break
                tried.add(frozenset(pair))
    return joined[pieces]


def _nearest(points: Floats, labels: Ints, label: int) -> list[tuple[int, int]]:
    """The closest pair of points between this piece and each of its nearest others."""
    own, others = np.flatnonzero(labels == label), np.flatnonzero(labels != label)
    if not len(own) or not len(others):
        return []
    if len(own) > SAMPLE:
        distances, closest = KDTree(points[own]).query(points[others])
    else:
        table = cdist(points[own], points[others])
        distances, closest = table.min(axis=0), table.argmin(axis=0)
    order = np.argsort(distances, kind="stable")
    firsts = order[np.sort(np.unique(labels[others[order]], return_index=True)[1])[:PARTNERS]]
    return list(zip(own[closest[firsts]].tolist(), others[firsts].tolist(), strict=True))


def _chain(states: States, start: Floats, end: Floats) -> bool:
    """Halve each link, and move its midpoint to the feasible set, until all are short. Across a gap that stalls."""
    links = [(start, end)]
    for _ in range(LONGEST_CHAIN):
        links.sort(key=lambda link: float(np.linalg.norm(link[0] - link[1])))
        a, b = links.pop()
        if (length := np.linalg.norm(a - b)) <= LINK:
            return True
        middle = states.project((a + b) / 2)
        if middle is None or max(np.linalg.norm(middle - a), np.linalg.norm(middle - b)) > SHORTENING * length:
            return False
        links += [(a, middle), (middle, b)]
    return False
