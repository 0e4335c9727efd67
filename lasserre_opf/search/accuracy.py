"""How accurately a relaxation is worth solving. These rules only spend time: no verdict depends on them."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum

from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.reading import Reading
from lasserre_opf.sdp.interior.newton import Residuals
from lasserre_opf.sdp.settings import Settings

TINY = 3_000
"""Nonzeros. A program this small is solved in full even as a step on the way."""
CHEAP = 25_000
"""Nonzeros. A program this small is solved to `FULL_ACCURACY`, and not only well enough for the gap."""
COSTLY = 1_500_000
"""Nonzeros. A program this large is solved only until the gap is closed with room to spare."""
FULL_ACCURACY = 5e-7
FINEST_TOLERANCE = 1e-12
CONVERGED = 1e-7
"""The primal infeasibility of an iterate whose objective can be trusted."""
COARSEST_SHARE, FINEST_SHARE = 0.1, 0.005
"""The accuracy that is wanted lies between these shares of the gap that counts as closed."""
MARGIN, CHEAP_MARGIN = 20, 100
"""A solver aims this many times finer than the accuracy that is wanted, since certifying loses some."""
GOAL_SHARE, CAREFUL_GOAL_SHARE = 0.97, 0.5
"""Of the gap that counts as closed, a rough solve aims at the first share, and any other at the second. The rest is for
what the certificate loses."""


class RunEnd(StrEnum):
    """Why a search stops the built-in solver."""

    SOLVED = "solved"
    GAP_CLOSED = "gap closed"
    GAP_OPEN = "gap open"
    TIME_LIMIT = "time limit"


@dataclass(frozen=True)
class Accuracy:
    """For a program with this many `nonzeros`. A `rough` solve need only show whether the gap closes."""

    evidence: Evidence
    nonzeros: int
    rough: bool

    @property
    def hurried(self) -> bool:
        return self.rough and self.nonzeros > CHEAP

    def tolerance(self, encoding: Encoding) -> float:
        """A solver's gap is relative to the objective without its constant, which can be far larger than the cost."""
        if self.evidence.best is None:
            return Settings.tolerance
        cost = self.evidence.upper
        size = max(abs(cost - encoding.objective_offset), encoding.objective_scale)
        return min(Settings.tolerance, max(FINEST_TOLERANCE, self.evidence.allowance(cost) / CHEAP_MARGIN / size))

    def _wanted(self, cost: float) -> float:
        """The most that the bound may fall short of the relaxation's value."""
        allowance = self.evidence.allowance(cost)
        if self.nonzeros > CHEAP:
            return COARSEST_SHARE * allowance
        return min(max(FULL_ACCURACY * cost, FINEST_SHARE * allowance), COARSEST_SHARE * allowance)

    def stop(self, encoding: Encoding, step: Residuals) -> RunEnd | None:
        """Why the built-in solver need not go on from this iterate.

        Short of convergence there is one rule, that of `Settings.goal`: the iterate decides whether the bound reaches
        a goal. The program's size says which of the two answers may end the run.
        """
        value, safe = encoding.value(step.primal), encoding.value(step.safe)
        undecided = max(abs(value - safe), encoding.objective_scale * step.complementarity)
        margin = CHEAP_MARGIN if self.nonzeros <= CHEAP else MARGIN
        if step.primal_error < CONVERGED and undecided < self._wanted(abs(value)) / margin:
            return RunEnd.SOLVED
        if self.evidence.best is None:
            return None
        upper = self.evidence.upper
        share = GOAL_SHARE if self.rough else CAREFUL_GOAL_SHARE
        goal = (upper - share * self.evidence.allowance(upper) - encoding.objective_offset) / encoding.objective_scale
        if not step.decides(goal):
            return None
        if step.safe >= goal:
            return RunEnd.GAP_CLOSED if self.hurried or self.nonzeros > COSTLY else None
        return RunEnd.GAP_OPEN if self.rough and self.nonzeros > TINY and not self.evidence.closes(value) else None

    def enough(self, reading: Reading) -> bool:
        """Whether another solver or start could add nothing that matters."""
        evidence, bound = self.evidence, reading.certificate.bound
        plainly_open = not evidence.closes(reading.value) and reading.shortfall <= (evidence.upper - reading.value) / 2
        if self.rough and plainly_open:
            return True
        wanted = self._wanted(max(abs(reading.value), abs(evidence.upper) if evidence.best else 0.0))
        if reading.shortfall <= wanted:
            return True
        if self.nonzeros > CHEAP:
            return evidence.closes(bound)
        return evidence.upper - bound <= wanted and reading.flat
