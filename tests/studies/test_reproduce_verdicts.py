"""Verdicts follow from the two figures alone, and the reports keep text as text."""

import json
import re

import pytest

from lasserre_opf.report.reproduce import findings_text, write_findings
from lasserre_opf.studies.published import published
from lasserre_opf.studies.reproduce.comparison import Count, compare, compare_count, figure, not_run
from lasserre_opf.studies.reproduce.findings import Findings, Row, Table
from lasserre_opf.studies.reproduce.lefranc import OUT_OF_TIME, REVISED, gap_cell
from lasserre_opf.studies.reproduce.trials import Ascent
from lasserre_opf.studies.sweep import Outcome


@pytest.mark.parametrize(
    ("printed", "ours", "verdict"),
    [
        ("905.73", 905.7349, "agrees"),
        ("905.73", 905.7351, "last digit"),
        ("905.73", 905.7151, "last digit"),
        ("905.73", 905.7149, "differs"),
        ("650", 650.4, "agrees"),
        ("650.00", 650.4, "differs"),
        ("33.76e3", 33764, "agrees"),
        ("1.0", None, "failed"),
        ("1.0", float("nan"), "failed"),
    ],
)
def test_the_printed_digits_set_the_precision(printed, ours, verdict):
    assert compare(printed, ours).verdict == verdict


def test_a_bound_is_shown_rounded_down():
    assert [figure(1.2346), figure(1.2346, bound=True), figure(-1e-5, bound=True)] == ["1.235", "1.234", "-0.001"]


@pytest.mark.parametrize(
    ("printed", "ours", "verdict"),
    [
        ("2", Count(2, 2), "agrees"),
        ("3", Count(2, 2), "differs"),
        ("3", Count(3), "undecided"),
        ("3", Count(4), "differs"),
        ("2", Count(2, 3), "undecided"),
        ("> 2", Count(3), "agrees"),
        ("> 4", Count(3), "undecided"),
        ("> 2", Count(2, 2), "differs"),
    ],
)
def test_orders_are_compared_as_ranges(printed, ours, verdict):
    assert compare_count(printed, ours).verdict == verdict


def test_a_cause_needs_a_mismatch_and_its_evidence():
    assert compare("1.0", 1.0).because("why").cause is None
    assert compare("1.0", 2.0).because("why", shown=False).unexplained
    assert not compare("1.0", 2.0).because("why").unexplained
    assert compare("1.0", None).because("why").unexplained


@pytest.mark.parametrize(
    ("value", "bound", "order"), [(100, 100, "2"), (95, 95, "3"), (100, 95, "2 to 3"), (95, -1e6, "2 to 3")]
)
def test_an_inaccurate_solve_does_not_rule_an_order_out(value, bound, order):
    outcomes = (Outcome(1, "bound", 80, None, 80), Outcome(2, "bound", bound, None, value))
    assert str(Ascent((*outcomes, Outcome(3, "optimal", 100, 100, 100))).lowest_order) == order


def test_a_point_without_a_bound_is_no_optimum():
    ascent = Ascent((Outcome(1, "bound", 80, 100, 80, pg_mw=(1, 2)),))
    assert (ascent.optimum, list(ascent.pg_mw), str(ascent.lowest_order)) == (None, [None, None], "> 1")


def test_le_francs_table_has_the_counts_that_its_text_gives():
    rows = [row for name, row in published()["lefranc"]["pglib"].items() if "rte" not in name]
    assert (len(rows), sum(row.get("gap", 9) < 1 for row in rows), sum("gap" not in row for row in rows)) == (60, 47, 5)


@pytest.mark.parametrize(
    ("printed", "name", "gap", "stopped", "expected"),
    [
        ({"gap": 0.7}, "a", 1e-5, None, ("tighter", None)),
        ({"gap": 0.0}, "a", 1e-5, None, ("agrees", None)),
        ({"gap": 0.0}, "a", 1e-2, "time limit", ("differs", OUT_OF_TIME)),
        ({"gap": 0.0}, "a", None, "time limit", ("undecided", OUT_OF_TIME)),
        ({"gap": 0.0}, "a", None, None, ("failed", None)),
        ({"gap": 0.1}, "a__api", 1e-2, None, ("differs", REVISED)),
        ({}, "a", 1e-2, None, ("new", None)),
    ],
)
def test_a_gap_beside_le_francs(printed, name, gap, stopped, expected):
    cell = gap_cell(printed, {"instance": name, "gap": gap, "stopped": stopped, "status": "bound"})
    assert (cell.verdict, cell.cause) == expected


def test_the_reports_keep_text_as_text(tmp_path):
    odd = r"a|b_c $5 & 1% <i> \input{x}"
    rows = (
        Row(odd, (compare("1.0", 2.0).because(odd),)),
        Row("b", (not_run("> 2", odd),)),
        Row("c", (compare("1", 5),)),
    )
    findings = Findings(odd, (Table(odd, odd, "case", ("value",), rows),))
    files = write_findings(odd, findings, tmp_path)
    markdown, latex = files["markdown"].read_text(), files["latex"].read_text()
    assert r"| a\|b\_c \$5 \& 1% \<i\> \\input{x} | 1.0 | 2.00 | differs (1) |" in markdown
    assert {len(re.findall(r"(?<!\\)\|", line)) for line in markdown.splitlines() if line.startswith("|")} == {5}
    assert r"a\textbar{}b\_c \$5 \& 1\% \textless{}i\textgreater{} \textbackslash{}input\{x\} & 1.0 & 2.00" in latex
    assert r"\input" not in latex
    assert r"\begin{longtable}{lrrp{50mm}}" in latex
    assert "(2) No cause is known" in findings_text("t", findings)
    data = json.loads(files["json"].read_text())
    assert (data["version"], data["counts"], data["unexplained"]) == (1, {"not run": 1, "differs": 2}, 1)
