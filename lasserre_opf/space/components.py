"""Which feasible points are connected: first as neighbours on the grid, then by chains of checked points."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from lasserre_opf._graphs import connected_components
from lasserre_opf.moments.basis import Complexes
from lasserre_opf.sdp.problem import Floats, Ints
from lasserre_opf.space.states import States

SAME_SHEET = 0.05
"""p.u.; solutions at adjacent grid points are neighbours only if no voltage phasor differs by more."""
LINK, LINK_SHARE = 0.02, 0.005
"""A link may be this long in p.u., in voltages and powers together, or this share of the whole space's diameter."""
SHORTENING = 0.9
"""A point put between two others must be this much nearer to both than they are to each other."""
LONGEST_CHAIN = 400
CLOSE, CLOSE_ROUNDS, BATCH = 16, 8, 500
"""The nearest points that quick chains may lead to, the rounds of such chains, and how many are built together."""
MOST_PIECES = 200
"""If quick chains leave this many pieces, the slower search for distant partners is left out."""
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


def link_length(points: Floats) -> float:
    """The longest link of a chain: the narrowest gap that is sure to be seen."""
    return max(LINK, LINK_SHARE * float(np.linalg.norm(np.ptp(points, axis=0)))) if len(points) else LINK


def label_components(states: States, points: Floats, pairs: Ints, progress: Callable[[str, bool], None]) -> Ints:
    """One label for each point. A set thinner than a step falls into pieces on the grid, and chains rejoin them."""
    link, pieces = link_length(points), _joined(np.arange(len(points)), pairs)
    if pieces.max(initial=0):
        pieces = _join_close(states, points, pieces, link, progress)
    if not 0 < pieces.max(initial=0) < MOST_PIECES:
        return pieces

    def project(middles: Floats) -> Floats:
        return np.array([middle if (found := states.project(middle)) is None else found for middle in middles])

    shuffled = np.random.default_rng(0).permutation(len(points))
    rows = np.concatenate([shuffled[pieces[shuffled] == piece][:SAMPLE] for piece in range(pieces.max() + 1)])
    tried, merged = set(), True
    while merged:
        merged = False
        for label in np.argsort(np.bincount(pieces), kind="stable"):
            for pair in _nearest(points[rows], pieces[rows], label):
                ends = rows[list(pair)]
                if frozenset(pair) not in tried and _chains(states, project, points[ends][None], link)[0]:
                    pieces[pieces == label], merged = pieces[ends[1]], True
                    progress(f"joining {len(np.unique(pieces[rows]))} pieces", False)
                    break
                tried.add(frozenset(pair))
    return pieces


def _joined(labels: Ints, pairs: Ints) -> Ints:
    """New labels, counted from 0, with each pair of points under one."""
    size = labels.max(initial=-1) + 1
    graph = sp.coo_array((np.ones(len(pairs)), tuple(labels[pairs].T)), shape=(size, size))
    return connected_components(graph, directed=False)[1][labels]


def _join_close(
    states: States, points: Floats, pieces: Ints, link: float, progress: Callable[[str, bool], None]
) -> Ints:
    """In each round, every small piece tries its shortest untried chain to a close point of another."""
    small = np.flatnonzero(np.bincount(pieces)[pieces] <= SAMPLE)
    lengths, others = KDTree(points).query(points[small], range(2, min(CLOSE, len(points)) + 1))
    pairs = np.column_stack([small.repeat(others.shape[1]), others.ravel()])[np.argsort(lengths.ravel(), kind="stable")]
    for _ in range(CLOSE_ROUNDS):
        pairs = pairs[pieces[pairs[:, 0]] != pieces[pairs[:, 1]]]
        firsts = np.unique(pieces[pairs[:, 0]], return_index=True)[1]
        chosen, pairs = np.unique(np.sort(pairs[firsts], axis=1), axis=0), np.delete(pairs, firsts, axis=0)
        for start in range(0, len(chosen), BATCH):
            progress(f"joining {pieces.max() + 1} pieces", False)
            batch = chosen[start : start + BATCH]
            pieces = _joined(pieces, batch[_chains(states, states.settle, points[batch], link)])
    return pieces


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


def _chains(states: States, move: Callable[[Floats], Floats], links: Floats, link: float) -> NDArray[np.bool_]:
    """Which pairs of points are joined. Halve each link and `move` its midpoint to the feasible set, until all are
    short. Across a gap that stalls.
    """
    owners, whole = np.arange(len(links)), np.ones(len(links), dtype=bool)
    while True:
        lengths = np.linalg.norm(links[:, 0] - links[:, 1], axis=1)
        whole &= np.bincount(owners[lengths > link], minlength=len(whole)) <= LONGEST_CHAIN
        if not (long := whole[owners] & (lengths > link)).any():
            return whole
        links, owners = links[long], owners[long]
        middles = move(links.mean(axis=1))
        halves = np.linalg.norm(links - middles[:, None], axis=2).max(axis=1)
        whole[owners[~(states.feasible(middles) & (halves <= SHORTENING * lengths[long]))]] = False
        links, owners = np.vstack([np.stack([links[:, end], middles], axis=1) for end in (0, 1)]), np.tile(owners, 2)
