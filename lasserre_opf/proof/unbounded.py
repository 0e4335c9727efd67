"""Proofs that a problem is unbounded: a ray along which, in exact arithmetic, it is feasible and falls without end."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np

from lasserre_opf.polynomials.polynomial import Polynomial, Rational, exact
from lasserre_opf.polynomials.problem import Kind, Problem
from lasserre_opf.sdp.problem import Floats

RANDOM_DIRECTIONS = 8
DENOMINATOR = 1000
"""A point's coordinates are rounded to fractions with at most this denominator, which may meet an equation exactly."""


def is_unbounded(problem: Problem, points: Sequence[Floats] = ()) -> bool:
    """Tries a few rays from the origin and from the given points. False proves nothing."""
    free = np.array([variable.assumed for variable in problem.variables])
    origin = np.array([0.0 if variable.assumed else variable.centre for variable in problem.variables])
    objective = Polynomial.sum(problem.objective)
    for start in map(_rounded, (origin, *points)) if free.any() else ():
        for direction in map(_rounded, _directions(free, points)):
            degree, slope = _leading(objective, start, direction)
            if degree and slope < 0 and _stays_feasible(problem, start, direction):
                return True
    return False


def _directions(free: np.ndarray, points: Sequence[Floats]) -> Iterator[Floats]:
    guesses = [x * free / abs(x * free).max() for x in points if (x * free).any()]
    random = np.random.default_rng(0).integers(-3, 4, (RANDOM_DIRECTIONS, len(free))) * free
    for direction in (*guesses, free * 1.0, *np.eye(len(free))[free], *random):
        yield from (direction, -direction)


def _rounded(x: Floats) -> dict[int, Rational]:
    fractions = {v: Fraction(float(x[v])).limit_denominator(DENOMINATOR) for v in np.flatnonzero(x).tolist()}
    return {v: exact(value.numerator) / value.denominator for v, value in fractions.items()}


def _stays_feasible(problem: Problem, start: Mapping[int, Rational], direction: Mapping[int, Rational]) -> bool:
    for constraint in problem.constraints:
        (polynomial,) = constraint.polynomials
        value = _leading(polynomial, start, direction)[1]
        if value < 0 or (value and constraint.kind is Kind.ZERO):
            return False
    return True


def _leading(
    polynomial: Polynomial, start: Mapping[int, Rational], direction: Mapping[int, Rational]
) -> tuple[int, Rational]:
    """The degree and the leading coefficient in t of the polynomial at start + t·direction."""
    total: defaultdict[int, Rational] = defaultdict(int)
    for monomial, value in polynomial.terms.items():
        if all(v in start or v in direction for v in monomial):
            product = [value]
            for v in monomial:
                a, b = start.get(v, 0), direction.get(v, 0)
                product = [a * low + b * high for low, high in zip([*product, 0], [0, *product], strict=True)]
            for power, coefficient in enumerate(product):
                total[power] += coefficient
    return max(((power, value) for power, value in total.items() if value), default=(0, 0))
