"""The bounds on rounding that rows carry, on sums whose errors all point one way."""

import numpy as np
import scipy.sparse as sp
from sympy.polys.domains import QQ

from lasserre_opf.moments.rows import Rows
from lasserre_opf.sdp.problem import ROUNDOFF
from tests.moments.exact import rational

#: Added to 1, each of the small terms is lost whole.
TERMS = np.array([1.0, *[0.49 * ROUNDOFF] * 12])


def holds(rows, exact):
    allowed = rational(rows.depths[0] * ROUNDOFF / 2) * rational(rows.magnitudes[0, 0])
    return 0 < abs(rational(rows.values[0, 0]) - exact) <= allowed


def test_a_sum_counts_a_rounding_for_each_term():
    places = (np.zeros(len(TERMS), dtype=int),) * 2
    assert holds(Rows.summed(places, TERMS, TERMS, (1, 1), 0), sum(map(rational, TERMS)))


def test_a_product_counts_a_rounding_for_each_term():
    product = Rows.of(sp.csr_array(TERMS[None])) @ Rows.of(sp.csr_array(np.ones((len(TERMS), 1))))
    assert holds(product, sum(map(rational, TERMS)))


def test_a_product_inherits_the_errors_of_both_factors():
    rough, one = Rows.of(sp.csr_array([[1 + 20 * ROUNDOFF]]), 40), Rows.of(sp.csr_array([[1.0]]))
    assert holds(rough @ one, QQ(1))
    assert holds(one @ rough, QQ(1))


def test_terms_that_cancel_keep_their_sizes():
    terms = np.array([1e17, 1.0, -1e17])
    assert holds(Rows.summed((np.zeros(3, dtype=int),) * 2, terms, abs(terms), (1, 1), 0), QQ(1))
    assert holds(Rows.of(sp.csr_array(terms[None])) @ Rows.of(sp.csr_array(np.ones((3, 1)))), QQ(1))


def test_a_difference_counts_its_rounding_and_keeps_both_sizes():
    one, small = (Rows.of(sp.csr_array([[value]])) for value in (1.0, ROUNDOFF / 8))
    assert holds(one - small, 1 - rational(ROUNDOFF / 8))
    assert holds(Rows.of(sp.csr_array([[1.0]]), 40) - one, rational(10 * ROUNDOFF))
