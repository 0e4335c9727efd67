"""Rounds of relaxations of one case, which keep the best of what they prove."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from weakref import WeakKeyDictionary

from lasserre_opf.errors import TooLargeError
from lasserre_opf.formulations.fixed_order import PlannedRelaxation, relaxations_of_order
from lasserre_opf.model.model import Model
from lasserre_opf.model.options import Formulation
from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.moments.size import Size, estimate
from lasserre_opf.opf.points import starts, with_reference_at_zero
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.reading import Reading
from lasserre_opf.sdp.problem import Sdp
from lasserre_opf.search.search import Search
from lasserre_opf.search.solvers import require_memory

ABSOLUTE_GAP = 1e-6
"""In the objective's unit. It matters only where the optimum is about zero, so that no relative gap can close."""
DEFAULT_BUDGET = 300.0
"""Seconds. With no time limit, no further relaxation is started that is expected to end later than this."""
EXTRACTION_BUDGET = 10.0
"""Seconds that a relaxation may take when the gap is closed, and it can only reveal further minimisers."""
FIRST_START_SHARE = 0.2
"""Of the time limit, for each start of Ipopt before there is any bound."""


def new_evidence(model: Model, gap: float) -> Evidence:
    return Evidence(model.problem, gap, ABSOLUTE_GAP, partial(with_reference_at_zero, model))


def try_plain_starts(model: Model, evidence: Evidence, time_limit: float | None = None) -> None:
    """Ipopt from a flat start and from the file's point, unless the question is settled."""
    for start in starts(model):
        if evidence.status not in ("optimal", "infeasible"):
            evidence.offer(start, polishing=False, time_limit=time_limit)


def require_room(planned: PlannedRelaxation, solver: str | None) -> Size:
    size = estimate(planned.problem, planned.plan)
    dense = len(planned.plan.cliques) == 1 or "clique" in planned.label
    advice = (
        "a lower --order, " + ("--sparsity star, " if dense else "") + "or no --order, to raise it only where needed"
    )
    require_memory(size, solver, advice)
    return size


@dataclass
class Rounds:
    """`last` is the relaxation built most recently, and `plans` tell what any encoding was built from."""

    model: Model
    search: Search
    notes: list[str] = field(default_factory=list)
    stopped: str | None = None
    last: tuple[Encoding, Sdp] | None = None
    plans: WeakKeyDictionary[Encoding, PlannedRelaxation] = field(default_factory=WeakKeyDictionary)

    @property
    def settled(self) -> bool:
        return self.search.evidence.status in ("optimal", "infeasible")

    @property
    def budget(self) -> float:
        """Seconds left for further relaxations."""
        return self.search.remaining or DEFAULT_BUDGET - self.search.elapsed

    def solve(self, planned: PlannedRelaxation, *, rough: bool = False) -> Reading | None:
        self.search.progress(f"{planned.label}: building", False)
        with self.search.timed("generation"):
            self.last = encoding, sdp = planned.build()
        self.plans[encoding] = planned
        return self.search.solve(encoding, sdp, planned.label, rough=rough)

    def plain_starts(self) -> None:
        self.search.progress("looking for a local optimum", False)
        seconds = self.search.remaining
        if seconds and not self.search.runs:
            seconds *= FIRST_START_SHARE
        with self.search.timed("local solver"):
            try_plain_starts(self.model, self.search.evidence, seconds)

    def at_order(self, formulation: Formulation, order: int) -> None:
        """Every bus at one order, from the cheapest relaxation until the gap closes and the moments are flat."""
        evidence = self.search.evidence
        for number, planned in enumerate(relaxations_of_order(self.model, formulation, order)):
            try:
                seconds = require_room(planned, self.search.limits.solver).seconds
            except TooLargeError:
                if self.last is None:
                    raise
                if not self.settled:
                    self.notes.append(f"{planned.label} was not tried: it is too large for this machine's memory")
                continue
            if self.settled and seconds > min(EXTRACTION_BUDGET, self.budget):
                continue
            if self.last is not None and seconds > self.budget:
                self.notes.append(f"{planned.label} was not tried: it needs a --time-limit of about {seconds:,.0f} s")
                continue
            self.solve(planned)
            if number == 0:
                self.plain_starts()
            if evidence.infeasible or (self.settled and evidence.reading and evidence.reading.flat):
                return
            if self.search.out_of_time:
                return
