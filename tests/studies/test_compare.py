import csv
import json
import re
import signal
import subprocess
import sys

import pytest

from lasserre_opf import export
from lasserre_opf.sdp.run import Settings, installed_solvers
from lasserre_opf.sdp.solvers.custom import CONFIG_VARIABLE
from lasserre_opf.studies.compare import Comparison
from lasserre_opf.studies.compare_profiles import ratios
from lasserre_opf.studies.compare_rows import Row
from tests.cli.program import COMMAND, need, run, run_stock
from tests.report.markup import HOSTILE, Page

WB2 = 2 * 100 * (3.5 + 0.04 * 2 * 3.5**2 / 1.05**2)  # the load and losses, with |V2| at its limit
#: Minimise x + w·y subject to [[x, 1], [1, y]] ⪰ 0, which gives 2√w.
PROBLEM = "2\n1\n2\n1 {}\n0 1 1 2 -1\n1 1 1 1 1\n2 1 2 2 1\n"
#: Its solution for w = 4, as CSDP would write it.
ANSWER = (
    "2.000000000000000000e+00 5.000000000000000000e-01\n1 1 1 1 2e+00\n1 1 1 2 1e+00\n1 1 2 2 5e-01\n"
    "2 1 1 1 1e+00\n2 1 1 2 -2e+00\n2 1 2 2 4e+00\n"
)
ANSWERING = f"open(sys.argv[2], 'w').write({ANSWER!r})"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv(CONFIG_VARIABLE, raising=False)
    (tmp_path / "four.dat-s").write_text(PROBLEM.format(4))
    (tmp_path / "nine.txt").write_text(PROBLEM.format(9))
    return tmp_path


def define(here, *arguments, version="1", **scripts):
    """Solvers that are Python one-liners. Returns the options that run them."""
    lines = []
    for name, script in scripts.items():
        command = [sys.executable, "-S", "-c", f"import os, sys, time\n{script}", "{problem}", "{solution}", *arguments]
        lines += [f"[solvers.{name}]", f"command = {json.dumps(command)}", f"version = {json.dumps(version)}"]
    (here / "solvers.toml").write_text("\n".join(lines))
    return "--config", "solvers.toml", "--solver", ",".join(scripts)


def test_every_installed_solver_runs_on_a_case():
    rows = run("compare", "wb2", "--order", "2", "--json").json["rows"]
    assert [row["solver"] for row in rows] == installed_solvers()
    for row in rows:
        assert row["status"] in ("solved", "inaccurate")
        assert row["objective"] == pytest.approx(WB2, rel=1e-5)
        assert WB2 * (1 - 1e-4) < row["lower_bound"] <= WB2
        assert (row["rank"], len(row["dimacs"])) == (1, 6)
        assert row["version"][0].isdigit()
        assert min(row["iterations"], row["seconds"], row["peak_memory"]) > 0


def test_all_five_outputs_tell_the_same(here):
    done = run("compare", "four.dat-s", "nine.txt", "--solver", f"{need('csdp')},{need('sdpa')}")
    rows = json.loads((here / "out/compare.json").read_text())["rows"]
    assert [(row["problem"], row["solver"]) for row in rows] == [
        (p, s) for p in ("four", "nine") for s in ("csdp", "sdpa")
    ]
    assert [row["objective"] for row in rows] == pytest.approx([4, 4, 6, 6], rel=1e-6)
    assert all(row["lower_bound"] is None and row["status"] == "solved" for row in rows)
    with open("out/compare.csv", newline="") as file:
        records = list(csv.DictReader(file))
    assert [[float(r[f"err{k}"]) for k in range(1, 7)] for r in records] == [row["dimacs"] for row in rows]
    assert done.out.startswith((here / "out/compare.txt").read_text())
    latex, page = (here / "out/compare.tex").read_text(), Page((here / "out/compare.html").read_text())
    for text in (done.out, latex, page.text):
        assert all(f"{row['objective']:.9g}" in text for row in rows)
    columns = len(re.search(r"\\begin{tabular}{(\w+)}", latex)[1])
    assert [line.count("&") + 1 for line in latex.splitlines() if "&" in line] == [columns] * 5
    assert page.texts("profile") == ["csdp", "sdpa"] * 4


def test_solutions_from_elsewhere_find_their_problem(here):
    export("WB2", "F.dat-s", order=2)
    (here / "theirs").write_text(ANSWER)
    solutions = ["--solution", f"Tokyo={run_stock('sdpa', here)}", "--solution", "theirs"]
    tokyo, theirs = run("compare", "F.dat-s", "nine.txt", "four.dat-s", "--solver", "none", *solutions, "--json").json[
        "rows"
    ]
    assert (theirs["problem"], theirs["status"], theirs["objective"], theirs["seconds"]) == ("four", "solved", 4, None)
    assert (tokyo["problem"], tokyo["solver"], tokyo["status"], tokyo["outside"]) == ("F", "Tokyo", "inaccurate", True)
    assert 0.99 * WB2 < tokyo["lower_bound"] <= WB2
    assert "xPrint" in tokyo["note"]


