"""Polynomials with exact rational coefficients, each in a SymPy ring on just the variables that it uses."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, cached_property, lru_cache
from typing import Any

import sympy
from sympy.polys.domains import QQ
from sympy.polys.rings import PolyElement, PolyRing

Monomial = tuple[int, ...]
"""Variable indices in rising order, each repeated as often as its exponent."""

Exponents = tuple[tuple[int, ...], ...]

Rational = Any
"""An element of SymPy's QQ, whose class depends on the arithmetic library installed."""


def exact(number: float | Rational) -> Rational:
    """The rational number that equals `number`, with no rounding."""
    if isinstance(number, float):
        return QQ.dtype(*number.as_integer_ratio())
    return number if isinstance(number, QQ.dtype) else QQ.convert(number)


@cache
def _ring(size: int) -> PolyRing:
    return PolyRing([f"x{i}" for i in range(max(size, 1))], QQ)


@lru_cache(maxsize=4096)
def _places(exponents: Exponents) -> tuple[tuple[Monomial, ...], frozenset[int]]:
    """Each monomial as places in the support, and the places that occur."""
    monomials = tuple(tuple(i for i, power in enumerate(powers) for _ in range(power)) for powers in exponents)
    return monomials, frozenset().union(*monomials)


class Polynomial:
    """Σ coefficients[k]·Π x[support[i]]^exponents[k][i].

    Polynomials of one kind, such as the flows on all branches, share their `exponents`, and are processed together.
    """

    def __init__(self, support: tuple[int, ...], exponents: Exponents, coefficients: Sequence[Rational]) -> None:
        self.support = support
        self.exponents = exponents
        self.coefficients = coefficients

    @staticmethod
    def of(support: tuple[int, ...], element: PolyElement) -> Polynomial:
        """From a polynomial whose i-th generator stands for the variable `support[i]`."""
        return Polynomial(support, tuple(element), tuple(element.values()))

    @staticmethod
    def generators(variables: Iterable[int]) -> dict[int, Polynomial]:
        """The given variables in one shared ring, where arithmetic needs no conversion."""
        support = tuple(sorted(set(variables)))
        return {v: Polynomial.of(support, x) for v, x in zip(support, _ring(len(support)).gens, strict=False)}

    @staticmethod
    def variable(index: int) -> Polynomial:
        return Polynomial((index,), ((1,),), (QQ.one,))

    @staticmethod
    @lru_cache(maxsize=1024, typed=True)
    def constant(value: float | Rational) -> Polynomial:
        return Polynomial((), ((0,),), (exact(value),)) if value else Polynomial((), (), ())

    @staticmethod
    def from_terms(terms: Mapping[Monomial, Rational]) -> Polynomial:
        support = tuple(sorted({v for monomial in terms for v in monomial}))
        kept = {monomial: value for monomial, value in terms.items() if value}
        exponents = tuple(tuple([monomial.count(v) for v in support]) or (0,) for monomial in kept)
        return Polynomial(support, exponents, tuple(map(exact, kept.values())))

    @staticmethod
    def sum(parts: Iterable[Polynomial]) -> Polynomial:
        """The sum remembers its parts, as `pieces`."""
        return _Sum(tuple(piece for part in parts for piece in part.pieces))

    @property
    def pieces(self) -> tuple[Polynomial, ...]:
        """Summands in few variables each. Large terms that cancel, like those of one branch's flow, share a piece."""
        return (self,)

    @property
    def monomials(self) -> tuple[Monomial, ...]:
        """As places in `support`."""
        return _places(self.exponents)[0]

    @cached_property
    def terms(self) -> dict[Monomial, Rational]:
        pairs = zip(self.monomials, self.coefficients, strict=True)
        return {tuple(sorted([self.support[i] for i in monomial])): value for monomial, value in pairs if value}

    @property
    def variables(self) -> frozenset[int]:
        """The variables that occur."""
        places = _places(self.exponents)[1]
        return frozenset(self.support if len(places) == len(self.support) else [self.support[i] for i in places])

    @cached_property
    def element(self) -> PolyElement:
        element = _ring(len(self.support)).zero
        element.update(pair for pair in zip(self.exponents, self.coefficients, strict=True) if pair[1])
        return element

    def substitute(self, values: Mapping[int, Polynomial]) -> Polynomial:
        if not any(v in values for v in self.variables):
            return self
        parts = []
        for monomial, coefficient in self.terms.items():
            part = Polynomial.from_terms({tuple(v for v in monomial if v not in values): coefficient})
            for v in monomial:
                if v in values:
                    part *= values[v]
            parts.append(part)
        return Polynomial.from_terms(collect(parts))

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
        return Polynomial.of(support, left + right)

    def __sub__(self, other: Polynomial | float) -> Polynomial:
        support, left, right = self._align(other)
        return Polynomial.of(support, left - right)

    def __mul__(self, other: Polynomial | float) -> Polynomial:
        support, left, right = self._align(other)
        return Polynomial.of(support, left * right if isinstance(other, Polynomial) else left.mul_ground(right))

    def __rsub__(self, other: float) -> Polynomial:
        return -self + other

    def __neg__(self) -> Polynomial:
        return Polynomial(self.support, self.exponents, [-value for value in self.coefficients])

    def __pow__(self, power: int) -> Polynomial:
        return Polynomial.of(self.support, self.element**power)

    __radd__ = __add__
    __rmul__ = __mul__


class _Sum(Polynomial):
    """Its terms are merged only when they are asked for."""

    def __init__(self, pieces: tuple[Polynomial, ...]) -> None:
        self._pieces = pieces

    def __getattr__(self, name: str) -> Any:
        if name not in ("support", "exponents", "coefficients"):
            raise AttributeError(name)
        vars(self).update(vars(Polynomial.from_terms(collect(self._pieces))))
        return vars(self)[name]

    @property
    def pieces(self) -> tuple[Polynomial, ...]:
        return self._pieces

    @property
    def variables(self) -> frozenset[int]:
        return frozenset().union(*(piece.variables for piece in self._pieces))

    def substitute(self, values: Mapping[int, Polynomial]) -> Polynomial:
        return Polynomial.sum(piece.substitute(values) for piece in self._pieces)

    def __neg__(self) -> Polynomial:
        return Polynomial.sum(-piece for piece in self._pieces)


def collect(parts: Iterable[Polynomial]) -> dict[Monomial, Rational]:
    """The terms of a sum, without building a ring on all its variables."""
    terms: dict[Monomial, Rational] = {}
    for part in parts:
        for monomial, value in part.terms.items():
            terms[monomial] = terms.get(monomial, 0) + value
    return {monomial: value for monomial, value in terms.items() if value}
