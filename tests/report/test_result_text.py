"""The tables of a result, and its words."""

from dataclasses import replace

import pytest
from pypower.api import case9

from lasserre_opf import load_case, opf_model, solve
from lasserre_opf.report.result_html import result_html
from lasserre_opf.report.result_text import result_text
from lasserre_opf.sdp.claims import plain_claim
from tests.cli.program import run
from tests.networks import pypower_opf
from tests.report.markup import HOSTILE, Page


@pytest.fixture(scope="module")
def named():
    return solve(replace(load_case("WB2"), bus_names=("North", HOSTILE)), order=1)


def test_full_tables_show_pypowers_figures(tmp_path):
    expected = pypower_opf(case9())
    brief, full = (run("solve", "case9", "--out", tmp_path, *flag).out for flag in ([], ["--full"]))
    assert f"losses {expected['branch'][:, [13, 15]].sum():.2f} MW" in brief
    assert "Branches" not in brief
    rows = [line.split() for line in full.split("Branches\n")[1].split("\n\n")[0].splitlines()[1:]]
    for row, theirs in zip(rows, expected["branch"], strict=True):
        assert list(map(float, row[1:7])) == pytest.approx(theirs[[0, 1, 13, 14, 15, 16]], abs=0.011)
        fuller = max(abs(complex(*theirs[13:15])), abs(complex(*theirs[15:17])))
        assert float(row[-1].rstrip("%")) == pytest.approx(100 * fuller / theirs[5], abs=0.06)
    (limit,) = (line for line in full.splitlines() if "bus 8 voltage max" in line)
    assert float(limit.split()[4]) == pytest.approx(expected["bus"][7, 15], abs=0.01)
    assert limit.endswith("$/h per p.u.")


def test_bus_names_are_in_every_report_and_stay_text(named):
    assert named.to_json()["bus_names"] == ["North", HOSTILE]
    assert HOSTILE in result_text(named)
    assert {"North", HOSTILE} < set(Page(result_html(named)).texts("left"))


def test_an_estimate_is_shown_only_above_the_bound_and_as_not_certified(named):
    below, above = (
        result_text(replace(named, status="bound", lower_bound=800.0, relaxation_value=v)) for v in (799.98, 812.0)
    )
    assert "799.98" not in below
    assert "812.00 $/h for the relaxation, not certified" in above


def test_a_run_without_a_solver_says_why():
    text = result_text(solve(opf_model("WB2"), order=1, time_limit=1e-9))
    assert "it ended before any solver finished" in text
    assert "solved by" not in text


@pytest.mark.parametrize(
    ("symmetry", "words"), [("phase", "with 1 more V than conj(V)"), ("sign", "odd in the voltages")]
)
def test_the_blocks_of_a_symmetric_matrix_are_named_by_their_monomials(symmetry, words):
    assert f"Moment matrix, monomials {words} (" in run("model", "WB2", "--order", "2", "--symmetry", symmetry).out


def test_solvers_codes_stay_in_the_json_and_leave_the_page(named):
    result = replace(named, rungs=tuple(replace(named.rungs[0], outcome=code) for code in ("pdINF", "stopped")))
    text = Page(result_html(result)).text
    assert not {"pdINF", "stopped"} & set(text.split())
    assert "suspects that there is no solution" in text
    assert result.to_json()["rungs"][0]["outcome"] == "pdINF"
    assert plain_claim("killed by signal 9") == "killed by signal 9"
