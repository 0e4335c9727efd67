"""A published figure beside ours, and the verdict that follows from the two."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR, ROUND_HALF_EVEN, Decimal, localcontext
from enum import StrEnum


class Agreement(StrEnum):
    """From the best to the worst."""

    NEW = "new"
    AGREES = "agrees"
    LAST_DIGIT = "last digit"
    TIGHTER = "tighter"
    NOT_RUN = "not run"
    UNDECIDED = "undecided"
    DIFFERS = "differs"
    FAILED = "failed"


ABSENT = "-"


@dataclass(frozen=True)
class Comparison:
    """`cause` explains a verdict that is no agreement."""

    published: str
    ours: str
    verdict: Agreement
    cause: str | None = None

    def because(self, cause: str, shown: bool = True) -> Comparison:
        """Give a mismatch its cause, but only if this run has `shown` what the cause claims."""
        open_question = self.verdict in (Agreement.DIFFERS, Agreement.UNDECIDED) and self.cause is None
        return replace(self, cause=cause) if shown and open_question else self

    @property
    def unexplained(self) -> bool:
        return self.verdict is Agreement.FAILED or (self.verdict is Agreement.DIFFERS and self.cause is None)


def figure(value: float | None, places: int = 3, *, bound: bool = False) -> str:
    """A lower `bound` is rounded down, so that it stays one."""
    if value is None:
        return ABSENT
    with localcontext(rounding=ROUND_FLOOR if bound else ROUND_HALF_EVEN):
        return f"{Decimal(value):z.{places}f}"


def compare(published: str, ours: float | None, *, bound: bool = False) -> Comparison:
    """Ours agrees if it rounds to the printed figure, and is off in the last digit if it rounds to a neighbour."""
    if ours is None or not math.isfinite(ours):
        return Comparison(published, ABSENT, Agreement.FAILED)
    printed = Decimal(published)
    exponent = int(printed.as_tuple().exponent)
    units = abs(Decimal(ours) - printed).scaleb(-exponent)
    verdict = Agreement.AGREES if units <= 0.5 else Agreement.LAST_DIGIT if units <= 1.5 else Agreement.DIFFERS
    return Comparison(published, figure(ours, max(1 - exponent, 0), bound=bound), verdict)


@dataclass(frozen=True)
class Count:
    """A whole number, such as an order, that is known to lie between `least` and `most`."""

    least: int
    most: float = math.inf

    @staticmethod
    def parse(text: str) -> Count:
        """From "2" or "> 2"."""
        return Count(int(text[1:]) + 1) if text.startswith(">") else Count(int(text), int(text))

    def __str__(self) -> str:
        if self.most == math.inf:
            return f"> {self.least - 1}"
        return str(self.least) if self.least == self.most else f"{self.least} to {self.most}"


def compare_count(published: str, ours: Count) -> Comparison:
    theirs = Count.parse(published)
    if ours.most < theirs.least or ours.least > theirs.most:
        verdict = Agreement.DIFFERS
    else:
        verdict = Agreement.AGREES if theirs.least <= ours.least and ours.most <= theirs.most else Agreement.UNDECIDED
    return Comparison(published, str(ours), verdict)


def new(ours: str) -> Comparison:
    """A result for which the paper has no figure."""
    return Comparison(ABSENT, ours, Agreement.NEW)


def not_run(published: str, cause: str) -> Comparison:
    return Comparison(published, ABSENT, Agreement.NOT_RUN, cause)
