"""The Schur complement of one cell, M = Σ Gᵀ·G over its blocks with G_i = Hᴴ·F_i·H, as a triangular factor.

Small cells are padded to a common size and factorised many at a time. A large one is assembled from sparse F_i.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lasserre_opf.sdp.conic import ConicProgram, Matrices, Stack, adjoint
from lasserre_opf.sdp.interior.cones import Cones
from lasserre_opf.sdp.interior.kernels.pivots import CANCELLED, LEAST_SHIFT, MOST_SHIFT, UNHELD
from lasserre_opf.sdp.problem import Floats, Ints

KRONECKER = 6
"""Up to this order, scaling a block as one product with H ⊗ H is quicker than two products with H."""
SPARSE_LINKS = 40
"""A sparse product is the quicker if under one entry in this many is not zero."""
SLICE_ENTRIES = 400_000
"""The dense work on a large cell that is done at once, in numbers: about what stays in cache."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """Some blocks of the stack numbered `stack`, and for each the cell of the batch that has it."""

    stack: int
    numbers: Ints
    owners: Ints


@cache
def _entries(size: int, hermitian: bool) -> tuple[Ints, Ints, Floats]:
    """The entries that determine a block, and the weights that make their inner product the block's."""
    if hermitian:
        return *np.divmod(np.arange(size**2), size), np.ones(size**2)
    i, j = np.triu_indices(size)
    return i, j, np.where(i == j, 1.0, np.sqrt(2))


def height(stack: Stack) -> int:
    """The rows that one block adds to G."""
    return len(_entries(stack.size, stack.hermitian)[0])


def dense_rows(matrix: sp.csr_array, rows: Ints, columns: Ints, width: int) -> Floats:
    """The given rows, with each variable in the column that `columns` gives it."""
    part, dense = matrix[rows.ravel()], np.zeros((rows.size, width))
    dense[np.repeat(np.arange(rows.size), np.diff(part.indptr)), columns[part.indices]] = part.data
    return dense.reshape(*rows.shape, width)


def _block_places(stack: Stack, numbers: Ints) -> Ints:
    return stack.start + numbers[:, None] * stack.size**2 + np.arange(stack.size**2)


def _scaled(stack: Stack, data: Matrices, h: Matrices) -> Floats:
    """G for some blocks of a stack, with a row for each of `_entries` and a column for each variable."""
    size, count = stack.size, len(h)
    if size == 1:
        return data * h**2
    i, j, weights = _entries(size, stack.hermitian)
    if size <= KRONECKER:
        both = np.einsum("bpe,bqe->bepq", h[:, :, i].conj() * weights, h[:, :, j])
        operator = both.real + both.imag.swapaxes(2, 3) if stack.hermitian else both
        return operator.reshape(count, len(i), -1) @ data
    half = (adjoint(h) @ data.reshape(count, size, -1)).reshape(count, size, size, -1)
    whole = (np.ascontiguousarray(h.swapaxes(1, 2))[:, None] @ half).reshape(count, size**2, -1)
    return whole.real + whole.imag if stack.hermitian else whole[:, i * size + j] * weights[:, None]


class SmallCells:
    """`inverse[c]` is L⁻¹ for M = L·Lᵀ of cell c."""

    def __init__(self, program: ConicProgram, blocks: Sequence[Blocks], columns: Ints, count: int, width: int) -> None:
        self._parts, filled = [], np.zeros(count, dtype=np.int64)
        for part in blocks:
            stack, counts = program.stacks[part.stack], np.bincount(part.owners, minlength=count)
            data: Matrices = dense_rows(program.matrix, _block_places(stack, part.numbers), columns, width)
            if stack.hermitian and stack.size > KRONECKER:
                square = data.reshape(-1, stack.size, stack.size, width)
                data = square * (0.5 + 0.5j) + square.swapaxes(1, 2) * (0.5 - 0.5j)
            before = np.arange(len(part.owners)) - (np.cumsum(counts) - counts)[part.owners]
            self._parts.append((stack, part, data, filled[part.owners] + before * height(stack)))
            filled += counts * height(stack)
        self._shape = (count, max(int(filled.max()), 1), width)
        self._rows = [
            ((part.owners * self._shape[1] + first)[:, None] + np.arange(height(stack))).ravel()
            for stack, part, _, first in self._parts
        ]
        self.inverse, self._sparse = np.zeros((count, width, width)), None

    def factorise(self, cones: Sequence[Cones]) -> None:
        width = self._shape[2]
        scaled = np.zeros(self._shape)
        for (stack, part, data, _), rows in zip(self._parts, self._rows, strict=True):
            block = _scaled(stack, data, cones[part.stack].h[part.numbers])
            scaled.reshape(-1, width)[rows] = block.reshape(-1, width)
        normal = scaled.swapaxes(1, 2) @ scaled
        diagonal = normal.reshape(len(normal), -1)[:, :: width + 1]
        lent = np.where(diagonal > 0, LEAST_SHIFT**2 * diagonal, UNHELD)
        diagonal += lent + 10 * LEAST_SHIFT * width * diagonal
        try:
            lower = np.linalg.cholesky(normal).astype(float, copy=False)
            doubtful = np.flatnonzero(~((lower.diagonal(0, 1, 2) ** 2 / diagonal).min(axis=1) > CANCELLED * width))
        except np.linalg.LinAlgError:
            lower, doubtful = normal, np.arange(len(normal))
        if len(doubtful):
            extended = np.concatenate([scaled[doubtful], np.sqrt(lent[doubtful])[:, None] * np.eye(width)], axis=1)
            lower[doubtful] = _triangles(extended).swapaxes(1, 2)
        self.inverse = _inverted(lower)

    def reduced(self, links: Floats) -> Floats:
        """A·M⁻¹·Aᵀ for each cell's part A of the links, which is the same at every call."""
        count, rows, width = links.shape
        if self._sparse is None and width > 2 * SPARSE_LINKS and np.count_nonzero(links) * SPARSE_LINKS < links.size:
            self._sparse = sp.block_diag([sp.csr_array(own) for own in links], format="csr")
        if self._sparse is None:
            half = links @ self.inverse.swapaxes(1, 2)
        else:
            half = (self._sparse @ self.inverse.swapaxes(1, 2).reshape(-1, width)).reshape(count, rows, width)
        return half @ half.swapaxes(1, 2)

    def solve(self, right: Floats) -> Floats:
        half = self.inverse @ right[:, :, None]
        return (half.swapaxes(1, 2) @ self.inverse)[:, 0]


