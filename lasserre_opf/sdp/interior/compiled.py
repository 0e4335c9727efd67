"""The link system in compiled code: each cell's part of S is an element of a multifrontal factorisation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from lasserre_opf.sdp.conic import ConicProgram
from lasserre_opf.sdp.interior.cones import Cones
from lasserre_opf.sdp.interior.factors import height
from lasserre_opf.sdp.interior.kernels import cells as cell_kernels
from lasserre_opf.sdp.interior.linked import LinkSystem, ranks_within
from lasserre_opf.sdp.interior.multifrontal import Multifrontal, starts_of
from lasserre_opf.sdp.interior.workers import Workers
from lasserre_opf.sdp.problem import Floats, Ints

CHUNKS = 16
"""The cells are dealt into this many lots, for the threads."""
COSTLY_OPERATIONS = 8_000
"""With this many operations in a factorisation for each number in its blocks, a program's time goes into
factorising."""


class CompiledCells(LinkSystem):
    def __init__(self, program: ConicProgram, incidence: sp.csr_array, kinds: Ints, cells: Ints) -> None:
        super().__init__(program, incidence, cells)
        widths, columns = np.bincount(cells), ranks_within(cells)
        self._factors = Multifrontal(self._elements(cells, len(widths)))
        tree = self._factors.tree
        link_starts = tree.starts[: len(widths) + 1]

        # One row for each row of A in each cell that it touches, in the elements' order.
        entries, total = self._rows[self._factors.order].tocoo(), self._rows.shape[0]
        keys = np.repeat(np.arange(len(widths)), np.diff(link_starts)) * total + tree.boundary[: link_starts[-1]]
        touches = np.searchsorted(keys, cells[entries.col] * total + entries.row)
        links = sp.csr_array((entries.data, (touches, entries.col)), shape=(len(keys), self._size))

        blocks = np.flatnonzero(self._owners >= 0)
        blocks = blocks[np.argsort(self._owners[blocks], kind="stable")]
        owners, stacks = self._owners[blocks], program.stacks
        sizes = np.array([stack.size for stack in stacks], dtype=np.int64)[kinds]
        block_heights = np.array([height(stack) for stack in stacks], dtype=np.int64)[kinds[blocks]]
        heights = np.bincount(owners, block_heights, len(widths)).astype(np.int64)
        self._cells = cell_kernels.Cells(
            starts=starts_of(widths),
            variables=np.argsort(cells, kind="stable").astype(np.uint64),
            heights=heights,
            offsets=starts_of(widths**2),
            block_starts=starts_of(np.bincount(owners, minlength=len(widths))),
            sizes=sizes[blocks],
            hermitian=np.array([stack.hermitian for stack in stacks], dtype=bool)[kinds[blocks]],
            firsts=starts_of(sizes**2)[blocks],
            matrix=_within_cells(program.matrix, columns),
            link_starts=link_starts,
            links=_within_cells(links, columns),
        )
        self._inverses = np.zeros(self._cells.offsets[-1])
        self._chunks = np.array_split(np.arange(len(widths)), CHUNKS)
        operations = self._factors.operations + float((widths**2.0 * (heights + widths)).sum())
        self.costly = operations > COSTLY_OPERATIONS * len(program.constant)

    def _elements(self, cells: Ints, count: int) -> sp.csr_array:
        """The rows of A that each cell touches. A row with no variable is an element of its own, whose matrix is 0."""
        entries, empty = self._rows.tocoo(), np.flatnonzero(np.diff(self._rows.indptr) == 0)
        places = (np.r_[cells[entries.col], count + np.arange(len(empty))], np.r_[entries.row, empty])
        shape = (count + len(empty), self._rows.shape[0])
        return sp.csr_array((np.ones(len(places[0]), dtype=bool), places), shape=shape)

    def _factorise(self, cones: Sequence[Cones], workers: Workers) -> None:
        real = np.concatenate([stack.h.real.ravel() for stack in cones])
        imaginary = np.concatenate([stack.h.imag.ravel() for stack in cones])
        arguments = (real, imaginary, self._inverses, self._factors.work, self._factors.tree.offsets)
        workers.map(lambda chunk: cell_kernels.factorise(self._cells, chunk, *arguments), self._chunks)
        with workers.in_blas():
            self._factors.factorise(self._softness[self._factors.order])

    def _within_cells(self, right: Floats) -> Floats:
        return cell_kernels.solve(self._cells, self._inverses, np.ascontiguousarray(right, dtype=float))

    def _across_cells(self, right: Floats) -> Floats:
        order, result = self._factors.order, np.empty(len(right))
        result[order] = self._factors.solve(right[order])
        return result


def _within_cells(matrix: sp.csr_array, columns: Ints) -> cell_kernels.Sparse:
    starts, own = matrix.indptr.astype(np.int64), columns.astype(np.int32)[matrix.indices]
    return cell_kernels.Sparse(starts, own, np.ascontiguousarray(matrix.data, dtype=float))
