"""The meaning of a case, against PYPOWER's port of MATPOWER and against closed forms."""

from math import inf

import numpy as np
import pytest
from pypower.api import case30pwl, case30Q, ext2int, makeYbus, totcost
from pypower.makeApq import makeApq

from lasserre_opf.errors import InputError
from lasserre_opf.grid.interpret import interpret
from lasserre_opf.grid.load import load_case
from lasserre_opf.grid.network import PiecewiseCost, PolynomialCost

DC_LINE = "mpc.dcline = [10 5 1 0 0 0 0 1 1 {} {} -10 20 -30 40 2 0.2];"


def random_ppc(rng):
    """Scattered bus numbers, taps, shifts, shunts, negative and parallel branches, some out of service."""
    count, lines = rng.integers(3, 12), rng.integers(12, 25)
    bus = np.tile([0.0, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9], (count, 1))
    bus[:, 0] = rng.choice(500, count, replace=False) + 1
    bus[:, 2:6] = rng.normal(0, 30, (count, 4))
    bus[[0, -1], 1] = 3, rng.choice([1, 4])
    branch = np.zeros((lines, 13))
    branch[:, :2] = [rng.choice(bus[:, 0], 2, replace=False) for _ in range(lines)]
    branch[:, 2:5] = rng.normal(0.05, 0.1, (lines, 3))
    branch[:, 8] = rng.uniform(0.9, 1.1, lines) * rng.integers(2, size=lines)
    branch[:, 9] = rng.uniform(-40, 40, lines) * rng.integers(2, size=lines)
    branch[:, 10] = rng.random(lines) < 0.8
    gen = np.array([[bus[0, 0], 0, 0, 9, -9, 1, 100, 1, 9, 0, *[0] * 11]])
    return {"version": "2", "baseMVA": rng.uniform(1, 200), "bus": bus, "gen": gen, "branch": branch}


@pytest.mark.parametrize("seed", range(25))
def test_admittances_match_pypower(seed):
    ppc = random_ppc(np.random.default_rng(seed))
    network, internal = interpret(load_case(ppc)), ext2int(ppc)
    ybus, yf, yt = (m.toarray() for m in makeYbus(internal["baseMVA"], internal["bus"], internal["branch"]))
    ours = np.diag([bus.shunt for bus in network.buses])
    assert len(network.branches) == len(yf)
    for k, line in enumerate(network.branches):
        ends, block = [line.source, line.target], [[line.yff, line.yft], [line.ytf, line.ytt]]
        np.testing.assert_allclose(block, [yf[k, ends], yt[k, ends]], rtol=1e-12)
        ours[np.ix_(ends, ends)] += block
    np.testing.assert_allclose(ours, ybus, atol=1e-10)
    demand = (internal["bus"][:, 2] + 1j * internal["bus"][:, 3]) / ppc["baseMVA"]
    np.testing.assert_allclose([bus.demand for bus in network.buses], demand)


def test_units_rows_and_padding(tiny):
    network = interpret(tiny("mpc.gen(2, [9 10]) = 40; mpc.bus(3, 12:13) = [Inf -Inf];"))
    first, fixed = network.generators
    assert (first.pmin, first.pmax, first.qmin, first.qmax) == (0.1, 2, -1, 1)
    assert (fixed.bus, fixed.pmin, fixed.pmax) == (1, 0.4, 0.4)
    assert (first.p_cost, fixed.p_cost) == (PolynomialCost((5, 20, 0.1)), PolynomialCost((0, 30)))
    assert (network.buses[2].number, network.buses[2].vmin, network.buses[2].vmax) == (5, 0, inf)
    assert network.notes == ()


@pytest.mark.parametrize(("rate_a", "rate"), [(0, inf), (150, 1.5), (9900, 99), (1e10, inf), ("Inf", inf)])
def test_flow_limits(tiny, rate_a, rate):
    assert interpret(tiny(f"mpc.branch(1, 6) = {rate_a};")).branches[0].rate == rate


@pytest.mark.parametrize(
    ("given", "effective"),
    [
        ("0 0", (-inf, inf)),
        ("-360 360", (-inf, inf)),
        ("-400 360", (-inf, inf)),
        ("0 30", (0, 30)),
        ("-30 0", (-30, 0)),
        ("0 360", (0, 360)),
        ("-360 30", (-360, 30)),
        ("-361 30", (-inf, 30)),
        ("10 Inf", (10, inf)),
        ("-120 150", (-120, 150)),
    ],
)
def test_angle_limits_follow_makeaang(tiny, given, effective):
    line = interpret(tiny(f"mpc.branch(1, 12:13) = [{given}];")).branches[0]
    assert (line.angmin, line.angmax) == effective


