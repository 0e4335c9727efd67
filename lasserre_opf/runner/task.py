"""One task, and what a worker does with it."""

from __future__ import annotations

import json
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from lasserre_opf.errors import InputError
from lasserre_opf.runner.encoding import encode

Function = Callable[[Any], Any]


@dataclass(frozen=True)
class Task:
    """`digest` identifies the function, the key and the payload together."""

    key: str
    payload: Any
    digest: str


@dataclass(frozen=True)
class TaskResult:
    """A task's `value`, or the one-line `error` and the `trace` of its failure.

    `seconds` is the wall time that it took. `resumed` says that it was read from the journal.
    """

    key: str
    value: Any
    error: str | None
    trace: str | None
    seconds: float
    resumed: bool

    @property
    def ok(self) -> bool:
        return self.error is None


def execute(function: Function, payload: Any) -> str:
    """The outcome as JSON text, so that no exception or result has to be unpickled by the client."""
    start = time.perf_counter()
    try:
        value = encode(function(payload))
        return json.dumps({"seconds": time.perf_counter() - start, "value": value}, separators=(",", ":"))
    except (Exception, SystemExit) as error:
        message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return failure(message, traceback.format_exc(), time.perf_counter() - start)


def failure(message: str, trace: str | None = None, seconds: float = 0.0) -> str:
    return json.dumps({"seconds": seconds, "error": " ".join(message.split()), "trace": trace})
