"""Where a study's tasks run, where they are recorded, and who hears of their progress."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from lasserre_opf.errors import InputError
from lasserre_opf.runner import TaskResult, run_tasks


def duration(seconds: float) -> str:
    for unit, length in (("years", 365.25 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.0f} s"


@dataclass(frozen=True)
class Work:
    """`checkpoints` is a folder of journals, one for each stage. `workers` and `scheduler` are the runner's.

    `progress` is called with a line, and whether that is worth keeping.
    """

    checkpoints: Path | None = None
    workers: int | None = 1
    scheduler: str | None = None
    progress: Callable[[str, bool], None] = lambda line, keep: None

    def __post_init__(self) -> None:
        if self.workers is not None and self.workers < 1:
            raise InputError(f"the number of workers must be at least 1, not {self.workers}")
        if self.workers is not None and self.scheduler is not None:
            raise InputError("give a scheduler or a number of local workers, not both")

    def forget(self) -> None:
        """Remove the journals, so that every task runs again."""
        for journal in self.checkpoints.glob("*.jsonl") if self.checkpoints else ():
            try:
                journal.unlink()
            except OSError as error:
                raise InputError(f"cannot remove the journal: {error.strerror}", journal) from error

    @contextmanager
    def started(self) -> Iterator[Work]:
        """Start local workers once for all stages, so that they keep what they have imported and built."""
        if self.workers == 1 or self.scheduler is not None:
            yield self
            return
        from lasserre_opf.runner.cluster import local_client

        with local_client(self.workers) as client:
            yield replace(self, workers=None, scheduler=client.scheduler.address)

    def map(
        self, stage: str, label: str, function: Callable[[Any], Any], payloads: Iterable[Any], total: int
    ) -> list[TaskResult]:
        """The results in the order of the payloads, of which there are about `total`."""
        journal = None if self.checkpoints is None else self.checkpoints / f"{stage}.jsonl"
        tasks = ((f"{label} {number}", payload) for number, payload in enumerate(payloads))
        running = run_tasks(function, tasks, journal, scheduler=self.scheduler, workers=self.workers, retry_failed=True)
        results, resumed, began = [], 0, time.monotonic()
        with closing(running):
            for done, result in enumerate(running, 1):
                results.append(result)
                if result.resumed:
                    resumed, began = resumed + 1, time.monotonic()
                left = (time.monotonic() - began) / max(done - resumed, 1) * max(total - done, 0)
                self.progress(f"{label}: {done} of {max(total, done)} tasks, {duration(left)} left", False)
        return sorted(results, key=lambda result: int(result.key.rpartition(" ")[2]))


def failures(results: Iterable[TaskResult]) -> list[str]:
    """One line, if any task failed."""
    failed = [result for result in results if not result.ok]
    return [f"{len(failed)} tasks failed; the first, {failed[0].key}, with {failed[0].error}"] if failed else []
