"""Each oddity of the case format on a tiny network, against PYPOWER or a closed form."""

import math

import numpy as np
import pytest

from lasserre_opf import InputError, opf_model, solve
from lasserre_opf.grid.load import load_case
from tests.networks import branch, bus, gen, network, piecewise, polynomial, pypower_opf

CHEAP, DEAR = polynomial(10, 0), polynomial(30, 0)


def pair(line, costs=(CHEAP, DEAR), load=100.0, gens=None, buses=None, **more):
    """A cheap generator, a line, and a load beside a dear generator. Voltages are 1 p.u."""
    buses = buses or [bus(1, 3, vmin=1, vmax=1), bus(2, 2, load, vmin=1, vmax=1)]
    return network(buses, gens or [gen(1), gen(2)], [line], list(costs), **more)


def triangle(costs=None, gens=None, lines=None):
    buses = [bus(1, 3), bus(2, 2, 40, 10), bus(3, 1, 120, 45)]
    lines = lines or [branch(1, 2), branch(2, 3, 0.02, 0.15), branch(1, 3, 0.03, 0.2, 0.05)]
    return network(buses, gens or [gen(1), gen(2)], lines, costs or [polynomial(0.02, 10, 5), polynomial(0.03, 25, 0)])


def optimum(case, **options):
    result = solve(opf_model(case, **options))
    assert result.status == "optimal"
    assert result.lower_bound <= result.upper_bound
    return result.solutions[0]


LOSSLESS = {"r": 0.0, "x": 0.5}


def transfer(degrees):
    """MW over the lossless line at this angle."""
    return 200 * math.sin(math.radians(degrees))


@pytest.mark.parametrize(
    ("angles", "degrees"),
    [((0, 0), 30), ((-360, 360), 30), ((0, 20), 20), ((-10, 10), 10), ((-360, 15), 15), ((-100, 12), 12), ((8, 8), 8)],
)
def test_angle_limits(angles, degrees):
    point = optimum(
        pair(branch(1, 2, **LOSSLESS, angles=angles), buses=None, gens=[gen(1, qmax=100), gen(2, qmax=100)])
    )
    assert point.pg_mw[0] == pytest.approx(transfer(degrees), abs=1e-4)


def test_an_angle_window_wider_than_ninety_degrees_binds():
    most_reactive = [polynomial(0, 0)] * 2 + [polynomial(-1, 0)] * 2
    gens = [gen(1, pmin=-300, qmax=900), gen(2, pmin=-300, qmax=900)]
    point = optimum(pair(branch(1, 2, **LOSSLESS, angles=(-100, 120)), most_reactive, 0.0, gens))
    assert point.va_deg[1] == pytest.approx(-120, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "rate", "degrees"),
    [
        ({"flow_limit": "active"}, 60, math.degrees(math.asin(0.3))),
        ({"flow_limit": "apparent"}, 60, 2 * math.degrees(math.asin(0.15))),  # |S| = |I| = 2·sin(δ/2)/x
        ({"flow_limit": "current"}, 60, 2 * math.degrees(math.asin(0.15))),
        ({"flow_limit": "none"}, 60, 30),
        ({"voltage_difference": 0.2}, 0, 2 * math.degrees(math.asin(0.1))),
    ],
)
def test_branch_limits_in_closed_form(options, rate, degrees):
    point = optimum(pair(branch(1, 2, **LOSSLESS, rate=rate)), **options)
    assert point.pg_mw[0] == pytest.approx(transfer(degrees), abs=1e-4)


@pytest.mark.parametrize("ends", [(1, 3), (3, 1)])
@pytest.mark.parametrize(("kind", "code"), [("apparent", 0), ("active", 1), ("current", 2)])
def test_flow_limits_hold_at_both_ends_as_in_pypower(kind, code, ends):
    case = triangle(lines=[branch(1, 2), branch(2, 3, 0.02, 0.15), branch(*ends, 0.03, 0.2, 0.05, rate=68)])
    point = optimum(case, flow_limit=kind)
    assert any("branch 3" in name for name in point.binding)
    assert point.cost == pytest.approx(pypower_opf(case, OPF_FLOW_LIM=code)["f"], rel=1e-6)


@pytest.mark.parametrize(
    "case",
    [
        triangle([polynomial(1e-4, 0.01, 10, 5), polynomial(1e-6, 0, 0.02, 12, 0)]),
        triangle(gens=[gen(1), gen(2, 35, 35, 10, 10)]),
        triangle(lines=[branch(1, 2), branch(2, 3, 0.02, -0.05), branch(1, 3, 0.03, 0.2, tap=0.97, shift=-3)]),
        triangle(gens=[gen(1, qmax=np.inf, qmin=-np.inf, pmax=np.inf), gen(2)]),
    ],
    ids=["cubic and quartic costs", "fixed generator", "negative reactance and shifter", "infinite limits"],
)
def test_agrees_with_pypower(case):
    finite = case | {"gen": case["gen"].clip(-9000, 9000)}
    point, local = optimum(case), pypower_opf(finite)
    assert point.cost == pytest.approx(local["f"], rel=1e-6)
    np.testing.assert_allclose(point.lam_p, local["bus"][:, 13], atol=1e-3)
    np.testing.assert_allclose(point.lam_q, local["bus"][:, 14], atol=1e-3)


def test_a_piecewise_cost_stops_at_its_kink():
    costs = [piecewise((0, 100), (60, 700), (200, 6300)), DEAR]  # 10 $/MWh, then 40
    point = optimum(pair(branch(1, 2, **LOSSLESS), costs))
    assert (point.pg_mw[0], point.cost) == pytest.approx((60, 700 + 40 * 30), abs=1e-4)


