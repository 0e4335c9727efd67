"""Polynomials with exact rational coefficients, each in a SymPy ring on just the variables that it uses."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import sympy
from sympy.polys.domains import QQ
from sympy.polys.rings import PolyElement, PolyRing

Monomial = tuple[int, ...]
"""Variable indices in rising order, each repeated as often as its exponent."""

Rational = Any
"""An element of SymPy's QQ, whose class depends on the arithmetic library installed."""


def exact(number: float | Rational) -> Rational:
    """The rational number that equals `number`, with no rounding."""
    return QQ(*number.as_integer_ratio()) if isinstance(number, float) else QQ.convert(number)


@cache
def _ring(size: int) -> PolyRing:
    return PolyRing([f"x{i}" for i in range(max(size, 1))], QQ)


class Polynomial:
    """`element` is a polynomial whose i-th generator stands for the problem's variable `support[i]`."""

    def __init__(self, support: tuple[int, ...], element: PolyElement) -> None:
        self.support = support
        self.element = element

    @staticmethod
    def generators(variables: Iterable[int]) -> dict[int, Polynomial]:
        """The given variables in one shared ring, where arithmetic needs no conversion."""
        support = tuple(sorted(set(variables)))
        return {v: Polynomial(support, x) for v, x in zip(support, _ring(len(support)).gens, strict=False)}

    @staticmethod
    def variable(index: int) -> Polynomial:
        return Polynomial((index,), _ring(1).gens[0])

    @staticmethod
    def constant(value: float | Rational) -> Polynomial:
        return Polynomial((), _ring(0).ground_new(exact(value)))

    @staticmethod
    def from_terms(terms: Mapping[Monomial, Rational]) -> Polynomial:
        support = tuple(sorted({v for monomial in terms for v in monomial}))
        ring = _ring(len(support))
        place = {v: i for i, v in enumerate(support)}
        element = ring.zero
        for monomial, coefficient in terms.items():
            if coefficient:
                exponents = [0] * ring.ngens
                for v in monomial:
                    exponents[place[v]] += 1
                element[tuple(exponents)] = coefficient
        return Polynomial(support, element)

    @staticmethod
    def sum(parts: Iterable[Polynomial]) -> Polynomial:
        return Polynomial.from_terms(collect(parts))

    @cached_property
    def terms(self) -> dict[Monomial, Rational]:
        return {
            tuple([v for v, power in zip(self.support, exponents, strict=False) if power for _ in range(power)]): value
            for exponents, value in self.element.items()
        }

    @cached_property
    def variables(self) -> frozenset[int]:
        """The variables that really occur."""
        return frozenset(v for monomial in self.terms for v in monomial)

    def substitute(self, values: Mapping[int, Polynomial]) -> Polynomial:
        if self.variables.isdisjoint(values):
            return self
        parts = []
        for monomial, coefficient in self.terms.items():
            part = Polynomial.from_terms({tuple(v for v in monomial if v not in values): coefficient})
            for v in monomial:
                if v in values:
                    part *= values[v]
            parts.append(part)
        return Polynomial.sum(parts)

    def as_expr(self, symbols: Sequence[sympy.Symbol]) -> sympy.Expr:
        """An exact SymPy expression, in which variable i is `symbols[i]`."""
        return sympy.Add(*(QQ.to_sympy(c) * sympy.Mul(*(symbols[v] for v in m)) for m, c in self.terms.items()))

    def _lift(self, support: tuple[int, ...]) -> PolyElement:
        if support == self.support:
            return self.element
        places = [support.index(v) for v in self.support]
        element = _ring(len(support)).zero
        for exponents, value in self.element.items():
            wide = [0] * len(support)
            for place, power in zip(places, exponents, strict=False):
                wide[place] = power
            element[tuple(wide)] = value
        return element

    def _align(self, other: Polynomial | float) -> tuple[tuple[int, ...], PolyElement, Any]:
        if not isinstance(other, Polynomial):
            return self.support, self.element, exact(other)
        support = self.support if self.support == other.support else tuple(sorted({*self.support, *other.support}))
        return support, self._lift(support), other._lift(support)

    def __add__(self, other: Polynomial | float) -> Polynomial:
        support, left, right = self._align(other)
        return Polynomial(support, left + right)

    def __sub__(self, other: Polynomial | float) -> Polynomial:
        support, left, right = self._align(other)
        return Polynomial(support, left - right)

    def __mul__(self, other: Polynomial | float) -> Polynomial:
        support, left, right = self._align(other)
        return Polynomial(support, left * right if isinstance(other, Polynomial) else left.mul_ground(right))

    def __rsub__(self, other: float) -> Polynomial:
        return -self + other

    def __neg__(self) -> Polynomial:
        return Polynomial(self.support, -self.element)

    def __pow__(self, power: int) -> Polynomial:
        return Polynomial(self.support, self.element**power)

    __radd__ = __add__
    __rmul__ = __mul__


def collect(parts: Iterable[Polynomial]) -> dict[Monomial, Rational]:
    """The terms of a sum, without building a ring on all its variables."""
    terms: dict[Monomial, Rational] = {}
    for part in parts:
        for monomial, value in part.terms.items():
            terms[monomial] = terms.get(monomial, 0) + value
    return {monomial: value for monomial, value in terms.items() if value}
