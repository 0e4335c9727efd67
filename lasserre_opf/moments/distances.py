"""Lengths of short paths between the phasors that share a cell."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lasserre_opf.polynomials.ragged import Ragged, equal_keys
from lasserre_opf.sdp.problem import Floats, Ints

Pair = tuple[int, int]
"""Two phasors by their real parts' indices, the lower first."""

SWEEPS = 30
"""The most passes over the sets. Stopping early leaves some paths longer than they need be."""


def _keys(first: Ints, second: Ints) -> Ints:
    """One number for each unordered pair."""
    return (np.minimum(first, second).astype(np.int64) << 32) + np.maximum(first, second)


@dataclass(frozen=True, eq=False)
class Distances:
    """`lengths[k]` is that of a path between the pair `keys[k]`. The keys rise."""

    keys: Ints
    lengths: Floats

    @staticmethod
    def of(edges: Mapping[Pair, float]) -> Distances:
        keys = _keys(*np.array(list(edges), dtype=np.int64).reshape(-1, 2).T)
        order = np.argsort(keys)
        return Distances(keys[order], np.array(list(edges.values()), dtype=float)[order])

    @staticmethod
    def within(sets: Ragged, edges: Mapping[Pair, float]) -> Distances:
        """Of paths along `edges`, for every two members of a set.

        Floyd's method runs within each set until nothing changes. On the cliques of a chordal graph that finds the
        shortest paths, at a cost in proportion to the sets, where a search from every node would be quadratic.
        """
        by_size = [sets.table(same) for same in equal_keys(sets.sizes) if sets.sizes[same[0]] > 1]
        if not by_size or not edges:
            return Distances.of({})
        direct = Distances.of(edges)
        tables = [_keys(same[:, :, None], same[:, None, :]) for same in by_size]
        keys, inverse = np.unique(np.concatenate([direct.keys, *map(np.ravel, tables)]), return_inverse=True)
        given, *places = np.split(inverse, np.cumsum([len(direct.keys), *(table.size for table in tables[:-1])]))
        lengths = np.full(len(keys), np.inf)
        lengths[given] = direct.lengths
        for _ in range(SWEEPS):
            before = lengths.copy()
            for table, own in zip(tables, places, strict=True):
                if table.shape[1] > 2:
                    local = lengths[own].reshape(table.shape)
                    for via in range(table.shape[1]):
                        np.minimum(local, local[:, :, via, None] + local[:, None, via, :], out=local)
                    np.minimum.at(lengths, own, local.ravel())
            if (lengths == before).all():
                break
        return Distances(keys, lengths)

    def between(self, first: Ints, second: Ints) -> Floats:
        """Infinite where no path is known."""
        wanted = _keys(first, second)
        if not len(self.keys):
            return np.full(wanted.shape, np.inf)
        places = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        return np.where(self.keys[places] == wanted, self.lengths[places], np.inf)
