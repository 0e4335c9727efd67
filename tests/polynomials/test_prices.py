"""The multipliers of a local optimum, against their closed forms."""

import numpy as np
import pytest

from lasserre_opf.polynomials.local import LocalSolver
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Constraint, Kind, Problem, Variable


def test_every_kind_of_constraint_has_its_price():
    """Minimise a² + 3b - c + 3p + 4q, with a = 2, b ≥ 1, c² ≤ 4 and (p, q) in the unit disc."""
    a, b, c, p, q = map(Polynomial.variable, range(5))
    constraints = (
        Constraint("slack", Kind.NONNEGATIVE, (a,)),
        Constraint("fixed", Kind.ZERO, (a * 2 - 4,)),
        Constraint("loose", Kind.NONNEGATIVE, (b + 5,)),
        Constraint("tight", Kind.NONNEGATIVE, (b * 2 - 2,)),
        Constraint("square", Kind.NONNEGATIVE, (-c * c + 4,)),
        Constraint("disc", Kind.NORM, (Polynomial.constant(1.0), p, q)),
    )
    variables = tuple(Variable(name, 10.0) for name in "abcpq")
    problem = Problem(variables, (a * a + b * 3 - c + p * 3 + q * 4,), constraints)
    prices = LocalSolver(problem).solve(np.ones(5), polishing=False).prices
    expected = {"slack": 0, "fixed": -2, "loose": 0, "tight": 1.5, "square": 0.25, "disc": 5}
    assert prices == pytest.approx(expected, abs=1e-6)
