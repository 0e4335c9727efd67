"""The time and memory of a whole command, as a user would meet them."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

PROGRAM = (sys.executable, "-m", "lasserre_opf")
_POLL_SECONDS = 0.05


@dataclass(frozen=True)
class Measurement:
    """`memory` is the most bytes seen resident in the process and its children together."""

    seconds: float
    memory: int
    output: str
    errors: str


def measure(command: Sequence[str], folder: Path) -> Measurement:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(command, cwd=folder, stdout=output, stderr=errors)
        try:
            while process.poll() is None:
                with suppress(psutil.Error):
                    peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children(recursive=True))))
                with suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
                    process.wait(_POLL_SECONDS)
        finally:
            if process.poll() is None:
                process.terminate()
                process.wait()
        seconds = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        return Measurement(seconds, peak, output.read(), errors.read())
