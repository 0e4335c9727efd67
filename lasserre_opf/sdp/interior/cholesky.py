"""Sparse Cholesky factors of matrices that share one pattern, by CHOLMOD."""

from __future__ import annotations

import cvxopt
import cvxopt.cholmod
import numpy as np

from lasserre_opf.sdp.problem import Floats, Ints

LEAST_SHIFT = 1e-15
"""The diagonal grows by this share, and by more each time that the factorisation breaks down."""
MOST_SHIFT = 1e-4


class SparseCholesky:
    def __init__(self, keys: Ints, size: int) -> None:
        """`keys` are column·size + row for the lower triangle, rising, and include the diagonal."""
        columns, rows = np.divmod(keys, size)
        self.diagonal = np.flatnonzero(rows == columns)
        self._matrix = cvxopt.spmatrix(1.0, cvxopt.matrix(rows), cvxopt.matrix(columns), (size, size))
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
