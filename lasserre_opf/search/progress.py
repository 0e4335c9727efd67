"""What a search tells its user while it runs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.verdict import RunRecord

Progress = Callable[[str, bool], None]
"""Gets a line, and whether it is worth keeping once the next one comes."""


def silent(line: str, keep: bool) -> None:
    """The progress of a search that nobody watches."""


@dataclass(frozen=True)
class Reporter:
    """Puts a search's figures into words. `unit` is the objective's.

    If the objective is minus some quantity, `maximised` names that quantity, and the figures are given for it.
    """

    evidence: Evidence
    progress: Progress
    unit: str
    maximised: str | None = None

    def builtin_iteration(self, label: str, iteration: int, estimate: float) -> None:
        self.progress(f"{label}: iteration {iteration}, uncertified estimate {self._with_gap(estimate)}", False)

    def external_iteration(self, label: str, solver: str, iteration: int) -> None:
        """Such a solver's objectives are scaled and shifted, and would mean nothing to a user."""
        self.progress(f"{label}: {solver} iteration {iteration}", False)

    def finished(self, run: RunRecord) -> None:
        cost = f"{run.variables:,} variables, {run.solver} {run.seconds:.1f} s"
        self.progress(f"{run.formulation}: {cost}, {self._found(run.lower_bound)}", True)

    def branching(self, nodes: int, still_open: int, bound: float, *, keep: bool) -> None:
        found = self._found(bound) if math.isfinite(bound) else "no feasible point"
        self.progress(f"branching: {nodes:,} nodes, {still_open:,} open, {found}", keep)

    def _found(self, bound: float | None) -> str:
        if bound is not None:
            return f"{'upper bound' if self.maximised else 'bound'} {self._with_gap(bound)}"
        return "no feasible point" if self.evidence.infeasible else "no bound"

    def _with_gap(self, bound: float) -> str:
        text, upper = f"{bound:.8g} {self.unit}".rstrip(), self.evidence.upper
        if self.maximised:
            text = f"{-bound:.8g} on {self.maximised}"
        if upper == 0 or math.isinf(upper):
            return text
        return f"{text}, gap {max(upper - bound, 0.0) / abs(upper):.4%}"
