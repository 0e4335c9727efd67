"""Ipopt with only the limits that come near to binding."""

import numpy as np
import pytest
import sympy

from lasserre_opf.polynomials import local
from lasserre_opf.polynomials.problem import Problem, Variable
from lasserre_opf.polynomials.symbolic import to_constraint, to_polynomial

x, y = symbols = sympy.symbols("x y")


def solved(monkeypatch, objective, relations, start):
    monkeypatch.setattr(local, "MANY_LIMITS", 1)
    constraints = tuple(to_constraint(relation, symbols, name) for name, relation in relations.items())
    problem = Problem((Variable("x", 9), Variable("y", 9)), (to_polynomial(objective, symbols, ""),), constraints)
    return local.LocalSolver(problem).solve(np.array(start), polishing=False)


def test_a_limit_that_is_slack_at_the_start_is_met_in_the_end(monkeypatch):
    """The nearest point to (3, 3) with x + y ≤ 2 is (1, 1), where the gradient is -4·(1, 1)."""
    result = solved(monkeypatch, (x - 3) ** 2 + (y - 3) ** 2, {"sum": x + y <= 2, "far": x - y <= 8}, [0.0, 0.0])
    assert result.converged
    assert result.z == pytest.approx([1, 1])
    assert result.prices == pytest.approx({"sum": 4, "far": 0}, abs=1e-6)


@pytest.mark.parametrize(("target", "radius", "inner", "outer"), [(3.0, 1.1, 0, 1.9 / 1.1), (0.5, 1.0, 0.5, 0)])
def test_each_side_of_a_two_sided_limit_has_its_own_price(monkeypatch, target, radius, inner, outer):
    """On a ring, (r - target)² changes by |r - target|/r for each unit of r²."""
    ring = {"inner": x**2 + y**2 >= 1, "outer": x**2 + y**2 <= sympy.Rational(121, 100)}
    result = solved(monkeypatch, (x - target) ** 2 + y**2, ring, [1.05, 0.1])
    assert result.z == pytest.approx([radius, 0], abs=1e-6)
    assert result.prices == pytest.approx({"inner": inner, "outer": outer}, abs=1e-6)
