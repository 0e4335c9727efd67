"""Values and sparse derivatives of many polynomials, as a few matrix operations for CasADi.

CasADi could differentiate the polynomials itself, but takes longer to do so than Ipopt takes to solve.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from lasserre_opf.polynomials.evaluation import PolynomialMap, distinct_rows
from lasserre_opf.sdp.problem import Floats, Ints


def constant_matrix(matrix: sp.sparray) -> Any:
    import casadi

    columns = sp.csc_array(matrix)
    columns.sum_duplicates()
    height, width = columns.shape
    pattern = casadi.Sparsity(height, width, columns.indptr.tolist(), columns.indices.tolist())
    return casadi.DM(pattern, columns.data.tolist())


@dataclass(frozen=True, eq=False)
class Terms:
    """A sparse matrix of polynomials: each term adds `values`·Π [1, *x][`factors`] at its row and column."""

    shape: tuple[int, int]
    rows: Ints
    columns: Ints
    values: Floats
    factors: Ints

    @staticmethod
    def of(polynomials: PolynomialMap, rows: Ints) -> Terms:
        """Some of the polynomials, as one column."""
        entries = polynomials.coefficients[rows].tocoo()
        places = entries.row.astype(np.int64)
        return Terms((len(rows), 1), places, 0 * places, entries.data, polynomials.factors[entries.col])

    def jacobian(self, size: int) -> Terms:
        """Of a column, in `size` variables."""
        parts = []
        for position in range(self.factors.shape[1]):
            used = self.factors[:, position] > 0
            rest = np.delete(self.factors[used], position, axis=1)
            parts.append((self.rows[used], self.factors[used, position] - 1, self.values[used], rest))
        return Terms((self.shape[0], size), *map(np.concatenate, zip(*parts, strict=True)))

    def hessian(self, size: int) -> Terms:
        """The upper triangle for a weighted sum of the column, whose weights follow the `size` variables."""
        degree = self.factors.shape[1]
        parts = [(self.rows[:0], self.rows[:0], self.values[:0], self.factors[:0, : max(degree - 1, 1)])]
        for high, low in itertools.combinations(range(degree), 2):  # factors fall along a row
            used = self.factors[:, low] > 0
            i, j = self.factors[used, low] - 1, self.factors[used, high] - 1
            rest = np.column_stack([np.delete(self.factors[used], [high, low], axis=1), self.rows[used] + size + 1])
            parts.append((i, j, self.values[used] * (1 + (i == j)), rest))
        return Terms((size, size), *map(np.concatenate, zip(*parts, strict=True)))

    def at(self, x: Floats) -> sp.csr_array:
        values = self.values * np.concatenate([[1.0], x])[self.factors].prod(axis=1)
        return sp.csr_array((values, (self.rows, self.columns)), shape=self.shape)

    @cached_property
    def _tables(self) -> tuple[Any, Any, Ints]:
        """The matrix's pattern, and the map to its nonzeros from the distinct monomials, which follow."""
        import casadi

        keys, entries = np.unique(self.columns * self.shape[0] + self.rows, return_inverse=True)
        starts = np.searchsorted(keys, np.arange(self.shape[1] + 1) * self.shape[0])
        pattern = casadi.Sparsity(*self.shape, starts.tolist(), (keys % self.shape[0]).tolist())
        monomials, places = distinct_rows(self.factors)
        sums = sp.coo_array((self.values, (entries, places)), shape=(len(keys), len(monomials)))
        return pattern, constant_matrix(sums), monomials

    def expression(self, x: Any) -> Any:
        """The matrix at a CasADi symbol."""
        import casadi

        if not len(self.values):
            return casadi.MX(*self.shape)
        pattern, sums, monomials = self._tables
        padded, product = casadi.vertcat(1, x), casadi.MX(casadi.DM.ones(len(monomials)))
        for column in monomials.T:
            product *= padded[column.tolist()]
        return casadi.MX(pattern, casadi.densify(casadi.mtimes(sums, product)))
