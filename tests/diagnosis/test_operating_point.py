"""Flows, losses, prices and multipliers against PYPOWER, and against closed forms where it has none."""

import numpy as np
import pytest

from lasserre_opf import load_case, opf_model, solve
from tests.networks import branch, bus, gen, network, piecewise, polynomial, pypower_opf, random_network

CURVE = (0, 200, -80, 80, -10, 10)


def congested(rate=0.0, angles=(-360, 360), ends=(1, 3), cheap=None, more=(), vmin=0.9):
    """Cheap power at bus 1, dear power at bus 2, and the load at bus 3."""
    buses = [bus(1, 3), bus(2, 2, 20, 5, vmin=vmin), bus(3, 1, 150, 60)]
    branches = [branch(1, 2, 0.02, 0.2), branch(*ends, 0.02, 0.1, rate=rate, angles=angles), branch(2, 3, 0.02, 0.1)]
    gens, costs = [cheap or gen(1), gen(2, qmax=30), *more], [polynomial(0.01, 10, 0), polynomial(0.02, 30, 0)]
    return network(buses, gens, branches, costs + [polynomial(0.05, 15, 0)] * len(more))


CASES = {
    "random": (random_network(1, 4), {}, {}),
    "apparent power": (congested(rate=90), {}, {}),
    "to end": (congested(rate=90, ends=(3, 1)), {}, {}),
    "active power": (congested(rate=80), {"flow_limit": "active"}, {"OPF_FLOW_LIM": 1}),
    "current": (congested(rate=90), {"flow_limit": "current"}, {"OPF_FLOW_LIM": 2}),
    "angle max": (congested(angles=(-30, 4)), {}, {}),
    "angle min": (congested(angles=(-4, 30), ends=(3, 1)), {}, {}),
    "capability curve": (congested(cheap=gen(1, 200, 0, 80, -80, curve=CURVE)), {}, {}),
    "fixed powers": (congested(rate=70, more=[gen(3, 20, 20, 5, 5)]), {}, {}),
    "fixed voltage": (congested(vmin=1.1, more=[gen(2, 10)]), {}, {}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_solved_case_has_pypowers_flows_and_multipliers(name, tmp_path):
    case, options, theirs = CASES[name]
    result, expected = solve(opf_model(case, **options), out=tmp_path), pypower_opf(case, **theirs)
    assert (result.status, expected["success"]) == ("optimal", True)
    point, solved = result.solutions[0], load_case(result.files["solved_case"])
    for table, first in (("bus", 13), ("gen", 21), ("branch", 13)):
        np.testing.assert_allclose(solved.tables[table][:, first:], expected[table][:, first:], rtol=1e-3, atol=5e-3)
    flows = [(flow.pf_mw, flow.qf_mvar, flow.pt_mw, flow.qt_mvar) for flow in point.branches]
    np.testing.assert_allclose(flows, expected["branch"][:, 13:17], atol=5e-3)
    assert point.losses_mw == pytest.approx(expected["branch"][:, [13, 15]].sum(), abs=1e-3)
    assert [flow.in_service for flow in point.branches] == (case["branch"][:, 10] > 0).tolist()
    assert [found.limit for found in point.shadow_prices if "fixed" not in found.limit] == list(point.binding)
    if options or name in ("apparent power", "to end"):
        assert [flow.loading for flow in point.branches] == [None, pytest.approx(1), None]


def test_a_window_wider_than_half_a_turn_has_the_price_of_a_narrow_one(tmp_path):
    solved = load_case(solve(congested(angles=(-250, 4)), out=tmp_path).files["solved_case"])
    expected = pypower_opf(congested(angles=(-30, 4)))["branch"][1, 19:]
    assert expected[1] > 1
    assert solved.branch[1, 19:] == pytest.approx(expected, rel=1e-3, abs=1e-3)


def test_a_lone_bus_has_its_marginal_cost_and_a_bus_with_nothing_has_no_price(tmp_path):
    buses = [bus(1, 3, 50, 10), bus(2, 4), bus(3, 3)]
    result = solve(network(buses, [gen(1)], np.zeros((0, 13)), [polynomial(0.01, 10, 0)]), out=tmp_path)
    assert result.to_json()["solutions"][0]["lam_p"] == [pytest.approx(10 + 2 * 0.01 * 50), None, None]
    assert np.isnan(load_case(result.files["solved_case"]).bus[2, 13])


@pytest.mark.parametrize("least", [0, 30])
def test_a_full_dc_line_is_worth_the_difference_in_prices(least, tmp_path):
    """Two lone buses at 10 and 30 $/MWh. The line loses 1 MW and a tenth, so a further MW saves 0.9·30 - 10."""
    line = [1, 2, 1, 0, 0, 0, 0, 1, 1, least, 30, 0, 0, 0, 0, 1, 0.1]
    buses, costs = [bus(1, 3, 10), bus(2, 3, 80)], [polynomial(10, 0), polynomial(30, 0)]
    result = solve(network(buses, [gen(1), gen(2)], np.zeros((0, 13)), costs, dcline=[line]), out=tmp_path)
    assert result.solutions[0].losses_mw == pytest.approx(1 + 3, abs=1e-5)
    assert load_case(result.files["solved_case"]).dcline[0, 17:] == pytest.approx([0, 17, 0, 0, 0, 0], abs=1e-5)


@pytest.mark.parametrize(
    ("options", "saving"),
    [({}, 10 - 4), ({"objective": "losses"}, 0), ({"objective": "plan", "plan": [0, 25]}, 2 * 30 + 2 * 5)],
)
def test_a_fixed_unit_saves_the_price_less_its_own_marginal_objective(options, saving):
    costs = [polynomial(10, 0), piecewise((0, 0), (10, 20), (40, 140))]
    case = network([bus(1, 3, 50)], [gen(1), gen(1, 20, 20, 0, 0)], np.zeros((0, 13)), costs)
    prices = {found.limit: found.price for found in solve(opf_model(case, **options)).solutions[0].shadow_prices}
    assert prices.get("generator 2 P fixed", 0) == pytest.approx(saving, abs=1e-5)


def test_an_added_constraint_has_a_price_per_unit_of_its_own():
    case = network([bus(1, 3, 50)], [gen(1), gen(1)], np.zeros((0, 13)), [polynomial(10, 0), polynomial(30, 0)])
    model = opf_model(case)
    (found,) = solve(model.with_constraints(model.pg[1] <= 0.2)).solutions[0].shadow_prices
    assert (found.limit, found.price) == ("added constraint 1", pytest.approx((30 - 10) * 100))


def test_a_point_that_is_not_proved_has_flows_and_no_prices():
    point = solve(opf_model("WB2", changes=["bus[2].vmax=1.022"]), order=1).solutions[0]
    assert (point.lam_p, point.lam_q, point.shadow_prices) == (None, None, None)
    assert point.losses_mw == pytest.approx(905.73 / 2 - 350, abs=0.01)  # Josz et al., at 2 $/MWh
