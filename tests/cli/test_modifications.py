"""Every report and file says which problem it is about, and what its verdict assumes."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy
from scipy.io import loadmat

from lasserre_opf import check, load_case, opf_model, solve, write_case
from lasserre_opf.model.modifications import Modifications
from lasserre_opf.report.result_html import result_html
from lasserre_opf.report.result_text import result_text
from lasserre_opf.storage import manifest
from tests.cli.program import run
from tests.networks import branch, bus, gen, network, polynomial
from tests.report.markup import HOSTILE, Page

CHANGED = ("WB2", "--set", "bus[*].pd*=1.1", "--flow-limit", "none")
PHRASES = ("bus[*].pd*=1.1", "--flow-limit none")
KEYS = {"changes": ["bus[*].pd*=1.1"], "options": {"flow_limit": "none"}}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tells(text):
    return all(phrase in text for phrase in PHRASES)


def test_solve_and_check_name_the_changes_everywhere():
    solved = run("solve", *CHANGED, "--order", "2", "--html", "page.html", "--sos", "gram.json", "--json").json
    files = solved["files"]
    checked = run("check", files["sdpa"], files["solution"], "--json").json
    for data in (solved, checked, json.loads(Path("gram.json").read_text())):
        assert data.items() >= KEYS.items()
    headline = run("check", files["sdpa"], files["solution"]).out.splitlines()[0]
    assert headline.startswith("WB2: optimal, ")
    assert headline.endswith(" $/h (with bus[*].pd*=1.1; --flow-limit none)")
    assert tells(Page(Path("page.html").read_text()).text)
    assert tells(Path(files["solved_case"]).read_text())
    assert "* with: bus[all].pd times 1.1\n* with: --flow-limit none\n" in Path(files["sdpa"]).read_text()


def test_the_other_commands_name_them_too():
    assert tells(run("export", *CHANGED, "-o", "F.dat-s", "--bundle").out)
    assert tells(loadmat(run("export", *CHANGED, "-o", "G.mat", "--json").json["files"]["sedumi"])["description"][0])
    assert tells(run("model", *CHANGED).out)
    assert tells(run("compare", "F.dat-s", "--solver", "clarabel").out)
    assert tells(run("sweep", *CHANGED, "--vary", "bus[2].qd=-350", "--orders", "1", "--workers", "1").out)
    assert tells(run("tighten", *CHANGED, "--order", "1", "--rounds", "1", "--workers", "1").out)
    for name in ("compare.csv", "compare.html", "WB2_sweep.csv", "WB2_tightened.m", "../F.README.txt"):
        assert tells(Path("out", name).read_text()), name
    assert json.loads(Path("out/WB2_sweep.json").read_text()).items() >= KEYS.items()
    assert json.loads(Path("out/compare.json").read_text())["problems"][0].items() >= KEYS.items()


def test_what_was_added_in_python_comes_back_from_an_export_as_sympy_reads_it():
    model = opf_model("WB2")
    limit, objective = 6 - model.pg[1] - model.vd[2] ** 2 / 4, 3 * model.pg[1] - 1
    files = solve(model.with_constraints(limit >= 0).with_objective(objective), order=1, out="out").files
    result = check(files["sdpa"], files["solution"])
    data, symbols = result.to_json(), {symbol.name: symbol for symbol in model.symbols}
    assert sympy.sympify(data["added_constraints"][0], symbols, rational=True) == (limit >= 0)
    assert sympy.sympify(data["own_objective"], symbols) == objective
    for text in (repr(result), result._repr_html_(), result_text(result), files["solved_case"].read_text()):
        assert "Vd2**2" in text
        assert "3*Pg1 - 1" in text
    assert "added constraint -0.25 times Vd2 to the power 2 - Pg1 + 6 at least 0" in files["sdpa"].read_text()


def test_many_changes_shorten_the_title_and_a_hostile_one_stays_text():
    many = Modifications(tuple(f"bus[{k}].pd=100" for k in range(10, 50)))
    assert many.suffix.endswith("bus[16].pd=100; and 33 more)")
    result = solve(replace(load_case("WB2"), changes=(HOSTILE + "\nmpc = 1;",)), order=1, out="out")
    assert HOSTILE in Page(result_html(result)).text
    assert HOSTILE in Page(result._repr_html_()).text
    assert len(load_case(result.files["solved_case"]).bus) == 2


def test_an_assumption_travels_with_the_verdict():
    buses = [bus(1, 3), bus(2, pd=50, vmax=np.inf), bus(3, pd=50, vmax=np.inf)]
    case = load_case(network(buses, [gen(1)], [branch(1, 2), branch(2, 3), branch(1, 3)], [polynomial(10, 0)]))
    result = solve(case, order=1, out="out")
    assert result.status == "optimal"
    assumed = "p.u. at bus 2, 3"
    (title,) = (text for tag, _, text in Page(result_html(result)).elements if tag == "title" and "optimal" in text)
    for text in (result_text(result).splitlines()[0], title, repr(result), result._repr_html_()):
        assert assumed in text
    comment = result.files["solved_case"].read_text().split("\n\n")[0]
    assert "optimal under the assumptions" in comment
    assert assumed in comment

    write_case(case, "open.m")
    table = run("sweep", "open.m", "--vary", "bus[2].pd=50", "--orders", "1", "--workers", "1").out
    assert "optimal, under assumptions" in table
    with open("out/open_sweep.csv", newline="") as file:
        assert assumed in next(csv.DictReader(file))["assumptions"]


def checked_with_manifest(name, edit):
    """WB2 under this name, checked once `edit` has changed what its manifest says is assumed."""
    files = solve(replace(load_case("WB2"), name=name), order=1, out="out").files
    data = json.loads(files["manifest"].read_text())
    edit(data["assumed"])
    files["manifest"].write_text(json.dumps(data | {"digest": manifest._digest(data)}))
    return check(files["sdpa"], files["solution"])


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("WB2", lambda assumed: assumed.update(tightened=True)),
        ("WB2, tightened", lambda assumed: assumed.pop("tightened")),
        ("WB2, narrowed", lambda assumed: assumed.pop("tightened")),
    ],
)
def test_a_check_of_tightened_limits_is_conditional(name, edit):
    result = checked_with_manifest(name, edit)
    assert len(result.assumptions) == 1
    assert "assuming the original case has its optimum within the tightened" in " ".join(result_text(result).split())


def test_a_name_alone_adds_no_assumption():
    assert checked_with_manifest("WB2, tightened", lambda assumed: None).assumptions == ()
