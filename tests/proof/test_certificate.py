"""The bound stays valid however bad the dual is."""

import functools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sympy import Rational, symbols

from lasserre_opf import minimize, opf_model
from lasserre_opf.formulations.fixed_order import first_relaxation
from lasserre_opf.model.options import Formulation
from lasserre_opf.proof.certificate import certify, proves_infeasible
from lasserre_opf.sdp.run import solve_in_process

#: Just above the published optimum, which is rounded to the cent.
OPTIMA = {"case9mod": 3087.845, "WB5": 946.585, "MLD3": 235.225}


@functools.cache
def solved(name):
    encoding, sdp = first_relaxation(opf_model(name), Formulation(order=2)).build()
    return encoding, sdp, solve_in_process(sdp, "builtin").dual


def test_the_bound_falls_as_the_dual_is_damaged():
    encoding, sdp, dual = solved("case9mod")
    noise = np.random.default_rng(0).standard_normal(len(dual))
    bounds = [certify(encoding, sdp, dual * (1 + size * noise)).bound for size in (0, 1e-8, 1e-6, 1e-4, 1e-2)]
    assert bounds[0] == pytest.approx(3087.84, abs=0.005)
    assert OPTIMA["case9mod"] > bounds[0] > bounds[1] > bounds[2] > bounds[3] > bounds[4]


def test_a_dual_that_claims_too_much_is_not_believed():
    encoding, sdp, dual = solved("case9mod")
    constant = sdp.matrices[:, [0]].toarray().ravel()
    boastful = dual + 1e-3 * constant
    assert encoding.value(constant @ (sdp.layout.weights * boastful)) > 3100
    assert certify(encoding, sdp, boastful).bound < OPTIMA["case9mod"]


@given(st.sampled_from(["WB5", "MLD3"]), st.integers(0, 10**6), st.integers(-12, 3), st.floats(-2, 3))
def test_no_dual_proves_a_false_bound_or_a_false_infeasibility(name, seed, exponent, factor):
    encoding, sdp, dual = solved(name)
    damaged = factor * dual + 10.0**exponent * np.random.default_rng(seed).standard_normal(len(dual))
    assert certify(encoding, sdp, damaged).bound < OPTIMA[name]
    assert not proves_infeasible(encoding, sdp, damaged)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_dual_that_is_not_finite_proves_nothing(value):
    encoding, sdp, dual = solved("MLD3")
    assert certify(encoding, sdp, np.full_like(dual, value)).bound == -np.inf


@pytest.mark.parametrize("least", [Rational(1, 10), Rational(10**9, 3) + Rational(1, 7)])
def test_rounding_never_lifts_the_bound_above_an_exact_optimum(least):
    (x,) = symbols("x,")
    result = minimize(least + 0 * x, [x**2 <= 1], order=1)  # the double nearest 1/10 is above it
    assert Fraction(result.lower_bound) <= Fraction(least.p, least.q)
    assert result.lower_bound == pytest.approx(float(least), rel=1e-7, abs=1e-7)
