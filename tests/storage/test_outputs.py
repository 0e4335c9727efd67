"""The rules by which a set of files takes its place in a folder."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from lasserre_opf._files import write_text
from lasserre_opf.errors import InputError
from lasserre_opf.storage.outputs import Output, OutputSet

MEMBERS = [Output("a.json", rb"\Aours"), Output("a.png"), Output("a.sol", rb"\Aours", leftover=True)]


def writer(run, names=("a.json", "a.png")):
    def write(folder):
        for name in names:
            write_text(folder / name, f"ours {run}")
        return {name: folder / name for name in names}

    return write


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("*") if path.is_file()}


def test_an_earlier_set_moves_whole_and_an_equal_one_stays(tmp_path):
    OutputSet(tmp_path, MEMBERS).publish(writer(1))
    (tmp_path / "a.sol").write_text("ours too")
    assert OutputSet(tmp_path, MEMBERS).publish(writer(1)).notes == ()
    published = OutputSet(tmp_path, MEMBERS).publish(writer(2, ["a.json"]))
    earlier = {"other_runs/a_1/a.json": "ours 1", "other_runs/a_1/a.png": "ours 1", "other_runs/a_1/a.sol": "ours too"}
    assert contents(tmp_path) == {"a.json": "ours 2"} | earlier
    assert published.earlier == tmp_path / "other_runs/a_1"
    assert str(published.earlier) in published.notes[0]


@pytest.mark.parametrize("name", ["a.json", "a.png"])
def test_someone_elses_file_is_refused_before_the_work_and_spared_during_it(name, tmp_path):
    outputs = OutputSet(tmp_path, MEMBERS)
    (tmp_path / name).write_text("theirs")
    with pytest.raises(InputError, match=f"{name}: the results would replace this file"):
        OutputSet(tmp_path, MEMBERS)
    assert outputs.publish(writer(1)).files[name] == tmp_path / "other_runs/a_1" / name
    assert (tmp_path / name).read_text() == "theirs"


def test_someone_elses_leftover_and_an_empty_file_are_no_obstacle(tmp_path):
    (tmp_path / "a.sol").write_text("theirs")
    (tmp_path / "a.json").touch()
    OutputSet(tmp_path, MEMBERS).publish(writer(1))
    assert contents(tmp_path) == {"a.json": "ours 1", "a.png": "ours 1", "a.sol": "theirs"}


def test_runs_at_the_same_time_each_keep_the_paths_that_they_report(tmp_path):
    sets = [OutputSet(tmp_path, MEMBERS) for _ in range(6)]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda run: sets[run].publish(writer(run)), range(6)))
    for run, published in enumerate(results):
        assert [path.read_text() for path in published.files.values()] == [f"ours {run}"] * 2
    assert sorted(len(published.notes) for published in results) == [0, 1, 1, 1, 1, 1]


@pytest.mark.parametrize("fatal_move", range(4))
def test_an_interrupt_at_any_move_leaves_the_earlier_set(fatal_move, tmp_path, monkeypatch):
    OutputSet(tmp_path, MEMBERS).publish(writer(1))
    before, move, moves = contents(tmp_path), shutil.move, iter(range(99))

    def interrupted(source, target):
        if next(moves) == fatal_move:
            raise KeyboardInterrupt
        move(source, target)

    monkeypatch.setattr(shutil, "move", interrupted)
    with pytest.raises(KeyboardInterrupt):
        OutputSet(tmp_path, MEMBERS).publish(writer(2))
    assert contents(tmp_path) == before


def test_a_failed_write_names_the_real_path_and_changes_nothing(tmp_path):
    def write(folder):
        writer(1)(folder)
        raise InputError("the disk is full", folder / "a.png")

    with pytest.raises(InputError) as caught:
        OutputSet(tmp_path, MEMBERS).publish(write)
    assert (caught.value.path, list(tmp_path.iterdir())) == (tmp_path / "a.png", [])


def test_the_lock_of_a_killed_run_is_taken_over(tmp_path):
    (lock := tmp_path / ".lasserre-opf.lock").mkdir()
    os.utime(lock, (0, 0))
    OutputSet(tmp_path, MEMBERS).publish(writer(1))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.json", "a.png"]
