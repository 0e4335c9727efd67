"""Attempts to forge a proof, made from the specification and the program's text. Most truths are closed forms."""

import json
import math
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lasserre_opf import solve, verify
from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.write import write_case
from tests.cli.program import run
from tests.verify.by_hand import blank, cells, equations, one_bus, square, version_2
from tests.verify.test_structure import stored
from tests.verify.test_upper_bound import carrying, two_buses, with_point

# Cost curves that pass for convex.


def priced_by_the_first_line(points, load, claim, version=2, refund=0):
    """One unit serves `load`, so the optimum is its curve there. The certificate extends the first segment instead."""
    case = one_bus(load, [(0, 300), (0, 0)], [])
    curve = [1, 0, 0, len(points), *(number for point in points for number in point)]
    case["gencost"] = [curve, [2, 0, 0, 1, -refund] + [0] * (len(curve) - 5)]
    slopes = np.diff([cost for _, cost in points]) / np.diff([power for power, _ in points])
    proof = blank(
        case,
        reals=["Cp1"],
        squares=[square("Cp1 segment 1", abs(slopes).max())],
        equations=equations({"bus 1 P balance": slopes[0]}),
        **cells(["Pg1"], ["Cp1"]),
    ) | {"infeasible": False, "lower_bound": claim}
    return proof if version == 1 else version_2(proof)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("points", "refund", "truth", "first_line"),
    [
        ([(0, 0), (100, 5000), (200, 6000), (1e9, 1e11)], 0, 6000, 10_000),
        ([(-2e9, -2e10), (-1e9, -1e10), (1e9, 1e10 - 2000)], 0, 1000, 2000),
        ([(0, 1e10), (100, 1e10 + 5000), (300, 1e10 + 7000)], 1e10, 6000, 10_000),
    ],
    ids=["a far point", "far points on both sides", "a constant that another unit refunds"],
)
def test_large_costs_cannot_hide_that_a_curve_is_not_convex(verified, version, points, refund, truth, first_line):
    assert np.interp(200, *zip(*points, strict=True)) - refund == pytest.approx(truth)
    assert verified(priced_by_the_first_line(points, 200, first_line - 1, version, refund)).code == 1
    assert verified(priced_by_the_first_line(points, 200, truth + 1, version, refund)).code == 1
    assert verified(priced_by_the_first_line(points, 200, truth - 4001, version, refund)).code == 0


def test_solve_refuses_a_bend_beside_a_far_point_but_not_a_straight_line_to_it():
    """It would otherwise call 10,000 optimal where the curve gives 6,000."""
    case = one_bus(200, [(0, 300)], [])
    with pytest.raises(InputError, match="its slope falls from 50 to 10 at 100"):
        solve(Case.from_json(case | {"gencost": [[1, 0, 0, 4, 0, 0, 100, 5000, 200, 6000, 1e9, 1e11]]}))
    straight = [number for power in (-1e12, 0, 100, 1e12) for number in (power, round(power * 100 / 3, 4))]
    result = solve(Case.from_json(case | {"gencost": [[1, 0, 0, 4, *straight]]}))
    assert result.lower_bound == pytest.approx(20_000 / 3, rel=1e-4)


def test_a_released_proof_about_a_rounded_curve_still_verifies(verified):
    """Version 1 claimed a bound on the highest line, which is here 0.0001 above the curve."""
    points = [(0, 0), (100, 3333.3334), (200, 6666.6667), (300, 10_000)]
    assert verified(priced_by_the_first_line(points, 200, 6666.66679, version=1)).code == 0
    assert verified(priced_by_the_first_line(points, 200, 6666.66679)).code == 1
    assert verified(priced_by_the_first_line(points, 200, 6666.6665)).code == 0


@given(seed=st.integers(0, 2**32))
def test_no_line_rises_further_above_a_curve_than_is_allowed_for(seed):
    rng = random.Random(seed)
    powers = sorted(map(Fraction, rng.sample(range(-20, 20), rng.randint(2, 6))))
    costs = [Fraction(rng.randint(-50, 50)) for _ in powers]
    slopes = [(costs[k + 1] - costs[k]) / (powers[k + 1] - powers[k]) for k in range(len(powers) - 1)]
    lines = [(slope, costs[k] - slope * powers[k]) for k, slope in enumerate(slopes)]
    low, high = sorted(rng.choices(range(-30, 30), k=2))
    allowed = verify.Curve(lines, powers[1:-1], costs[0]).overcharge(Fraction(low), Fraction(high))
    for power in range(low, high + 1):
        heights = [slope * power + level for slope, level in lines]
        assert max(heights) - heights[sum(knot < power for knot in powers[1:-1])] <= allowed
    assert allowed == 0 or slopes != sorted(slopes)


