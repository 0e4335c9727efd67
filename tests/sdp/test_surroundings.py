"""A solver takes no options from the folder or the environment that it runs in."""

import json
import os
import subprocess
import sys

import pytest

from lasserre_opf.sdp.run import installed_solvers, run_solver


def test_a_users_ipopt_settings_are_not_obeyed(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "ipopt.opt").write_text("output_file notes.txt\nprint_level 5\nmax_iter 0\nno_such_option 1\n")
    environment = os.environ | {"IPOPT_DEFAULT_LINEAR_SOLVER": "ma57"}
    command = [sys.executable, "-m", "lasserre_opf", "solve", "case9", "--json"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
    result = json.loads(done.stdout)
    assert result["status"] == "optimal"
    assert result["upper_bound"] == pytest.approx(5296.69, abs=0.01)  # MATPOWER's runopf
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("solver", ["cvxopt", "csdp", "sdpa"])
def test_an_sdp_solver_ignores_the_users_parameter_files_and_variables(solver, tmp_path, monkeypatch):
    if solver not in installed_solvers() and not os.environ.get("CI"):
        pytest.skip(f"{solver} is not installed")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PICOS_SOLVER_BLACKLIST", '["cvxopt"]')
    (tmp_path / "param.csdp").write_text("maxiter=1\n")
    (tmp_path / "param.sdpa").write_text("1\n")
    (tmp_path / "p.dat-s").write_text("1\n1\n2\n1.0\n0 1 1 2 -1.0\n1 1 1 1 1.0\n1 1 2 2 1.0\n")  # least x with x ≥ 1
    run = run_solver(solver, "p.dat-s", "p.sol")
    assert run.solution.x == pytest.approx([1.0], abs=1e-6)
