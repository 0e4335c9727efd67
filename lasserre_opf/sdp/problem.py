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
        for size, start in zip(self.sizes, self.offsets, strict=False):
            row = np.arange(abs(size))
            weights[start + (row if size < 0 else row * size - row * (row - 1) // 2)] = 1.0
        return weights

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
