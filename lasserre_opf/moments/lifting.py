"""The moments of a few variables in their own coordinates, as linear forms in those of a cell that holds them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from lasserre_opf.moments.basis import Basis, Complexes, Monomials, find_monomials, mirrors_of, tidy
from lasserre_opf.moments.rows import Rows
from lasserre_opf.moments.systems import CoordinateSystem
from lasserre_opf.polynomials.evaluation import distinct_rows
from lasserre_opf.sdp.problem import Floats, Ints

_Terms = tuple[Ints, Monomials, Complexes, Floats]
"""Each term's row, monomial, coefficient and size."""


class Lifts:
    """Collects the lifts that are needed, and computes all of one basis at once. Row 0 is the constant."""

    def __init__(self, cells: Sequence[CoordinateSystem], orders: Sequence[int], offsets: Ints) -> None:
        """Cell k has the columns `offsets[k]` + 1, 2, … for its monomials after the first, which is column 0."""
        self._cells, self._orders, self._offsets = cells, orders, offsets
        self._starts: dict[tuple[CoordinateSystem, int, int], int] = {}
        self._batches: defaultdict[tuple[Basis, int], list[tuple[int, CoordinateSystem, int]]] = defaultdict(list)
        self.rows, self._depth = 1, 0

    def start(self, system: CoordinateSystem, cell: int, weight: int) -> int:
        """The first of the rows that give the moments of `system.basis.monomials(weight, 0)` in a cell."""
        if (start := self._starts.get((system, cell, weight))) is None:
            start = self._starts[system, cell, weight] = self.rows
            self._batches[system.basis, weight].append((start, system, cell))
            self.rows += len(system.basis.monomials(weight, 0))
        return start

    def matrix(self) -> Rows:
        length, owners = 2 * max(self._orders), np.zeros(self.rows, dtype=np.int64)
        parts: list[_Terms] = [(owners[:1], np.zeros((1, length), dtype=np.int32), np.ones(1, complex), np.ones(1))]
        for (basis, weight), batch in self._batches.items():
            starts, cells = np.array([(start, cell) for start, _, cell in batch]).T
            monomials = basis.monomials(weight, 0)
            targets = starts[:, None] + np.arange(len(monomials))
            owners[targets] = cells[:, None]
            rows, found, values, sizes = self._substituted(basis, monomials, batch)
            turns = basis.turns(monomials)[rows % len(monomials)]
            parts.append((targets.ravel()[rows], tidy(found, length), values * turns, sizes))
        rows, found, values, sizes = map(np.concatenate, zip(*parts, strict=True))
        places, mirrors = self._look_up(owners[rows], found)

        # Re(value·L(monomial)) = Re(value)·Re L - Im(value)·Im L
        low, high = (np.where(p > 0, p + self._offsets[owners[rows]], 0) for p in np.sort([places, mirrors], axis=0))
        mixed, imaginary = places != mirrors, -np.sign(mirrors - places) * values.imag
        entries = (np.concatenate([rows, rows[mixed]]), np.concatenate([low, high[mixed]]))
        both = (np.concatenate([a, b[mixed]]) for a, b in ((values.real, imaginary), (sizes, sizes)))
        return Rows.summed(entries, next(both), next(both), (self.rows, int(self._offsets[-1]) + 1), self._depth)

    def _substituted(
        self, basis: Basis, monomials: Monomials, batch: list[tuple[int, CoordinateSystem, int]]
    ) -> _Terms:
        """Multiply out one factor of every monomial at a time. Rows count through the batch, then `monomials`."""
        width, entries = len(basis.weights), list[tuple[complex, ...]]()
        for number, (_, system, cell) in enumerate(batch):
            base = number * width
            entries.append((base, 0, 1.0, 1.0))
            entries += [(base + theirs, *rest) for theirs, *rest in self._cells[cell].express(system)]
        table = np.array(entries, dtype=complex)
        table = table[np.argsort(table[:, 0].real, kind="stable")]
        firsts = np.searchsorted(table[:, 0].real, np.arange(len(batch) * width + 1))
        coordinates, factors, magnitudes = table[:, 1].real.astype(np.int32), table[:, 2], table[:, 3].real

        rows = np.arange(len(batch) * len(monomials))
        found, values, sizes = np.zeros((len(rows), 0), dtype=np.int32), np.ones(len(rows), complex), np.ones(len(rows))
        depth, longest = 0, max(len(self._cells[cell].tree.solved) for _, _, cell in batch)
        for position in range(monomials.shape[1]):
            forms = rows // len(monomials) * width + monomials[rows % len(monomials), position]
            counts = firsts[forms + 1] - firsts[forms]
            old = np.repeat(np.arange(len(rows)), counts)
            new = np.arange(len(old)) + (firsts[forms] - np.cumsum(counts) + counts)[old]
            rows, found = rows[old], np.column_stack([found[old], coordinates[new]])
            values, sizes, depth = values[old] * factors[new], sizes[old] * magnitudes[new], depth + 4 + longest
            if 0 < position < monomials.shape[1] - 1 and len(rows) > 2 * len(batch) * len(monomials):
                distinct, places = distinct_rows(np.column_stack([rows, np.sort(found, axis=1)]))
                rows, found, depth = distinct[:, 0], distinct[:, 1:].astype(np.int32), depth + np.bincount(places).max()
                merge = sp.csr_array((np.ones(len(places)), (places, np.arange(len(places)))))
                values, sizes = merge @ values, merge @ sizes
        self._depth = max(self._depth, depth)
        return rows, found, values, sizes

    def _look_up(self, cells: Ints, monomials: Monomials) -> tuple[Ints, Ints]:
        """The place of each monomial, and of its conjugate, among those of its cell."""
        kinds: dict[tuple[Basis, int], int] = {}
        pairs = zip(self._cells, self._orders, strict=True)
        numbers = np.array([kinds.setdefault((system.basis, order), len(kinds)) for system, order in pairs])[cells]
        places, mirrors = np.empty((2, len(cells)), dtype=np.int64)
        for (basis, order), number in kinds.items():
            own = np.flatnonzero(numbers == number)
            places[own] = find_monomials(basis.monomials(2 * order, 0), monomials[own, : 2 * order])
            mirrors[own] = mirrors_of(basis, 2 * order)[places[own]]
        if (places < 0).any():
            raise ValueError("a cell lacks a moment that is needed of it")
        return places, mirrors
