"""The link system in NumPy: small cells are padded to common sizes and factorised in batches, and CHOLMOD does S.

It needs no compiler, so small programs use it. `compiled.py` does the same for large ones.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lasserre_opf.sdp.conic import ConicProgram
from lasserre_opf.sdp.interior.cholesky import SparseCholesky
from lasserre_opf.sdp.interior.cones import Cones
from lasserre_opf.sdp.interior.factors import Blocks, LargeCell, SmallCells, height
from lasserre_opf.sdp.interior.linked import COSTLY, LinkSystem, ranks_within
from lasserre_opf.sdp.interior.workers import Workers
from lasserre_opf.sdp.problem import Floats, Ints

BATCH_ENTRIES = 600_000
"""The numbers in G for one batch of small cells: about what stays in cache."""
LARGE_CELL = 3_000_000
"""A cell with more numbers than this in G is assembled from its sparse matrices."""
SPREAD = 1.2
"""Cells share a batch, padded to one size, if their sizes are within about this factor."""


@dataclass(frozen=True, eq=False)
class _Batch:
    """`variables[c]` and `rows[c]` are those of a cell and of its `links`, padded with one past the last."""

    cells: SmallCells | LargeCell
    variables: Ints
    rows: Ints
    links: Floats


def _grouped(groups: Ints, count: int) -> list[Ints]:
    """The items of each group from 0 to `count` - 1."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.searchsorted(groups[order], np.arange(count + 1)))[1:-1]


def _batches(widths: Ints, heights: Ints, links: Ints) -> Iterator[Ints]:
    classes = [np.ceil(np.log(size + 1) / np.log(s)) for size, s in ((widths, SPREAD), (heights + links, 2.0))]
    order = np.lexsort((links, *classes[::-1]))
    for cells in np.split(order, 1 + np.flatnonzero(np.diff(classes[0][order]) + 1j * np.diff(classes[1][order]))):
        entries = widths[cells].max() * max(heights[cells].max(), widths[cells].max(), links[cells].max())
        yield from np.array_split(cells, -(-len(cells) // max(1, BATCH_ENTRIES // entries)))


class BatchedCells(LinkSystem):
    def __init__(self, program: ConicProgram, incidence: sp.csr_array, kinds: Ints, cells: Ints) -> None:
        super().__init__(program, incidence, cells)
        self._batches = self._split(program, kinds, self._owners, cells)
        entries = sum(len(b.rows) * (b.rows.shape[1] ** 2 + b.variables.shape[1] ** 2) // 2 for b in self._batches)
        self.costly = entries > COSTLY * len(program.constant)
        if self._rows.shape[0]:
            self._plan_assembly()

    def _split(self, program: ConicProgram, kinds: Ints, owners: Ints, cells: Ints) -> list[_Batch]:
        widths, columns, total = np.bincount(cells), ranks_within(cells), self._rows.shape[0]
        held = np.flatnonzero(owners >= 0)
        block_heights = np.array([height(stack) for stack in program.stacks], dtype=np.int64)[kinds[held]]
        heights = np.bincount(owners[held], block_heights, len(widths)).astype(np.int64)
        entries = self._rows.tocoo()
        touches, touch_of_entry = np.unique(cells[entries.col] * (total + 1) + entries.row, return_inverse=True)
        touch_cells, touch_rows = np.divmod(touches, total + 1)
        counts, touch_ranks = np.bincount(touch_cells, minlength=len(widths)), ranks_within(touch_cells)

        groups = list(_batches(widths, heights, counts))
        batch_of, place = np.empty((2, len(widths)), dtype=np.int64)
        for number, members in enumerate(groups):
            batch_of[members], place[members] = number, np.arange(len(members))
        numbers, batches = ranks_within(kinds), []
        items = (_grouped(batch_of[c], len(groups)) for c in (cells, owners[held], touch_cells, cells[entries.col]))
        for members, variables, blocks, touching, coefficients in zip(groups, *items, strict=True):
            count, width = len(members), int(widths[members].max())
            padded = np.full((count, width), self._size)
            padded[place[cells[variables]], columns[variables]] = variables
            rows = np.full((count, counts[members].max()), total)
            rows[place[touch_cells[touching]], touch_ranks[touching]] = touch_rows[touching]
            links, used = np.zeros((*rows.shape, width)), entries.col[coefficients]
            at = (place[cells[used]], touch_ranks[touch_of_entry[coefficients]], columns[used])
            links[at] = entries.data[coefficients]
            own = held[blocks][np.argsort(place[owners[held[blocks]]], kind="stable")]
            parts = [
                Blocks(kind, numbers[own[kinds[own] == kind]], place[owners[own[kinds[own] == kind]]])
                for kind in np.unique(kinds[own]).tolist()
            ]
            factors = LargeCell if count == 1 and heights[members[0]] * width > LARGE_CELL else SmallCells
            batches.append(_Batch(factors(program, parts, columns, count, width), padded, rows, links))
        return sorted(batches, key=lambda batch: -batch.links.size - batch.variables.size * batch.variables.shape[1])

    def _plan_assembly(self) -> None:
        """Where each entry of each cell's A·M⁻¹·Aᵀ goes in the lower triangle of S."""
        total = self._rows.shape[0]
        self._wanted, keys = [], []
        for batch in self._batches:
            high, low = batch.rows[:, :, None], batch.rows[:, None, :]
            self._wanted.append(wanted := (low <= high) & (high < total))
            keys.append((low * total + high)[wanted])
        distinct, targets = np.unique(np.concatenate([*keys, np.arange(total) * (total + 1)]), return_inverse=True)
        self._targets, self._entries = targets[:-total], len(distinct)
        self._cholesky = SparseCholesky(distinct, total)

    def _factorise(self, cones: Sequence[Cones], workers: Workers) -> None:
        def work(number: int) -> Floats:
            batch = self._batches[number]
            batch.cells.factorise(cones)
            return batch.cells.reduced(batch.links)[self._wanted[number]] if batch.rows.size else np.zeros(0)

        parts = workers.map(work, range(len(self._batches)))
        if self._rows.shape[0]:
            values = np.bincount(self._targets, np.concatenate(parts), self._entries).astype(float, copy=False)
            values[self._cholesky.diagonal] += self._softness
            with workers.in_blas():
                self._cholesky.factorise(values)

    def _within_cells(self, right: Floats) -> Floats:
        padded, result = np.append(right, 0.0), np.empty(self._size + 1)
        for batch in self._batches:
            result[batch.variables] = batch.cells.solve(padded[batch.variables])
        return result[:-1]

    def _across_cells(self, right: Floats) -> Floats:
        return self._cholesky.solve(right)
