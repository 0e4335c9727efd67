"""Move a nearly feasible point onto its constraints, as closely as doubles allow.

A tolerance means little where coefficients differ widely. With x·(x - 1) = 0 and y ≤ 10⁹·x, the point x = 10⁻⁸, y = 10
breaks neither by more than 10⁻⁸, and is far from any feasible one. Newton's method, with exact residuals, finds that.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from lasserre_opf.polynomials.polynomial import Polynomial, exact
from lasserre_opf.polynomials.problem import Kind, Problem
from lasserre_opf.sdp.problem import ROUNDOFF, Floats

NEWTON_STEPS = 120
"""At a double root each step only halves the distance."""
ROUNDINGS = 16
"""A constraint is met if moving each coordinate by this many roundings could account for its breach."""
VANISHED = 1e-24
"""A coordinate this small is taken to be zero, which Newton's method may approach and never reach."""


def projected(problem: Problem, start: Floats) -> Floats | None:
    """A point near `start` that meets the constraints but for its own rounding, or None if none is found.

    Each constraint must have a single polynomial.
    """
    polynomials = [constraint.polynomials[0] for constraint in problem.constraints]
    equations = np.array([constraint.kind is Kind.ZERO for constraint in problem.constraints], dtype=bool)
    held, x = equations.copy(), start.copy()
    for _ in range(NEWTON_STEPS):
        values, slopes = _linearised(polynomials, x)
        breaches = np.where(equations, abs(values), -values)
        broken = breaches > ROUNDINGS * ROUNDOFF * (abs(slopes) @ abs(x))
        if not broken.any():
            return x
        held |= broken  # an inequality that was once broken stays at its limit, so that two cannot take turns
        sizes = np.linalg.norm(slopes[held], axis=1)
        sizes[sizes == 0] = 1.0
        step = np.linalg.lstsq(slopes[held] / sizes[:, None], values[held] / sizes, rcond=None)[0]
        x = x - step
        x[abs(x) < VANISHED] = 0.0
        if not abs(x - start).max() <= 1 / ROUNDOFF:
            return None
    return None


def _linearised(polynomials: Sequence[Polynomial], x: Floats) -> tuple[Floats, Floats]:
    """Their values, summed exactly, and their gradients."""
    point, rational = x.tolist(), [exact(value) for value in x.tolist()]
    values, slopes = np.zeros(len(polynomials)), np.zeros((len(polynomials), len(x)))
    for row, polynomial in enumerate(polynomials):
        total = exact(0.0)
        for monomial, coefficient in polynomial.terms.items():
            total += coefficient * math.prod(rational[v] for v in monomial)
            for place, v in enumerate(monomial):
                others = monomial[:place] + monomial[place + 1 :]
                slopes[row, v] += float(coefficient) * math.prod(point[w] for w in others)
        values[row] = float(total)
    return values, slopes
