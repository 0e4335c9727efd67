"""Newton's equations for a program whose blocks fall into small cells that only its equations link.

The Schur complement M is then block diagonal by cell, and one sparse system remains, S = A·M⁻¹·Aᵀ on the equations.
A scalar inequality a·x ≥ b across cells adds w·a·aᵀ to M. It is taken as one more row of A, with 1/w added to S.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lasserre_opf._graphs import connected_components
from lasserre_opf.sdp.conic import ConicProgram
from lasserre_opf.sdp.interior.cholesky import SparseCholesky
from lasserre_opf.sdp.interior.cones import Cones
from lasserre_opf.sdp.interior.factors import Blocks, LargeCell, SmallCells, height
from lasserre_opf.sdp.interior.workers import Workers
from lasserre_opf.sdp.problem import Floats, Ints

SOFTNESS = 1e-9
"""Added to the diagonal of S, since links often depend on each other. Steps are refined against the softened system:
against the exact one the multipliers grow without end."""
BATCH_ENTRIES = 600_000
"""The numbers in G for one batch of small cells: about what stays in cache."""
LARGE_CELL = 3_000_000
"""A cell with more numbers than this in G is assembled from its sparse matrices."""
SPREAD = 1.2
"""Cells share a batch, padded to one size, if their sizes are within about this factor."""
REFINEMENTS = 4


def block_incidence(program: ConicProgram) -> tuple[sp.csr_array, Ints]:
    """A row for each block, with the variables that occur in it; and the stack of each block."""
    kinds = np.repeat(np.arange(len(program.stacks)), [stack.count for stack in program.stacks])
    starts = np.cumsum([0, *np.array([stack.size**2 for stack in program.stacks], dtype=np.int64)[kinds]])
    matrix = program.matrix
    rows = (np.ones(matrix.nnz, dtype=bool), matrix.indices.copy(), matrix.indptr[starts])
    incidence = sp.csr_array(rows, shape=(len(kinds), matrix.shape[1]))
    incidence.sum_duplicates()
    return incidence, kinds


def find_cells(program: ConicProgram, incidence: sp.csr_array, kinds: Ints) -> Ints:
    """The cell of each variable: variables that share a matrix are in one."""
    matrices = incidence[np.array([stack.size > 1 for stack in program.stacks], dtype=bool)[kinds]]
    firsts = matrices.indices[np.repeat(matrices.indptr[:-1], np.diff(matrices.indptr))]
    graph = sp.csr_array((matrices.data, (firsts, matrices.indices)), shape=(len(program.cost),) * 2)
    return connected_components(graph, directed=False)[1].astype(np.int64)


@dataclass(frozen=True, eq=False)
class _Batch:
    """`variables[c]` and `rows[c]` are those of a cell and of its `links`, padded with one past the last."""

    cells: SmallCells | LargeCell
    variables: Ints
    rows: Ints
    links: Floats


def _ranks(groups: Ints) -> Ints:
    """Each item's place among those of its group."""
    order, counts = np.argsort(groups, kind="stable"), np.bincount(groups)
    ranks = np.empty(len(groups), dtype=np.int64)
    ranks[order] = np.arange(len(groups)) - np.repeat(np.cumsum(counts) - counts, counts)
    return ranks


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


class LinkedCells:
    def __init__(self, program: ConicProgram, incidence: sp.csr_array, kinds: Ints, cells: Ints) -> None:
        self._size, self._equations = len(program.cost), len(program.targets)
        filled = np.diff(incidence.indptr) > 0
        owners, wide = np.full(len(kinds), -1), np.zeros(len(kinds), dtype=bool)
        owners[filled] = np.minimum.reduceat(cells[incidence.indices], incidence.indptr[:-1][filled])
        wide[filled] = owners[filled] != np.maximum.reduceat(cells[incidence.indices], incidence.indptr[:-1][filled])
        owners[wide] = -1
        self._wide = np.flatnonzero(wide)  # scalars, which are the first stack
        self._rows = sp.vstack([program.equations, program.matrix[self._wide]], format="csr")
        self._columns = sp.csr_array(self._rows.T)
        self._batches = self._split(program, kinds, owners, cells)
        self._softness = np.full(self._rows.shape[0], SOFTNESS)
        self.entries = sum(len(b.rows) * (b.rows.shape[1] ** 2 + b.variables.shape[1] ** 2) // 2 for b in self._batches)
        if self._rows.shape[0]:
            self._plan_assembly()

    def _split(self, program: ConicProgram, kinds: Ints, owners: Ints, cells: Ints) -> list[_Batch]:
        widths, columns, total = np.bincount(cells), _ranks(cells), self._rows.shape[0]
        held = np.flatnonzero(owners >= 0)
        block_heights = np.array([height(stack) for stack in program.stacks], dtype=np.int64)[kinds[held]]
        heights = np.bincount(owners[held], block_heights, len(widths)).astype(np.int64)
        entries = self._rows.tocoo()
        touches, touch_of_entry = np.unique(cells[entries.col] * (total + 1) + entries.row, return_inverse=True)
        touch_cells, touch_rows = np.divmod(touches, total + 1)
        counts, touch_ranks = np.bincount(touch_cells, minlength=len(widths)), _ranks(touch_cells)

        groups = list(_batches(widths, heights, counts))
        batch_of, place = np.empty((2, len(widths)), dtype=np.int64)
        for number, members in enumerate(groups):
            batch_of[members], place[members] = number, np.arange(len(members))
        numbers, batches = _ranks(kinds), []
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

    def factorise(self, cones: Sequence[Cones], workers: Workers) -> None:
        def work(number: int) -> Floats:
            batch = self._batches[number]
            batch.cells.factorise(cones)
            return batch.cells.reduced(batch.links)[self._wanted[number]] if batch.rows.size else np.zeros(0)

        parts = workers.map(work, range(len(self._batches)))
        if self._rows.shape[0]:
            self._softness[self._equations :] = cones[0].h[self._wide, 0, 0].real ** -4
            values = np.bincount(self._targets, np.concatenate(parts), self._entries).astype(float, copy=False)
            values[self._cholesky.diagonal] += self._softness
            with workers.in_blas():
                self._cholesky.factorise(values)

    def _within_cells(self, right: Floats) -> Floats:
        """M⁻¹·right."""
        padded, result = np.append(right, 0.0), np.empty(self._size + 1)
        for batch in self._batches:
            result[batch.variables] = batch.cells.solve(padded[batch.variables])
        return result[:-1]

    def solve(self, right: Floats, shortfall: Floats) -> tuple[Floats, Floats]:
        """x and λ with M·x - Aᵀ·λ = right and A·x + SOFTNESS·λ = shortfall, by conjugate gradients on S."""
        x, multipliers = self._within_cells(right), np.zeros(self._rows.shape[0])
        residual = np.pad(shortfall, (0, len(self._wide))) - self._rows @ x
        search, previous, first = np.zeros(len(residual)), 1.0, 0.0
        for _ in range(REFINEMENTS if len(residual) else 0):
            guess = self._cholesky.solve(residual)
            energy = float(residual @ guess)
            first = first or energy
            if not energy > 1e-12 * first:
                break
            search, previous = guess + energy / previous * search, energy
            moved = self._within_cells(self._columns @ search)
            change = self._rows @ moved + self._softness * search
            length = energy / float(search @ change)
            x, multipliers, residual = x + length * moved, multipliers + length * search, residual - length * change
        return x, multipliers[: self._equations]
