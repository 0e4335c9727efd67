"""Write the files of a run so that nothing is lost.

The files that belong together form an `OutputSet`. Making one checks every path, so make it before the work. Its
`publish` writes the files in a hidden folder and then moves them into place, by these rules:

- A file that this program did not write is never replaced or moved.
- An earlier set that differs moves, whole, to a numbered folder under `other_runs`, before any new file arrives.
- If the files changed while this run was at work, they are another run's and stay. This run's go under `other_runs`.
"""

from __future__ import annotations

import filecmp
import gzip
import itertools
import os
import re
import shutil
import tempfile
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from lasserre_opf._files import write_text
from lasserre_opf.errors import InputError

OTHER_RUNS = "other_runs"
HEAD_BYTES = 16_384
"""How much of a file is searched for its mark."""
ABANDONED_LOCK = 60.0
"""Seconds. A folder is locked only while files are compared and renamed, so an older lock is a killed run's."""
_LOCK = ".lasserre-opf.lock"

Writer = Callable[[Path], Mapping[str, Path]]
"""Writes files into the folder that it is given, and returns their paths by kind."""


@dataclass(frozen=True)
class Output:
    """A file of a set. `mark` is a regular expression that matches near the start of our own files of this kind.

    A file with no mark, such as a picture, counts as ours if the first file of its set is. A `leftover` is one that
    this run never writes: it moves away with its set if it is ours. `refusal` is said of someone else's file.
    """

    name: str
    mark: bytes | None = None
    leftover: bool = False
    refusal: str = "the results would replace this file, which lasserre-opf did not write; move it, or write elsewhere"


@dataclass(frozen=True)
class Published:
    """Where the `files` are, by kind; the folder that the `earlier` set moved to, if any; and what to tell the user."""

    files: dict[str, Path]
    earlier: Path | None = None
    notes: tuple[str, ...] = ()


class OutputSet:
    """Files in one folder that belong together. The first identifies the set: while it is unchanged, so is the set.

    `inputs` are files that the command uses for something else. `other_runs` is made in `keep_in`, or else in `folder`.
    """

    def __init__(
        self, folder: Path, outputs: Sequence[Output], inputs: Iterable[Path | None] = (), keep_in: Path | None = None
    ) -> None:
        self.folder, self._first = folder, outputs[0]
        self._outputs = {output.name: output for output in outputs}
        self._other_runs = (keep_in or folder) / OTHER_RUNS
        self._inputs = {os.path.realpath(path) for path in inputs if path}
        with _as_input_error(folder):
            _require_writable(folder, [path.name for path in self.paths])
            _require_writable(self._other_runs, [])
            for path in self.paths:
                self._require_replaceable(path)
            self._seen = self._state()

    @property
    def paths(self) -> list[Path]:
        """The files that this run may write."""
        return [self.folder / name for name, output in self._outputs.items() if not output.leftover]

    def publish(self, write: Writer, *, displace: bool = True) -> Published:
        """If `write` fails, no file changes. Without `displace`, an earlier set keeps its place."""
        with _as_input_error(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".lasserre-opf-", dir=self.folder) as scratch:
                stage = Path(scratch).absolute()
                try:
                    names = {kind: path.relative_to(stage) for kind, path in write(stage).items()}
                except InputError as error:
                    if error.path is None or not Path(error.path).is_relative_to(stage):
                        raise
                    raise InputError(error.cause, self.folder / Path(error.path).relative_to(stage)) from error
                with _locked(self.folder):
                    home, earlier, notes = self._install(stage, displace)
                    self._seen = self._state()
        return Published({kind: home / name for kind, name in names.items()}, earlier, notes)

    def _install(self, stage: Path, displace: bool) -> tuple[Path, Path | None, tuple[str, ...]]:
        """Returns the folder of the new files, that of the earlier ones if they moved, and notes."""
        folder = self.folder
        new = sorted(path.relative_to(stage).as_posix() for path in stage.rglob("*") if path.is_file())
        present = [name for name in new if _occupied(folder / name)]
        same = [name for name in present if (folder / name).is_file() and _equal(stage / name, folder / name)]
        old = [name for name in dict.fromkeys([*self._outputs, *new]) if self._is_ours(name)]
        if same == present and (self._first.name in same or not old):
            _move([(stage / name, folder / name) for name in new if name not in same])
            return folder, None, ()
        reason = None
        if self._state() != self._seen:
            reason = "were written by another run while this one was at work"
        elif any(name not in old for name in present):
            reason = "were not all written by lasserre-opf"
        elif not displace:
            reason = "are an earlier run's, and stay because this run has no answer"
        if reason and not new:
            return folder, None, ()
        aside = self._new_folder()
        if reason:
            _move([(stage / name, aside / name) for name in new])
            return aside, None, (f"this run's files are in {aside}: those of the same names in {folder} {reason}",)
        _move([*((folder / name, aside / name) for name in old), *((stage / name, folder / name) for name in new)])
        what = f"{old[0]} and the files that go with it are" if old[1:] else f"{old[0]} is"
        return folder, aside, (f"the earlier {what} now in {aside}",)

    def _require_replaceable(self, path: Path) -> None:
        real = Path(os.path.realpath(path))
        if any(Path(other).is_relative_to(real) or real.is_relative_to(other) for other in self._inputs):
            raise InputError("the command also uses this file for something else; choose another name or folder", path)
        if path.is_dir():
            raise InputError("cannot write: this is a folder", path)
        if _is_redirected_to(path):
            raise InputError("the command's printed output goes to this file too; choose another name for one", path)
        if _occupied(path) and not self._is_ours(path.name):
            raise InputError(self._outputs[path.name].refusal, path)

    def _is_ours(self, name: str) -> bool:
        path, output = self.folder / name, self._outputs.get(name)
        if not (path.is_file() and _occupied(path)) or os.path.realpath(path) in self._inputs:
            return False
        if output is None or output.mark is None:
            return name != self._first.name and self._is_ours(self._first.name)
        return re.search(output.mark, _head(path)) is not None

    def _state(self) -> dict[str, tuple[int, int, int]]:
        """Enough to tell later whether any of the files has been written since."""
        state = {}
        for path in self.paths:
            with suppress(FileNotFoundError):
                status = path.stat()
                state[path.name] = (status.st_ino, status.st_size, status.st_mtime_ns)
        return state

    def _new_folder(self) -> Path:
        """Making a folder fails if it exists, so two runs never get the same one."""
        self._other_runs.mkdir(parents=True, exist_ok=True)
        numbers = itertools.count(1)
        while True:
            path = self._other_runs / f"{Path(self._first.name).stem[:200]}_{next(numbers)}"
            with suppress(FileExistsError):
                path.mkdir()
                return path


