"""What a residual can cost, against the least values of small polynomials."""

import functools
import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lasserre_opf.moments.coordinates import Coordinates
from lasserre_opf.moments.expansion import expand
from lasserre_opf.moments.plan import make_plan
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.problem import Problem, Variable
from lasserre_opf.proof.residual import ResidualBound


@functools.cache
def relaxation(symmetry=Symmetry.NONE, order=2):
    """In x and y; or under phase symmetry in two phasors."""
    phasors = ((0, 1), (2, 3)) if symmetry is Symmetry.PHASE else ()
    problem = Problem(tuple(Variable(f"x{k}", 1.0) for k in range(4 if phasors else 2)), (), (), phasors)
    plan = make_plan(problem, [(frozenset(range(len(problem.variables))), order)], symmetry)
    return expand(problem, plan, Coordinates.plain(problem))


def by_moment(terms):
    """From coefficients by monomial, such as {"xxy": 2}."""
    names = ["".join(sorted(" xy"[k] for k in row)).strip() for row in relaxation().groups[0].monomials]
    assert set(terms) <= set(names)
    return np.array([float(terms.get(name, 0)) for name in names])


def deduction(terms, radius, errors=None):
    with np.errstate(invalid="ignore"):
        bound = ResidualBound(relaxation(), by_moment(terms), by_moment(errors or {}))
        return bound.total([np.array([[1.0, radius, radius]])])


@pytest.mark.parametrize(
    ("terms", "radius", "least"),
    [
        ({"x": 2, "xy": -1}, 3, -15),
        ({"xx": 5, "xxyy": 1, "yyyy": 2}, math.inf, 0),
        ({"xx": -5}, 2, -20),
        ({"xxy": 1}, 2, -8),
        ({"xx": 1.000001, "x": -2}, math.inf, -1),
        ({"xxxx": 1.000001, "x": -4}, math.inf, -3),
        ({"xxxx": 1.000001, "yyyy": 1.000001, "xy": -4}, math.inf, -2),
        ({"xx": 1.000001, "yy": 1.000001, "xy": 2}, math.inf, 0),
        ({"xx": 1, "yy": 1, "xy": 3}, 10, -100),
        ({"xx": 5, "yy": 5, "xxy": 1}, math.inf, -math.inf),
        ({"xxyy": 5, "y": 1}, math.inf, -math.inf),
        ({"xx": 1, "xy": 1e-9}, math.inf, -math.inf),
    ],
)
def test_the_deduction_meets_the_least_value_where_its_inequalities_are_tight(terms, radius, least):
    assert deduction(terms, radius) >= -least
    assert deduction(terms, radius) == pytest.approx(-least, abs=1e-9, rel=1e-5)


def test_a_reserve_that_is_lacking_by_a_hair_proves_nothing():
    """a·x² + b·xy + a·y² is unbounded for b > 2a, here by a last digit that a sum of shares could round away."""
    assert deduction({"xx": 1, "yy": 1, "xy": 2, "x": 1e-17}, math.inf) == math.inf


def test_a_monomial_with_every_conjugate_need_not_be_a_square():
    """Re(a²·conj(a)·b·conj(b)²) is -1 at a = 1 and b = -1."""
    relaxed = relaxation(Symmetry.PHASE, 3)
    residual = (relaxed.groups[0].monomials == [4, 3, 3, 2, 2, 1]).all(axis=1).astype(float)
    assert residual @ relaxed.moments_at(np.array([1.0, 0, -1, 0])) == -1
    assert ResidualBound(relaxed, residual, 0 * residual).total([np.ones((1, 5))]) >= 1


def test_errors_count_against_every_term():
    assert deduction({}, 2, {"xx": 1, "y": 1}) >= 6
    assert deduction({"xx": 1.1, "x": -2}, math.inf, {"xx": 0.2}) == math.inf
    assert deduction({"x": -1}, 2, {"x": 0.5}) == pytest.approx(3)


def test_the_reserves_that_it_asks_for_make_a_radius_needless():
    errors = np.ones(len(by_moment({})))
    reserves = ResidualBound(relaxation(), 0 * errors, errors).reserves()
    assert ResidualBound(relaxation(), 1.01 * reserves, errors).total([np.array([[1, np.inf, np.inf]])]) < 15


@given(st.integers(0, 10**6), st.sampled_from([Symmetry.NONE, Symmetry.PHASE]), st.sampled_from([0.0, 0.8, 1.5]))
def test_no_point_within_the_radii_costs_more(seed, symmetry, reserve):
    relaxed, random = relaxation(symmetry), np.random.default_rng(seed)
    size = relaxed.shifts.shape[1]
    residual = random.standard_normal(size) * (random.random(size) < random.choice([0.15, 0.7]))
    residual += reserve * ResidualBound(relaxed, residual, np.zeros(size)).reserves()
    radii = np.array([[1.0, *[2.0] * len(relaxed.problem.variables)]])
    allowed = ResidualBound(relaxed, residual, np.zeros(size)).total([radii])
    values = [2, -2, 0.8, -0.8, 0] if symmetry is Symmetry.NONE else [2, -2, 2j, -2j, 0.8, -0.8j, 0]
    for point in itertools.product(values, repeat=2):
        x = np.array(point, dtype=complex if symmetry is Symmetry.PHASE else float).view(float)
        assert residual[1:] @ relaxed.moments_at(x)[1:] >= -allowed * (1 + 1e-12)
