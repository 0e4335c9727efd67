"""The append-only record of finished tasks: one JSON object a line.

Each line is added by one write to a file opened for appending, so runs that share a journal need no lock.
"""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from lasserre_opf.errors import InputError
from lasserre_opf.runner.encoding import decode
from lasserre_opf.runner.task import Task, TaskResult

VERSION = 1
OPENING = b'{"version":'


def result_of(key: str, record: dict[str, Any], resumed: bool) -> TaskResult:
    value = None if "error" in record else decode(record["value"])
    return TaskResult(key, value, record.get("error"), record.get("trace"), float(record["seconds"]), resumed)


class Journal:
    """Keeps in memory only where each task's line is."""

    def __init__(self, path: Path, reader: BinaryIO, writer: BinaryIO) -> None:
        self._path, self._reader, self._writer = path, reader, writer
        self._places: dict[str, tuple[int, int]] = {}  # digest -> offset, line number
        offset = 0
        for number, line in enumerate(reader, 1):
            record = self._parse(line, number)
            # A later line replaces an earlier one, but a failure never replaces a success.
            if record is not None and ("error" not in record or record["digest"] not in self._places):
                self._places[record["digest"]] = offset, number
            offset += len(line)

    def _parse(self, line: bytes, number: int) -> dict[str, Any] | None:
        """None for a line that a crash cut short or a power cut left as zeros."""
        line = line.strip(b"\0 \r\n")
        if not OPENING.startswith(line[: len(OPENING)]):
            raise InputError("this is not a journal of tasks; choose another file", self._path, number)
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            return None
        if record["version"] != VERSION:
            cause = f"the journal has version {record['version']}, not {VERSION}; delete it to start afresh"
            raise InputError(cause, self._path, number)
        if not isinstance(record.get("digest"), str):
            raise InputError("the record has no digest; delete this line", self._path, number)
        return record

    def find(self, task: Task) -> TaskResult | None:
        """The result that an earlier run recorded for exactly this task."""
        if task.digest not in self._places:
            return None
        offset, number = self._places[task.digest]
        try:
            self._reader.seek(offset)
            record = json.loads(self._reader.readline().strip(b"\0 \r\n"))
            if record["digest"] != task.digest:
                raise ValueError("the file changed during the run")
            return result_of(task.key, record, resumed=True)
        except (OSError, ValueError, TypeError, KeyError) as error:
            raise InputError(f"damaged record ({error}); delete this line", self._path, number) from error

    def add(self, task: Task, outcome: str) -> None:
        """Record `outcome`, the JSON object that `execute` gave."""
        head = json.dumps({"version": VERSION, "key": task.key, "digest": task.digest}, separators=(",", ":"))
        line = f"{head[:-1]},{outcome[1:]}\n".encode()
        try:
            if end := self._writer.seek(0, os.SEEK_END):
                self._writer.seek(end - 1)
                if self._writer.read(1) != b"\n":
                    line = b"\n" + line
            if self._writer.write(line) != len(line):
                raise OSError("the disk is full")
        except OSError as error:
            raise InputError(f"cannot write: {error.strerror or error}", self._path) from error


@contextmanager
def open_journal(path: Path) -> Iterator[Journal]:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        writer, reader = path.open("a+b", buffering=0), path.open("rb")
    except OSError as error:
        raise InputError(f"cannot open the journal: {error.strerror or error}", path) from error
    with writer, reader:
        yield Journal(path, reader, writer)
