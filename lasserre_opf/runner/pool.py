"""The tasks in flight on a Dask client, and what to do when a worker dies."""

from __future__ import annotations

import pickle
import queue
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

import cloudpickle
from distributed import KilledWorker

from lasserre_opf.errors import InputError
from lasserre_opf.runner.task import Function, Task, execute, failure

TASKS_PER_THREAD = 2  # one running and one waiting, so that no worker idles
SOLITARY_TRIES = 2
POLL_SECONDS = 1.0
NO_WORKER_SECONDS = 600.0  # batch systems take minutes to start workers


def _execute_packed(function: bytes, payload: bytes) -> str:
    """Dask would search bare arguments for keys and nested tasks. These bytes come from `Pool`, never from a file."""
    return execute(lambda packed: pickle.loads(function)(pickle.loads(packed)), payload)


class Pool:
    """Dask blames a worker's death on every task assigned to it. So suspects run again alone before any is failed."""

    def __init__(self, client: Any, function: Function) -> None:
        self._client, self._function = client, cloudpickle.dumps(function)
        self._flying: dict[Any, Task] = {}
        self._landed: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._suspects: list[Task] = []
        self._threads = 0
        self._polled = self._staffed = time.monotonic()
        self._poll()

    def submit(self, task: Task) -> Iterator[tuple[Task, str]]:
        """Start `task`, and yield finished tasks with their outcomes until there is room for another."""
        self._start(task)
        while len(self._flying) >= TASKS_PER_THREAD * max(1, self._threads) or not self._landed.empty():
            yield from self._collect()
        if self._suspects:
            yield from self.drain()

    def drain(self) -> Iterator[tuple[Task, str]]:
        while self._flying:
            yield from self._collect()
        while self._suspects:
            task = self._suspects.pop()
            for _ in range(SOLITARY_TRIES):
                self._start(task)
                if (outcome := self._wait()[1]) is not None:
                    break
            yield task, outcome or failure("the task killed its worker each time: it crashed or ran out of memory")

    def _start(self, task: Task) -> None:
        payload, key = cloudpickle.dumps(task.payload), f"task-{uuid.uuid4().hex}"
        if self._client.status != "running":
            raise self._lost()
        future = self._client.submit(_execute_packed, self._function, payload, key=key)
        self._flying[future] = task
        future.add_done_callback(self._landed.put)

    def _collect(self) -> Iterator[tuple[Task, str]]:
        task, outcome = self._wait()
        if outcome is None:
            self._suspects.append(task)
        else:
            yield task, outcome

    def _wait(self) -> tuple[Task, str | None]:
        """The next task to finish, and its outcome; None if its worker died."""
        while True:
            if time.monotonic() - self._polled > POLL_SECONDS:
                self._poll()
            try:
                future = self._landed.get(timeout=POLL_SECONDS)
            except queue.Empty:
                continue
            task = self._flying.pop(future)
            try:
                return task, future.result()
            except KilledWorker:
                return task, None
            except (CancelledError, OSError) as error:
                raise self._lost() from error
            except Exception as error:  # `execute` catches the task's own errors, so this is the cluster's
                cause = f"the cluster cannot run tasks ({error}); install this lasserre-opf on scheduler and workers"
                raise InputError(cause) from error
            finally:
                future.release()

    def _poll(self) -> None:
        """Workers may come and go."""
        if self._client.status != "running":
            raise self._lost()
        try:
            self._threads = sum(self._client.nthreads().values())
        except (OSError, CancelledError) as error:
            raise self._lost() from error
        self._polled = time.monotonic()
        if self._threads:
            self._staffed = self._polled
        elif self._polled - self._staffed > NO_WORKER_SECONDS:
            raise InputError(f"the scheduler has had no worker for {NO_WORKER_SECONDS:g} s; start `dask worker`")

    @staticmethod
    def _lost() -> InputError:
        return InputError("lost the connection to the Dask scheduler; run the same command again to resume")
