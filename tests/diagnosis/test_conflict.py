"""Why a case is infeasible. PYPOWER confirms each relief, and finds no point within a conflict's limits alone."""

import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from lasserre_opf import load_case, opf_model, solve
from lasserre_opf.grid.causes import plain_causes
from lasserre_opf.grid.interpret import interpret
from lasserre_opf.report.result_html import result_html
from tests.cli.program import run
from tests.networks import branch, bus, gen, network, polynomial, pypower_opf, random_mesh
from tests.report.markup import Page

LOW_RATINGS = ["branch[2].rateA=20", "branch[3].rateA=20"]
SAGGING = ["bus[5].qd=150", "bus[5].vmin=1.05"]


def as_dictionary(case):
    return {"version": "2", "baseMVA": case.base_mva} | {name: table.copy() for name, table in case.tables.items()}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (["bus[*].pd*=3"], "945 MW of load, 820 MW of capacity"),
        (LOW_RATINGS, "bus 5: 90 MW of load, no generator, and only 40 MVA can arrive, over branch 2, 3"),
        (["branch[2].status=0", "branch[3].status=0"], "bus 5 has 90 MW of load, but is cut off from every generator"),
        (["bus[*].vmax*=345", "bus[*].vmin*=345"], "look like kV (310.5 to 379.5)"),
    ],
)
def test_plain_causes_are_named_by_solve_and_by_case(changes, cause):
    result = solve(opf_model("case9", changes=changes))
    assert result.status == "infeasible"
    assert cause in result.causes[0]
    assert cause in run("case", "case9", *(f"--set={change}" for change in changes)).out


def test_a_shortage_is_a_conflict_of_its_capacities_and_ratings_alone():
    assert solve(opf_model("case9", changes=["bus[*].pd*=3"])).conflict == tuple(
        f"generator {k} P max" for k in (1, 2, 3)
    )
    ends = tuple(f"branch {name} {end} end" for name in ("2 (4-5)", "3 (5-6)") for end in ("from", "to"))
    assert solve(opf_model("case9", changes=LOW_RATINGS)).conflict == ends


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.floats(0.2, 1.0))
def test_no_case_that_pypower_solves_has_a_proved_cause(seed, share):
    case = random_mesh(seed)
    case["branch"][:, 5] *= share
    assume(pypower_opf(case)["success"])
    assert not [c for c in plain_causes(load_case(case), interpret(load_case(case)), rated=True) if c.proved]


def test_a_line_that_generates_power_is_no_ground_for_a_shortage():
    case = load_case(network([bus(1, 3), bus(2, 1, 101)], [gen(1, 100)], [branch(1, 2, -0.05)], [polynomial(1, 0)]))
    assert plain_causes(case, interpret(case), rated=True) == []
    assert solve(case).status == "optimal"


def test_the_relief_of_one_line_is_its_flow_in_closed_form():
    """60 MW reach a bus at 1 p.u. over a lossless line from another: |S| = 2·sin(δ/2)/x, with sin δ = 0.6·x."""
    buses = [bus(1, 3, vmin=1, vmax=1), bus(2, 2, 60, vmin=1, vmax=1)]
    case = network(buses, [gen(1), gen(2, 0)], [branch(1, 2, 0, 0.5, rate=20)], [polynomial(1, 0)] * 2)
    (relief,) = solve(case).relief
    flow = 100 * 2 * np.sin(np.arcsin(0.3) / 2) / 0.5
    assert (relief.limit, relief.old, relief.unit) == ("branch 1 (1-2)", 20, "MVA")
    assert flow - 1 < relief.new < flow + 0.1


@pytest.fixture(scope="module")
def sagging():
    return solve(opf_model("case9", changes=SAGGING))


def test_a_conflict_is_small_and_needs_no_other_limit(sagging):
    assert (sagging.status, sagging.causes) == ("infeasible", ())
    assert "bus 5 voltage min" in sagging.conflict
    assert len(sagging.conflict) <= 8
    assert all(re.fullmatch(r"bus \d voltage m..", name) for name in sagging.conflict)

    def alone(names):
        case = as_dictionary(load_case("case9").with_changes(SAGGING))
        for row in case["bus"]:
            row[11] = row[11] if f"bus {row[0]:.0f} voltage max" in names else 1.3
            row[12] = row[12] if f"bus {row[0]:.0f} voltage min" in names else 0.8
        case["branch"][:, 5], case["gen"][:, [3, 4, 8, 9]] = 0, [900, -900, 900, 0]
        return case

    assert not pypower_opf(alone(sagging.conflict))["success"]
    assert pypower_opf(alone({"bus 5 voltage min"}))["success"]


def test_with_the_relief_pypower_finds_a_point(sagging):
    changes = [*SAGGING, *(relief.change for relief in sagging.relief)]
    assert pypower_opf(as_dictionary(load_case("case9").with_changes(changes)))["success"]


def test_a_conflict_that_needs_order_two():
    """WB2 has no point between its two solutions' voltages, which order 1 cannot see (Bukhsh et al.)."""
    result = solve(opf_model("WB2", changes=["bus[2].vmin=1.0", "bus[2].vmax=1.01"]))
    assert (result.status, result.order) == ("infeasible", 2)
    assert {"bus 2 voltage min", "bus 2 voltage max"} <= set(result.conflict)
    assert "generator 1 P min" not in result.conflict


def test_the_page_marks_the_conflict(sagging):
    page = Page(result_html(sagging))
    assert all(name in page.text for name in (*sagging.conflict, sagging.relief[0].change))
    assert any("in the conflict: bus 5 voltage min" in text for text in page.texts("bus", "binding"))


def test_the_key_is_empty_unless_the_case_is_infeasible(tmp_path):
    assert run("solve", "WB2", "--json", "--out", tmp_path).json["conflict"] == []
    flags = [f"--set={change}" for change in LOW_RATINGS]
    assert run("solve", "case9", *flags, "--json", "--out", tmp_path).json["relief"][0]["unit"] == "MVA"
    assert "20 to " in run("check", tmp_path / "case9.dat-s", tmp_path / "case9.sol").out


def test_a_plain_cause_is_named_even_where_no_certificate_can_be_had():
    result = solve(opf_model("WB2", changes=["bus[*].vmax=Inf", "gen[1].pmax=300"]))
    assert result.causes == ("350 MW of load, 300 MW of capacity",)
