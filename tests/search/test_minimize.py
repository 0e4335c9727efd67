"""General polynomial problems with known minimisers."""

import itertools
import math

import numpy as np
import pytest
from sympy import Eq, Symbol, symbols

from lasserre_opf import InputError, minimize
from lasserre_opf.search import orders

x, y, z = symbols("x y z")


def box(radius):
    return [x >= -radius, x <= radius, y >= -radius, y <= radius]


def found(result):
    return sorted(tuple(round(value, 5) for value in point.values()) for point in result.points)


def test_three_minimisers_of_henrion_and_lasserre():
    constraints = [(x - 1) ** 2 <= 1, (x - y) ** 2 <= 1, (y - 3) ** 2 <= 1]
    objective = -((x - 1) ** 2) - (x - y) ** 2 - (y - 3) ** 2
    first, second = minimize(objective, constraints, order=1), minimize(objective, constraints, order=2)
    assert (first.status, first.lower_bound) == ("bound", pytest.approx(-3, abs=1e-5))
    assert (second.status, second.flat, second.rank_one, second.assumptions) == ("optimal", True, False, ())
    assert second.ranks[0].ranks == (1, 3, 3)
    assert found(second) == [(1, 2), (2, 2), (2, 3)]


def test_sign_symmetry_keeps_all_four_minimisers():
    result = minimize((x**2 - 1) ** 2 + (y**2 - 4) ** 2, [x**2 + y**2 <= 9])
    assert result.status == "optimal"
    assert found(result) == [(-1, -2), (-1, 2), (1, -2), (1, 2)]


def test_a_circle_of_minimisers_is_not_extracted_and_says_why():
    result = minimize((x**2 + y**2 - 1) ** 2 + 1, [x**2 + y**2 <= 4], order=3)
    assert (result.status, result.flat) == ("optimal", False)
    assert result.ranks[0].ranks == (1, 3, 5, 7)  # the trigonometric polynomials of each degree
    assert "continuum" in result.extraction
    (point,) = result.points
    assert math.hypot(point[x], point[y]) == pytest.approx(1, abs=1e-4)


def test_rosenbrock_in_a_box():
    result = minimize(100 * (y - x**2) ** 2 + (1 - x) ** 2, [x >= -2, x <= 2, y >= -2, y <= 2])
    assert (result.status, result.assumptions, found(result)) == ("optimal", (), [(1, 1)])
    assert -1e-4 <= result.lower_bound <= 0


def test_a_triangles_largest_cut_has_six_solutions():
    result = minimize(x * y + y * z + x * z, [Eq(v**2, 1) for v in (x, y, z)])
    assert result.lower_bound == pytest.approx(-1, abs=1e-5)
    assert len(result.points) == 6


def test_the_least_eigenvalue_of_a_quadratic_form():
    matrix = np.random.default_rng(3).standard_normal((3, 3))
    form = sum(matrix[i, j] * a * b for i, a in enumerate((x, y, z)) for j, b in enumerate((x, y, z)))
    least = np.linalg.eigvalsh(matrix + matrix.T)[0] / 2
    assert least - 1e-6 <= minimize(form, [Eq(x**2 + y**2 + z**2, 1)], order=1).lower_bound <= least


def test_an_empty_set_is_proved_empty():
    assert minimize(x, [x**2 + y**2 <= 1, x + y >= 2]).status == "infeasible"
    assert minimize(x, [Eq(x + y, 1), Eq(x + y, 2), x**2 + y**2 <= 9]).status == "infeasible"


def test_equations_that_leave_nothing_free():
    result = minimize(x * y, [Eq(x, 2), Eq(y, 3)])
    assert (result.status, found(result)) == ("optimal", [(2, 3)])


def test_a_radius_that_the_certificate_needs_is_named_as_an_assumption():
    result = minimize(x * y, [x * y >= 1, y**2 <= 1])  # every point of the hyperbola is a minimiser
    assert (result.status, result.lower_bound) == ("optimal", pytest.approx(1, abs=1e-4))
    assert result.assumptions[0].startswith("x within +-")
    assert "x within" in repr(result)


@pytest.mark.parametrize(
    ("objective", "constraints", "least"),
    [
        ((x - 1) ** 2 + y**2, [], 0),
        (x**4 + (y - 2) ** 2 + 1, [], 1),
        (x**14 - 2 * x**3, [], -11 / 7 * (3 / 7) ** (3 / 11)),  # where 14·x¹¹ = 6
        (x**4, [x >= 15], 50625),
        (x + y**2, [x >= 1, y**2 <= 1], 1),
        (x + y, [x * y >= 1, x >= 0, y >= 0], 2),  # the arithmetic mean is at least the geometric one
        (x + y, [x * y >= 10**6, x >= 0, y >= 0], 2000),
        (x + y + z, [x * y * z >= 8, x >= 0, y >= 0, z >= 0], 6),
        ((x - 1) ** 2 + (y - 2) ** 2 + x * y, box(10**6), 1),  # the gradient vanishes at (0, 2)
        ((x - 300) ** 2 + 5, [], 5),
        (x, [(x + 5000) * (x + 4000) * (x - 20) * (x - 30) <= 0], -5000),
    ],
    ids=str,
)
def test_minima_that_need_no_assumption(objective, constraints, least):
    result = minimize(objective, constraints)
    assert (result.status, result.assumptions) == ("optimal", ())
    assert least - 1e-4 * max(1, abs(least)) <= result.lower_bound <= least + 1e-12


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [(x**3, []), (x**2 - x**3 / 10**9, []), (x * y, []), (-x, [x >= 0]), (x + y, [Eq(x, y)]), (x**2 - y, [y >= 5])],
    ids=str,
)
def test_an_unbounded_problem_is_proved_so(objective, constraints):
    result = minimize(objective, constraints)
    assert (result.status, result.lower_bound, result.points) == ("unbounded", None, ())


