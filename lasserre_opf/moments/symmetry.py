"""Symmetries of a problem.

Averaging over a symmetry leaves only the moments of symmetry class 0, and splits every matrix into smaller blocks.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from enum import StrEnum

from lasserre_opf.polynomials.polynomial import Monomial, Polynomial, Rational
from lasserre_opf.polynomials.problem import Constraint, Kind, Problem


class Symmetry(StrEnum):
    NONE = "none"
    SIGN = "sign"
    """V → -V for the phasors, or x → -x if there are none. Symmetry classes count modulo 2. Loses nothing."""
    PHASE = "phase"
    """V → V·exp(jθ), with the anchors set free. Much smaller, and sometimes weaker."""

    @property
    def modulus(self) -> int:
        """What symmetry classes are counted modulo; 0 for the integers."""
        return {Symmetry.NONE: 1, Symmetry.SIGN: 2, Symmetry.PHASE: 0}[self]


def _turns(problem: Problem, polynomial: Polynomial) -> bool:
    """Whether Σ (re·∂/∂im - im·∂/∂re) over the phasors, its rate of change as they turn, is not zero."""
    partners = {v: (other, sign) for re, im in problem.phasors for v, other, sign in ((re, im, -1), (im, re, 1))}
    rate: defaultdict[Monomial, Rational] = defaultdict(int)
    for monomial, value in polynomial.terms.items():
        for k, v in enumerate(monomial):
            if v in partners:
                rate[tuple(sorted((*monomial[:k], partners[v][0], *monomial[k + 1 :])))] += partners[v][1] * value
    return any(rate.values())


def is_odd(problem: Problem, polynomial: Polynomial) -> bool:
    """Whether some term changes sign under sign symmetry."""
    return 1 in problem.parities([polynomial])


def breaker(problem: Problem, symmetry: Symmetry, constraints: Iterable[Constraint]) -> str | None:
    """The name of the objective, or of one of these constraints, if it lacks the symmetry."""
    if symmetry is Symmetry.NONE:
        return None
    if symmetry is Symmetry.PHASE and not problem.phasors:
        return "a problem without phasors"
    lacks = _turns if symmetry is Symmetry.PHASE else is_odd
    if lacks(problem, Polynomial.sum(problem.objective)):
        return "the objective"
    for constraint in constraints:
        mirrored = symmetry is Symmetry.SIGN and constraint.kind is Kind.ZERO  # h = 0 stays if h only changes sign
        if any(lacks(problem, p) for p in constraint.polynomials) and not (
            mirrored and problem.parities(constraint.polynomials) == {1}
        ):
            return constraint.name
    return None