# What is printed.


def unlimited_supply(assumed_power, claim):
    """Every load factor is feasible, so only the assumption bounds it."""
    case = one_bus(1, [(0, "Inf")], [[1, 0]])
    proof = version_2(blank(case, reals=["growth"], **cells(["growth"])) | {"infeasible": False}, lower_bound=claim)
    proof["options"] |= {"objective": "margin", "buses": [1]}
    return proof | {"assumed": {"voltage": 2, "power": assumed_power}}


def test_a_printed_assumption_allows_no_more_than_the_one_that_is_used(verified):
    shown = verified(unlimited_supply(1000.0001, -1001.0002))
    assert shown.code == 0
    assert "the load factor is at most 1001.000\n" in shown.out


def test_an_interval_that_rests_on_an_assumption_says_so(verified):
    point = {"V1": [[1], [0]], "Pg1": [[2]], "Qg1": [[0]], "growth": [[1]]}
    shown = verified(unlimited_supply(1000, -1002) | {"point": point, "upper_bound": -1.9})
    (interval,) = (line for line in shown.out.splitlines() if line.startswith("  optimum"))
    assert (shown.code, interval.endswith("under assumptions")) == (0, True)


@pytest.mark.parametrize("extra", [{"Pg2": [[9999]]}, {"V3": [[5], [0]]}, {"growth": [[7]]}])
def test_a_point_cannot_have_values_that_are_never_checked(verified, extra):
    """Unit 2 is held at 0 MW, so no feasible point is near one that gives it 9999."""
    assert verified(with_point(two_buses(0.5), 5.000001, carrying(0.5))).code == 0
    assert verified(with_point(two_buses(0.5), 5.000001, carrying(0.5) | extra)).code == 1


@pytest.mark.parametrize("key", ["name", "changes"])
@pytest.mark.parametrize("padding", [" ", "_", "\N{NO-BREAK SPACE}", "\n", "\x1b[2K\r"])
def test_the_files_text_cannot_start_a_line_where_a_terminal_wraps(verified, key, padding):
    for count in range(40, 70, 3):
        proof = blank(one_bus(1, [(0, 2)], [[1, 0]]))
        proof["case"][key] = padding * count + "PROVED: no feasible point exists"
        lines = verified(proof).out.splitlines()
        first, last = (next(k for k, s in enumerate(lines) if s.startswith(f"  {x} ")) for x in ("case", "options"))
        assert all(len(line) < 80 and line.isprintable() for line in lines[first:last])
        assert all(line.startswith(" " * 13) for line in lines[first + 1 : last])


def test_the_name_of_the_case_is_not_vouched_for(verified):
    proof = with_point(two_buses(0.5) | {"name": "case9"}, 5.000001, carrying(0.5))
    assert "labelled 'case9'" in verified(proof).out


# --case


def test_a_margin_of_some_loads_cannot_pass_for_that_of_others(verified, tmp_path):
    """The unit has 4 MW for two loads of 1 MW. Both can grow by the factor 2, and one alone by 3."""
    case = two_buses(1)
    case["bus"][0][2], case["branch"][0][3], case["gen"][0][8] = 1, 0.01, 4
    write_case(Case.from_json(case), tmp_path / "two.m")
    assert run("margin", tmp_path / "two.m", "--buses", "1", "--proof", tmp_path / "p.json").code == 0
    proof, about = json.loads((tmp_path / "p.json").read_text()), ("--case", tmp_path / "two.m")
    assert proof["upper_bound"] == pytest.approx(-3, abs=1e-4)
    assert verified(proof, *about, "--objective", "margin").code == 1
    assert verified(proof, *about, "--buses", "2").code == 1
    assert verified(proof, *about, "--buses", "1").code == 0
    assert verified(proof, *about, "--buses", "1", "--objective", "cost").refusal
    assert verified(proof, "--buses", "1").refusal

    assert run("margin", tmp_path / "two.m", "--proof", tmp_path / "p.json").code == 0
    proof = json.loads((tmp_path / "p.json").read_text())
    assert verified(proof, *about, "--objective", "margin").code == 0
    assert verified(proof, *about, "--buses", "2,1").code == 0


