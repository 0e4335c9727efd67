import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from dask.system import CPU_COUNT
from distributed import Client

from lasserre_opf.errors import InputError
from lasserre_opf.runner import cluster, pool, run_tasks
from tests.runner import jobs

ENVIRONMENT = {**os.environ, "PYTHONPATH": str(Path(__file__).parents[2])}


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def start(tmp_path):
    """Start Python in a folder of its own."""
    started = []

    def launch(folder, *arguments, **options):
        (tmp_path / folder).mkdir()
        started.append(
            subprocess.Popen([sys.executable, *arguments], cwd=tmp_path / folder, env=ENVIRONMENT, **options)
        )
        return started[-1]

    yield launch
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def scheduler(start, tmp_path):
    options = "--host 127.0.0.1 --port 0 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file address"
    process = start("scheduler", "-m", "distributed.cli.dask_scheduler", *options.split())
    note = tmp_path / "scheduler" / "address"
    wait_until(lambda: note.exists() and note.read_text().endswith("}"))
    return process, json.loads(note.read_text())["address"]


def test_a_real_cluster_survives_a_killed_worker(scheduler, start, tmp_path):
    process, address = scheduler
    options = "--host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard --dashboard-address 127.0.0.1:0"
    workers = [start(name, "-m", "distributed.cli.dask_worker", address, *options.split()) for name in ("one", "two")]
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
    drawn, results = [], []

    def tasks(count):
        for n in range(count):
            drawn.append(n)
            yield str(n), n

    for result in run_tasks(jobs.slow_square, tasks(20), tmp_path / "journal", scheduler=address):
        results.append(result)
        assert len(drawn) - len(results) < 4
        if result.value["pid"] == workers[0].pid:
            workers[0].kill()
    assert sorted((int(r.key), r.value["square"]) for r in results) == [(n, n * n) for n in range(20)]
    assert {Path(r.value["folder"]).name for r in results} == {"one", "two"}
    assert workers[0].wait(60) == -signal.SIGKILL

    # A longer run resumes. Losing the scheduler stops it, and fails no task.
    longer = run_tasks(jobs.slow_square, tasks(40), tmp_path / "journal", scheduler=address)
    assert [next(longer).resumed for _ in range(21)] == [True] * 20 + [False]
    process.kill()
    with pytest.raises(InputError, match="lost the connection"):
        list(longer)
    assert "error" not in (tmp_path / "journal").read_text()


def test_a_scheduler_without_workers_is_reported(scheduler, monkeypatch):
    monkeypatch.setattr(pool, "NO_WORKER_SECONDS", 0.5)
    with pytest.raises(InputError, match="no worker"):
        list(run_tasks(jobs.square, [("a", 1)], scheduler=scheduler[1]))


@pytest.mark.parametrize("form", ["tcp://127.0.0.1:{}", "nonsense://127.0.0.1:{}", "127.0.0.1:port"])
def test_an_unreachable_scheduler_is_bad_input(monkeypatch, form):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
            list(run_tasks(jobs.square, [("a", 1)], scheduler=form.format(closed.getsockname()[1])))


def test_local_workers_blame_only_the_task_that_crashes(tmp_path):
    before, listening = [os.environ.get(name) for name in cluster.THREAD_VARIABLES], set()
    names = ["a", "crash", "b", "child", "threads", "exit", "c"]

    def note_ports(_):
        listening.update(c.laddr.ip for c in psutil.Process().net_connections() if c.status == psutil.CONN_LISTEN)

    run = run_tasks(jobs.by_name, zip(names, names, strict=True), tmp_path / "j", workers=2, progress=note_ports)
    results = {result.key: result for result in run}
    assert "killed its worker" in results.pop("crash").error
    assert results.pop("exit").error == "SystemExit: 3"
    assert results.pop("threads").value <= max(1, CPU_COUNT // 2)
    assert {key: result.value for key, result in results.items()} == {"a": "a", "b": "b", "c": "c", "child": 7}
    assert listening == {"127.0.0.1"}
    assert [os.environ.get(name) for name in cluster.THREAD_VARIABLES] == before


@pytest.mark.parametrize(("workers", "ending"), [(1, "interrupt"), (2, "interrupt"), (2, "abandon")])
def test_no_process_outlives_a_run(start, tmp_path, workers, ending):
    note = tmp_path / "ids"
    script = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from lasserre_opf.runner import run_tasks; from tests.runner.jobs import start_sleeper\n"
        f"run = run_tasks(start_sleeper, [('a', {str(note)!r}), ('b', '')], workers={workers})\n"
        f"try: {'list(run)' if ending == 'interrupt' else 'next(run); sys.stdin.read()'}\n"
        "except KeyboardInterrupt: sys.exit(130)"
    )
    client = start("client", "-c", script, start_new_session=True, stdin=subprocess.PIPE, stderr=subprocess.PIPE)
    wait_until(note.exists)
    family = psutil.Process(client.pid).children(recursive=True)
    assert int(note.read_text().split()[1]) in [process.pid for process in family]
    if ending == "interrupt":
        os.killpg(client.pid, signal.SIGINT)
    errors = client.communicate(timeout=40)[1].decode()
    assert client.returncode == (130 if ending == "interrupt" else 0)
    assert "Traceback" not in errors
    wait_until(lambda: all(map(has_ended, family)))


def test_missing_dask_names_the_install_command(monkeypatch):
    monkeypatch.delitem(sys.modules, cluster.__name__)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"pip install '\.\[studies\]'"):
        list(run_tasks(jobs.square, [("a", 1)], workers=2))


@pytest.mark.parametrize("options", [{"workers": 0}, {"scheduler": ""}, {"scheduler": "127.0.0.1:1", "workers": 2}])
def test_bad_options_are_refused_at_once(options):
    with pytest.raises(InputError):
        run_tasks(jobs.square, [], **options)
