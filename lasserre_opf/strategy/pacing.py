"""Fit the rounds to the time that is left: begin none that cannot end, and make the last as large as will fit."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from lasserre_opf.errors import TooLargeError
from lasserre_opf.formulations.fixed_order import PlannedRelaxation
from lasserre_opf.formulations.local_order import LocalOrders
from lasserre_opf.strategy.rounds import Rounds

AIMED_SHARE, LARGEST_SHARE = 0.7, 0.85
"""The last round is sized to the first share of the time left, and no round may be forecast beyond the second."""
GROWTH = 2.3
"""A round is the last if one this many times as long cannot follow it."""
DAMPING = 0.7
"""A round's time grows faster than its count of stars, so that count goes only this share of the way."""
STAR_ITERATIONS = 1.3
"""A round with stars takes about this many times the iterations of one without."""
MOST_PLANS, PLANNING_SHARE = 4, 0.04
"""A round is planned at most this often. One that fits is planned again only within this share of the time left."""
FIRST_OVER_CHEAPEST = 2.0
"""About how many times longer the usual first round takes than one on the cheapest cover."""
RISKY_SHARE = 0.65
"""If the first round may take this share of the time left, the cheapest cover goes before it."""
ADVICE = 2.0
"""The time limit that a note advises allows this many times the forecast."""


@dataclass(frozen=True)
class Round:
    """`forecast` is in the seconds of `Size`, before the machine's own pace."""

    local: LocalOrders
    planned: PlannedRelaxation
    forecast: float


@dataclass
class Pacing:
    """`pace` is the last round's time over its forecast, and `planning_seconds` what the last plan took.

    `wanted` is the least time limit that would have allowed another round.
    """

    rounds: Rounds
    pace: float = 1.0
    planning_seconds: float = 0.0
    wanted: float = math.inf

    @contextmanager
    def planning(self) -> Iterator[None]:
        began = self.rounds.search.clock.elapsed
        yield
        self.planning_seconds = self.rounds.search.clock.elapsed - began

    @contextmanager
    def solving(self, round_: Round) -> Iterator[None]:
        """Ipopt's restarts are no part of the forecast: they have limits of their own."""
        clock = self.rounds.search.clock
        began = clock.elapsed - clock.seconds.get("local solver", 0.0)
        yield
        seconds = clock.elapsed - clock.seconds.get("local solver", 0.0) - began
        self.pace, self.wanted = seconds / round_.forecast, math.inf
        if not round_.local.orders:
            self.pace *= STAR_ITERATIONS

    def can_begin(self) -> bool:
        """Whether there is time for any bound. With no time limit there always is."""
        clock = self.rounds.search.clock
        return not clock.out_of_time and (clock.limit is None or self._has_room(self.rounds.cheapest_seconds))

    def first_round_is_risky(self) -> bool:
        limited = self.rounds.search.clock.limit is not None
        return limited and FIRST_OVER_CHEAPEST * self.rounds.cheapest_seconds > RISKY_SHARE * self.rounds.budget

    def fits(self, round_: Round) -> bool:
        return self._has_room(self.pace * round_.forecast)

    def has_room_after(self, last: Round, ratio: float) -> bool:
        """For a round that takes `ratio` times as long as the `last`, and for its plan."""
        return self._has_room(ratio * (self.planning_seconds + self.pace * last.forecast))

    def _has_room(self, seconds: float) -> bool:
        if seconds <= LARGEST_SHARE * self.rounds.budget:
            return True
        self.wanted = min(self.wanted, self.rounds.search.clock.elapsed + ADVICE * seconds)
        return False

    def fitted(self, plan: Callable[[int], Round], count: int, most: int, last: Round) -> Round | None:
        """The round `plan(count)`; with a lower count if need be, and with one up to `most` if it is to be the last."""
        usual, fitting = count, None
        for attempt in range(MOST_PLANS):
            if count < 1 or not self.has_room_after(last, 1.0):
                break
            try:
                found = plan(count)
            except TooLargeError:
                count //= 2
                continue
            room = self.rounds.budget / self.pace
            if self.fits(found):
                fitting = found
                another_follows = (1 + GROWTH) * found.forecast <= room
                slow_to_plan = self.planning_seconds > PLANNING_SHARE * self.rounds.budget
                if attempt or count >= most or another_follows or slow_to_plan or found.forecast > AIMED_SHARE * room:
                    break
            added = max(found.forecast - last.forecast, 0.01 * found.forecast)
            ratio = (AIMED_SHARE * room - last.forecast) / added
            count, tried = min(int(count * min(ratio, 1 + (ratio - 1) * DAMPING)), most), count
            if count == tried or (fitting and count <= usual):
                break
        return fitting if fitting and self.fits(fitting) else None
