"""Formulas that are filled in for many sets of values, at once or when they are needed."""

import gc

import numpy as np
import pytest
from sympy.polys.domains import QQ

from lasserre_opf._memory import OBJECTS_BETWEEN_COLLECTIONS, rare_collections
from lasserre_opf.polynomials.evaluation import PolynomialMap
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.template import fill_in, instantiate, instantiate_later

SUPPORTS, VALUES = [(0, 1), (3, 2), (4, 5), (6, 6)], [0.5, 3.0, 0.5, 2.0]
EXPECTED = [
    {(0, 1): QQ(1, 8), (0,): 1, (): -2},
    {(2, 3): 27, (3,): 1, (): QQ(-1, 3)},
    {(4, 5): QQ(1, 8), (4,): 1, (): -2},
    {(6, 6): 8, (6,): 1, (): QQ(-1, 2)},
]


def formula(x, y, a, b):
    return [a**3 * x * y + x - b]


def with_reciprocal(value):
    return value, 1 / QQ(*value.as_integer_ratio())


def test_both_ways_give_the_exact_coefficients():
    now = instantiate(formula, SUPPORTS, list(map(with_reciprocal, VALUES)))
    later = instantiate_later(formula, SUPPORTS, VALUES, with_reciprocal)
    assert [p.terms for (p,) in now] == [p.terms for (p,) in later] == EXPECTED


def test_only_the_coefficients_that_are_asked_for_are_worked_out():
    asked = []
    later = instantiate_later(formula, SUPPORTS[:3], VALUES[:3], lambda v: asked.append(v) or with_reciprocal(v))
    asked.clear()
    fill_in(later[1])
    assert (later[1][0].terms, asked) == (EXPECTED[1], [3.0])
    assert (later[2][0].terms, asked) == (EXPECTED[2], [3.0, 0.5])


def test_constants_may_have_any_support():
    x = Polynomial.variable(0)
    assert PolynomialMap([x - x + 2, Polynomial.constant(3), x])(np.array([5.0])).tolist() == [2, 3, 5]


def test_the_collector_gets_its_setting_back_after_an_error():
    before = gc.get_threshold()
    gc.set_threshold(700, 9, 8)
    try:
        with pytest.raises(ZeroDivisionError), rare_collections():
            1 / (gc.get_threshold()[0] - OBJECTS_BETWEEN_COLLECTIONS)
        assert gc.get_threshold()[:2] == (700, 9)
    finally:
        gc.set_threshold(*before)
