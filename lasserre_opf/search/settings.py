"""What a search aims for, and what it may use."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from lasserre_opf.errors import InputError
from lasserre_opf.sdp.solvers import find_solver


@dataclass(frozen=True)
class SearchSettings:
    """`gap` is the relative gap that counts as optimal. `time_limit` is in seconds, for the whole search."""

    fingerprint_name: ClassVar[str] = "Limits"
    """The name under which the journals of sweeps know it."""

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