def test_omitted_angle_columns_mean_no_limit(tiny):
    assert interpret(tiny("mpc.branch(:, 12:13) = [];")).branches[0].angmax == inf


def test_an_isolated_bus_takes_its_generators_and_branches_along(tiny):
    network = interpret(tiny("mpc.bus(1, 2) = 4; mpc.bus(1, 3) = NaN;"))
    assert [(bus.row, bus.reference) for bus in network.buses] == [(1, True), (2, False)]
    assert [(unit.row, unit.bus, unit.p_cost) for unit in network.generators] == [(1, 0, PolynomialCost((0, 30)))]
    assert [(line.row, line.source, line.target) for line in network.branches] == [(1, 0, 1)]
    assert "left out with their load: 10" in network.notes[0]


@pytest.mark.parametrize(
    ("statements", "islands", "references", "note"),
    [
        ("mpc.bus(1, 2) = 2;", [0, 0, 0], [20], "no reference bus; angles are measured from bus 20"),
        ("mpc.branch(1, 11) = 0;", [0, 1, 1], [10, 20], "2 AC islands"),
        ("mpc.branch = [];", [0, 1, 2], [10, 20, 5], "3 AC islands"),
        ("mpc.bus(3, 2) = 3;", [0, 0, 0], [10, 5], "several reference buses"),
        ("mpc.branch(2, :) = [];" + DC_LINE.format(0, 99), [0, 0, 1], [10, 5], "DC lines are modelled"),
    ],
)
def test_each_island_has_a_reference(tiny, statements, islands, references, note):
    network = interpret(tiny(statements))
    assert [bus.island for bus in network.buses] == islands
    assert [bus.number for bus in network.buses if bus.reference] == references
    assert note in " ".join(network.notes)


@pytest.mark.parametrize(("q_limits", "ratio"), [("0 -20", 0.4), ("10 0", -0.2), ("0 0", None), ("10 -10", None)])
def test_dispatchable_loads_keep_their_power_factor(tiny, q_limits, ratio):
    network = interpret(tiny(f"mpc.gen(2, [4 5 9 10]) = [{q_limits} 0 -50];"))
    assert [unit.q_per_p for unit in network.generators] == [None, ratio]
    assert bool(network.notes) == (q_limits == "10 -10")


@pytest.mark.parametrize("curve", ["0 300 -40 60 -10 20", "0 300 -90 60 -90 20", "50 100 -5 99 -4 98"])
def test_capability_curves_match_pypower(tiny, curve):
    case = tiny(f"mpc.gen(2, 21) = 0; mpc.gen(2, 11:16) = [{curve}];")
    upper, upper_bound, lower, lower_bound, _ = makeApq(case.base_mva, case.gen.copy())
    sides = [(a, b) for a, b in ((upper, upper_bound), (lower, lower_bound)) if len(b)]
    expected = [(*a.toarray()[0, [1, 3]], b[0]) for a, b in sides]
    assert expected
    np.testing.assert_allclose(interpret(case).generators[1].capability, expected)


def cost_at(cost, power):
    if isinstance(cost, PiecewiseCost):
        return np.interp(power, *zip(*cost.points, strict=True))
    return np.polyval(cost.coefficients[::-1], power)


@pytest.mark.parametrize("ppc", [case30pwl(), case30Q()], ids=["piecewise", "reactive"])
def test_costs_match_pypower(ppc):
    units = interpret(load_case(ppc)).generators
    costs = [unit.p_cost for unit in units] + [unit.q_cost for unit in units if unit.q_cost]
    power = np.linspace(5, 55, len(ppc["gencost"]))
    np.testing.assert_allclose(list(map(cost_at, costs, power)), totcost(ppc["gencost"], power))


def test_polynomials_of_any_degree_lose_leading_zeros(tiny):
    units = interpret(tiny("mpc.gencost = [2 0 0 5 1 2 3 4 5; 2 0 0 3 0 0 7 NaN NaN];")).generators
    assert [unit.p_cost.coefficients for unit in units] == [(5, 4, 3, 2, 1), (7,)]


def test_a_case_without_costs(tiny):
    network = interpret(tiny("mpc.gencost = [];"))
    assert (network.has_costs, network.generators[0].p_cost) == (False, None)


