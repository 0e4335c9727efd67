"""What a search has established, and why it ended. Both are also plain strings, in comparisons and in JSON."""

from __future__ import annotations

from enum import StrEnum


class Word(StrEnum):
    """Shows as the string that it equals, also inside a result's `repr`."""

    def __repr__(self) -> str:
        return repr(self.value)


class Status(Word):
    OPTIMAL = "optimal"
    """A checked point and a certified bound agree to within the gap."""
    BOUND = "bound"
    """There is a certified bound, but no checked point close to it."""
    INFEASIBLE = "infeasible"
    """A certificate shows that no point is feasible."""
    UNBOUNDED = "unbounded"
    """An exact ray shows that the objective falls without end."""
    FAILED = "failed"
    """There is no certificate."""


class Stopped(Word):
    """Why a search ended before it had done all that it could."""

    TIME_LIMIT = "time limit"
    INTERRUPTED = "interrupted"
