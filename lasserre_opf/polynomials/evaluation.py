"""The objective and constraints of a problem at a point, straight from its polynomials."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lasserre_opf.polynomials.polynomial import Exponents, Polynomial, Rational, exact
from lasserre_opf.polynomials.problem import Kind, Problem, Role
from lasserre_opf.polynomials.ragged import Ragged, equal_keys
from lasserre_opf.sdp.problem import Floats, Ints

FEASIBILITY_TOLERANCE = 1e-7
"""How far a checked point may break a constraint, in the constraint's units: p.u. in a power system."""
LARGE_TERMS = 1e6
"""Terms of this size are rounded by about a hundredth of that."""


def by_kind(polynomials: Sequence[Polynomial]) -> Iterator[tuple[Ints, list[Polynomial]]]:
    """The pieces that share their exponents, and the polynomial that each belongs to."""
    summands = [polynomial.pieces for polynomial in polynomials]
    pieces = list(itertools.chain.from_iterable(summands))
    owners = np.repeat(np.arange(len(summands)), np.fromiter(map(len, summands), np.int64, len(summands)))
    # Exponents are slow to hash, and thousands of pieces share one tuple of them.
    examples, kinds = {id(piece.exponents): piece.exponents for piece in pieces}, dict[Exponents, int]()
    numbers = {key: kinds.setdefault(exponents, len(kinds)) for key, exponents in examples.items()}
    for same in equal_keys(np.array([numbers[id(piece.exponents)] for piece in pieces], dtype=np.int64)):
        if pieces[same[0]].exponents:
            yield owners[same], [pieces[k] for k in same.tolist()]


def distinct_rows(rows: NDArray[Any]) -> tuple[NDArray[Any], Ints]:
    """The distinct rows of whole numbers in lexicographic order, and each row's place among them."""
    base = int(rows.max(initial=0)) + 1
    keys = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys *= base
        keys += column
    distinct, places = np.unique(keys, return_inverse=True)
    table = np.empty((len(distinct), rows.shape[1]), dtype=rows.dtype)
    table[places] = rows
    return table, places


def _rounded(coefficients: list[Sequence[Rational]]) -> Floats:
    """All in a row. Many polynomials share theirs, which are then rounded once."""
    distinct = {id(own): own for own in coefficients}
    rows = {key: row for row, key in enumerate(distinct)}
    table = np.fromiter(map(float, itertools.chain.from_iterable(distinct.values())), float)
    return table.reshape(len(distinct), -1)[[rows[id(own)] for own in coefficients]].ravel()


class PolynomialMap:
    """Polynomials as `coefficients` @ monomials, where row k of `factors` indexes [1, *x] to give monomial k."""

    def __init__(self, polynomials: Sequence[Polynomial]) -> None:
        kinds = list(by_kind(polynomials))
        degree = max([1, *(len(monomial) for _, pieces in kinds for monomial in pieces[0].monomials)])
        rows, values, factors = [np.zeros(0, dtype=np.int64)], [np.zeros(0)], [np.zeros((0, degree), dtype=np.int64)]
        for owners, pieces in kinds:
            places = [(*monomial, *(-1,) * (degree - len(monomial))) for monomial in pieces[0].monomials]
            supports = np.zeros((len(pieces), len(pieces[0].exponents[0]) + 1), dtype=np.int64)
            if any(pieces[0].monomials):  # constants share their exponents whatever their supports
                supports[:, :-1] = 1 + Ragged.of([piece.support for piece in pieces]).items.reshape(len(pieces), -1)
            rows.append(np.repeat(owners, len(places)))
            values.append(_rounded([piece.coefficients for piece in pieces]))
            factors.append(np.sort(supports[:, places], axis=2)[:, :, ::-1].reshape(-1, degree))
        used = np.concatenate(values) != 0
        self.factors, columns = distinct_rows(np.concatenate(factors)[used])
        entries = (np.concatenate(values)[used], (np.concatenate(rows)[used], columns))
        self.coefficients = sp.csr_array(entries, shape=(len(polynomials), len(self.factors)))

    def __call__(self, x: Floats) -> Floats:
        return self.coefficients @ np.concatenate([[1.0], x])[self.factors].prod(axis=1)


class Evaluator:
    """Row 0 of `polynomials` is the objective; constraint k has the rows from `starts[k]`. None is implied."""

    def __init__(self, problem: Problem) -> None:
        self.constraints = [c for c in problem.constraints if c.role is not Role.IMPLIED]
        self._rows = [Polynomial.sum(problem.objective), *(p for c in self.constraints for p in c.polynomials)]
        self.polynomials = PolynomialMap(self._rows)
        self.starts = np.cumsum([1, *(len(c.polynomials) for c in self.constraints)])[:-1]
        self.kinds = np.array([c.kind for c in self.constraints], dtype=str)
        self._anchors = list(problem.anchors)

    def _values(self, x: Floats) -> Floats:
        """Where the terms are so large that their rounding could hide a breach, they are summed exactly."""
        polynomials = self.polynomials
        monomials = np.concatenate([[1.0], x])[polynomials.factors].prod(axis=1)
        values, sizes = polynomials.coefficients @ monomials, abs(polynomials.coefficients) @ abs(monomials)
        doubtful = np.isfinite(sizes) & (sizes > LARGE_TERMS * np.maximum(1e-6 * abs(values), 1.0))
        for row in np.flatnonzero(doubtful).tolist():
            terms = self._rows[row].terms.items()
            values[row] = sum(value * math.prod(exact(float(x[v])) for v in monomial) for monomial, value in terms)
        return values

    def cost(self, x: Floats) -> float:
        return float(self._values(x)[0])

    def slacks(self, x: Floats) -> Floats:
        """By how much each constraint holds; negative if it is broken."""
        values = self._values(x)
        if not self.constraints:
            return np.zeros(0)
        slacks = np.multiply.reduceat(values, self.starts)
        zero, norm = self.kinds == Kind.ZERO, self.kinds == Kind.NORM
        slacks[zero] = -np.maximum.reduceat(abs(values), self.starts)[zero]
        first = self.starts[norm]
        slacks[norm] = values[first] - np.hypot(values[first + 1], values[first + 2])
        return slacks

    def violation(self, x: Floats) -> float:
        """The worst breach of a constraint; infinite for a point that is not finite."""
        with np.errstate(all="ignore"):
            worst = np.concatenate([[0.0], -self.slacks(x), abs(x[self._anchors])]).max()
            return float(worst) if np.isfinite([worst, self.cost(x)]).all() else np.inf
