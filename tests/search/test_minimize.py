"""General polynomial problems with known minimisers."""

import math

import numpy as np
import pytest
from sympy import Eq, symbols

from lasserre_opf import InputError, minimize

x, y, z = symbols("x y z")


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


def test_an_unbounded_variable_is_named_as_an_assumption():
    result = minimize((x - 1) ** 2 + y**2, [y**2 <= 1])
    assert result.assumptions == ("x within +-10, since no bound was found",)
    assert found(result) == [(1, 0)]


def test_too_low_an_order_is_refused():
    with pytest.raises(InputError, match="needs order 2"):
        minimize(x**4, order=1)
