"""Bounds on single variables that follow from polynomial constraints."""

from __future__ import annotations

import math
from collections.abc import Sequence

import sympy
from sympy.polys.domains import QQ

from lasserre_opf.polynomials.polynomial import Monomial, Polynomial
from lasserre_opf.polynomials.problem import Constraint, Kind

WIDENING = 1e-9
"""Derived bounds are widened by this share, which is far more than their rounding error."""
SWEEPS = 3
"""How often each constraint is read, since one variable's bounds may give another's."""


def intervals(constraints: Sequence[Constraint], size: int) -> list[tuple[float, float]]:
    """For each of `size` variables, with infinite ends where none is found. Each constraint has one polynomial."""
    sides = []
    for constraint in constraints:
        (polynomial,) = constraint.polynomials
        sides += [polynomial, -polynomial] if constraint.kind is Kind.ZERO else [polynomial]
    low, high = [-math.inf] * size, [math.inf] * size
    for side in sides:
        if len(side.variables) == 1 and len(side.terms) > 1 and max(map(len, side.terms)) > 1:
            _between_roots(side, low, high)
    for _ in range(SWEEPS):
        for side in sides:
            _tighten(side, low, high)
    return list(zip(low, high, strict=True))


def _between_roots(polynomial: Polynomial, low: list[float], high: list[float]) -> None:
    """A polynomial in one variable that falls towards an infinity is negative beyond its last root on that side."""
    (v,), degree = polynomial.variables, max(map(len, polynomial.terms))
    coefficients = [QQ.to_sympy(polynomial.terms.get((v,) * k, QQ.zero)) for k in range(degree, -1, -1)]
    roots = sympy.Poly(coefficients, sympy.Dummy()).intervals(eps=sympy.Rational(1, 1024))
    ends = [float(end) for interval, _ in roots for end in interval] or [0.0]
    if coefficients[0] < 0:
        high[v] = min(high[v], math.nextafter(max(ends), math.inf))
    if coefficients[0] * (-1) ** degree < 0:
        low[v] = max(low[v], math.nextafter(min(ends), -math.inf))


def _tighten(polynomial: Polynomial, low: list[float], high: list[float]) -> None:
    """Tighten each variable's interval by polynomial ≥ 0, read as a·x^k + b·x + (the rest, at its greatest) ≥ 0."""
    terms = {monomial: float(value) for monomial, value in polynomial.terms.items()}
    for v in polynomial.variables:
        even = [m for m, value in terms.items() if m and set(m) == {v} and len(m) % 2 == 0 and value < 0]
        top = max(even, key=len, default=None)
        slope = terms.get((v,), 0.0)
        parts = [_greatest(m, value, terms, low, high, v) for m, value in terms.items() if m not in (top, (v,))]
        rest = sum(parts) + WIDENING * sum(map(abs, parts))
        if not math.isfinite(rest):
            continue
        if top is None:
            if slope > 0:
                low[v] = max(low[v], -rest / slope)
            elif slope < 0:
                high[v] = min(high[v], -rest / slope)
            continue
        a, k, rest = -terms[top], len(top), max(rest, 0.0)
        if k == 2:
            reach = (abs(slope) + math.sqrt(slope**2 + 4 * a * rest)) / (2 * a)
        else:
            reach = (rest / a) ** (1 / k) + (abs(slope) / a) ** (1 / (k - 1))
        low[v], high[v] = max(low[v], -reach * (1 + WIDENING)), min(high[v], reach * (1 + WIDENING))


def _greatest(
    monomial: Monomial, value: float, terms: dict[Monomial, float], low: list[float], high: list[float], skip: int
) -> float:
    """An upper bound on one term. A linear term is taken with its variable's negative square, if it has one."""
    if len(monomial) == 1:
        (v,) = monomial
        square = terms.get((v, v), 0.0) if v != skip else 0.0
        return min(value * (high[v] if value > 0 else low[v]), value**2 / (-4 * square) if square < 0 else math.inf)
    if monomial and value < 0 and all(monomial.count(v) % 2 == 0 for v in monomial):
        return 0.0
    return abs(value) * math.prod(max(abs(low[v]), abs(high[v])) for v in monomial) if monomial else value