def test_a_concave_cost_goes_to_the_better_end():
    # The cost 45·p - 0.2·p² + 30·(100 - p) is 3000 at p = 0, a local minimum, and 2500 at p = 100.
    point = optimum(pair(branch(1, 2, **LOSSLESS), [polynomial(-0.2, 45, 0), DEAR]))
    assert (point.pg_mw[0], point.cost) == pytest.approx((100, 2500), abs=1e-4)


def test_reactive_costs():
    gens = [gen(1), gen(2, 0)]
    point = optimum(pair(branch(1, 2, **LOSSLESS), [CHEAP, DEAR, polynomial(2, 0), polynomial(0.1, 0, 0)], gens=gens))
    q = 200 * (1 - math.cos(math.radians(30)))
    assert point.cost == pytest.approx(1000 + 2 * q + 0.1 * q**2, abs=1e-4)


def test_a_capability_curve_trades_active_for_reactive_power():
    # Qmax falls from 50 MVAr at 0 MW to 10 at 100, and the bus needs 30.
    gens = [gen(1, 100, 0, 50, -50, curve=(0, 100, -50, 50, -50, 10)), gen(1, 300, 0, 0, 0)]
    point = optimum(network([bus(1, 3, 100, 30), bus(2)], gens, [branch(1, 2)], [CHEAP, DEAR]))
    assert point.pg_mw == pytest.approx((50, 50), abs=1e-4)


def test_a_dispatchable_load_keeps_its_power_factor():
    gens = [gen(1, qmax=20), gen(1, 0, -100, 0, -50, pg=-100, qg=-50)]
    point = optimum(network([bus(1, 3), bus(2)], gens, [branch(1, 2)], [CHEAP, DEAR]))
    assert (point.pg_mw[1], point.qg_mvar[1], point.cost) == pytest.approx((-40, -20, -800), abs=1e-4)


def test_a_dc_line_feeds_an_island_with_its_losses_and_cost():
    buses = [bus(1, 3), bus(2), bus(3, 3, 100, 20, va=15), bus(4), bus(9, 4, 500)]
    line = [1, 3, 1, 0, 0, 0, 0, 1, 1, 0, 80, -50, 50, -50, 50, 2, 0.05]
    lines = [branch(1, 2), branch(3, 4)]
    case = network(
        buses, [gen(1), gen(3, qmax=0, qmin=0)], lines, [CHEAP, DEAR], dcline=[line], dclinecost=[polynomial(1, 0)]
    )
    point = optimum(case)
    assert point.pg_mw == pytest.approx((80, 100 - (80 - 2 - 4)), abs=1e-4)
    assert point.cost == pytest.approx(800 + 80 + 26 * 30, abs=1e-3)
    assert point.dc_flows[0][::2] == pytest.approx((80, 20), abs=1e-4)
    assert point.va_deg == pytest.approx((0, 0, 15, 15, 0), abs=1e-4)


def test_two_reference_buses_fix_the_angle_between_them():
    buses = [bus(1, 3, va=5, vmin=1, vmax=1), bus(2, 3, 100, va=-7, vmin=1, vmax=1)]
    assert optimum(pair(branch(1, 2, **LOSSLESS), buses=buses)).pg_mw[0] == pytest.approx(transfer(12), abs=1e-4)


def test_no_reference_bus():
    case = triangle()
    expected = pypower_opf(case)["f"]
    case["bus"][0, 1] = 2
    assert optimum(case).cost == pytest.approx(expected, rel=1e-6)


def test_without_costs_the_losses_are_offered_and_equal_a_unit_price():
    case = triangle([polynomial(1, 0)] * 2)
    losses = pypower_opf(case)["f"] - 160
    del case["gencost"]
    with pytest.raises(InputError, match=r"no gencost.*--objective losses"):
        solve(case)
    assert optimum(case, objective="losses").cost == pytest.approx(losses, abs=1e-5)


def test_a_voltage_that_nothing_bounds_is_named_as_an_assumption():
    case = triangle()
    case["bus"][1:, 11] = np.inf
    result = solve(case, order=1)
    assert "bus 2, 3" in result.assumptions[0]
    assert solve("MJH3", order=1).assumptions == ()  # its one open voltage follows from its neighbours'


def test_the_solved_case_holds_the_point_and_its_prices(tmp_path):
    result, local = solve(triangle(), out=tmp_path), pypower_opf(triangle())
    solved = load_case(result.files["solved_case"])
    np.testing.assert_allclose(solved.bus[:, [7, 8, 13, 14]], local["bus"][:, [7, 8, 13, 14]], atol=2e-3)
    np.testing.assert_allclose(solved.branch[:, 13:17], local["branch"][:, 13:17], atol=2e-2)
    unproved = load_case(solve("case9mod", order=1, out=tmp_path).files["solved_case"])
    assert unproved.bus.shape[1] == 13


@pytest.mark.parametrize(
    ("name", "objective", "status"),
    [
        ("dcline", "cost", "optimal"),
        ("microgrid", "cost", "optimal"),
        ("no_reference_bus", "cost", "infeasible"),  # 10 MW of generation for 10 MW of load and a lossy line
        ("no_costs", "losses", "infeasible"),  # Pmax is 0
        ("version1", "cost", "optimal"),
    ],
)
def test_files_as_people_saved_them(shared, name, objective, status):
    assert solve(opf_model(shared / "cases" / "as-saved" / f"{name}.m", objective=objective)).status == status
