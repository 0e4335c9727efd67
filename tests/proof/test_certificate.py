"""The bound stays valid however bad the dual is."""

import functools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sympy import Rational, symbols

from lasserre_opf import minimize, opf_model, solve
from lasserre_opf.formulations.fixed_order import first_relaxation
from lasserre_opf.model.options import Formulation
from lasserre_opf.proof.radii import coordinate_radii
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.residual import ResidualBound
from lasserre_opf.sdp.problem import Solution
from lasserre_opf.sdp.run import solve_in_process

#: Just above the published optimum, which is rounded to the cent.
OPTIMA = {"case9mod": 3087.845, "WB5": 946.585, "MLD3": 235.225}


@functools.cache
def solved(name):
    encoding, sdp = first_relaxation(opf_model(name), Formulation(order=2)).build().file
    return encoding, sdp, solve_in_process(sdp, "builtin")


def read(name, damage):
    encoding, sdp, solution = solved(name)
    return Reading.of_file(encoding, sdp, Solution(solution.x, damage(solution.dual)))


def test_the_bound_falls_as_the_dual_is_damaged():
    noise = np.random.default_rng(0).standard_normal(len(solved("case9mod")[2].dual))
    bounds = [read("case9mod", lambda y: y * (1 + size * noise)).certificate.bound for size in (0, 1e-6, 1e-4, 1e-2)]  # noqa: B023
    assert bounds[0] == pytest.approx(3087.84, abs=0.005)
    assert OPTIMA["case9mod"] > bounds[0] > bounds[1] > bounds[2] > bounds[3]


def test_a_dual_that_claims_too_much_is_not_believed():
    constant = solved("case9mod")[1].matrices[:, [0]].toarray().ravel()
    boastful = read("case9mod", lambda y: y + 1e-2 * constant)
    assert boastful.encoding.value(boastful.program.dual_value(boastful.solution)) > 3100
    assert boastful.certificate.bound < OPTIMA["case9mod"]


@given(st.sampled_from(["WB5", "MLD3"]), st.integers(0, 10**6), st.integers(-12, 3), st.floats(-2, 3))
def test_no_dual_proves_a_false_bound_or_a_false_infeasibility(name, seed, exponent, factor):
    reading = read(name, lambda y: factor * y + 10.0**exponent * np.random.default_rng(seed).standard_normal(len(y)))
    assert reading.certificate.bound < OPTIMA[name]
    assert not reading.infeasible


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_dual_that_is_not_finite_proves_nothing(value):
    with np.errstate(all="ignore"):
        assert read("MLD3", lambda y: np.full_like(y, value)).certificate.bound == -np.inf


@pytest.mark.parametrize("name", ["case9mod", "WB5"])
def test_a_converged_solve_loses_under_a_millionth(name):
    result = solve(name, order=2)
    assert 0 <= result.upper_bound - result.lower_bound < 1e-6 * result.upper_bound


@given(st.integers(0, 10**6), st.sampled_from(["phase", "sign"]), st.sampled_from([1.0, 30.0]))
def test_the_deduction_covers_any_residual_at_any_point_within_the_radii(seed, symmetry, reserve):
    relaxation, random = relaxed(symmetry), np.random.default_rng(seed)
    size = relaxation.shifts.shape[1]
    errors = random.random(size) * (random.random(size) < 0.7)
    residual = (
        random.standard_normal(size) * errors + reserve * ResidualBound(relaxation, 0 * errors, errors).reserves()
    )
    deduction = ResidualBound(relaxation, residual, 0 * errors).total(coordinate_radii(relaxation))
    for _ in range(20):
        x = np.array(
            [
                v.centre + (v.radius - abs(v.centre)) * random.choice([-0.7, 0.7, 0])
                for v in relaxation.problem.variables
            ]
        )
        x[1] = 0
        assert residual[1:] @ relaxation.moments_at(x)[1:] >= -deduction


@functools.cache
def relaxed(symmetry):
    return first_relaxation(opf_model("WB2", flow_limit="none"), Formulation(2, "dense", symmetry)).build().relaxation


@pytest.mark.parametrize("least", [Rational(1, 10), Rational(10**9, 3) + Rational(1, 7)])
def test_rounding_never_lifts_the_bound_above_an_exact_optimum(least):
    (x,) = symbols("x,")
    result = minimize(least + 0 * x, [x**2 <= 1], order=1)  # the double nearest 1/10 is above it
    assert Fraction(result.lower_bound) <= Fraction(least.p, least.q)
    assert result.lower_bound == pytest.approx(float(least), rel=1e-7, abs=1e-7)
