"""Limits, crashes, interruptions and user-defined solvers, with scripts standing in for solvers that misbehave."""

import json
import signal
import subprocess
import sys
import time

import psutil
import pytest

from lasserre_opf.errors import InputError
from lasserre_opf.sdp.quality import Status
from lasserre_opf.sdp.run import Settings, installed_solvers, run_solver, solver_names
from lasserre_opf.sdp.solvers import custom
from lasserre_opf.sdp.solvers.base import Job
from lasserre_opf.sdp.solvers.custom import CONFIG_VARIABLE

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and process groups")

# Writes half a solution, starts a child, says who both are, and hangs.
HANGS = """
import os, pathlib, subprocess, sys, time
pathlib.Path(sys.argv[2]).write_text("2.0 0.")
child = subprocess.Popen(["sleep", "60"])
home = pathlib.Path(__file__).parent
(home / "partial").write_text(f"{os.getppid()} {os.getpid()} {child.pid}")
(home / "partial").rename(home / "pids")
time.sleep(60)
"""


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def left_nothing(tmp_path):
    pids = [int(word) for word in (tmp_path / "pids").read_text().split()]
    return wait_until(lambda: not any(map(alive, pids)) and not list((tmp_path / "out").iterdir()))


def test_time_limit(scripted, hand_file, tmp_path):
    run = run_solver("mock", hand_file, tmp_path / "out/s", Settings(time_limit=1.5), config=scripted(HANGS))
    assert (run.failure.kind, run.solution) == (Status.TIME_LIMIT, None)
    assert left_nothing(tmp_path)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_parent_is_stopped(scripted, hand_file, tmp_path, name):
    script = (
        "import signal, sys; from lasserre_opf.sdp.run import run_solver\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "run_solver('mock', sys.argv[1], 'out/s', config=sys.argv[2])"
    )
    with subprocess.Popen([sys.executable, "-c", script, hand_file, scripted(HANGS)], cwd=tmp_path) as parent:
        assert wait_until((tmp_path / "pids").exists)
        parent.send_signal(getattr(signal, name))
        assert parent.wait(30) == -getattr(signal, name)
    assert left_nothing(tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a parent-death signal")
def test_guard_is_killed(scripted, hand_file, tmp_path):
    config = scripted("import os, time; print(os.getpid()); os.kill(os.getppid(), 9); time.sleep(60)")
    run = run_solver("mock", hand_file, tmp_path / "out/s", config=config)
    assert run.failure.kind == Status.CRASH
    assert wait_until(lambda: not alive(int(run.log)))
    assert not list((tmp_path / "out").iterdir())


def test_error_in_the_progress_callback_cleans_up(hand_file, tmp_path):
    before = set(psutil.Process().children(recursive=True))
    with pytest.raises(ZeroDivisionError):
        run_solver("sdpa-python", hand_file, tmp_path / "out/s", progress=lambda line: 1 / 0)
    assert set(psutil.Process().children(recursive=True)) <= before
    assert not list((tmp_path / "out").iterdir())


def test_memory_limit(scripted, hand_file, tmp_path):
    config = scripted("import time; held = b'x' * 150_000_000; time.sleep(60)")
    run = run_solver("mock", hand_file, tmp_path / "s", Settings(memory_limit=60_000_000), config=config)
    assert run.failure.kind == Status.MEMORY_LIMIT
    assert run.peak_memory > 60e6


@pytest.mark.parametrize(
    ("source", "kind", "reason"),
    [
        ("import os; os.kill(os.getpid(), 9)", "crash", "killed by signal 9"),
        ("print('no licence'); raise SystemExit(3)", "crash", "exit code 3 and no solution: no licence"),
        ("import sys; open(sys.argv[2], 'w').write('2.0 0.')", "crash", "truncated"),
        ("import sys; open(sys.argv[2], 'w').write('nan nan\\n')", "crash", "NaN"),
        ("raise MemoryError", "memory limit", "out of memory"),
    ],
)
def test_failures_leave_the_old_solution(scripted, hand_file, tmp_path, source, kind, reason):
    target = tmp_path / "s"
    target.write_text("old")
    failure = run_solver("mock", hand_file, target, config=scripted(source)).failure
    assert (failure.kind, target.read_text()) == (kind, "old")
    assert reason in failure.reason


def test_program_that_cannot_start(hand_file, tmp_path):
    (tmp_path / "junk").write_bytes(b"\1\2")
    (tmp_path / "junk").chmod(0o755)
    (tmp_path / "c.toml").write_text('solvers.junk.command = "./junk {problem} {solution}"')
    assert "cannot start" in run_solver("junk", hand_file, tmp_path / "s", config=tmp_path / "c.toml").failure.reason


def test_unwritable_target(hand_file):
    with pytest.raises(InputError, match="cannot write"):
        run_solver("sdpa-python", hand_file, hand_file / "s")


def test_arguments_meet_no_shell(scripted, hand_file, tmp_path):
    config = scripted("import json, sys; print(json.dumps(sys.argv[3:]))", "$HOME; a > b", "-e={tolerance}")
    run = run_solver("mock", hand_file, tmp_path / "s", config=config)
    assert (json.loads(run.log), run.version) == (["$HOME; a > b", "-e=1e-08"], "1.5")


@pytest.mark.parametrize(
    ("escape", "command", "words"),
    [
        ("", r'"C:\my tools\a.exe" -p \\host\tmp\p#1', [r"C:\my tools\a.exe", "-p", r"\\host\tmp\p#1"]),
        ("\\", r'my\ tool "a b"', ["my tool", "a b"]),
    ],
    ids=["Windows", "POSIX"],
)
def test_backslashes_in_a_command_mean_what_the_system_means(tmp_path, monkeypatch, hand, escape, command, words):
    monkeypatch.setattr(custom, "_ESCAPE", escape)
    (tmp_path / "c.toml").write_text(f"solvers.a.command = '{command} {{problem}} {{solution}}'")
    (solver,) = custom.read_config(tmp_path / "c.toml", ())
    assert [solver.program, *solver.arguments(Job(hand, Settings(), tmp_path))[:-2]] == words


def test_a_real_program_defined_by_the_user(need, hand_file, tmp_path, monkeypatch):
    need("sdpa")
    (tmp_path / "c.toml").write_text(
        '[solvers.mine]\ncommand = "sdpa -ds {problem} -o {solution} -p param.sdpa"\n'
        '[solvers.absent]\ncommand = "./absent {problem} {solution}"\n'
    )
    monkeypatch.setenv(CONFIG_VARIABLE, str(tmp_path / "c.toml"))
    assert (solver_names()[-2:], installed_solvers()[-1]) == (["mine", "absent"], "mine")
    assert run_solver("mine", hand_file, tmp_path / "s").solution.x == pytest.approx([2, 0.5], abs=1e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[solvers", "not valid TOML"),
        (r'solvers.a.command = "C:\Users\a {problem} {solution}"', "not valid TOML.*single quotes"),
        (r'solvers.a.command = "C:\tools\run {problem} {solution}"', "read as an escape.*single quotes"),
        ("solvers = 3", r"\[solvers.NAME\]"),
        ("solvers.csdp.command = 'a {problem} {solution}'", "taken"),
        ("solvers.'a/b'.command = 'a {problem} {solution}'", "only letters"),
        ("solvers.a.comand = 'a'", "expected the key 'command'"),
        ("solvers.a.command = [1]", "list of strings"),
        ("solvers.a.command = 'a \"b'", "No closing quotation"),
        ("solvers.a.command = 'a {problem}'", "needs both"),
        ("solvers.a.command = 'a {input} {solution}'", "unknown placeholder {input}"),
    ],
)
def test_bad_config(tmp_path, text, cause):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        solver_names(tmp_path / "c.toml")