def test_a_problem_that_is_unbounded_only_along_a_curve_is_not_optimal():
    assert minimize(-x, [Eq(y, x**2)], time_limit=5).status in ("failed", "bound")


@pytest.mark.parametrize("order", [None, 4, 5])
@pytest.mark.parametrize("roots", [(2, -5), (1, -3), (3, 4)], ids=str)
def test_small_sums_of_squares(roots, order):
    result = minimize(((x - roots[0]) * (x - roots[1])) ** 2 + (y - x**2) ** 2, order=order)
    zeros = sorted((root, root**2) for root in roots)
    assert result.status == "optimal"
    assert -1e-4 <= result.lower_bound <= 1e-12
    assert found(result) == zeros if order is None else set(found(result)) <= set(zeros)


@pytest.mark.parametrize("on", [x, 1 - x], ids=str)
def test_a_big_m_constraint_is_met(on):
    """With y = 10 the switch must be on, which costs 20; with it off, y = 0."""
    result = minimize(20 * on - y, [y >= 0, y <= 10, y <= 10**9 * on, Eq(x * (x - 1), 0)])
    assert (result.status, result.upper_bound) == ("optimal", pytest.approx(0, abs=1e-5))


@pytest.mark.parametrize("constraints", [[], box(2)], ids=["free", "in its usual box"])
def test_goldstein_and_price(constraints):
    first = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
    second = 30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2)
    result = minimize(first * second, constraints)
    assert (result.status, found(result)) == ("optimal", [(0, -1)])
    assert 3 - 3e-4 <= result.lower_bound <= 3


@pytest.mark.parametrize("constraints", [[], box(5)], ids=["free", "in its usual box"])
def test_all_four_minimisers_of_himmelblau(constraints):
    result = minimize((x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2, constraints)
    published = [(-3.779310, -3.283186), (-2.805118, 3.131312), (3, 2), (3.584428, -1.848126)]
    assert np.array(found(result)) == pytest.approx(np.array(published), abs=1e-5)


def test_an_open_gap_comes_with_the_order_to_try():
    result = minimize(x * y + y * z + x * z, [Eq(v**2, 1) for v in (x, y, z)], order=1)
    assert (result.status, result.lower_bound) == ("bound", pytest.approx(-1.5, abs=1e-5))
    assert "try order=2" in result.notes[-1]


def test_a_symbols_sign_is_a_constraint_and_an_integer_is_refused():
    p = Symbol("p", nonnegative=True)
    result = minimize((p + 1) ** 2, [p >= 0, p <= 1])
    assert (result.status, result.lower_bound, found(result)) == ("optimal", pytest.approx(1, abs=1e-6), [(0,)])
    with pytest.raises(InputError, match="n is an integer symbol"):
        minimize(Symbol("n", integer=True) ** 2)


def test_a_huge_second_moment_is_not_flat():
    result = minimize(x - y, [x >= y, (x - y) ** 2 >= 4], order=1)
    assert (result.status, result.flat, result.rank_one) == ("bound", False, False)
    assert result.ranks[0].ranks[1] > 1
    assert minimize(x, [x >= 0, x**2 >= 4]).upper_bound == pytest.approx(2)


def test_two_minimisers_close_together_and_far_from_zero_are_told_apart():
    result = minimize(-((x - 1000.5) ** 2), [x >= 1000, x <= 1001, (x - 1000) * (1001 - x) >= 0])
    assert (result.rank_one, found(result)) == (False, [(1000,), (1001,)])


def test_a_long_chain_is_solved_by_its_cliques():
    """Rosenbrock's function in 150 variables, whose least value is 0, at all ones."""
    v = symbols("v0:150")
    objective = sum(100 * (b - a**2) ** 2 + (1 - b) ** 2 for a, b in itertools.pairwise(v))
    result = minimize(objective, [a**2 <= 4 for a in v] + [v[0] >= 0])
    assert result.status == "optimal"
    assert max(len(rank.variables) for rank in result.ranks) == 2
    assert list(result.points[0].values()) == pytest.approx([1] * 150, abs=1e-4)


def test_too_low_an_order_is_refused():
    with pytest.raises(InputError, match="needs order 2"):
        minimize(x**4, order=1)


def test_branching_closes_what_the_orders_leave_open(monkeypatch):
    """Five signs have the products' sum ((Σx)² - 5)/2 ≥ -2, which the hierarchy proves only at order 3 (Laurent)."""
    monkeypatch.setattr(orders, "FURTHER_ORDERS", 0)
    v = symbols("v0:5")
    result = minimize(sum(a * b for a, b in itertools.combinations(v, 2)), [Eq(a**2, 1) for a in v])
    assert (result.status, result.order, result.upper_bound) == ("optimal", 2, pytest.approx(-2))
    assert result.nodes > 1
    assert -2.0002 <= result.lower_bound <= -2 + 1e-9


def test_branching_proves_that_five_signs_never_cancel(monkeypatch):
    monkeypatch.setattr(orders, "FURTHER_ORDERS", 0)
    v = symbols("v0:5")
    result = minimize(v[0], [Eq(sum(v), 0), *(Eq(a**2, 1) for a in v)])
    assert (result.status, result.assumptions) == ("infeasible", ())
    assert result.nodes > 1
