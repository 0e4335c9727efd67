"""The program, in a process of its own."""

import json
import os
import signal
import subprocess
from functools import partial
from pathlib import Path

import psutil
import pytest
import sympy

from tests.cli.program import COMMAND, need


def run(*arguments, cwd):
    return subprocess.run([*COMMAND, *arguments], cwd=cwd, capture_output=True, text=True, check=False)


def test_the_report_for_case9mod(tmp_path):
    done = run("solve", "CASE9MOD", "--order", "2", cwd=tmp_path)
    assert done.returncode == 0
    assert done.stdout.startswith("case9mod: optimal, 3087.84 $/h")
    for expected in ("125.37", "0.9000", "bus 9 voltage min", "rank one", "flat extension", "certified gap"):
        assert expected in done.stdout
    names = {"case9mod_order2" + ending for ending in (".dat-s", ".json", ".sol", "_solved.m")}
    assert {path.name for path in (tmp_path / "out").iterdir()} == names


def test_order_one_says_what_to_try(tmp_path):
    done = run("solve", "case9mod", "--order", "1", cwd=tmp_path)
    assert done.returncode == 0
    assert "2753.04" in done.stdout
    assert "not exact. Try --order 2" in done.stdout


def test_json_is_one_object_with_the_contracts_keys(tmp_path):
    result = json.loads(
        run("solve", "wb2", "--set", "bus[2].vmax=1.022", "--order", "2", "--json", cwd=tmp_path).stdout
    )
    assert (result["status"], result["order"], result["rank_one"], result["flat"]) == ("optimal", 2, True, True)
    for key in ("relaxation_value", "lower_bound", "upper_bound"):
        assert result[key] == pytest.approx(905.73, abs=0.01)
    assert 0 <= result["gap"] <= 1e-4
    assert result["solutions"][0].keys() >= {"cost", "vm", "va_deg", "pg_mw", "qg_mvar"}
    assert all((tmp_path / result["files"][kind]).is_file() for kind in ("sdpa", "manifest", "solution"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere.m"], "nowhere.m"),
        (["WB2", "--set", "bus[7].vmax=1"], "bus[7]"),
        (["WB2", "--order", "0"], "at least 1"),
        (["WB2", "--plan", "a,b"], "--plan"),
        (["WB2", "--out", os.devnull], "cannot write"),
        (["case14", "--order", "4", "--sparsity", "dense"], "GB"),
    ],
)
def test_bad_input_exits_with_two_and_no_traceback(arguments, message, tmp_path):
    done = run("solve", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_a_missing_solver_gets_its_install_command(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    done = run("solve", "WB2", "--solver", "csdp", cwd=tmp_path)
    assert done.returncode == 2
    assert "install coinor-csdp" in done.stderr


def test_ctrl_c_reports_the_best_so_far_and_leaves_nothing_behind(tmp_path):
    need("csdp")
    arguments = ["solve", "case14", "--order", "2", "--solver", "csdp", "--json"]
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background job ignores Ctrl-C
    with subprocess.Popen(
        [*COMMAND, *arguments], cwd=tmp_path, stdout=subprocess.PIPE, text=True, preexec_fn=listen
    ) as process:
        while not (children := psutil.Process(process.pid).children(recursive=True)):
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.05)
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate(timeout=120)[0])
    assert (result["stopped"], result["status"], process.returncode) == ("interrupted", "failed", 1)
    assert not psutil.wait_procs(children, timeout=10)[1]
    assert {path.suffix for path in (tmp_path / "out").iterdir()} == {".dat-s", ".json", ".m"}  # with Ipopt's point


def test_model_prints_the_matrices_of_molzahn_and_hiskens(tmp_path):
    text = run("model", "WB2", "--order", "2", "--textbook", "--set", "bus[2].vmin=0.9", cwd=tmp_path).stdout
    assert "Moment matrix (10 x 10)" in text  # their equation 11
    localizing = text.split("Localizing matrix of bus 2 voltage min (4 x 4)\n")[1].splitlines()
    assert "-0.81 + y[Vd2**2] + y[Vq2**2]" in localizing[1]  # their equation 12
    (balance,) = (line for line in text.splitlines() if line.startswith("bus 2 P balance"))
    flow = sympy.Poly(balance.split(": ")[1].removesuffix(" = 0"))
    assert float(flow.coeff_monomial("Vd2**2")) == pytest.approx((1 / complex(0.04, 0.2)).real)


def test_model_in_latex_keeps_the_cases_name_as_text(tmp_path):
    case = tmp_path / "a&b_$.m"
    case.write_text((Path(__file__).parents[2] / "cases" / "WB2.m").read_text())
    latex = run("model", case.name, "--latex", cwd=tmp_path).stdout
    assert r"\section*{a\&b\_\$}" in latex
    assert r"y_{V_{1}\,\overline{V_{1}}}" in latex
    assert latex.count("{") == latex.count("}")
