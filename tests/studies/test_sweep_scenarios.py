import csv
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pypower.api import case9, ppoption, runopf

from lasserre_opf import InputError, load_case, opf_model
from lasserre_opf.formulations.fixed_order import PlannedRelaxation
from lasserre_opf.model.options import Formulation
from lasserre_opf.search.budget import Clock
from lasserre_opf.search.search import Search
from lasserre_opf.search.settings import SearchSettings
from lasserre_opf.strategy.rounds import new_evidence
from lasserre_opf.strategy.similar import SimilarCases
from lasserre_opf.studies.sweep import sweep
from lasserre_opf.studies.sweep_labels import NO_POINT, judge
from lasserre_opf.studies.sweep_numbers import Notation
from lasserre_opf.studies.sweep_scenarios import read_scenarios
from tests.cli.program import run

#: Josz et al., Table I: WB2 costs 905.73 at a Vmax of 1.022 or 1.002, and 882.97 at 1.035. The line cannot carry three
#: times the load.
LABELLED = """name,bus[2].vmax,bus[2].pd*,cost
right,1.022,1,905.73
=local,1.035,1,905.73
relaxed,1.002,1,895.86
overloaded,1.022,3,infeasible
gave up,1.035,1,failed
invented,1.022,3,2000
unlabelled,1.022,1,
invalid,0.5,1,900
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(content):
    Path("s.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path("s.csv")


def command(content, *arguments, case="WB2"):
    return run("sweep", case, "--scenarios", written(content), "--workers", "1", *arguments)


def test_labels_are_judged_and_an_edited_table_resumes():
    done = command(LABELLED, "--orders", "auto")
    assert done.code == 0
    assert "labels: 2 beaten, 2 impossible, 1 optimal, 1 infeasible, 1 undecided" in done.out
    assert "line 9, order auto: bus row 2: VMIN" in done.out
    rows = list(csv.DictReader(Path("out/WB2_sweep.csv").read_text().splitlines()))
    assert [(row["name"], row["status"], row["label_verdict"]) for row in rows] == [
        ("right", "optimal", "optimal"),
        ("'=local", "optimal", "beaten"),
        ("relaxed", "optimal", "impossible"),
        ("overloaded", "infeasible", "infeasible"),
        ("gave up", "optimal", "beaten"),
        ("invented", "infeasible", "impossible"),
        ("unlabelled", "optimal", ""),
        ("invalid", "failed", "undecided"),
    ]
    assert float(rows[1]["label_gap"]) == pytest.approx(1 - 882.97 / 905.73, abs=1e-5)
    assert Path("out/WB2_sweep.png").exists()

    edited = command("bus[2].vmax;bus[2].pd*;cost\n0,976;1;905,76\n1,035;1;882,97\n", "--json").json
    assert (edited["resumed"], edited["orders"]) == (1, ["auto"])
    assert [row["label_verdict"] for row in edited["rows"]] == ["optimal", "optimal"]


def test_fixed_orders_take_scenarios_and_auto_takes_a_range():
    (row,) = command("bus[2].vmax,cost\n1.022,905.73\n", "--orders", "1,2", "--json").json["rows"]
    assert [outcome["lower_bound"] for outcome in row["outcomes"]] == pytest.approx([888.08, 905.73], abs=0.01)
    assert (row["exact_order"], row["label_verdict"]) == (2, "optimal")
    (row,) = sweep("WB2", ["bus[2].vmax=1.022"], "auto", workers=1).rows
    assert (row.status, row.upper_bound) == ("optimal", pytest.approx(905.73, abs=0.01))


def pypower_table(count):
    """Loads far apart, so that a bound from another scenario's rows would be plainly wrong."""
    lines = ["bus[5].pd,bus[7].pd,bus[9].qd,cost"]
    for loads in np.random.default_rng(1).uniform(20, 110, (count, 3)).round(1).tolist():
        case = case9()
        case["bus"][[4, 6, 8], [2, 2, 3]] = loads
        answer = runopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
        assert answer["success"]
        lines.append(",".join(map(str, [*loads, answer["f"]])))
    return written("\n".join(lines))


