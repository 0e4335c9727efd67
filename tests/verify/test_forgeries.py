"""Files of version 1 that claim what is false, or whose case has no meaning. None may verify."""

import cmath
import copy
import gzip
import json
import math
from pathlib import Path

import pytest

from tests.cli.program import run
from tests.verify.by_hand import blank, cells, equations

STORED = Path(__file__).parents[1] / "storage/stored/v2/star.proof.json.gz"


@pytest.fixture
def honest():
    return json.loads(gzip.decompress(STORED.read_bytes()))


def test_a_blank_certificate_is_well_formed_and_proves_nothing(verified):
    assert verified(blank("case9")).code == 1


@pytest.mark.parametrize(("first", "second"), [("X", "Y"), ("I5_1", "I7_1"), ("s5_1", "s7_1")])
def test_a_name_cannot_stand_for_a_current_and_a_power(verified, first, second):
    """If it could, the loads of buses 5 and 7 would both equal the output of generator 1, and they differ."""
    sums = [
        [first, 5, ["branch 2 (4-5) to end", "branch 3 (5-6) from end"]],
        [first, 1, ["g1"]],
        [second, 7, ["branch 5 (6-7) to end", "branch 6 (7-8) from end"]],
        [second, 1, [first]],
    ]
    weights = {"bus 7 P balance": 1, "bus 5 P balance": -1, f"P{second} sum": -1}
    reals = [side + name for side in "PQ" for name in (first, second)]
    homes = cells([f"P{first}"], [f"P{second}"])
    assert verified(
        blank("case9", (), [first, second], reals, sums=sums, equations=equations(weights), **homes)
    ).refusal


@pytest.mark.parametrize("name", ["I1_1", "s1_1"])
@pytest.mark.parametrize("members", [["g1", "branch 1 (1-4) from end"], ["branch 1 (1-4) from end", "g1"]])
def test_a_sum_cannot_mix_currents_and_generators(verified, name, members):
    assert verified(blank("case9", (), [name], [f"P{name}", f"Q{name}"], sums=[[name, 1, members]])).refusal


@pytest.mark.parametrize("anchors", [[1, 4], [1.0], ["1"], [True], [1, 1.5]])
def test_an_anchor_is_one_bus_of_its_island(verified, anchors):
    assert verified(blank("case9", complex=False, anchors=anchors)).refusal


@pytest.mark.parametrize("claim", [{}, {"infeasible": False, "lower_bound": 1e4}])
@pytest.mark.parametrize(("voltage", "load"), [(0, 90), (1e-3, 90), (2, 9e4)])
def test_an_empty_box_that_was_only_assumed_proves_nothing(verified, voltage, load, claim):
    """No voltages below 2 p.u. can serve the largest load, but higher ones may."""
    forged = blank(
        "case9",
        ["bus[*].vmax=Inf", "bus[*].vmin=0", f"bus[5].pd={load}"],
        equations=equations({"bus 5 P balance": 1}),
        **cells(["V5"], ["V4", "V5"], ["V5", "V6"]),
    )
    forged["assumed"]["voltage"] = voltage
    assert verified(forged | claim).code == (1 if voltage == 2 else 2)


@pytest.mark.parametrize(
    ("table", "column", "value"),
    [
        *(("bus", column, "NaN") for column in (0, 1, 2, 3, 4, 5, 11, 12)),
        *(("gen", column, "NaN") for column in (0, 3, 4, 7, 8, 9, 10)),
        *(("branch", column, "NaN") for column in (0, 1, 2, 3, 4, 5, 8, 9, 10, 11, 12)),
        ("bus", 1, 5),
        ("bus", 2, "Inf"),
        ("bus", 11, 0.5),  # below VMIN
        ("bus", 11, -1),
        ("gen", 0, 77),  # no such bus
        ("gen", 9, 1e4),  # above PMAX
        ("branch", 1, 77),
        ("branch", 5, -1),
        ("branch", 10, -1),
        ("gencost", 4, "NaN"),
        ("gencost", 3, 2.5),
    ],
)
def test_a_case_that_solve_refuses_is_refused(verified, table, column, value):
    forged = blank("case9")
    forged["case"][table][0][column] = value
    assert verified(forged).refusal


@pytest.mark.parametrize("points", [[0, 0, 100, 5000, 250, 5100], [250, 5100, 100, 1000, 0, 0]])
def test_a_cost_curve_must_be_convex_and_in_order(verified, points):
    forged = blank("case9", reals=["Cp1", "Cp2", "Cp3"])
    forged["case"]["gencost"] = [[1, 0, 0, 3, 0, 0, 100, 1000, 250, 5100]] * 3
    assert verified(forged).code == 1
    forged["case"]["gencost"][0] = [1, 0, 0, 3, *points]
    assert verified(forged).refusal


