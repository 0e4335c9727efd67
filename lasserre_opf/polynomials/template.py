"""Derive a formula once in SymPy, with symbols for its parameters, and fill it in for many sets of values."""

from __future__ import annotations

import functools
import operator
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from lasserre_opf.polynomials.polynomial import Exponents, Monomial, Polynomial, Rational, exact

Formula = Callable[..., Sequence[Polynomial]]
"""From variables, and then parameters, to some polynomials in both."""

_Coefficient = tuple[tuple[Monomial, Rational], ...]
"""A polynomial in the parameters."""
_Derived = tuple[Exponents, list[_Coefficient]]
_Preparation = Callable[[Any], Sequence[float | Rational]]


@functools.cache
def _derived(formula: Formula, variables: int, parameters: int) -> list[_Derived]:
    results = []
    for polynomial in formula(*Polynomial.generators(range(variables + parameters)).values()):
        terms = defaultdict(list)
        for monomial, value in polynomial.terms.items():
            powers = tuple(monomial.count(v) for v in range(variables))
            terms[powers].append((tuple(v - variables for v in monomial if v >= variables), value))
        results.append((tuple(terms), [tuple(coefficient) for coefficient in terms.values()]))
    return results


def instantiate(
    formula: Formula, supports: Sequence[tuple[int, ...]], parameters: Sequence[Sequence[float | Rational]]
) -> list[tuple[Polynomial, ...]]:
    """The formula's polynomials, exactly, for the variables `supports[k]` and the values `parameters[k]`."""
    if not supports:
        return []
    derived = _derived(formula, len(supports[0]), len(parameters[0]))
    coefficients = _coefficients(derived, list(map(tuple, parameters)), tuple)
    results = [
        [Polynomial(support, exponents, own) for support, own in zip(supports, values, strict=True)]
        for (exponents, _), values in zip(derived, coefficients, strict=True)
    ]
    return _by_support(supports, results)


def instantiate_later(
    formula: Formula, supports: Sequence[tuple[int, ...]], data: Sequence[Hashable], parameters_of: _Preparation
) -> list[tuple[Polynomial, ...]]:
    """The same with the values `parameters_of(data[k])`, for polynomials of which only a few may ever be used.

    Their coefficients are worked out by `fill_in`, or else all together when one of them is read.
    """
    if not supports:
        return []
    derived = _derived(formula, len(supports[0]), len(parameters_of(data[0])))
    results = []
    for part in derived:
        family = _Family(part, parameters_of, data)
        results.append([_Deferred(support, family, number) for number, support in enumerate(supports)])
    return _by_support(supports, results)


def fill_in(polynomials: Iterable[Polynomial]) -> None:
    """Work out the coefficients of just these, as far as they come from `instantiate_later`."""
    wanted: defaultdict[_Family, list[int]] = defaultdict(list)
    for polynomial in polynomials:
        if isinstance(polynomial, _Deferred):
            wanted[polynomial.family].append(polynomial.number)
    for family, numbers in wanted.items():
        family.fill_in(numbers)


class _Family:
    """One polynomial of a formula for many sets of data. `known` has the coefficients so far, by the set's number."""

    def __init__(self, derived: _Derived, parameters_of: _Preparation, data: Sequence[Hashable]) -> None:
        self.derived, self.parameters_of, self.data = derived, parameters_of, data
        self.known: dict[int, tuple[Rational, ...]] = {}

    def fill_in(self, numbers: Iterable[int]) -> None:
        if new := [number for number in numbers if number not in self.known]:
            (values,) = _coefficients([self.derived], [self.data[number] for number in new], self.parameters_of)
            self.known.update(zip(new, values, strict=True))


class _Deferred(Polynomial):
    def __init__(self, support: tuple[int, ...], family: _Family, number: int) -> None:
        self.support, self.exponents, self.family, self.number = support, family.derived[0], family, number

    @property
    def coefficients(self) -> Sequence[Rational]:  # type: ignore[override]
        if self.number not in self.family.known:
            self.family.fill_in(range(len(self.family.data)))
        return self.family.known[self.number]


def _coefficients(
    derived: Sequence[_Derived], data: Sequence[Hashable], parameters_of: _Preparation
) -> list[list[tuple[Rational, ...]]]:
    """By polynomial and by set of data. Equal sets, such as the limits of most buses, share their coefficients."""
    distinct: dict[Hashable, int] = {}
    numbers = [distinct.setdefault(own, len(distinct)) for own in data]
    by_parameter = zip(*map(parameters_of, distinct), strict=True)
    columns = [np.fromiter(map(exact, column), object, len(distinct)) for column in by_parameter]
    powers: dict[Monomial, Any] = {(): np.ones(len(distinct), dtype=object)}
    powers |= {(number,): column for number, column in enumerate(columns)}

    @functools.cache
    def evaluated(coefficient: _Coefficient) -> list[Rational]:
        terms = []
        for monomial, value in coefficient:
            for length in range(2, len(monomial) + 1):
                if monomial[:length] not in powers:
                    powers[monomial[:length]] = powers[monomial[: length - 1]] * columns[monomial[length - 1]]
            terms.append(powers[monomial] if monomial and value == 1 else powers[monomial] * value)
        return functools.reduce(operator.add, terms).tolist()

    tables = [list(zip(*map(evaluated, coefficients), strict=True)) for _, coefficients in derived]
    return [[table[number] for number in numbers] for table in tables]


def _by_support(
    supports: Sequence[tuple[int, ...]], polynomials: Sequence[Sequence[Polynomial]]
) -> list[tuple[Polynomial, ...]]:
    return [
        own if len(set(support)) == len(support) else tuple(map(_merged, own))
        for support, own in zip(supports, zip(*polynomials, strict=True), strict=True)
    ]


def _merged(polynomial: Polynomial) -> Polynomial:
    """For a support that names a variable twice."""
    terms: defaultdict[Monomial, Rational] = defaultdict(int)
    for monomial, value in zip(polynomial.monomials, polynomial.coefficients, strict=True):
        terms[tuple(sorted(polynomial.support[i] for i in monomial))] += value
    return Polynomial.from_terms({monomial: value for monomial, value in terms.items() if value})