@pytest.mark.parametrize(
    ("limits", "expected"), [((10, 90), (0.1, 0.9)), ((-42, 90), (-0.5, 0.9)), ((-42, -10), (-0.5, -0.1))]
)
def test_negative_dc_limits_apply_at_the_far_end(tiny, limits, expected):
    """With 2 MW and 20% lost, pt = -42 MW needs pf = -50 MW."""
    (line,) = interpret(tiny(DC_LINE.format(*limits) + "mpc.dclinecost = [2 0 0 2 3 0];")).dclines
    assert (line.pmin, line.pmax) == pytest.approx(expected)
    assert (line.source, line.target, line.loss0, line.loss1) == (0, 2, 0.02, 0.2)
    assert (line.q_source, line.q_target, line.cost) == ((-0.1, 0.2), (-0.3, 0.4), PolynomialCost((0, 3)))


@pytest.mark.parametrize(
    ("statements", "line", "cause"),
    [
        ("mpc.branch(2, 3:4) = 0;", 15, "branch row 2: zero impedance"),
        ("mpc.branch(2, 2) = 6;", 15, "branch row 2: unknown bus: T_BUS = 6"),
        ("mpc.branch(1, 11) = 2;", 14, "branch row 1: BR_STATUS = 2"),
        ("mpc.branch(1, 6) = -1;", 14, "branch row 1: RATE_A = -1 is negative"),
        ("mpc.branch(1, 12:13) = [30 -30];", 14, "branch row 1: ANGMIN = 30 exceeds ANGMAX = -30"),
        ("mpc.gen(2, 1) = 3;", 11, "gen row 2: unknown bus: GEN_BUS = 3"),
        ("mpc.gen(1, 10) = 201;", 10, "gen row 1: PMIN = 201 exceeds PMAX = 200"),
        ("mpc.gen(1, 4) = NaN;", 10, "gen row 1: QMAX = NaN"),
        ("mpc.gen(1, 9:10) = Inf;", 10, "gen row 1: no value lies between"),
        ("mpc.gen(1, 11:16) = [9 1 -1 1 -1 1];", 10, "gen row 1: a capability curve needs PC1 = 9 below PC2 = 1"),
        ("mpc.gen(1, 11:16) = [1 9 0 0 0 0];", 10, "gen row 1: the capability curve leaves no room"),
        ("mpc.gen(1, [4 5 9 10]) = [0 -Inf 0 -5];", 10, "gen row 1: a dispatchable load"),
        ("mpc.bus(3, 1) = 10;", 7, "bus row 3: duplicate bus number 10, which row 1"),
        ("mpc.bus(3, 1) = 1.5;", 7, "bus row 3: BUS_I = 1.5"),
        ("mpc.bus(2, 2) = 0;", 6, "bus row 2: BUS_TYPE = 0"),
        ("mpc.bus(2, 3) = NaN;", 6, "bus row 2: PD = NaN"),
        ("mpc.bus(2, 13) = 1.2;", 6, "bus row 2: VMIN = 1.2 exceeds VMAX = 1.1"),
        ("mpc.bus(:, 2) = 4;", 5, "no bus in service"),
        ("mpc.gencost(2, :) = [];", 17, "gencost has 1 rows for 2 generators"),
        ("mpc.gencost(2, 1) = 3;", 17, "gencost row 2: MODEL = 3"),
        ("mpc.gencost(2, 4) = 4;", 17, "gencost row 2: NCOST = 4 needs more numbers"),
        ("mpc.gencost(2, 1:10) = [1 0 0 3 0 0 10 50 20 60];", 17, "not convex: its slope falls from 5 to 1 at 10"),
        ("mpc.gencost(2, 1:8) = [1 0 0 2 5 0 5 50];", 17, "must rise"),
        (DC_LINE.format(9, 1), 18, "dcline row 1: PMIN = 9 exceeds"),
        ("mpc.A = [1 0 0]; mpc.u = 1;", 18, "not modelled: A, u"),
        ("mpc.N = sparse(1, 1, 1);", None, "not modelled: N"),
        ("mpc.reserves.req = 5; mpc.if.map = [1 1]; mpc.softlims.RATE_A.cost = 1;", None, "reserves, if, softlims"),
    ],
)
def test_bad_data_name_the_row(tiny, statements, line, cause):
    case = tiny(statements)
    with pytest.raises(InputError) as refusal:
        interpret(case)
    assert cause in refusal.value.cause
    assert (refusal.value.path.name, refusal.value.line) == ("tiny.m", line)


def test_a_misspelt_field_is_reported(tiny):
    assert interpret(tiny("mpc.gencosts = [1 2];")).notes == ("fields ignored, as by MATPOWER: gencosts",)
