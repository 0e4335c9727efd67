"""Problems from users' SymPy expressions."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import sympy
from sympy.polys.domains import QQ

from lasserre_opf.errors import InputError
from lasserre_opf.polynomials.polynomial import Monomial, Polynomial, Rational, exact
from lasserre_opf.polynomials.problem import Constraint, Kind, Problem, Variable

WIDENING = 1e-9
"""Derived bounds are widened by this share, which is far more than their rounding error."""


def to_polynomial(expression: sympy.Expr | float, symbols: Sequence[sympy.Symbol], name: str) -> Polynomial:
    """Rational and float coefficients are kept exactly; others, such as √2, are rounded to a double."""
    try:
        parsed = sympy.sympify(expression, strict=True)
    except sympy.SympifyError:
        parsed = None
    if not isinstance(parsed, sympy.Expr):
        raise InputError(f"{name} must be a SymPy expression, not {type(expression).__name__}")
    places = {symbol: index for index, symbol in enumerate(symbols)}
    if unknown := sorted(map(str, parsed.free_symbols - places.keys())):
        raise InputError(f"{name} has {', '.join(unknown)}, which is not a variable of the problem")
    used = sorted(parsed.free_symbols, key=places.__getitem__)
    try:
        parsed = parsed.xreplace({number: sympy.Rational(number) for number in parsed.atoms(sympy.Float)})
        pairs = sympy.Poly(parsed, *used).terms() if used else [((), parsed)]
        terms: dict[Monomial, Rational] = {
            tuple(places[s] for s, power in zip(used, powers, strict=True) for _ in range(power)): (
                QQ.from_sympy(value) if value.is_Rational else exact(float(value))
            )
            for powers, value in pairs
        }
    except (sympy.PolynomialError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} is not a polynomial with finite real coefficients: {expression}") from error
    return Polynomial.from_terms(terms)


def to_constraint(relation: sympy.Basic, symbols: Sequence[sympy.Symbol], name: str) -> Constraint:
    """The constraint is scaled to a largest coefficient of about 1, which gives the feasibility tolerance a meaning."""
    if isinstance(relation, sympy.Equality):
        kind, expression = Kind.ZERO, relation.lhs - relation.rhs
    elif isinstance(relation, sympy.GreaterThan | sympy.LessThan):
        kind, expression = Kind.NONNEGATIVE, relation.gts - relation.lts
    elif relation is sympy.true or relation is sympy.false:
        kind, expression = Kind.NONNEGATIVE, sympy.Integer(1 if relation else -1)
    else:
        raise InputError(f"{name} must be a >= b, a <= b or sympy.Eq(a, b), not {relation}")
    polynomial = to_polynomial(expression, symbols, name)
    largest = max((abs(float(value)) for monomial, value in polynomial.terms.items() if monomial), default=1.0)
    return Constraint(name, kind, (polynomial * 2.0 ** -round(math.log2(largest)),))


def to_problem(
    objective: sympy.Expr, relations: Iterable[sympy.Basic], symbols: Sequence[sympy.Symbol], radius: float
) -> Problem:
    """A variable that no constraint is seen to bound is assumed to lie within ±`radius`."""
    constraints = tuple(to_constraint(r, symbols, f"constraint {k}") for k, r in enumerate(relations, 1))
    low, high = [-math.inf] * len(symbols), [math.inf] * len(symbols)
    for _ in range(3):
        for constraint in constraints:
            (polynomial,) = constraint.polynomials
            for side in (polynomial, -polynomial) if constraint.kind is Kind.ZERO else (polynomial,):
                _tighten(side, low, high)
    radii = [max(abs(a), abs(b)) for a, b in zip(low, high, strict=True)]
    loose = [str(symbol) for symbol, bound in zip(symbols, radii, strict=True) if math.isinf(bound)]
    return Problem(
        tuple(
            Variable(str(symbol), radius) if math.isinf(bound) else Variable(str(symbol), bound, bound or 1.0)
            for symbol, bound in zip(symbols, radii, strict=True)
        ),
        (to_polynomial(objective, symbols, "the objective"),),
        constraints,
        assumptions=(f"{', '.join(loose)} within +-{radius:g}, since no bound was found",) if loose else (),
    )


def _tighten(polynomial: Polynomial, low: list[float], high: list[float]) -> None:
    """Narrow each variable's interval by polynomial ≥ 0, read as a·x^k + b·x + (the rest, at its greatest) ≥ 0."""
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
