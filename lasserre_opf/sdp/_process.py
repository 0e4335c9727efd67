"""Run a command under `_guard.py`, follow its log, and hold it to limits of time and memory."""

from __future__ import annotations

import json
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import psutil

from lasserre_opf.sdp.quality import Status
from lasserre_opf.sdp.settings import Settings

_POLL_SECONDS = 0.02
_LONGEST_LINE = 4096


@dataclass(frozen=True)
class Exit:
    """How a process ended: its exit code (minus the signal that killed it), and the limit that it passed, if any."""

    code: int
    seconds: float
    peak_memory: int
    limit: Status | None
    error: str | None


@contextmanager
def supervised(
    command: Sequence[str],
    folder: Path,
    environment: Mapping[str, str],
    settings: Settings,
    on_line: Callable[[str], None],
) -> Iterator[Exit]:
    """Run to the end, then yield while the folder still exists. It is gone afterwards, even if this process dies."""
    (folder / "log").touch()
    guard = subprocess.Popen(
        [sys.executable, "-I", "-S", str(Path(__file__).with_name("_guard.py")), str(folder), *command],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        start_new_session=True,  # Ctrl-C reaches only this process, which then stops the guard in order
    )
    with guard:
        try:
            with (folder / "log").open("rb") as log:
                ending = _watch(guard, log, settings, on_line)
            yield ending
        finally:
            # Bytes rather than a closed pipe, of which a forked copy of this process may hold another end.
            _send(guard, b"..")
            with suppress(OSError):  # unsent bytes, if the guard is dead
                assert guard.stdin
                guard.stdin.close()
            guard.wait()


def _send(guard: subprocess.Popen[bytes], message: bytes) -> None:
    assert guard.stdin
    with suppress(OSError):
        guard.stdin.write(message)
        guard.stdin.flush()


def _watch(guard: subprocess.Popen[bytes], log: IO[bytes], settings: Settings, on_line: Callable[[str], None]) -> Exit:
    start = time.perf_counter()
    replies: list[bytes] = []
    answer = guard.stdout
    assert answer
    listener = threading.Thread(target=lambda: replies.append(answer.readline()), daemon=True)
    listener.start()
    limit, peak, pending, running = None, 0, b"", True
    while running:
        listener.join(_POLL_SECONDS)
        running = listener.is_alive()
        *lines, pending = (pending[-_LONGEST_LINE:] + log.read()).split(b"\n")
        for line in lines if running else [*lines, pending]:
            on_line(line[:_LONGEST_LINE].decode(errors="replace").rstrip())
        if running and limit is None:
            if settings.memory_limit and (peak := max(peak, _resident(guard.pid))) > settings.memory_limit:
                limit = Status.MEMORY_LIMIT
            elif settings.time_limit and time.perf_counter() - start > settings.time_limit:
                limit = Status.TIME_LIMIT
            if limit:
                _send(guard, b".")
    reply = json.loads(replies[0] or '{"error": "the process that watches the solver was killed"}')
    seconds = reply.get("seconds", time.perf_counter() - start)
    return Exit(reply.get("code", 1), seconds, max(peak, reply.get("peak", 0)), limit, reply.get("error"))


def _resident(guard: int) -> int:
    total = 0
    with suppress(psutil.Error):
        for process in psutil.Process(guard).children(recursive=True):
            with suppress(psutil.Error):
                total += process.memory_info().rss
    return total
