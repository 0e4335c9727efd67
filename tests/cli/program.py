"""Run the program in this process, which saves its start-up, or in a fresh one."""

import io
import json
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from unittest import mock

import pytest

from lasserre_opf.cli.main import main
from lasserre_opf.sdp.run import installed_solvers

COMMAND = [sys.executable, "-m", "lasserre_opf"]
STOCK = {
    "sdpa": ["sdpa", "F.dat-s", "sdpa.out"],
    "csdp": ["csdp", "F.dat-s", "csdp.out"],
    "dsdp": ["dsdp5", "F.dat-s", "-save", "dsdp.out"],
}


@dataclass(frozen=True)
class Done:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    @property
    def refusal(self):
        """The message of a run that ended as bad input should."""
        assert (self.code, self.out) == (2, "")
        assert self.err.splitlines()[-1].startswith("error: ")
        return self.err.splitlines()[-1]


def run(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["lasserre-opf", *map(str, arguments)]),
        mock.patch("signal.signal"),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as ending,
    ):
        main()
    return Done(ending.value.code, out.getvalue(), err.getvalue())


def run_fresh(*arguments, cwd, **environment):
    command = [*COMMAND, *map(str, arguments)]
    done = subprocess.run(command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, check=False)
    assert "Traceback" not in done.stderr
    return Done(done.returncode, done.stdout, done.stderr)


def need(solver):
    if solver not in installed_solvers():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{solver} is not installed")
    return solver


def run_stock(solver, folder):
    """Solve F.dat-s with the real program and its default parameters, and return its output file."""
    subprocess.run(STOCK[need(solver)], cwd=folder, capture_output=True, check=False)
    return folder / f"{solver}.out"