def test_no_failure_stops_the_run_and_no_claim_is_believed(here):
    options = define(
        here,
        crasher="os.kill(os.getpid(), 9)",
        babbler="open(sys.argv[2], 'w').write('Success: SDP solved')",
        glutton="data = b'x' * 300_000_000; time.sleep(600)",
        liar=ANSWERING.replace("2.0000", "9.0000", 1).replace("1 1 1 1 2e", "1 1 1 1 9e"),
        honest=ANSWERING,
    )
    rows = run("compare", "four.dat-s", *options, "--memory-limit", "100", "--json").json["rows"]
    assert [row["status"] for row in rows] == ["crash", "crash", "memory limit", "failed", "solved"]
    assert "signal 9" in rows[0]["note"]
    assert rows[3]["dimacs"][4] == pytest.approx((11 - 4) / (1 + 11 + 4))  # the relative gap
    assert "crasher: killed by signal 9" in Page((here / "out/compare.html").read_text()).text

    options = define(here, sleeper="time.sleep(600)")
    assert (
        run("compare", "four.dat-s", *options, "--time-limit", "0.2", "--json").json["rows"][0]["status"]
        == "time limit"
    )


def test_a_case_is_called_infeasible_only_with_a_certificate():
    (row,) = run("compare", "WB2", "--set", "bus[2].pd=700", "--solver", need("csdp"), "--json").json["rows"]
    assert (row["status"], row["proved_infeasible"], row["objective"]) == ("primal infeasible", True, None)


def test_an_interrupted_run_resumes(here):
    count = "home = sys.argv[3]; open(home + '/runs', 'a').write('.')\n"
    wait = "if not os.path.exists(home + '/go'): open(home + '/pipe', 'w').close(); time.sleep(600)\n"
    arguments = [
        "compare",
        "four.dat-s",
        *define(here, "{config_dir}", one=count + ANSWERING, two=count + wait + ANSWERING),
    ]
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True) as process:
        while not (here / "pipe").exists():
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.05)
        process.send_signal(signal.SIGTERM)
        assert "run the same command to resume" in process.communicate()[1]
    assert process.returncode == 130
    (here / "go").touch()

    def again(*more):
        (here / "runs").write_text("")
        result = run(*arguments, *more, "--json").json
        return result["resumed"], len((here / "runs").read_text()), [row["status"] for row in result["rows"]]

    assert again() == (1, 1, ["solved"] * 2)
    assert again() == (2, 0, ["solved"] * 2)
    assert again("--fresh")[:2] == (0, 2)
    (here / "four.dat-s").write_text(PROBLEM.format(5))
    assert again()[:2] == (0, 2)


def test_a_template_meets_no_shell(here):
    words = ["$(touch hit)", "; touch hit", "*", "a b"]
    options = define(here, *words, mine=f"assert sys.argv[3:] == {words!r}\n{ANSWERING}")
    (here / "four.dat-s").rename(name := "$(touch hit) `touch hit`.dat-s")
    assert run("compare", name, *options, "--json").json["rows"][0]["status"] == "solved"
    assert not list(here.rglob("hit"))


def test_hostile_names_stay_text(here):
    (here / "four.dat-s").rename(f"{HOSTILE}.dat-s")
    (here / "theirs").write_text(ANSWER)
    options = define(here, version=HOSTILE, mine=f"print({HOSTILE.replace('{z}', '')!r} + chr(27) + '[2J')")
    done = run("compare", f"{HOSTILE}.dat-s", *options, "--solution", "@<b>\n\\end=theirs")
    assert done.code == 0
    assert "\x1b" not in done.out + done.err
    assert Page((here / "out/compare.html").read_text()).text.count(HOSTILE) == 2
    latex = (here / "out/compare.tex").read_text()
    commands = {"begin", "end", "hline", "multicolumn", "textbf", "textless", "textgreater", "textbackslash"}
    assert set(re.findall(r"\\([a-z]+)", latex)) == commands
    assert latex.count(r"\end") == 1
    assert not re.search(r"(?<!\\)[%$_#]", latex)
    with open("out/compare.csv", newline="") as file:
        mine, theirs = csv.DictReader(file)
    assert (mine["problem"], mine["version"], theirs["solver"]) == (f"'{HOSTILE}", f"'{HOSTILE}", "'@<b> \\end")


def test_profiles_follow_dolan_and_more():
    times = {("p", "a"): 1, ("p", "b"): 4, ("q", "a"): 6, ("q", "b"): 2, ("r", "b"): 5}
    rows = [Row(*pair, "solved", seconds=seconds) for pair, seconds in times.items()]
    rows += [Row("r", "a", "inaccurate", seconds=1), Row("q", "c", "solved", seconds=1, outside=True)]
    comparison = Comparison(Settings(), ("a", "b"), (), tuple(rows), 0)
    assert ratios(comparison, lambda row: row.seconds) == {"a": [1, 3], "b": [1, 1, 4]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["four.dat-s", "absent.dat-s"], "absent.dat-s: cannot read"),
        (["four.dat-s", "bad.dat-s"], "bad.dat-s:5:"),
        (["four.dat-s", "--solver", "mosek"], "unknown solver 'mosek'"),
        (["four.dat-s", "--solver", "none"], "nothing to compare"),
        (["four.dat-s", "--order", "2"], "apply to cases"),
        (["four.dat-s", "--memory-limit", "0"], "memory limit"),
        (["four.dat-s", "--config", "bad.dat-s"], "bad.dat-s: not valid TOML"),
        (["nine.txt", "--solution", "theirs"], "theirs: this is a solution to another problem"),
        (["compare.txt", "--out", "."], "compare.txt: the command also uses this file"),
    ],
)
def test_bad_input_is_refused_before_any_solver_runs(arguments, message, here):
    (here / "bad.dat-s").write_text(PROBLEM.format(4).replace("0 1 1 2", "0 1 1 7"))
    (here / "compare.txt").write_text(PROBLEM.format(4))
    (here / "theirs").write_text(ANSWER)
    assert message in run("compare", *arguments).refusal
    assert not list(here.rglob("*.jsonl"))