def test_one_expansion_serves_every_scenario_and_agrees_with_pypower(monkeypatch):
    table, builds, build = pypower_table(6), [], PlannedRelaxation.build
    monkeypatch.setattr(PlannedRelaxation, "build", lambda *arguments: builds.append(1) or build(*arguments))
    rows = sweep(case9(), table, "auto", workers=1).rows
    assert len(builds) == 1
    for row in rows:
        assert (row.status, row.label_verdict) == ("optimal", "optimal")
        assert row.upper_bound == pytest.approx(row.label, rel=1e-5)


def test_later_scenarios_take_fewer_iterations():
    cases, iterations = SimilarCases(Formulation()), []
    for load in (90, 95, 85):
        model = opf_model(case9(), changes=[f"bus[5].pd={load}"])
        search = Search(new_evidence(model, 1e-4), SearchSettings(), Clock())
        assert cases.close(model, search)
        iterations.append(sum(record.iterations for record in search.runs))
    assert max(iterations[1:]) < iterations[0]


def test_a_limit_that_was_left_out_comes_back_when_it_binds():
    """PYPOWER's multipliers show that branch 2 is full under the second load only."""
    cases, lines = [case9(), case9()], ["bus[5].pd"]
    for case, load in zip(cases, (30, 150), strict=True):
        case["branch"][1, 5], case["bus"][4, 2] = 60, load
        lines.append(str(load))
    answers = [runopf(case, ppoption(VERBOSE=0, OUT_ALL=0)) for case in cases]
    assert all(answer["success"] for answer in answers)
    assert [answer["branch"][1, 17:19].max() > 0.1 for answer in answers] == [False, True]
    rows = sweep(cases[0], written("\n".join(lines)), "auto", workers=1).rows
    assert [row.lower_bound for row in rows] == pytest.approx([answer["f"] for answer in answers], rel=1.1e-4)
    assert [row.exact_order for row in rows] == [1, 1]


@pytest.mark.slow
def test_scenarios_run_on_several_workers():
    rows = sweep(case9(), pypower_table(4), "auto", workers=2).rows
    assert [(row.line, row.label_verdict) for row in rows] == [(line, "optimal") for line in range(2, 6)]


def test_scenarios_may_change_the_network_itself():
    lines, costs = ["branch[2].status,gen[3].status,branch[7].rateA"], []
    for branch, generator, rating in [(1, 1, 250), (0, 1, 250), (1, 0, 250), (1, 1, 100)]:
        case = case9()
        case["branch"][1, 10], case["gen"][2, 7], case["branch"][6, 5] = branch, generator, rating
        costs.append(runopf(case, ppoption(VERBOSE=0, OUT_ALL=0))["f"])
        lines.append(f"{branch},{generator},{rating}")
    rows = sweep(case9(), written("\n".join(lines)), "auto", workers=1).rows
    assert [row.lower_bound for row in rows] == pytest.approx(costs, rel=1.1e-4)


@pytest.mark.parametrize(
    ("label", "lower", "upper", "verdict"),
    [
        (100.0, 99.995, 100.0, "optimal"),
        (99.99, 99.995, 99.996, "optimal"),
        (100.02, 99.995, 100.0, "beaten"),
        (100.009, 99.995, 100.0, "undecided"),
        (99.98, 99.995, 100.0, "impossible"),
        (95.0, 90.0, 100.0, "undecided"),
        (90.0, 90.0, 100.0, "undecided"),
        (90.0, 90.0, None, "undecided"),
        (110.0, None, 100.0, "beaten"),
        (-100.0, -100.005, -100.0, "optimal"),
        (0.0, -1e-7, 1e-8, "optimal"),
        (NO_POINT, 90.0, None, "undecided"),
    ],
)
def test_a_label_gets_only_the_verdict_that_is_proved(label, lower, upper, verdict):
    assert judge(label, lower, upper, 1e-4, infeasible=False) == verdict


