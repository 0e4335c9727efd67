"""How accurately a relaxation is worth solving. These rules only spend time: no verdict depends on them."""

from __future__ import annotations

from dataclasses import dataclass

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
DECISIVE = 0.02
"""A rough solve ends once it could gain only this share of what the bound lacks."""
GOAL_SHARE = 0.97
"""Of the gap that counts as closed, a rough solve aims at this share. The rest is for the certificate's charge."""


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
        return min(Settings.tolerance, max(FINEST_TOLERANCE, self.evidence.allowance(cost) / 100 / size))

    def _wanted(self, cost: float) -> float:
        """The most that the bound may fall short of the relaxation's value."""
        allowance = self.evidence.allowance(cost)
        return (
            allowance / 10 if self.nonzeros > CHEAP else min(max(FULL_ACCURACY * cost, allowance / 200), allowance / 10)
        )

    def stop(self, encoding: Encoding, step: Residuals) -> str | None:
        """Why the built-in solver need not go on from this iterate."""
        evidence, value, safe = self.evidence, encoding.value(step.primal), encoding.value(step.safe)
        open_ = max(abs(value - safe), encoding.objective_scale * step.complementarity)
        if step.primal_error < CONVERGED and open_ < self._wanted(abs(value)) / (100 if self.nonzeros <= CHEAP else 20):
            return "solved"
        if evidence.best is None:
            return None
        room = evidence.allowance(evidence.upper)
        if (self.hurried and evidence.upper - safe < GOAL_SHARE * room) or (
            self.nonzeros > COSTLY and evidence.upper - safe < room / 2
        ):
            return "gap closed"
        lacking = evidence.upper - room - value
        rough = self.rough and self.nonzeros > TINY
        return "gap open" if rough and step.primal_error < DECISIVE and open_ < DECISIVE * lacking else None

    def enough(self, reading: Reading) -> bool:
        """Whether another solver or start could add nothing that matters."""
        evidence, bound = self.evidence, reading.certificate.bound
        if (
            self.rough
            and not evidence.closes(reading.value)
            and reading.shortfall <= (evidence.upper - reading.value) / 2
        ):
            return True
        wanted = self._wanted(max(abs(reading.value), abs(evidence.upper) if evidence.best else 0.0))
        if reading.shortfall <= wanted:
            return True
        return evidence.closes(bound) if self.nonzeros > CHEAP else evidence.upper - bound <= wanted and reading.flat
