"""A block semidefinite program in SDPA's convention, as sparse arrays.

    primal:  minimise c·x      subject to  X = F_1·x_1 + ... + F_m·x_m - F_0 ⪰ 0
    dual:    maximise F_0 • Y  subject to  F_i • Y = c_i,  Y ⪰ 0

A block-diagonal symmetric matrix is *packed* into one vector, block after block: the upper triangle row by row
(the order of `numpy.triu_indices`, unscaled), or the diagonal alone for a block of negative size.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

ROUNDOFF = float(np.finfo(float).eps)
"""Twice the unit roundoff: n·ROUNDOFF bounds the relative error of n operations, with as much again to spare."""


@dataclass(frozen=True)
class Layout:
    """The block sizes, negative for a diagonal block, and where each entry sits in a packed vector."""

    sizes: tuple[int, ...]

    @cached_property
    def offsets(self) -> Ints:
        """Block k fills `offsets[k]:offsets[k + 1]`."""
        sizes = np.array(self.sizes, dtype=np.int64)
        return np.concatenate([[0], np.cumsum(np.where(sizes < 0, -sizes, sizes * (sizes + 1) // 2))])

    @property
    def length(self) -> int:
        return int(self.offsets[-1])

    @cached_property
    def weights(self) -> Floats:
        """1 on the diagonal and 2 off it, so that A • B = (weights * a) @ b."""
        weights = np.full(self.length, 2.0)
        block, row = self._rows
        weights[self.position(block, row, row)] = 1.0
        return weights

    @cached_property
    def size_array(self) -> Ints:
        return np.array(self.sizes, dtype=np.int64)

    @cached_property
    def _rows(self) -> tuple[Ints, Ints]:
        """The block of each row of the whole matrix, and its number within that block."""
        orders = np.abs(self.size_array)
        block = np.repeat(np.arange(len(orders)), orders)
        return block, np.arange(len(block)) - (np.cumsum(orders) - orders)[block]

    @cached_property
    def _row_starts(self) -> Ints:
        block, row = self._rows
        return self.position(block, row, row)

    def position(self, block: Ints, row: Ints, column: Ints) -> Ints:
        """Where entries with row <= column sit in a packed vector. Everything counts from 0."""
        size = self.size_array[block]
        return self.offsets[block] + np.where(size < 0, row, row * size - row * (row + 1) // 2 + column)

    def locate(self, position: Ints) -> tuple[Ints, Ints, Ints]:
        """Block, row and column of packed entries: the inverse of `position`."""
        line = np.searchsorted(self._row_starts, position, side="right") - 1
        block, row = self._rows[0][line], self._rows[1][line]
        return block, row, row + position - self._row_starts[line]

    @property
    def full_length(self) -> int:
        """How many numbers there are with both triangles of each block, and the diagonal of a diagonal one."""
        return 2 * self.length - int(np.abs(self.size_array).sum())

    def full_positions(self) -> tuple[Ints, Ints]:
        """Where each packed entry and its mirror image sit among those numbers, taken row by row."""
        block, row, column = self.locate(np.arange(self.length))
        sizes = self.size_array
        counts = np.where(sizes < 0, -sizes, sizes * sizes)
        start, stride = (np.cumsum(counts) - counts)[block], np.maximum(sizes, 0)[block]
        return start + row * stride + column, start + column * stride + row

    def unpack(self, packed: Floats, block: int) -> Floats:
        """One block as a full symmetric matrix, or as a vector if it is diagonal."""
        size = self.sizes[block]
        entries = packed[self.offsets[block] : self.offsets[block + 1]]
        if size < 0:
            return entries
        matrix = np.empty((size, size))
        rows, columns = np.triu_indices(size)
        matrix[rows, columns] = matrix[columns, rows] = entries
        return matrix


@dataclass(frozen=True, eq=False)
class Sdp:
    """Column i of `matrices` is F_i, packed, for i = 0..m; `cost` is c."""

    layout: Layout
    cost: Floats
    matrices: sp.csc_array

    def slack(self, x: Floats) -> Floats:
        """X at `x`, packed."""
        return self.matrices @ np.concatenate([[-1.0], x])


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's x and packed Y. Nothing here has been checked."""

    x: Floats
    dual: Floats