@pytest.mark.parametrize(
    "content",
    [
        "bus[2].pd,bus[2].qd*,cost\n1350.5,1.1,1905.25\n",
        "\ufeffbus[2].pd;bus[2].qd*;Cost\r\n1350,5;1,1;1905,25\r\n;;\r\n",
        "sep=;\nbus[2].pd;bus[2].qd*;cost\n1.350,5;110 %;1.905,25 €\n",
        "bus[2].pd\tbus[2].qd*\tcost\n1\xa0350,5\t1,1\t1'905,25\n".encode("utf-16"),
        'Loads für 2030,,\n,,\n"bus[2].pd", bus[2].qd*= ,cost,,\n# note\n"1,350.5",1.1E+00,"$1,905.25",,\n'.encode(
            "cp1252"
        ),
        ',bus[2].pd,bus[2].qd*,cost\r0,"1350,5","1,1","1905,25"',
    ],
)
def test_tables_as_spreadsheets_save_them(content):
    table = read_scenarios(written(content), load_case("WB2"))
    assert table.targets == ("bus[2].pd", "bus[2].qd*")
    assert [(row.values, row.label) for row in table.rows] == [((1350.5, 1.1), 1905.25)]


def test_remarks_and_totals_are_no_scenarios():
    content = 'name,bus[2].pd,Remarks\nZürich,1.022,"1,5"\nb,2,\nTotal,3.022,\n'.encode("cp1252")
    table = read_scenarios(written(content), load_case("WB2"))
    assert [(row.name, row.values) for row in table.rows] == [("Zürich", (1.022,)), ("b", (2.0,))]
    assert "line 4 is taken for a row of totals" in table.notes[0]
    assert "not UTF-8" in table.notes[1]


@given(st.floats(allow_nan=False), st.sampled_from(".,"))
def test_every_double_is_read_back_exactly(value, mark):
    text = repr(value).replace(".", mark)
    read = Notation.of([[text], [f"0{mark}5"]], ";").number(text, 0)
    assert (read, math.copysign(1, read)) == (value, math.copysign(1, value))


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("", 1, "header of --set targets"),
        ("1,2\n3,4\n", 1, "header of --set targets"),
        ("bus[2].pd\n", 1, "no scenario"),
        ("bus[2].pd,bus[7].pd\n1,2\n", 1, "there is no bus"),
        ("bus[2].pd,costs\n1,2\n", 1, "'costs', is neither"),
        ("bus[2].pd,BUS[2].PD\n1,2\n", 1, "twice"),
        ("bus[2].pd,bus[2].qd\n1,2\n\n3\n", 4, "the cell is empty"),
        ("bus[2].pd,bus[2].qd\n1,5,2\n", 2, "has no header"),
        ("bus[2].pd,cost\nnan,1\n", 2, "not a number"),
        ("bus[2].pd,cost\n110%,1\n", 2, "not a number"),
        ("bus[2].pd,cost\n1,#DIV/0!\n", 2, "under cost"),
        ('bus[2].pd,cost\n"1,350",1.5\n', 2, "may mean 1350 or 1.35"),
        ("bus[2].pd;cost\n1.350;0,5\n", 2, "may mean 1.35 or 1350"),
        (b"PK\x03\x04", None, "workbook"),
    ],
)
def test_a_bad_table_names_its_line_and_cause(content, line, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read_scenarios(written(content), load_case("WB2"))
    assert refusal.value.line == line


def test_options_that_do_not_go_together():
    table = "bus[2].vmax\n1.0\n"
    assert "neither --vary" in command(table, "--vary", "bus[2].pd=1").refusal
    assert "auto alone" in command(table, "--orders", "1,auto").refusal
    assert "or --scenarios" in run("sweep", "WB2").refusal
    assert "cannot read" in run("sweep", "WB2", "--scenarios", "missing.csv").refusal
