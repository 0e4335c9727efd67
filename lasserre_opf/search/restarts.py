"""Start Ipopt again from a relaxation's moments, without letting that take over the search's time."""

from __future__ import annotations

import math
import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass

from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.reading import Reading
from lasserre_opf.search.budget import Clock

RESTART_SHARE = 0.12
"""In a hurry, Ipopt starts again from the moments only while that stays within this share of the solvers' time."""
FREE_SECONDS, MOST_SHARE = 2.0, 0.15
"""Even when the point is in doubt, the restarts stay within these seconds plus this share of that time."""
RESTART_PATIENCE = 2.0
"""From inexact moments it can wander, so it then gets this many times as long as its quickest success."""


@dataclass
class Restarts:
    """`seconds` is what the restarts have taken so far."""

    seconds: float = 0.0
    _last: Callable[[], Reading | None] = lambda: None

    def affordable(self, evidence: Evidence, clock: Clock) -> bool:
        return self.seconds + evidence.quickest <= RESTART_SHARE * clock.seconds.get("solver", 0.0)

    def was_last(self, reading: Reading) -> bool:
        return self._last() is reading

    def run(self, reading: Reading, evidence: Evidence, clock: Clock, *, hurried: bool) -> None:
        if evidence.infeasible or evidence.empty:
            return
        if hurried and (evidence.exhausted or clock.out_of_time):
            return
        expected = self.seconds + (evidence.quickest if math.isfinite(evidence.quickest) else 0.0)
        if hurried and expected > FREE_SECONDS + MOST_SHARE * clock.seconds.get("solver", 0.0):
            return
        allowed = clock.remaining
        if not evidence.has_time_for_ipopt(allowed):  # and extracting a start takes time too
            return
        if hurried and math.isfinite(evidence.quickest):
            allowed = min(allowed or math.inf, RESTART_PATIENCE * evidence.quickest)
        began = time.monotonic()
        self._last = weakref.ref(reading)  # a large reading must not be kept alive for this
        with clock.timed("local solver"):
            evidence.polish(reading, allowed)
        self.seconds += time.monotonic() - began
