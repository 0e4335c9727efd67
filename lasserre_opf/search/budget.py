"""The clock that a search runs against."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

SHORTEST_RUN = 0.2
"""Seconds left below which no solver is started."""


@dataclass
class Clock:
    """`began` is by `time.monotonic`. `seconds` are by stage. `reserve` is kept back for reporting and for files."""

    limit: float | None = None
    began: float = field(default_factory=time.monotonic)
    seconds: dict[str, float] = field(default_factory=dict)
    reserve: float = 0.0

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.began

    @property
    def remaining(self) -> float | None:
        return None if self.limit is None else max(self.limit - self.elapsed - self.reserve, 1e-3)

    @property
    def out_of_time(self) -> bool:
        return (self.remaining or math.inf) < SHORTEST_RUN

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.monotonic()
        try:
            yield
        finally:
            self.seconds[stage] = self.seconds.get(stage, 0.0) + time.monotonic() - start
