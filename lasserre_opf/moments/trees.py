"""Spanning trees on sets of phasors, along which a coordinate system takes its drops."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lasserre_opf.moments.coordinates import power_of_two
from lasserre_opf.moments.distances import Distances
from lasserre_opf.moments.nodes import Nodes
from lasserre_opf.polynomials.ragged import Ragged, equal_keys
from lasserre_opf.sdp.problem import Floats, Ints

LONGEST_STEP = 0.5
ROOT = -1
"""In place of a parent."""


@dataclass(frozen=True)
class Tree:
    """`nodes` are real variables and phasors, with an unknown z each. This is what manifests and proofs store.

    A phasor has W = W_parent + step·z, where `parents` are earlier places in `nodes`, or -1 for none. Each of `solved`
    is a relation, and the place of the z that it removes.
    """

    nodes: tuple[int, ...]
    parents: tuple[int, ...]
    steps: tuple[float, ...]
    solved: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True, eq=False)
class Trees:
    """Many trees side by side. `parents` and `steps` run along `nodes.items`, and a parent is a place in its tree."""

    nodes: Ragged
    parents: Ints
    steps: Floats

    @staticmethod
    def of(trees: Sequence[Tree]) -> Trees:
        steps = np.fromiter(itertools.chain.from_iterable(tree.steps for tree in trees), float)
        return Trees(
            Ragged.of([tree.nodes for tree in trees]), Ragged.of([tree.parents for tree in trees]).items, steps
        )

    @staticmethod
    def plain(sets: Ragged, steps: Floats) -> Trees:
        """With no drops. `steps` are by variable."""
        return Trees(sets, np.full(len(sets.items), ROOT), steps[sets.items])

    @staticmethod
    def spanning(variables: Ragged, nodes: Nodes, steps: Floats, distances: Distances) -> Trees:
        """For each set of variables, its phasors in the tree of least distance, and then its real variables."""
        sets = Ragged(variables.starts, nodes.of_variables[variables.items]).as_sets()
        if not len(distances.keys):
            return Trees.plain(sets, steps)
        is_phasor = nodes.is_phasor[sets.items]
        phasors_first = np.argsort(2 * sets.owners + np.where(is_phasor, 0, 1), kind="stable")
        trees = Trees.plain(Ragged(sets.starts, sets.items[phasors_first]), steps)
        phasors = sets.where(is_phasor)
        for same in equal_keys(phasors.sizes):
            if (size := phasors.sizes[same[0]]) > 1:
                places = sets.starts[same, None] + np.arange(size)
                members, parents, lengths = _prim(phasors.table(same), nodes, distances)
                drops = np.minimum(power_of_two(np.where(parents == ROOT, 1.0, lengths)), LONGEST_STEP)
                trees.nodes.items[places], trees.parents[places] = members, parents
                trees.steps[places] = np.where(parents == ROOT, steps[members], drops)
        return trees

    def __getitem__(self, number: int) -> Tree:
        span = slice(self.nodes.starts[number], self.nodes.starts[number + 1])
        nodes, parents, steps = (tuple(part[span].tolist()) for part in (self.nodes.items, self.parents, self.steps))
        return Tree(nodes, parents, steps)


def _prim(sets: Ints, nodes: Nodes, distances: Distances) -> tuple[Ints, Ints, Floats]:
    """Prim's method on each row of phasors: the order in which they join, their parents, and their distances to those.

    An anchored phasor is a root, so that its anchor is one coordinate. So is one that no known path leads to.
    """
    rows, far = np.arange(len(sets)), np.finfo(float).max
    between = distances.between(sets[:, :, None], sets[:, None, :])
    nearest, via = np.where(nodes.is_anchored[sets], -1.0, far), np.full(sets.shape, ROOT)
    waiting = np.ones(sets.shape, dtype=bool)
    members, parents, lengths = np.empty_like(sets), np.empty_like(sets), np.empty(sets.shape)
    for place in range(sets.shape[1]):
        is_nearest = waiting & (nearest == np.where(waiting, nearest, np.inf).min(axis=1, keepdims=True))
        joins = np.where(is_nearest, via, place).argmin(axis=1)  # the earliest parent keeps the tree shallow
        members[:, place], parents[:, place], lengths[:, place] = (
            sets[rows, joins],
            via[rows, joins],
            nearest[rows, joins],
        )
        waiting[rows, joins] = False
        closer = between[rows, joins] < nearest
        nearest, via = np.where(closer, between[rows, joins], nearest), np.where(closer, place, via)
    return members, parents, lengths
