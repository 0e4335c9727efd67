"""Derive a formula once in SymPy, with symbols for its parameters, and fill it in for many sets of values."""

from __future__ import annotations

import functools
import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lasserre_opf.polynomials.polynomial import Exponents, Monomial, Polynomial, Rational, exact

Formula = Callable[..., Sequence[Polynomial]]
"""From variables, and then parameters, to some polynomials in both."""

_Coefficient = tuple[tuple[Monomial, Rational], ...]
"""A polynomial in the parameters."""


@functools.cache
def _derived(formula: Formula, variables: int, parameters: int) -> list[tuple[Exponents, list[_Coefficient]]]:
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
    columns = [np.array(list(map(exact, column)), dtype=object) for column in zip(*parameters, strict=True)]

    @functools.cache
    def power(monomial: Monomial) -> Any:
        return columns[monomial[0]] if len(monomial) == 1 else power(monomial[:-1]) * columns[monomial[-1]]

    @functools.cache
    def evaluated(coefficient: _Coefficient) -> list[Rational]:
        ones = np.ones(len(supports), dtype=object)
        parts = (power(m) if value == 1 and m else (power(m) if m else ones) * value for m, value in coefficient)
        return functools.reduce(operator.add, parts).tolist()

    results = []
    for exponents, coefficients in _derived(formula, len(supports[0]), len(columns)):
        values = zip(*map(evaluated, coefficients), strict=True)
        results.append([Polynomial(support, exponents, own) for support, own in zip(supports, values, strict=True)])
    return [
        own if len(set(support)) == len(support) else tuple(map(_merged, own))
        for support, own in zip(supports, zip(*results, strict=True), strict=True)
    ]


def _merged(polynomial: Polynomial) -> Polynomial:
    """For a support that names a variable twice."""
    terms: defaultdict[Monomial, Rational] = defaultdict(int)
    for monomial, value in zip(polynomial.monomials, polynomial.coefficients, strict=True):
        terms[tuple(sorted(polynomial.support[i] for i in monomial))] += value
    return Polynomial.from_terms({monomial: value for monomial, value in terms.items() if value})