@pytest.mark.parametrize("options", [{"plan": [0] * 400}, {"note": "x" * 2000}, {"angle_limits": []}])
def test_nothing_can_hide_among_the_options(verified, honest, options):
    assert verified(honest | {"options": honest["options"] | options}).refusal


def test_every_option_is_shown_beside_a_long_plan(verified):
    proof = blank("WB2")
    proof["case"]["gen"] += [[1, 0, 0, 0, 0, 1, 100, 0, *[0] * 13]] * 400
    proof["case"]["gencost"] *= 401
    proof["options"] |= {"objective": "plan", "plan": [123.456] * 401, "flow_limit": "current"}
    shown = verified(proof).out
    assert (shown.count("123.456"), shown.count("current")) == (401, 1)


def test_a_key_cannot_be_repeated_or_unknown(verified, honest, tmp_path):
    (tmp_path / "twice.json").write_text('{"lower_bound": 1e9, ' + json.dumps(honest)[1:])
    assert "repeated" in run("verify", tmp_path / "twice.json").refusal
    assert "upper_bound" in verified(honest | {"upper_bound": 0}).refusal
    assert "'N'" in verified(honest | {"case": honest["case"] | {"N": [[1]]}}).refusal


@pytest.mark.parametrize(("step", "feasible"), [(0, True), (72, False)])
def test_a_point_whose_angles_wind_round_a_ring_gives_no_gap(verified, step, feasible):
    """Five steps of 72° meet each limit of 80° as phasors, but real angles add up to 0 round a loop."""
    ring = {
        "baseMVA": 100,
        "bus": [[k, 2, 0, 0, 0, 0, 1, 1, 0, 100, 1, 1.1, 0.9] for k in range(1, 6)],
        "gen": [[k, 0, 0, 900, -900, 1, 100, 1, 900, -900] for k in range(1, 6)],
        "branch": [[k, k % 5 + 1, 0, 1, 0, 0, 0, 0, 0, 0, 1, -80, 80] for k in range(1, 6)],
        "gencost": [[2, 0, 0, 1, 7]] * 5,
    }
    point = {}
    for k in range(1, 6):
        v = cmath.rect(1, math.radians(step * k))
        point |= {f"V{k}": [[v.real], [v.imag]], f"Pg{k}": [[0]], f"Qg{k}": [[2 - 2 * math.cos(math.radians(step))]]}
    done = verified(blank(ring) | {"infeasible": False, "lower_bound": 34, "point": point})
    assert (done.code, "%" in done.out, "wind" in done.out) == (0, False, not feasible)


def test_the_case_must_have_nothing_beyond_its_matrices(verified, honest, tmp_path):
    plain = (Path(__file__).parents[2] / "cases/LMBM3.m").read_text()
    (tmp_path / "plain.m").write_text(plain)
    (tmp_path / "subsidy.m").write_text(plain + "\nmpc.N = zeros(1, 12); mpc.N(1, 7) = 1; mpc.Cw = -1000;\n")
    honest["case"]["changes"] = []
    changes = [f"--set=branch[{k}].rate_a={row[5]}" for k, row in enumerate(honest["case"]["branch"], 1)]
    assert verified(honest, "--case", tmp_path / "plain.m", *changes).code == 0
    assert "not modelled" in verified(honest, "--case", tmp_path / "subsidy.m", *changes).refusal


def test_the_limits_of_the_proof_must_be_those_of_the_case(verified):
    proof = blank("case9", **cells()) | {"infeasible": False, "lower_bound": -1e9}
    proof["options"]["objective"] = "losses"
    proof["certificate"] |= cells(["Pg1"], ["Pg2"], ["Pg3"])
    other = copy.deepcopy(proof)
    other["options"]["flow_limit"] = "current"
    assert verified(proof, "--case", "case9").code == 0
    assert verified(proof, "--case", "case9", "--objective", "cost").code == 1
    assert verified(proof, "--case", "case9", "--no-angle-limits").code == 1
    assert verified(other, "--case", "case9").code == 1
    assert verified(other, "--case", "case9", "--flow-limit", "current").code == 0


@pytest.mark.parametrize(
    "name", ["reused_name", "two_anchors", "empty_box", "concave_cost", "nan_limit", "hidden_option"]
)
def test_the_known_forgeries_are_refused(shared, name):
    assert run("verify", shared / f"faults/proofs/{name}.json").refusal


def test_the_known_winding_point_gives_no_gap(shared):
    assert "%" not in run("verify", shared / "faults/proofs/winding.json.gz").out
