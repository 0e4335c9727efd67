import itertools
import json
import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from lasserre_opf.errors import InputError
from lasserre_opf.runner import Progress, run_tasks
from lasserre_opf.runner.encoding import fingerprint
from tests.runner import jobs

TASKS = [("a", 2), ("b", -1), ("c", 4)]


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "new folder" / "run.jsonl"


def run(function, tasks, journal, **options):
    return list(run_tasks(function, tasks, journal, workers=1, **options))


def resumed(*arguments, **options):
    return [result.resumed for result in run(*arguments, **options)]


def test_a_failure_is_recorded_and_the_run_goes_on(journal):
    seen = []
    for _ in range(2):
        results = run(jobs.square, TASKS, journal, progress=seen.append)
        assert [(r.value, r.error) for r in results] == [(4, None), (None, "ValueError: negative"), (16, None)]
        assert "in square" in results[1].trace
    assert (seen[2], seen[5]) == (Progress(3, 0, 1, "c"), Progress(3, 3, 1, "c"))


def test_failures_are_retried_on_request(journal, tmp_path):
    tasks = [("a", str(tmp_path / "late"))]
    assert not run(jobs.read, tasks, journal)[0].ok
    (tmp_path / "late").write_text("here")
    assert not run(jobs.read, tasks, journal)[0].ok
    assert run(jobs.read, tasks, journal, retry_failed=True)[0].value == "here"
    assert [(r.value, r.resumed) for r in run(jobs.read, tasks, journal, retry_failed=True)] == [("here", True)]


def test_changed_inputs_are_never_answered_from_the_journal(journal):
    run(jobs.square, TASKS, journal)
    assert resumed(jobs.square, [("a", 3), ("c", 4), ("d", 4)], journal) == [False, True, False]
    assert resumed(jobs.identity, TASKS[:1], journal) == [False]
    assert resumed(jobs.square, TASKS[:1], journal, context="solver 2") == [False]


@dataclass(frozen=True)
class Settings:
    order: int


def test_different_inputs_have_different_fingerprints():
    def adder(k):
        return lambda x: x + k

    values = [1, 1.0, True, "1", b"1", [1], (1,), {1}, [[1], 2], [[1, 2]], {"a": 1}, {"a": 2}, Settings(1), Settings(2)]
    values += [np.zeros(2), np.zeros((2, 1)), np.zeros(2, int), range(2), range(3), partial(pow, 2), partial(pow, 3)]
    values += [adder(1), adder(2), lambda x: x + 1, lambda x: x + 2, lambda x: x - 2]
    assert len(set(map(fingerprint, values))) == len(values)


def test_a_path_is_refused_as_payload(journal):
    with pytest.raises(TypeError, match="pass the file's content"):
        run(jobs.identity, [("a", Path("case.m"))], journal)


def test_values_come_back_exactly_from_strict_json(journal):
    arrays = [np.arange(6.0).reshape(2, 3).T / 3, np.empty((0, 4), complex), np.array([True]), np.array(5, ">i2")]
    value = {"arrays": arrays, "odd": [np.inf, np.nan, 1j, b"\xff", "\u2028é", {1: 2}, {"$": "array"}, np.int8(3)]}
    for _ in range(2):
        back = run(jobs.identity, [("a", value)], journal)[0].value
        np.testing.assert_equal(back, value)
        assert [(a.dtype, a.shape) for a in back["arrays"]] == [(a.dtype, a.shape) for a in arrays]
    assert json.loads(journal.read_text(), parse_constant=pytest.fail)["version"] == 1


def test_a_result_that_is_not_data_is_a_failure():
    assert "cannot be stored" in run(jobs.identity, [("a", np.array([None]))], None)[0].error


def test_a_last_line_torn_anywhere_costs_only_its_task(journal):
    tasks = [("a", 2), ("c", 4)]
    run(jobs.square, tasks, journal)
    whole = journal.read_bytes()
    for end in range(whole.index(b"\n") + 1, len(whole) - 1, 3):
        journal.write_bytes(whole[:end] + b"\0" * (end % 2))
        assert resumed(jobs.square, tasks, journal) == [True, False]
        assert [(r.value, r.resumed) for r in run(jobs.square, tasks, journal)] == [(4, True), (16, True)]


@pytest.mark.parametrize(
    ("text", "cause"), [("bus,vm\n", "not a journal"), ('{"version":2}\n', "version 2"), ('{"version":1}', "no digest")]
)
def test_another_file_is_refused_and_left_alone(tmp_path, text, cause):
    (tmp_path / "f").write_text(text)
    with pytest.raises(InputError, match=f"f:1: .*{cause}"):
        run(jobs.square, TASKS, tmp_path / "f")
    assert (tmp_path / "f").read_text() == text


def test_a_damaged_record_is_named(journal):
    run(jobs.identity, [("a", np.zeros(1))], journal)
    journal.write_text(journal.read_text().replace("<f8", "O"))
    with pytest.raises(InputError, match="jsonl:1: damaged"):
        run(jobs.identity, [("a", np.zeros(1))], journal)


def test_a_folder_is_no_journal(tmp_path):
    with pytest.raises(InputError, match="cannot open the journal"):
        run(jobs.square, TASKS, tmp_path)


def test_tasks_are_drawn_lazily():
    numbers = itertools.count()
    assert next(run_tasks(jobs.square, ((str(n), n) for n in numbers), workers=1)).value == 0
    assert next(numbers) == 1


def test_two_runs_share_a_journal_and_need_no_dask(journal):
    script = (
        "import sys; sys.modules['dask'] = sys.modules['distributed'] = None\n"
        "from lasserre_opf.runner import run_tasks\n"
        "list(run_tasks(str, ((str(n), sys.argv[2] * 20000) for n in range(150)), sys.argv[1], workers=1))"
    )
    runs = [subprocess.Popen([sys.executable, "-c", script, journal, letter]) for letter in "xy"]
    assert [process.wait(60) for process in runs] == [0, 0]
    tasks = [(str(n), letter * 20000) for letter in "xy" for n in range(150)]
    assert [(r.value, r.resumed) for r in run(str, tasks, journal)] == [(text, True) for _, text in tasks]
