"""Problems from users' SymPy expressions."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import sympy
from sympy.polys.domains import QQ
from sympy.polys.polyutils import dict_from_expr

from lasserre_opf.errors import InputError
from lasserre_opf.polynomials.intervals import intervals
from lasserre_opf.polynomials.polynomial import Monomial, Polynomial, Rational, exact
from lasserre_opf.polynomials.problem import Constraint, Kind, Problem, Variable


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
        # Not through `Poly`, which is dense, and recurses once for each symbol.
        pairs = dict_from_expr(parsed, gens=used)[0].items() if used else [((), parsed)]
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
    variables = []
    for symbol, (a, b) in zip(symbols, intervals(constraints, len(symbols)), strict=True):
        if math.isfinite(a) and math.isfinite(b):
            variables.append(bounded_variable(str(symbol), a, b))
        else:
            least = max(a, -b, 0.0)
            variables.append(Variable(str(symbol), max(radius, 2 * least), max(least, 1.0), assumed=True))
    return with_assumptions(
        Problem(tuple(variables), (to_polynomial(objective, symbols, "the objective"),), constraints)
    )


def bounded_variable(name: str, low: float, high: float) -> Variable:
    radius = max(abs(low), abs(high))
    return Variable(name, radius, radius or 1.0, centre=(low + high) / 2)


def with_assumptions(problem: Problem) -> Problem:
    """With its assumed radii put into words."""
    names = defaultdict[float, list[str]](list)
    for variable in problem.variables:
        if variable.assumed:
            names[variable.radius].append(variable.name)
    texts = (f"{', '.join(own)} within +-{radius:g}, since no bound was found" for radius, own in names.items())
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
