"""What a search may use, and the clock that it runs against."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from lasserre_opf.errors import InputError
from lasserre_opf.sdp.solvers import find_solver

SHORTEST_RUN = 0.2
"""Seconds left below which no solver is started."""


@dataclass(frozen=True)
class Limits:
    """`gap` is the relative gap that counts as optimal. `time_limit` is in seconds, for the whole search."""

    solver: str = "auto"
    gap: float = 1e-4
    time_limit: float | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        if not 0 < self.gap < 1:
            raise InputError(f"the gap must be a fraction between 0 and 1, such as 1e-4, not {self.gap}")
        if self.time_limit is not None and not self.time_limit > 0:
            raise InputError(f"the time limit must be a positive number of seconds, not {self.time_limit}")
        if self.solver != "auto":
            find_solver(self.solver)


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
