"""Ending the subprocesses that tasks leave behind. Dask ends its workers, but not their children."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

WATCH_SECONDS = 0.25


def descendants(process: psutil.Process) -> set[psutil.Process]:
    try:
        return set(process.children(recursive=True))
    except psutil.Error:
        return set()


def kill(processes: Iterable[psutil.Process]) -> None:
    """Safe for processes that have ended: psutil does not signal a reused id."""
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


@contextmanager
def reaping(worker_ids: Callable[[], Iterable[int | None]]) -> Iterator[Callable[[], None]]:
    """Remember each worker's descendants, and kill them when it dies, the block ends or the yielded call is made."""
    families: dict[psutil.Process, set[psutil.Process]] = {}
    stop, lock = threading.Event(), threading.Lock()

    def look() -> None:
        with lock:
            for pid in filter(None, worker_ids()):
                with suppress(psutil.Error):
                    families.setdefault(psutil.Process(pid), set())
            for worker, known in list(families.items()):
                families[worker] = {process for process in known if process.is_running()} | descendants(worker)
                if not worker.is_running():
                    kill(families.pop(worker))

    def watch() -> None:
        while not stop.wait(WATCH_SECONDS):
            look()

    def kill_children() -> None:
        look()
        with lock:
            kill(set().union(*families.values()))

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield kill_children
    finally:
        stop.set()
        with lock:
            for worker, known in families.items():
                kill({worker} | known | descendants(worker))


def dask_setup(worker: Any) -> None:
    """Run by each local worker as it starts. It outlives Ctrl-C, so that the client can still find its children.

    A handler is used because subprocesses would inherit SIG_IGN.
    """
    signal.signal(signal.SIGINT, lambda *_: None)
