"""The largest load factor, against the two-bus closed form and a bisection with PYPOWER."""

import copy
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import case9

from lasserre_opf import margin, opf_model
from tests.cli.program import run
from tests.networks import branch, bus, gen, network, polynomial, pypower_opf
from tests.report.markup import Page


def two_buses(r, x, p, q, vmin=0.0, vmax=2.0):
    buses = [bus(1, 3, vmin=1, vmax=1), bus(2, 1, p, q, vmin=vmin, vmax=vmax)]
    return network(buses, [gen(1, 1e5, 0, 1e5, -1e5)], [branch(1, 2, r, x)], [polynomial(1, 0)])


@settings(max_examples=10)
@given(st.floats(0, 0.1), st.floats(0.05, 0.5), st.floats(20, 400), st.floats(-0.2, 0.6))
def test_the_nose_of_two_buses(r, x, p, ratio):
    """The receiving voltage is real while 1 - 2λ(rP + xQ) ≥ 2λ|Z||S|."""
    nose = 50 / (p * (r + x * ratio + math.hypot(r, x) * math.hypot(1, ratio)))
    found = margin(two_buses(r, x, p, p * ratio))
    assert (found.status, found.binding) == ("optimal", ())
    assert found.feasible_up_to == pytest.approx(nose, rel=1e-6)
    assert nose * (1 - 1e-9) <= found.infeasible_beyond <= nose * (1 + 1e-4)


def test_a_voltage_limit_ends_it_before_the_nose():
    """With no reactive load on a lossless line, P = V·sqrt(1 - V²)/x."""
    found = margin(two_buses(0, 0.2, 100, 0, vmin=0.9))
    assert found.feasible_up_to == pytest.approx(0.9 * math.sqrt(1 - 0.81) / 0.2)
    assert found.binding == ("bus 2 voltage min",)


@pytest.mark.parametrize("buses", [None, (5,)])
def test_a_bisection_with_pypower_ends_inside_the_bracket(buses):
    def solvable(factor):
        case = copy.deepcopy(case9())
        case["bus"][slice(None) if buses is None else 4, 2:4] *= factor
        return pypower_opf(case)["success"]

    low, high = 1.0, 9.0
    for _ in range(10):
        low, high = (middle, high) if solvable(middle := (low + high) / 2) else (low, middle)
    found = margin(case9(), buses=buses)
    assert found.status == "optimal"
    assert low <= found.infeasible_beyond
    assert found.feasible_up_to == pytest.approx(low, abs=0.03)
    assert found.solution.violation < 1e-6


def test_a_case_with_an_inexact_first_order_and_a_fixed_unit_is_bracketed():
    found, first = margin("MJH3"), margin("MJH3", order=1)
    assert (found.status, first.status) == ("optimal", "bound")
    assert first.feasible_up_to <= found.infeasible_beyond < first.infeasible_beyond


def test_a_case_that_no_factor_can_save():
    found = margin(two_buses(0.01, 0.1, 50, 10, vmin=1.2))
    assert (found.status, found.feasible_up_to, found.infeasible_beyond) == ("infeasible", None, 0.0)


def test_added_constraints_count_and_costs_are_not_needed():
    case = two_buses(0, 0.1, 50, 0)
    model = opf_model({key: value for key, value in case.items() if key != "gencost"}, objective="losses")
    assert margin(model.with_constraints(model.pg[1] <= 1.5)).feasible_up_to == pytest.approx(3)


def test_the_command():
    answer = run("margin", "case9", "--buses", "5,7", "--set", "gen[1].pmax=100", "--json").json
    assert answer["feasible_up_to"] <= answer["infeasible_beyond"] < (670 - 125) / 190
    assert (answer["buses"], answer["changes"], answer["version"]) == ([5, 7], ["gen[1].pmax=100"], 1)
    assert "binding limits: " in run("margin", "case9").out


@pytest.mark.parametrize(
    ("buses", "cause"), [("77", "no bus 77"), ("1", "no load"), ("x", "numbers"), ("1.5", "bus numbers")]
)
def test_bad_buses_are_refused(buses, cause):
    assert cause in run("margin", "case9", "--buses", buses).refusal


@pytest.mark.parametrize("changes", [[], ["--set=gen[*].pmin=5000", "--set=gen[*].pmax=5000"]])
def test_the_page_has_the_verdict_and_the_loads_that_are_served(changes, tmp_path):
    path = tmp_path / "margin.html"
    data = run("margin", "case9", *changes, "--html", path, "--json").json
    page = Page(path.read_text())
    assert data["files"] == {"html": str(path)}
    if changes:
        assert "no factor on all loads can be served" in page.text
    else:
        assert f"{90 * data['feasible_up_to']:.2f}" in page.text
        assert all(f"binding: {name}" in page.text for name in data["binding"])
        assert data["binding"]