def _occupied(path: Path) -> bool:
    """An empty file, as `mktemp` leaves, holds nothing to lose."""
    return path.exists() and not (path.is_file() and path.stat().st_size == 0)


def _equal(first: Path, second: Path) -> bool:
    return filecmp.cmp(first, second, shallow=False)


def _head(path: Path) -> bytes:
    """The start of a file, unzipped, and without the zero bytes of UTF-16."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if head.startswith(b"\x1f\x8b"):
        with suppress(OSError, EOFError, zlib.error), gzip.open(path) as packed:
            head = packed.read(HEAD_BYTES)
    return head.replace(b"\0", b"")


def _is_redirected_to(path: Path) -> bool:
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return True
    return False


def _require_writable(folder: Path, names: Iterable[str]) -> None:
    """Try the names in the folder, or in its nearest parent that exists, and leave nothing behind."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        with tempfile.TemporaryDirectory(prefix=".lasserre-opf-", dir=nearest) as probe:
            for name in names:
                try:
                    write_text(Path(probe, name), "")
                except InputError as error:
                    raise InputError(error.cause, folder / name) from error
    except OSError as error:
        raise InputError(f"cannot write to this folder: {error.strerror}", folder) from error


def _move(moves: Sequence[tuple[Path, Path]]) -> None:
    """Every move, or after an error or Ctrl-C, none."""
    done = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            shutil.move(target, source)
        raise


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The lock is a folder, because making one is atomic on every system, network drives included."""
    lock = folder / _LOCK
    while True:
        with suppress(FileExistsError):
            lock.mkdir()
            break
        with suppress(FileNotFoundError):
            if abs(time.time() - lock.stat().st_mtime) > ABANDONED_LOCK:
                lock.rmdir()
        time.sleep(0.02)
    try:
        yield
    finally:
        with suppress(FileNotFoundError):
            lock.rmdir()


@contextmanager
def _as_input_error(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write: {error.strerror or error}", error.filename or folder) from error
