"""Sparse rows of coefficients, with what is needed to bound their rounding error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lasserre_opf.sdp.problem import Floats, Ints


@dataclass(frozen=True, eq=False)
class Rows:
    """`magnitudes` is `values` summed without signs. Each entry of row k took at most `depths[k]` roundings in turn.

    So it is within depths[k]·ROUNDOFF·magnitude of the exact coefficient.
    """

    values: sp.csr_array
    magnitudes: sp.csr_array
    depths: Ints

    @staticmethod
    def of(values: sp.csr_array, depth: int = 0) -> Rows:
        return Rows(values, abs(values), np.full(values.shape[0], depth))

    @staticmethod
    def summed(places: tuple[Ints, Ints], values: Floats, sizes: Floats, shape: tuple[int, int], depth: int) -> Rows:
        """From terms, of which several may share a place."""
        matrices = [sp.csr_array((data, places), shape=shape) for data in (values, sizes, np.ones(len(values)))]
        matrices[0].eliminate_zeros()
        return Rows(matrices[0], matrices[1], np.full(shape[0], depth + int(matrices[2].data.max(initial=0))))

    @staticmethod
    def stacked(parts: Sequence[Rows]) -> Rows:
        values, magnitudes = (sp.vstack([getattr(p, k) for p in parts], format="csr") for k in ("values", "magnitudes"))
        return Rows(values, magnitudes, np.concatenate([part.depths for part in parts]))

    def __getitem__(self, rows: Ints | slice) -> Rows:
        return Rows(self.values[rows], self.magnitudes[rows], self.depths[rows])

    def __matmul__(self, other: Rows) -> Rows:
        depths = self.depths + other.depths.max(initial=0) + np.diff(self.magnitudes.indptr) + 1
        return Rows(self.values @ other.values, self.magnitudes @ other.magnitudes, depths)

    def rearranged(self, move: Callable[[sp.csr_array], sp.csr_array]) -> Rows:
        """With the entries moved, and none added to another. Each row may become several."""
        values = move(self.values)
        return Rows(values, move(self.magnitudes), np.repeat(self.depths, values.shape[0] // len(self.depths)))
