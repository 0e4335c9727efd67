"""The objective and constraints of a problem at a point, straight from its polynomials."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse as sp

from lasserre_opf.polynomials.polynomial import Monomial, Rational, collect
from lasserre_opf.polynomials.problem import Kind, Problem, Role
from lasserre_opf.sdp.problem import Floats

FEASIBILITY_TOLERANCE = 1e-7
"""How far a checked point may break a constraint, in the constraint's units: p.u. in a power system."""


class PolynomialMap:
    """Polynomials as `coefficients` @ monomials, where row k of `factors` indexes [1, *x] to give monomial k."""

    def __init__(self, polynomials: Sequence[Mapping[Monomial, Rational]]) -> None:
        places: dict[Monomial, int] = {}
        columns = [places.setdefault(monomial, len(places)) for terms in polynomials for monomial in terms]
        values = [float(value) for terms in polynomials for value in terms.values()]
        starts = np.cumsum([0, *map(len, polynomials)])
        self.coefficients = sp.csr_array((values, columns, starts), shape=(len(polynomials), len(places)), dtype=float)
        degree = max(1, max(map(len, places), default=0))
        padded = [(*monomial, *(-1,) * (degree - len(monomial))) for monomial in places]
        self.factors = np.array(padded, dtype=np.int64).reshape(-1, degree) + 1

    def __call__(self, x: Floats) -> Floats:
        return self.coefficients @ np.concatenate([[1.0], x])[self.factors].prod(axis=1)


class Evaluator:
    """Row 0 of `polynomials` is the objective; constraint k has the rows from `starts[k]`. None is implied."""

    def __init__(self, problem: Problem) -> None:
        self.constraints = [c for c in problem.constraints if c.role is not Role.IMPLIED]
        self.polynomials = PolynomialMap(
            [collect(problem.objective), *(p.terms for c in self.constraints for p in c.polynomials)]
        )
        self.starts = np.cumsum([1, *(len(c.polynomials) for c in self.constraints)])[:-1]
        self.kinds = np.array([c.kind for c in self.constraints], dtype=str)
        self._anchors = list(problem.anchors)

    def cost(self, x: Floats) -> float:
        return float(self.polynomials(x)[0])

    def margins(self, x: Floats) -> Floats:
        """By how much each constraint holds; negative if it is broken."""
        values = self.polynomials(x)
        if not self.constraints:
            return np.zeros(0)
        margins = np.multiply.reduceat(values, self.starts)
        zero, norm = self.kinds == Kind.ZERO, self.kinds == Kind.NORM
        margins[zero] = -np.maximum.reduceat(abs(values), self.starts)[zero]
        first = self.starts[norm]
        margins[norm] = values[first] - np.hypot(values[first + 1], values[first + 2])
        return margins

    def violation(self, x: Floats) -> float:
        """The worst breach of a constraint; infinite for a point that is not finite."""
        with np.errstate(all="ignore"):
            worst = np.concatenate([[0.0], -self.margins(x), abs(x[self._anchors])]).max()
            return float(worst) if np.isfinite([worst, self.cost(x)]).all() else np.inf
