from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lasserre_opf import opf_model, solve
from lasserre_opf.grid.load import load_case
from lasserre_opf.report.result_html import result_html
from lasserre_opf.report.svg_layout import layout
from tests.cli.program import need, run
from tests.report.markup import HOSTILE, Page


def first_lines(texts):
    return {text.splitlines()[0] for text in texts}


def test_solve_and_check_mark_the_limit_that_binds(tmp_path):
    """Josz et al., Table II: at this rating the line from 3 to 2 is full, and the optimum is 10294.88."""
    arguments = ["LMBM3", "--set", "branch[3-2].rateA=28.35", "--order", "2", "--solver", need("csdp")]
    solved = run("solve", *arguments, "--out", tmp_path, "--html", tmp_path / "solve.html", "--json").json
    run("check", solved["files"]["sdpa"], solved["files"]["solution"], "--html", tmp_path / "check.html")
    for name in ("solve.html", "check.html"):
        page = Page((tmp_path / name).read_text())
        assert "LMBM3: optimal, 10294.88 $/h" in page.text
        assert first_lines(page.texts("bus")) == {"bus 1", "bus 2", "bus 3"}
        assert first_lines(page.texts("edge", "binding")) == {"branch 2 (3-2)"}
        assert page.texts("bus", "inexact") == []
        assert len(page.texts("spectrum", "one")) == len(page.texts("spectrum")) == len(solved["ranks"])
        assert solved["formulation"] in page.texts("left")  # in the table of rungs


def test_an_inexact_relaxation_and_a_hostile_name():
    case = replace(load_case("WB2"), name=HOSTILE)
    page = Page(result_html(solve(opf_model(case, changes=["bus[2].vmax=1.022"]), order=1)))
    assert f"{HOSTILE}: bound only, at least 888.07 $/h" in page.text  # Josz et al.'s 888.08, rounded down
    assert "not proved optimal" in page.text
    assert page.texts("bus", "inexact")
    assert (len(page.texts("spectrum")), page.texts("spectrum", "one")) == (1, [])


@pytest.mark.parametrize(
    ("changes", "time_limit", "headline"), [(["bus[2].pd=700"], None, "infeasible"), ([], 1e-9, "failed, no bound")]
)
def test_a_result_with_no_bound_still_has_its_network(changes, time_limit, headline):
    page = Page(result_html(solve(opf_model("WB2", changes=changes), order=1, time_limit=time_limit)))
    assert f"WB2: {headline}" in page.text
    assert first_lines(page.texts("bus")) == {"bus 1", "bus 2"}


@given(st.integers(1, 12), st.data())
def test_any_network_gets_distinct_places_within_the_box(count, data):
    bus = st.integers(0, count - 1)
    points = layout(count, data.draw(st.lists(st.tuples(bus, bus), max_size=20)), 900, 300)
    assert ((points >= 0) & (points <= [900.001, 300.001])).all()
    assert all(np.hypot(*(a - b)) > 1 for a, b in combinations(points, 2))