def _triangles(matrices: Floats) -> Floats:
    """The R of each QR factorisation."""
    width = matrices.shape[2]
    if width < 40:
        return np.asarray(np.linalg.qr(matrices, mode="r"))
    return np.array([np.triu(scipy.linalg.lapack.dgeqrt(32, matrix)[0][:width]) for matrix in matrices])


def _inverted(lower: Floats) -> Floats:
    """By halves, so that the work is in matrix products over the whole batch."""
    size = lower.shape[1]
    if size == 1:
        return 1 / lower
    if size >= 2 * len(lower):
        return np.array([scipy.linalg.lapack.dtrtri(matrix.T)[0].T for matrix in lower])
    half, result = size // 2, np.zeros(lower.shape)
    first = result[:, :half, :half] = _inverted(lower[:, :half, :half])
    second = result[:, half:, half:] = _inverted(lower[:, half:, half:])
    result[:, half:, :half] = -second @ (lower[:, half:, :half] @ first)
    return result


class LargeCell:
    """The same for one cell, whose G would be too large to hold: M_ij = F_i • W·F_j·W with W = H·Hᴴ."""

    def __init__(self, program: ConicProgram, blocks: Sequence[Blocks], columns: Ints, count: int, width: int) -> None:
        self._width, self._large, self._small = width, [], []
        for part in blocks:
            stack = program.stacks[part.stack]
            places = _block_places(stack, part.numbers)
            for number, rows in zip(part.numbers, places, strict=True) if stack.size > KRONECKER else ():
                block = self._local(program.matrix[rows], columns)
                self._large.append((stack, part.stack, number, sp.csr_array(block.T), self._slices(stack, block)))
            if stack.size <= KRONECKER:
                self._small.append((stack, part, dense_rows(program.matrix, places, columns, width)))
        self._lower = np.zeros((0, 0))

    def _local(self, rows: sp.csr_array, columns: Ints) -> sp.csr_array:
        return sp.csr_array((rows.data, columns[rows.indices], rows.indptr), shape=(rows.shape[0], self._width))

    def _slices(self, stack: Stack, block: sp.csr_array) -> list[tuple[Ints, sp.csr_array]]:
        """For a few variables at a time, the F_i stacked with a row for each (row of F_i, variable)."""
        size, used, slices = stack.size, np.unique(block.indices), []
        if stack.hermitian:
            block = block * (0.5 + 0.5j) + block[np.arange(size**2).reshape(size, size).T.ravel()] * (0.5 - 0.5j)
        by_variable = sp.csc_array(block)
        for variables in np.array_split(used, 1 + len(used) // max(16, SLICE_ENTRIES // size**2)):
            entries = by_variable[:, variables].tocoo()
            rows, columns = np.divmod(entries.row, size)
            places = (rows * len(variables) + entries.col, columns)
            slices.append((variables, sp.csr_array((entries.data, places), shape=(size * len(variables), size))))
        return slices

    def factorise(self, cones: Sequence[Cones]) -> None:
        rows = [_scaled(s, data, cones[part.stack].h[part.numbers]) for s, part, data in self._small]
        scaled = np.concatenate([np.zeros((0, self._width)), *(part.reshape(-1, self._width) for part in rows)])
        normal = scaled.T @ scaled
        for stack, kind, number, gather, slices in self._large:
            w = cones[kind].h[number] @ cones[kind].h_adjoint[number]
            for variables, stacked in slices:
                both = (w @ (stacked @ w).reshape(stack.size, -1)).reshape(stack.size, -1, stack.size)
                flat = (both.real + both.imag if stack.hermitian else both).swapaxes(1, 2).reshape(stack.size**2, -1)
                normal[variables] += (gather @ flat).T
        diagonal, shift = np.where(normal.diagonal() > 0, normal.diagonal(), UNHELD), LEAST_SHIFT
        while shift <= MOST_SHIFT:
            np.fill_diagonal(normal, diagonal * (1 + shift))
            self._lower, failed = scipy.linalg.lapack.dpotrf(normal.T, lower=True, clean=False)
            if not failed:
                return
            shift *= 30
        raise np.linalg.LinAlgError("the Schur complement is not definite")

    def reduced(self, links: Floats) -> Floats:
        half = scipy.linalg.solve_triangular(self._lower, links[0].T, lower=True, check_finite=False)
        return (half.T @ half)[None]

    def solve(self, right: Floats) -> Floats:
        return scipy.linalg.cho_solve((self._lower, True), right[0], check_finite=False)[None]
