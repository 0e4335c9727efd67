"""Sparse rows of coefficients, with what is needed to bound their rounding error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lasserre_opf.polynomials.ragged import Ragged, starts_of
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
    def summed(
        places: tuple[Ints, Ints], values: Floats, sizes: Floats, shape: tuple[int, int], depths: Ints | int
    ) -> Rows:
        """From terms, of which several may share a place. `depths` are those of the terms in each row."""
        keys = places[0].astype(np.int64) * shape[1] + places[1]
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        rows, columns = np.divmod(keys[firsts], shape[1])
        entries = Ragged(starts_of(np.bincount(rows, minlength=shape[0])), columns)
        additions = entries.reduced(np.maximum, np.diff(firsts, append=len(keys)), 0)

        def matrix(terms: Floats) -> sp.csr_array:
            sums = np.add.reduceat(terms[order], firsts)
            return sp.csr_array((sums, columns.astype(np.int32), entries.starts.astype(np.int32)), shape=shape)

        result = Rows(matrix(values), matrix(sizes), depths + additions)
        result.values.eliminate_zeros()
        return result

    @staticmethod
    def stacked(parts: Sequence[Rows]) -> Rows:
        if len(parts) == 1:
            return parts[0]
        values, magnitudes = (sp.vstack([getattr(p, k) for p in parts], format="csr") for k in ("values", "magnitudes"))
        return Rows(values, magnitudes, np.concatenate([part.depths for part in parts]))

    def __getitem__(self, rows: Ints | slice) -> Rows:
        return Rows(self.values[rows], self.magnitudes[rows], self.depths[rows])

    def __matmul__(self, other: Rows) -> Rows:
        terms = Ragged(self.magnitudes.indptr, self.magnitudes.indices)
        inherited = terms.reduced(np.maximum, other.depths[terms.items], 0)
        depths = self.depths + inherited + terms.sizes + 1
        return Rows(self.values @ other.values, self.magnitudes @ other.magnitudes, depths)

    def __sub__(self, other: Rows) -> Rows:
        depths = np.maximum(self.depths, other.depths) + 1
        return Rows(self.values - other.values, self.magnitudes + other.magnitudes, depths)

    def rearranged(self, move: Callable[[sp.csr_array], sp.csr_array]) -> Rows:
        """With the entries moved, and none added to another. Each row may become several."""
        values = move(self.values)
        return Rows(values, move(self.magnitudes), np.repeat(self.depths, values.shape[0] // len(self.depths)))
