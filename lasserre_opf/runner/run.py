"""The runner's loop: look each task up in the journal, run it if need be, record it."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from lasserre_opf.errors import InputError
from lasserre_opf.runner.encoding import fingerprint
from lasserre_opf.runner.journal import Journal, open_journal, result_of
from lasserre_opf.runner.processes import descendants, kill
from lasserre_opf.runner.task import Function, Task, TaskResult, execute

if TYPE_CHECKING:
    from lasserre_opf.runner.pool import Pool


@dataclass(frozen=True)
class Progress:
    """The counts so far. `done` includes the `resumed` and the `failed`; `key` is the latest task."""

    done: int
    resumed: int
    failed: int
    key: str


def run_tasks(
    function: Function,
    tasks: Iterable[tuple[str, Any]],
    journal: str | os.PathLike[str] | None = None,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    retry_failed: bool = False,
    context: Any = None,
) -> Generator[TaskResult, None, None]:
    """Yield the result of `function(payload)` for each (key, payload), in the order that they finish.

    Tasks run on `scheduler`, or on `workers` local processes (default: one per core), or in this process if
    `workers` is 1. A result in `journal` is reused if the key, the payload, the function, the package's version and
    `context` are all unchanged: put in `context` whatever else results depend on, such as a solver's version.
    Close the generator if you leave it early.
    """
    if workers is not None and workers < 1:
        raise InputError(f"the number of workers must be at least 1, not {workers}")
    if scheduler is not None and workers is not None:
        raise InputError("give a scheduler or a number of local workers, not both")
    if scheduler is not None and not scheduler.strip():
        raise InputError("the scheduler's address is empty; it looks like tcp://HOST:8786")

    def results() -> Generator[TaskResult, None, None]:
        with ExitStack() as stack:
            book = None if journal is None else stack.enter_context(open_journal(Path(journal)))
            common = None if book is None else fingerprint((metadata.version("lasserre-opf"), function, context))
            named = (Task(key, data, fingerprint((common, key, data)) if common else "") for key, data in tasks)
            connect = None if workers == 1 else lambda: _connect(stack, function, scheduler, workers)
            resumed = failed = 0
            for done, result in enumerate(_run(function, named, book, retry_failed, connect), 1):
                resumed, failed = resumed + result.resumed, failed + (not result.ok)
                if progress is not None:
                    progress(Progress(done, resumed, failed, result.key))
                yield result

    return results()


def _run(
    function: Function,
    tasks: Iterable[Task],
    journal: Journal | None,
    retry_failed: bool,
    connect: Callable[[], Pool] | None,
) -> Iterator[TaskResult]:
    def record(task: Task, outcome: str) -> TaskResult:
        if journal is not None:
            journal.add(task, outcome)
        return result_of(task.key, json.loads(outcome), resumed=False)

    pool = None  # started by the first task that needs it, so a finished run resumes at once
    for task in tasks:
        known = None if journal is None else journal.find(task)
        if known is not None and (known.ok or not retry_failed):
            yield known
        elif connect is None:
            yield record(task, _execute_here(function, task.payload))
        else:
            pool = pool or connect()
            yield from (record(*finished) for finished in pool.submit(task))
    if pool is not None:
        yield from (record(*finished) for finished in pool.drain())


def _connect(stack: ExitStack, function: Function, scheduler: str | None, workers: int | None) -> Pool:
    from lasserre_opf.runner.cluster import local_client, remote_client
    from lasserre_opf.runner.pool import Pool

    return Pool(stack.enter_context(local_client(workers) if scheduler is None else remote_client(scheduler)), function)


def _execute_here(function: Function, payload: Any) -> str:
    before = descendants(psutil.Process())
    try:
        return execute(function, payload)
    except KeyboardInterrupt:
        kill(descendants(psutil.Process()) - before)
        raise
