"""No command loses a result, or replaces a file of the user's."""

import shutil
import subprocess
from pathlib import Path
from unittest import mock

import pytest

from lasserre_opf import check, export, opf_model, solve
from tests.cli.program import COMMAND, run

STORED = Path(__file__).parents[1] / "storage/stored/v1"
SOLVE = ("solve", "WB2", "--order", "1")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_a_failed_run_leaves_the_earlier_files_and_an_infeasible_one_keeps_them():
    solve("WB2", order=1, out="out")
    first, overloaded = files_in("out"), opf_model("WB2", changes=["bus[2].pd=700"])  # the generator has 600 MW
    failed = solve(overloaded, order=1, time_limit=1e-9, out="out")
    assert (failed.status, files_in("out")) == ("failed", first)
    assert failed.files["sdpa"] == Path("out/other_runs/WB2_order1_1/WB2_order1.dat-s")

    infeasible = solve(overloaded, order=1, out="out")
    assert files_in("out/other_runs/WB2_order1_2") == first
    assert "WB2_order1_2" in infeasible.notes[-1]
    assert sorted(files_in("out")) == ["WB2_order1.dat-s", "WB2_order1.json", "WB2_order1.sol"]
    assert check("out/WB2_order1.dat-s", "out/WB2_order1.sol").status == "infeasible"


def test_an_export_takes_the_solution_of_another_problem_away_with_that_problem():
    solve("WB2", order=1, out="out")
    first = files_in("out")
    assert run("export", "WB2", "--json").json["notes"] == []
    assert files_in("out") == first
    assert "other_runs" in run("export", "WB2", "--set", "bus[2].pd=300").out
    assert sorted(files_in("out")) == ["WB2_order1.dat-s", "WB2_order1.json"]
    assert files_in("out/other_runs/WB2_order1_1") == first


def test_files_of_the_first_release_are_known_as_ours():
    for name in ("star.dat-s.gz", "star.json"):
        shutil.copy(STORED / name, name)
    first = files_in(".")
    assert files_in(export("WB2", "star.dat-s")["earlier"]) == first


def test_a_page_and_gram_matrices_of_an_earlier_run_are_kept():
    named = ("--html", "page.html", "--sos", "gram.json")
    run(*SOLVE, *named)
    first = files_in(".")
    done = run(*SOLVE, *named, "--time-limit", "1e-9")
    assert "gram.json was not written" in done.out
    assert list(files_in(".")) == ["page.html"]
    assert files_in("out/other_runs/page_1") | files_in("out/other_runs/gram_1") == first


@pytest.mark.parametrize(
    ("arguments", "theirs", "message"),
    [
        ((*SOLVE, "--out", "."), "WB2_order1.json", "would replace"),
        ((*SOLVE, "--out", "."), "WB2_order1.sol", "would replace"),
        ((*SOLVE, "--out", "."), "WB2_order1_solved.m", "would replace"),
        ((*SOLVE, "--html", "mine"), "mine", "would replace"),
        ((*SOLVE, "--sos", "mine"), "mine", "would replace"),
        ((*SOLVE, "--html", "mine/page.html"), "mine", "cannot write"),
        ((*SOLVE, "--html", "x" * 300), "mine", "cannot write"),
        ((*SOLVE, "--html", "."), "mine", "cannot write"),
        ((*SOLVE, "--html", "out"), "mine", "also uses"),
        ((*SOLVE, "--html", "out/WB2_order1.json"), "mine", "also uses"),
        ((*SOLVE, "--html", "same", "--sos", "same"), "mine", "also uses"),
        (("export", "WB2", "-o", "mine.dat-s"), "mine.dat-s", "would replace"),
        (("export", "WB2", "-o", "mine.mat"), "mine.mat", "would replace"),
        (("export", "WB2", "-o", "F.dat-s", "--bundle"), "F.README.txt", "would replace"),
        (("sweep", "WB2", "--vary", "bus[2].pd=1,2", "--out", "."), "WB2_sweep.csv", "would replace"),
        (("sweep", "WB2", "--vary", "bus[2].pd=1,2", "--out", ".", "--fresh"), "WB2_sweep.jsonl", "not a journal"),
        (("compare", "WB2", "--out", "."), "compare.tex", "would replace"),
        (("tighten", "WB2", "-o", "mine.m"), "mine.m", "would replace"),
        (("space", "WB2", "--out", "."), "WB2_space/points.csv", "would replace"),
    ],
)
def test_a_bad_path_is_refused_before_any_solver_runs(arguments, theirs, message):
    Path(theirs).parent.mkdir(exist_ok=True)
    Path(theirs).write_text("notes on lasserre-opf")
    before = set(Path().rglob("*"))
    with mock.patch("lasserre_opf.search.runs.run_solver", side_effect=AssertionError):
        assert message in run(*arguments).refusal
    assert (set(Path().rglob("*")), Path(theirs).read_text()) == (before, "notes on lasserre-opf")


def test_json_redirected_to_the_manifests_name_is_refused_and_not_lost():
    with open("WB2_order1.json", "w") as printed:
        done = subprocess.run([*COMMAND, *SOLVE, "--out", "."], stdout=printed, stderr=subprocess.PIPE, check=False)
    assert done.returncode == 2
    assert b"printed output goes to this file" in done.stderr
