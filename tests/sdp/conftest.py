import json
import os
import sys

import pytest

from lasserre_opf.sdp.run import installed_solvers
from lasserre_opf.sdp.sdpa_format import read_sdpa
from lasserre_opf.sdp.solvers.custom import CONFIG_VARIABLE

# Minimise x1 + 4·x2 subject to [[x1, 1], [1, x2]] ⪰ 0 and x1 ≥ 0.5. Since x1·x2 ≥ 1, the optimum is 4 at x = (2, 0.5).
# F_i • Y = c_i gives Y11 = 1 and Y22 = 4, and X·Y = 0 then gives Y12 = -2.
BY_HAND = """\
2
2
2 -1
1 4
0 1 1 2 -1
0 2 1 1 0.5
1 1 1 1 1
1 2 1 1 1
2 1 2 2 1
"""


@pytest.fixture(autouse=True)
def _no_user_solvers(monkeypatch):
    monkeypatch.delenv(CONFIG_VARIABLE, raising=False)


@pytest.fixture
def hand_file(tmp_path):
    path = tmp_path / "hand.dat-s"
    path.write_text(BY_HAND)
    return path


@pytest.fixture
def hand(hand_file):
    return read_sdpa(hand_file).sdp


@pytest.fixture(scope="session")
def need():
    def check(name):
        if name not in installed_solvers():
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
        return name

    return check


@pytest.fixture(params=["sdpa-python", "sdpa", "csdp", "cvxopt", "clarabel", "dsdp", "builtin"])
def solver(request, need):
    return need(request.param)


@pytest.fixture
def scripted(tmp_path):
    """Define the solver `mock` as a Python script, and return the config file."""

    def define(source, *arguments):
        (tmp_path / "mock.py").write_text(source)
        command = [sys.executable, "-S", "-u", "{config_dir}/mock.py", "{problem}", "{solution}", *arguments]
        config = tmp_path / "solvers.toml"
        config.write_text(f'[solvers.mock]\ncommand = {json.dumps(command)}\nversion = "1.5"\n')
        return config

    return define