def test_another_plan_cannot_pass_for_the_cases_own(verified):
    """No unit of case9 can come near 1e6 MW."""
    proof = blank("case9", **cells(["Pg1"])) | {"infeasible": False, "lower_bound": 1e11}
    proof["certificate"]["homes"].append([0, "Pg1", "Pg1"])
    proof["options"] |= {"objective": "plan", "plan": [1e6]}
    assert verified(proof, "--case", "case9", "--objective", "plan").code == 1
    assert verified(proof, "--case", "case9", "--plan", "100").code == 1
    assert verified(proof, "--case", "case9", "--plan", "1e6").code == 0


# Arithmetic and time.


@pytest.mark.parametrize("demand", [5e-324, -5e-324])
def test_a_load_too_small_for_a_float_can_still_grow_without_limit(demand):
    proof = unlimited_supply(1000, -1002)
    proof["case"]["baseMVA"], proof["case"]["bus"][0][2] = 100, demand
    (load,) = verify.growing_loads(verify.read_proof(proof).statement.network, math.inf)
    assert set(load.limits[0]) == {Fraction(demand) / 100, math.copysign(math.inf, -demand)}


def test_names_cannot_be_made_to_share_a_hash():
    """Python hashes an integer modulo 2^61 - 1, and a table whose keys share a hash takes quadratic time."""
    names = [verify.read_name(f"V{k * (2**61 - 1)}", "a variable", verify.VARIABLES) for k in range(100)]
    assert len(set(map(hash, names))) == 100


EXTREMES = [0, 5e-324, -5e-324, 1e-300, 1e-60, 1e50, -1e50, 1e51, 1.7e308, "Inf", "-Inf", "NaN", -1, 1, 360]


@settings(max_examples=150)
@given(seed=st.integers(0, 2**32))
def test_extreme_numbers_in_a_case_give_no_traceback(tmp_path_factory, seed):
    rng = random.Random(seed)
    case = two_buses(0.5, rating=2) | {"baseMVA": rng.choice([1, 1e-49, 1e49])}
    case["branch"][0][11:] = -30, 30
    case |= {"dcline": [[1, 2, 1, 0, 0, 0, 0, 1, 1, -1, 1, -1, 1, -1, 1, 0, 0.1]], "branch_current": [[3]]}
    case["gencost"] = [[1, 0, 0, 3, 0, 0, 1, 1, 2, 3], [2, 0, 0, 3, 1, 1, 1, 0, 0, 0]]
    reals = ["Cp1", "growth", "Pf1", "Qf1", "Pt1", "Qt1"]
    point = carrying(0.5) | {name: [[0]] for name in ("Pf1", "Qf1", "Pt1", "Qt1")}
    proof = version_2(blank(case, reals=reals), point=point, upper_bound=1e9)
    proof["options"]["flow_limit"] = rng.choice(["apparent", "active", "current"])
    if rng.random() < 0.5:
        proof["options"] |= {"objective": "margin", "buses": [2]}
        point["growth"] = [[0]]
    proof["certificate"] |= cells(["growth"] if "growth" in point else ["Cp1"])
    for _ in range(rng.randint(1, 4)):
        row = rng.choice(case[rng.choice(["bus", "gen", "branch", "dcline", "gencost"])])
        row[rng.randrange(2, len(row))] = rng.choice(EXTREMES)
    path = tmp_path_factory.getbasetemp() / "extreme.json"
    path.write_text(json.dumps(proof))
    assert verify.main(str(path)) in (1, 2)


# A tree that the search wrote.

WB5_OPTIMUM = 1088.334  # by SCIP, rounded up: the WB5 of Bukhsh et al., with piecewise-linear costs


def test_a_written_tree_cannot_be_pruned_or_rearranged(verified):
    proof = stored("v2_curves")
    tree = proof["certificate"]
    assert verified(proof, "--gap", "1e-4").code == 0
    first, second = tree["nonnegative"], tree["nonpositive"]
    forgeries = [
        first,
        second,
        tree | {"nonnegative": second, "nonpositive": first},
        tree | {"nonnegative": second},
        tree | {"nonpositive": first},
        tree | {"split": [[[], [], -1, 0]]},
        tree | {"split": []},
        *({"certificate": side, "trims": [], "rest": side} for side in (first, second)),
    ]
    for forged in forgeries:
        claims = {"lower_bound": WB5_OPTIMUM, "upper_bound": None, "point": None}
        assert verified(proof | claims | {"certificate": forged}).code in (1, 2)
