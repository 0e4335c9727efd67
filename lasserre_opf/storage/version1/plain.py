"""Polynomials in the plain coordinates of version 1, exactly.

Coordinate i + 1 is variable i, and 0 pads a monomial to a fixed length. Under phase symmetry the two coordinates of a
phasor are V and conj(V) instead of its real and imaginary parts.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.polynomial import Monomial, Polynomial, Rational, exact
from lasserre_opf.polynomials.problem import Constraint, Kind, Problem, Role

ExactPolynomial = dict[Monomial, tuple[Rational, Rational]]
"""A polynomial in coordinates: the exact real and imaginary part of each coefficient."""

_ZERO, _HALF, _ONE = exact(0.0), exact(0.5), exact(1.0)


def multiply(left: ExactPolynomial, right: ExactPolynomial) -> ExactPolynomial:
    product: ExactPolynomial = {}
    for first, (a, b) in left.items():
        for second, (c, d) in right.items():
            monomial = tuple(sorted(first + second))
            re, im = product.get(monomial, (_ZERO, _ZERO))
            product[monomial] = (re + a * c - b * d, im + a * d + b * c)
    return {monomial: value for monomial, value in product.items() if any(value)}


def combine(parts: Iterable[tuple[Rational, ExactPolynomial]]) -> ExactPolynomial:
    """A sum with real factors."""
    total: ExactPolynomial = {}
    for factor, part in parts:
        for monomial, (a, b) in part.items():
            re, im = total.get(monomial, (_ZERO, _ZERO))
            total[monomial] = (re + factor * a, im + factor * b)
    return {monomial: value for monomial, value in total.items() if any(value)}


class PlainCoordinates:
    """The coordinates of one problem under one symmetry. Arrays are indexed by coordinate."""

    def __init__(self, problem: Problem, symmetry: Symmetry) -> None:
        self.symmetry = symmetry
        self.absent = frozenset(() if symmetry is Symmetry.PHASE else problem.anchors)
        self.conjugates = np.arange(1 + len(problem.variables), dtype=np.int32)
        self.classes = np.zeros(1 + len(problem.variables), dtype=np.int64)
        self._variables: dict[int, ExactPolynomial] = {}
        self._monomial = lru_cache(maxsize=4096)(self._express_monomial)
        if symmetry is Symmetry.SIGN:
            self.classes[[v + 1 for pair in problem.phasors for v in pair] or slice(1, None)] = 1
        elif symmetry is Symmetry.PHASE:
            for re, im in problem.phasors:
                self.classes[[re + 1, im + 1]] = 1, -1
                self.conjugates[[re + 1, im + 1]] = im + 1, re + 1
                self._variables[re] = {(re + 1,): (_HALF, _ZERO), (im + 1,): (_HALF, _ZERO)}
                self._variables[im] = {(re + 1,): (_ZERO, -_HALF), (im + 1,): (_ZERO, _HALF)}
        self._classes: list[int] = self.classes.tolist()

    def symmetry_class(self, monomial: Monomial) -> int:
        total = sum([self._classes[coordinate] for coordinate in monomial])
        return total % 2 if self.symmetry is Symmetry.SIGN else total

    def express(self, polynomial: Polynomial) -> ExactPolynomial:
        return combine((value, self._monomial(monomial)) for monomial, value in polynomial.terms.items())

    def express_sum(self, polynomials: Iterable[Polynomial]) -> ExactPolynomial:
        return combine((_ONE, self.express(p)) for p in polynomials)

    def _express_monomial(self, monomial: Monomial) -> ExactPolynomial:
        if not self.absent.isdisjoint(monomial):
            return {}
        expressing = {tuple(v + 1 for v in monomial if v not in self._variables): (_ONE, _ZERO)}
        for v in monomial:
            if v in self._variables:
                expressing = multiply(expressing, self._variables[v])
        return expressing

    def inequality(self, constraint: Constraint) -> ExactPolynomial:
        """The constraint as one polynomial ≥ 0."""
        parts = [self.express(p) for p in constraint.polynomials]
        if constraint.kind is Kind.NORM:
            return combine((sign, multiply(part, part)) for sign, part in zip((1, -1, -1), parts, strict=True))
        product = parts[0]
        for part in parts[1:]:
            product = multiply(product, part)
        return product

    def cone(self, constraint: Constraint) -> list[ExactPolynomial]:
        """A norm constraint as the upper triangle of [[r + p, q], [q, r - p]] ⪰ 0, its Schur complement form."""
        r, p, q = (self.express(part) for part in constraint.polynomials)
        return [combine([(1, r), (1, p)]), q, combine([(1, r), (-1, p)])]

    def equations(self, constraint: Constraint) -> list[tuple[int, ExactPolynomial]]:
        """An equation's parts of each symmetry class ≥ 0. On a symmetric set each part vanishes by itself.

        Under phase symmetry the imaginary part of a charged complex equation repeats the real part, and is left out.
        """
        parts: list[tuple[int, ExactPolynomial]] = []
        for polynomial in constraint.polynomials:
            by_class: dict[int, ExactPolynomial] = {}
            for monomial, value in self.express(polynomial).items():
                by_class.setdefault(self.symmetry_class(monomial), {})[monomial] = value
            parts += [
                (symmetry_class, part) for symmetry_class, part in sorted(by_class.items()) if symmetry_class >= 0
            ]
            if self.symmetry is Symmetry.PHASE and 0 not in by_class:
                break
        return parts

    def breaker(self, problem: Problem) -> str | None:
        """The name of something in the problem that lacks the symmetry, or None."""
        if self.symmetry is Symmetry.PHASE and not problem.phasors:
            return "a problem without phasors"
        if any(self.symmetry_class(monomial) for monomial in self.express_sum(problem.objective)):
            return "the objective"
        for constraint in problem.constraints:
            if constraint.role is Role.IMPLIED:
                continue
            classes = {
                abs(self.symmetry_class(monomial)) for p in constraint.polynomials for monomial in self.express(p)
            }
            # h = 0 is symmetric if h only changes sign, or is a complex equation that only turns.
            whole = self.symmetry is Symmetry.SIGN or len(constraint.polynomials) == 2
            if any(classes) and not (constraint.kind is Kind.ZERO and whole and len(classes) == 1):
                return constraint.name
        return None
