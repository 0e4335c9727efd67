"""Sparse Cholesky factors of matrices that share one pattern, by CHOLMOD."""

from __future__ import annotations

from typing import Any

import cvxopt
import cvxopt.cholmod
import numpy as np

from lasserre_opf.sdp.interior.kernels.pivots import LEAST_SHIFT, MOST_SHIFT
from lasserre_opf.sdp.problem import Floats, Ints

SHORT_COLUMN = 60


def _sum(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else _sum(parts[::2]) + _sum(parts[1::2])


class SparseCholesky:
    def __init__(self, keys: Ints, size: int) -> None:
        """`keys` are column·size + row for the lower triangle, rising, and include the diagonal."""
        columns, rows = np.divmod(keys, size)
        self.diagonal = np.flatnonzero(rows == columns)
        # CVXOPT takes time in the square of a column's length to make a matrix, but adds two in linear time.
        count = 1 + int((np.bincount(columns) ** 2.0).sum() / len(keys)) // SHORT_COLUMN
        parts = [(cvxopt.matrix(rows[k::count].copy()), cvxopt.matrix(columns[k::count].copy())) for k in range(count)]
        self._matrix = _sum([cvxopt.spmatrix(1.0, *part, (size, size)) for part in parts])
        self._shift = LEAST_SHIFT
        cvxopt.cholmod.options["supernodal"] = 2
        # AMD leaves rows with over 10·√size entries unordered, which can be all. CHOLMOD keeps the better ordering.
        cvxopt.cholmod.options["nmethods"] = 2
        degrees = np.bincount(columns, minlength=size) + np.bincount(rows, minlength=size)
        self._factor = cvxopt.cholmod.symbolic(self._matrix, cvxopt.matrix(np.argsort(degrees, kind="stable")))

    def factorise(self, values: Floats) -> None:
        """Overwrites `values`. Raises `numpy.linalg.LinAlgError` if no small shift makes the matrix definite."""
        diagonal = values[self.diagonal]
        diagonal[diagonal <= 0] = 1.0
        self._shift = max(LEAST_SHIFT, self._shift / 3)
        while self._shift <= MOST_SHIFT and np.isfinite(diagonal).all():
            values[self.diagonal] = diagonal * (1 + self._shift)
            self._matrix.V = cvxopt.matrix(values)
            try:
                cvxopt.cholmod.numeric(self._matrix, self._factor)
            except ArithmeticError:
                self._shift *= 30
            else:
                return
        self._shift = LEAST_SHIFT
        raise np.linalg.LinAlgError("the Schur complement is not definite")

    def solve(self, right: Floats) -> Floats:
        result = cvxopt.matrix(right)
        cvxopt.cholmod.solve(self._factor, result)
        return np.asarray(result).ravel()
