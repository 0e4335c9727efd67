"""`tighten`, `powerflow` and `space`, in this process so that the tracker is loaded once."""

import csv
import json
import re
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

from lasserre_opf.cli import space_options
from lasserre_opf.cli.main import main
from lasserre_opf.grid.load import load_case
from lasserre_opf.grid.write import write_case
from tests.space.networks import wb2_sending_end

QUICK = ("--workers", "1", "--step-v", "0.0005", "--prune-solves", "3,0")
BROWSER = "--headless --no-sandbox --disable-gpu --disable-background-networking --disable-component-update"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def program(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["lasserre-opf", *arguments])
        with pytest.raises(SystemExit) as ending:
            main()
        printed = capsys.readouterr()
        assert ending.value.code == status, printed.err
        return printed.err if status == 2 else json.loads(printed.out) if "--json" in arguments else printed.out

    return program


def test_tighten_writes_a_case_with_the_limits_that_it_reports(run):
    result = run("tighten", "WB2", "--workers", "1", "--json")
    limits, written = {limit["name"]: limit["new"] for limit in result["limits"]}, load_case(result["files"]["case"])
    assert written.gen[0, 9] == limits["gen[1].pmin"] == pytest.approx(877.78 / 2, abs=0.01)  # the optimum, at 2 $/MWh
    assert re.search(r"gen\[1\]\.pmin +0 +438\.8", run("tighten", "WB2", "--workers", "1"))
    assert "overwrite" in run("tighten", result["files"]["case"], "-o", result["files"]["case"], status=2)


def test_powerflow_lists_both_solutions_of_two_buses(run):
    result = run("powerflow", "WB2", "--all", "--json")
    assert (result["version"], result["complete"]) == (1, True)
    assert [wb2_sending_end(s["vm"][1])[0] for s in result["solutions"]] == pytest.approx([0.964] * 2)
    assert run("powerflow", "WB2", "--all").startswith("WB2: 2 real solutions")
    assert "no solution" in run("powerflow", "WB2", "--set", "bus[2].pd=600", status=1)


def test_space_writes_its_files_and_keeps_a_name_as_text(run, tmp_path):
    name = "<img src=x>$\\bad{$"
    write_case(load_case("WB2"), tmp_path / f"{name}.m")
    maps = ("--relaxations", "1", "--view", "V1,V2", "--map-points", "9", "--cut", "V2=:1.022")
    result = run("space", f"{name}.m", *QUICK, *maps, "--json")
    files = {kind: tmp_path / path for kind, path in result.pop("files").items()}
    assert json.loads(files["json"].read_text()) == result
    assert [c["optima"][0]["cost"] for c in result["components"]] == pytest.approx([877.78, 905.73], abs=0.01)
    assert result["cut"]["relaxations"][0]["bound"] == pytest.approx(888.08, abs=0.02)
    rows = list(csv.DictReader(files["csv"].read_text().splitlines()))
    with np.load(files["npz"], allow_pickle=False) as arrays:
        assert arrays["version"] == 1
        assert [float(row["V2"]) for row in rows] == pytest.approx(arrays["V2"])
        assert arrays["V1"] == pytest.approx(wb2_sending_end(arrays["V2"])[0], abs=1e-6)
    assert [files[kind].read_bytes()[1:4] for kind in ("png", "map", "pdf", "print")] == [b"PNG"] * 2 + [b"PDF"] * 2
    page = files["html"].read_text()
    assert "&lt;img src=x&gt;" in page
    assert "<img src=x" not in page
    assert not re.search(r'(src|href)="(?!data:)', page)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_page_draws_in_a_browser_what_two_workers_computed(run, tmp_path):
    result = run("space", "WB2", *QUICK, "--workers", "2", "--json")
    assert result["counts"] == run("space", "WB2", *QUICK, "--out", "alone", "--json")["counts"]
    command = ["chromium", *BROWSER.split(), "--disable-sync", "--no-first-run", f"--user-data-dir={tmp_path / 'user'}"]
    address, total = (tmp_path / result["files"]["html"]).as_uri(), sum(c["points"] for c in result["components"])
    page = subprocess.run([*command, "--dump-dom", address], capture_output=True, text=True, check=True, timeout=120)
    assert f"Showing {total} of {total} points." in page.stdout


def test_an_infeasible_case_is_an_answer(run):
    assert run("space", "WB2", "--set", "bus[2].pd=590", *QUICK).startswith("WB2: infeasible, proved")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("space WB2 --step-v 0", "--step-v must be a positive"),
        ("space WB2 --step-v 1e-12 --tighten none", "choose a larger step"),
        ("space WB2 --view PG1,PG7", "no quantity 'PG7'"),
        ("space WB2 --view PG1", "two or three"),
        ("space WB2 --region V2=2:3", "outside the limits"),
        ("space WB2 --region V2", "NAME=LOW:HIGH"),
        ("space WB2 --slack 2", "bus 2 has none"),
        ("space WB2 --beta nan", "--beta must be a positive"),
        ("space WB2 --relaxations 1.5", "whole numbers"),
        ("space WB2 --relaxations 0", "at least 1"),
        ("space WB2 --relaxations 1 --view PG1,VA2", "angle VA2"),
        ("space WB2 --cut V2=:1", "--relaxations"),
        ("space WB2 --solver csdp", "choose from"),
        ("space case14", "hours"),
        ("tighten WB2 -o limits.txt", "end in .m"),
    ],
)
def test_bad_input_names_its_cause(run, arguments, cause):
    assert cause in run(*arguments.split(), "--workers", "1", status=2)


def test_a_missing_extra_says_what_to_install(run, monkeypatch):
    monkeypatch.setattr(space_options, "find_spec", lambda module: None)
    for arguments in ("space WB2", "powerflow WB2 --all", "tighten WB2"):
        assert "pip install '.[studies]'" in run(*arguments.split(), status=2)
