"""Version 1's letters, and polynomials spelt in them exactly.

Letter i + 1 is variable i, and 0 pads a monomial to a fixed length. Under phase symmetry the two letters of a phasor
are V and conj(V) instead of its real and imaginary parts. A monomial's *charge* is the sum over its letters; only
moments of charge zero survive averaging over the symmetry, and every matrix splits into one block per charge.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.polynomial import Monomial, Polynomial, Rational, exact
from lasserre_opf.polynomials.problem import Constraint, Kind, Problem, Role

Spelling = dict[Monomial, tuple[Rational, Rational]]
"""A polynomial in letters: the exact real and imaginary part of each coefficient."""

_ZERO, _HALF, _ONE = exact(0.0), exact(0.5), exact(1.0)


def multiply(left: Spelling, right: Spelling) -> Spelling:
    product: Spelling = {}
    for first, (a, b) in left.items():
        for second, (c, d) in right.items():
            word = tuple(sorted(first + second))
            re, im = product.get(word, (_ZERO, _ZERO))
            product[word] = (re + a * c - b * d, im + a * d + b * c)
    return {word: value for word, value in product.items() if any(value)}


def combine(parts: Iterable[tuple[Rational, Spelling]]) -> Spelling:
    """A sum with real factors."""
    total: Spelling = {}
    for factor, part in parts:
        for word, (a, b) in part.items():
            re, im = total.get(word, (_ZERO, _ZERO))
            total[word] = (re + factor * a, im + factor * b)
    return {word: value for word, value in total.items() if any(value)}


class Alphabet:
    """The letters of one problem under one symmetry. Arrays are indexed by letter."""

    def __init__(self, problem: Problem, symmetry: Symmetry) -> None:
        self.symmetry = symmetry
        self.absent = frozenset(() if symmetry is Symmetry.PHASE else problem.anchors)
        self.conjugates = np.arange(1 + len(problem.variables), dtype=np.int32)
        self.charges = np.zeros(1 + len(problem.variables), dtype=np.int64)
        self._variables: dict[int, Spelling] = {}
        self._word = lru_cache(maxsize=4096)(self._spell_monomial)
        if symmetry is Symmetry.SIGN:
            self.charges[[v + 1 for pair in problem.phasors for v in pair] or slice(1, None)] = 1
        elif symmetry is Symmetry.PHASE:
            for re, im in problem.phasors:
                self.charges[[re + 1, im + 1]] = 1, -1
                self.conjugates[[re + 1, im + 1]] = im + 1, re + 1
                self._variables[re] = {(re + 1,): (_HALF, _ZERO), (im + 1,): (_HALF, _ZERO)}
                self._variables[im] = {(re + 1,): (_ZERO, -_HALF), (im + 1,): (_ZERO, _HALF)}
        self._charges: list[int] = self.charges.tolist()

    def charge(self, word: Monomial) -> int:
        total = sum([self._charges[letter] for letter in word])
        return total % 2 if self.symmetry is Symmetry.SIGN else total

    def spell(self, polynomial: Polynomial) -> Spelling:
        return combine((value, self._word(monomial)) for monomial, value in polynomial.terms.items())

    def spell_sum(self, polynomials: Iterable[Polynomial]) -> Spelling:
        return combine((_ONE, self.spell(p)) for p in polynomials)

    def _spell_monomial(self, monomial: Monomial) -> Spelling:
        if not self.absent.isdisjoint(monomial):
            return {}
        spelling = {tuple(v + 1 for v in monomial if v not in self._variables): (_ONE, _ZERO)}
        for v in monomial:
            if v in self._variables:
                spelling = multiply(spelling, self._variables[v])
        return spelling

    def inequality(self, constraint: Constraint) -> Spelling:
        """The constraint as one polynomial ≥ 0."""
        parts = [self.spell(p) for p in constraint.polynomials]
        if constraint.kind is Kind.NORM:
            return combine((sign, multiply(part, part)) for sign, part in zip((1, -1, -1), parts, strict=True))
        product = parts[0]
        for part in parts[1:]:
            product = multiply(product, part)
        return product

    def cone(self, constraint: Constraint) -> list[Spelling]:
        """A norm constraint as the upper triangle of [[r + p, q], [q, r - p]] ⪰ 0, its Schur complement form."""
        r, p, q = (self.spell(part) for part in constraint.polynomials)
        return [combine([(1, r), (1, p)]), q, combine([(1, r), (-1, p)])]

    def equations(self, constraint: Constraint) -> list[tuple[int, Spelling]]:
        """An equation's parts of each charge ≥ 0. On a symmetric set each part vanishes by itself.

        Under phase symmetry the imaginary part of a charged complex equation repeats the real part, and is left out.
        """
        parts: list[tuple[int, Spelling]] = []
        for polynomial in constraint.polynomials:
            by_charge: dict[int, Spelling] = {}
            for word, value in self.spell(polynomial).items():
                by_charge.setdefault(self.charge(word), {})[word] = value
            parts += [(charge, part) for charge, part in sorted(by_charge.items()) if charge >= 0]
            if self.symmetry is Symmetry.PHASE and 0 not in by_charge:
                break
        return parts

    def breaker(self, problem: Problem) -> str | None:
        """The name of something in the problem that lacks the symmetry, or None."""
        if self.symmetry is Symmetry.PHASE and not problem.phasors:
            return "a problem without phasors"
        if any(self.charge(word) for word in self.spell_sum(problem.objective)):
            return "the objective"
        for constraint in problem.constraints:
            if constraint.role is Role.IMPLIED:
                continue
            charges = {abs(self.charge(word)) for p in constraint.polynomials for word in self.spell(p)}
            # h = 0 is symmetric if h only changes sign, or is a complex equation that only turns.
            whole = self.symmetry is Symmetry.SIGN or len(constraint.polynomials) == 2
            if any(charges) and not (constraint.kind is Kind.ZERO and whole and len(charges) == 1):
                return constraint.name
        return None
