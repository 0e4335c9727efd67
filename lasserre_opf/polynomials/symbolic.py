"""Problems from users' SymPy expressions."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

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
    """A variable that no constraint is seen to bound is assumed to lie within ±`radius`, or twice its one bound."""
    constraints = tuple(to_constraint(r, symbols, f"constraint {k}") for k, r in enumerate(relations, 1))
    constraints += tuple(_signs(symbols))
    low, high = [-math.inf] * len(symbols), [math.inf] * len(symbols)
    for sweep in range(3):
        for constraint in constraints:
            (polynomial,) = constraint.polynomials
            for side in (polynomial, -polynomial) if constraint.kind is Kind.ZERO else (polynomial,):
                _tighten(side, low, high)
                if not sweep and len(side.variables) == 1 and len(side.terms) > 1 and max(map(len, side.terms)) > 1:
                    _between_roots(side, low, high)
    variables = []
    for symbol, a, b in zip(symbols, low, high, strict=True):
        if math.isfinite(a) and math.isfinite(b):
            variables.append(Variable(str(symbol), bound := max(abs(a), abs(b)), bound or 1.0, centre=(a + b) / 2))
        else:
            least = max(a, -b, 0.0)
            variables.append(Variable(str(symbol), max(radius, 2 * least), max(least, 1.0), assumed=True))
    return with_assumptions(
        Problem(tuple(variables), (to_polynomial(objective, symbols, "the objective"),), constraints)
    )


def with_assumptions(problem: Problem) -> Problem:
    """With its assumed radii put into words."""
    names = defaultdict[float, list[str]](list)
    for variable in problem.variables:
        names[variable.radius] += [variable.name] * variable.assumed
    texts = (f"{', '.join(own)} within +-{radius:g}, since no bound was found" for radius, own in names.items() if own)
    return replace(problem, assumptions=tuple(texts))


def _signs(symbols: Sequence[sympy.Symbol]) -> Iterator[Constraint]:
    """SymPy turns p >= 0 into True for a nonnegative p, so a symbol's sign is a constraint; 0 is always allowed."""
    for index, symbol in enumerate(symbols):
        if not isinstance(symbol, sympy.Symbol):
            raise InputError(f"a variable must be a SymPy symbol, not {symbol}")
        if symbol.is_integer and not symbol.is_zero:
            raise InputError(f"{symbol} is an integer symbol; use a real one with an equation such as Eq(x*(x - 1), 0)")
        if symbol.is_real is False:
            raise InputError(f"{symbol} is not a real symbol")
        for sign, holds in ((1.0, symbol.is_extended_nonnegative), (-1.0, symbol.is_extended_nonpositive)):
            if holds:
                yield Constraint(f"the sign of {symbol}", Kind.NONNEGATIVE, (Polynomial.variable(index) * sign,))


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
