"""The polynomials against PYPOWER's admittances and flows."""

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from lasserre_opf import InputError, opf_model, solve
from lasserre_opf.polynomials.evaluation import PolynomialMap
from tests.networks import pypower_flows, pypower_opf, random_network


def values(polynomials, x):
    return PolynomialMap(polynomials)(x)


@given(seed=st.integers(0, 10**6), size=st.integers(3, 8))
def test_balances_and_flows_equal_pypowers(seed, size):
    case = random_network(seed, size)
    model = opf_model(case)
    rng = np.random.default_rng(seed)
    v = rng.uniform(0.8, 1.2, size) * np.exp(1j * rng.uniform(-3, 3, size))
    x = rng.standard_normal(len(model.problem.variables))
    x[: 2 * size] = v.view(float)
    into_network, into_from, into_to = pypower_flows(case, v)

    flows = values([part for flow in model.flows for part in (flow.power.re, flow.power.im)], x).view(complex)
    np.testing.assert_allclose(flows[0::2], into_from, atol=1e-11)
    np.testing.assert_allclose(flows[1::2], into_to, atol=1e-11)

    expected = into_network + (case["bus"][:, 2] + 1j * case["bus"][:, 3]) / 100
    place = {symbol: k for k, symbol in enumerate(model.symbols)}
    for row in model.pg:
        at = list(case["bus"][:, 0]).index(case["gen"][row - 1, 0])
        expected[at] -= x[place[model.pg[row]]] + 1j * x[place[model.qg[row]]]
    balances = [c.polynomials[0] for c in model.problem.constraints if c.name.endswith("balance")]
    np.testing.assert_allclose(values(balances, x).view(complex), expected, atol=1e-11)


@pytest.mark.parametrize(
    ("seed", "size", "order"), [(1, 3, 2), (2, 4, 2), (3, 5, 1), (4, 7, 1), (5, 4, 1), (6, 5, None)]
)
def test_bound_is_below_pypowers_cost_and_the_point_obeys_its_equations(seed, size, order):
    case = random_network(seed, size)
    local, result = pypower_opf(case), solve(case, order=order)
    assert local["success"]
    assert local["f"] * 0.98 < result.lower_bound <= local["f"] * (1 + 1e-8)
    point = result.solutions[0]
    assert point.cost <= local["f"] * (1 + 1e-7)
    injected = pypower_flows(case, np.array(point.vm) * np.exp(1j * np.radians(point.va_deg)))[0] * 100
    generated = (case["bus"][:, :1] == case["gen"][:, 0]) @ (np.array(point.pg_mw) + 1j * np.array(point.qg_mvar))
    np.testing.assert_allclose(injected, generated - case["bus"][:, 2] - 1j * case["bus"][:, 3], atol=1e-5)
    assert point.pg_mw[1] == point.qg_mvar[1] == 0  # out of service


def test_an_added_constraint_equals_the_limit_that_it_restates():
    model = opf_model("case9")
    added = solve(model.with_constraints(model.pg[2] <= 1, model.vd[5] ** 2 + model.vq[5] ** 2 <= 1.05**2), order=1)
    case = {"baseMVA": 100.0, "version": "2"} | {name: table.copy() for name, table in model.case.tables.items()}
    case["gen"][1, 8], case["bus"][4, 11] = 100, 1.05
    assert added.upper_bound == pytest.approx(pypower_opf(case)["f"], rel=1e-6)
    assert added.status == "optimal"


def test_an_own_objective_without_symmetry_is_minimised_with_the_reference_at_zero():
    model = opf_model("WB3")
    result = solve(model.with_objective((model.vd[1] - 2) ** 2 + model.vq[1]), order=2)
    highest = solve(model.with_objective(-(model.vd[1] ** 2) - model.vq[1] ** 2), order=2)
    assert (result.status, highest.status) == ("optimal", "optimal")
    assert "no symmetry" in result.formulation
    assert result.upper_bound == pytest.approx((2 - highest.solutions[0].vm[0]) ** 2, abs=1e-6)


def test_what_cannot_be_relaxed_is_refused_by_name():
    model = opf_model("WB2")
    with pytest.raises(InputError, match="added constraint 1 has degree 4"):
        solve(model.with_constraints(model.vd[2] ** 4 <= 1), order=1)
    with pytest.raises(InputError, match="phase symmetry does not hold for added constraint 1"):
        solve(model.with_constraints(model.vd[2] ** 2 <= 1), order=1, symmetry="phase")
    with pytest.raises(InputError, match="not a polynomial"):
        model.with_objective(sympy.sin(model.vd[2]))
    with pytest.raises(InputError, match="not a variable"):
        model.with_constraints(sympy.Symbol("t") >= 0)
    with pytest.raises(InputError, match="must be a SymPy expression"):
        model.with_objective("__import__('os')")
