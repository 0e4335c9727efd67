"""Rounds of relaxations of one case, which keep the best of what they prove."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from lasserre_opf.errors import TooLargeError
from lasserre_opf.formulations.fixed_order import PlannedRelaxation, lowest_order, relaxations_of_order
from lasserre_opf.grid.columns import BranchColumn
from lasserre_opf.model.model import Model, rebuilt
from lasserre_opf.model.options import Formulation
from lasserre_opf.moments.built import BuiltRelaxation
from lasserre_opf.moments.size import Size, estimate
from lasserre_opf.polynomials.local import least_seconds
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.status import Status, Stopped
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.search.search import Search
from lasserre_opf.search.solvers import require_memory
from lasserre_opf.strategy.points import LARGE_NETWORK, starts, voltages, winding, with_reference_at_zero

ABSOLUTE_GAP = 1e-6
"""In the objective's unit. It matters only where the optimum is about zero, so that no relative gap can close."""
DEFAULT_BUDGET = 300.0
"""Seconds. With no time limit, no further relaxation is started that is expected to end later than this."""
EXTRACTION_BUDGET = 10.0
"""Seconds that a relaxation may take when the gap is closed, and it can only reveal further minimisers."""
FIRST_START_SHARE = 0.45
"""Of the time left, for each start of Ipopt before there is any bound."""
PASS_SECONDS_PER_BRANCH, SLOWEST_MACHINE, START_UP = 1.2e-4, 4.0, 1.5
"""Building the model is a *pass*, by which the other steps on a large network are forecast. It is taken to last at
least these seconds for each branch, and at most that many times longer. Python's start-up, in seconds, is no part of
it."""
CHEAPEST_PASSES, REPORT_PASSES = 6.0, 1.6
"""For the cheapest bound, from its plan to its certificate; and for a result with its manifest."""
SPARE = 1.3
"""Ipopt leaves this many times what the cheapest bound is forecast to take."""
RISKY_SHARE = 0.25
"""A relaxation that is forecast to take this share of the time limit is preceded by the lowest order."""
SECONDS_PER_NONZERO = 3e-6
"""What reporting a relaxation and writing its files take, per nonzero of its program."""
WIDEST_VOLTAGE, WIDEST_POWER, WIDENING = 16.0, 1e9, 100.0
"""p.u. An assumption that fails is widened up to these; a power by this factor at a time."""


def new_evidence(model: Model, gap: float) -> Evidence:
    return Evidence(model.problem, gap, ABSOLUTE_GAP, partial(with_reference_at_zero, model), partial(winding, model))


def try_starts(points: Iterator[Floats], evidence: Evidence, time_limit: float | None = None, *, every: bool) -> None:
    """Ipopt from these starts until the question is settled or, unless `every` one is wanted, it has converged."""
    while not evidence.exhausted and (every or not (evidence.best and evidence.best.prices)):
        if (start := next(points, None)) is None:
            return
        evidence.offer(start, polishing=False, time_limit=time_limit)


def try_plain_starts(model: Model, evidence: Evidence) -> None:
    """A large network stops at its first point."""
    try_starts(starts(model), evidence, every=len(model.network.buses) <= LARGE_NETWORK)


def widened(model: Model, evidence: Evidence) -> Model | None:
    """The model under wider assumptions, if the evidence is against the present ones and they can be widened."""
    assumed = model.assumed
    if evidence.outside or evidence.empty:
        if evidence.outside and abs(voltages(model, evidence.outside.x)).max() > max(
            WIDEST_VOLTAGE, *(model.problem.variables[re].radius for re, _ in model.problem.phasors)
        ):
            return None
        assumed = replace(assumed, voltage=WIDEST_VOLTAGE, power=min(WIDENING * assumed.power, WIDEST_POWER))
    if evidence.infeasible or evidence.empty:
        shifts = model.case.branch[[branch.row for branch in model.network.branches], BranchColumn.SHIFT]
        given = np.array([(branch.angmin, branch.angmax) for branch in model.network.branches]).reshape(-1, 2)
        narrower = (given != np.reshape(model.windows, (-1, 2))).any(axis=1) & model.options.angle_limits
        if (narrower & ((shifts < given[:, 0]) | (shifts > given[:, 1]))).any():  # the open side may be what is meant
            assumed = replace(assumed, angles="nowhere")
    wider = rebuilt(model, model.case, assumed) if assumed != model.assumed else model
    return wider if wider.problem.assumptions != model.problem.assumptions else None


def require_room(planned: PlannedRelaxation, solver: str | None) -> Size:
    size = estimate(planned.problem, planned.plan)
    voltages = 2 * len(planned.model.network.buses)
    if all(cell.order == 1 for cell in planned.plan.cells if cell.variables[0] < voltages):
        advice = "no --order and no --sparsity, which cuts the network into cells that fit"
    elif any(planned.split.of_bus):
        advice = "a lower --order, or no --order, to raise it only where needed"
    else:
        advice = "a lower --order, --sparsity star, or no --order, to raise it only where needed"
    require_memory(size, solver, advice)
    return size


@dataclass
class Rounds:
    """`kept` is the relaxation that gave the evidence's reading or, if none did, the last one built.

    Without `branching`, the bound must be that of one relaxation.
    """

    model: Model
    search: Search
    branching: bool = True
    notes: list[str] = field(default_factory=list)
    stopped: Stopped | None = None
    kept: tuple[PlannedRelaxation, BuiltRelaxation] | None = None

    @property
    def settled(self) -> bool:
        return self.search.evidence.exhausted

    @property
    def budget(self) -> float:
        """Seconds left for further relaxations."""
        return self.search.clock.remaining or DEFAULT_BUDGET - self.search.clock.elapsed

    @property
    def pass_seconds(self) -> float:
        usual = PASS_SECONDS_PER_BRANCH * len(self.model.network.branches)
        return min(max(self.search.clock.seconds.get("model", 0.0) - START_UP, usual), SLOWEST_MACHINE * usual)

    @property
    def cheapest_seconds(self) -> float:
        return CHEAPEST_PASSES * self.pass_seconds

    def solve(self, planned: PlannedRelaxation, *, rough: bool = False) -> Reading | None:
        evidence, clock = self.search.evidence, self.search.clock
        self.search.progress(f"{planned.label}: building", False)
        with clock.timed("generation"):
            built = planned.build(evidence.best.x if evidence.best else None)
            files = SECONDS_PER_NONZERO * built.program.matrix.nnz
            clock.reserve = max(clock.reserve, REPORT_PASSES * self.pass_seconds + files)
        try:
            reading = self.search.solve(built, planned.label, rough=rough)
        finally:
            if evidence.reading is None or evidence.reading.encoding.relaxation is built.relaxation:
                self.kept = planned, built
        if not clock.out_of_time:
            self.plain_starts(every=True)
        return reading

    @cached_property
    def _starts(self) -> Iterator[Floats]:
        return starts(self.model)

    def plain_starts(self, *, every: bool = False) -> None:
        """One local optimum is enough to centre the first relaxation. The other starts wait until that leaves a gap."""
        self.search.progress("looking for a local optimum", False)
        evidence, clock = self.search.evidence, self.search.clock
        clock.reserve = max(clock.reserve, REPORT_PASSES * self.pass_seconds)
        every = every and len(self.model.network.buses) <= LARGE_NETWORK
        with clock.timed("local solver"):
            while not evidence.exhausted and (every or not (evidence.best and evidence.best.prices)):
                seconds = self._seconds_for_start()
                if seconds is not None and seconds < least_seconds(self.model.problem):
                    return
                if (start := next(self._starts, None)) is None:
                    return
                evidence.offer(start, polishing=False, time_limit=seconds)

    def _seconds_for_start(self) -> float | None:
        """Ipopt leaves time for a bound, unless there is one already or there can be none."""
        left = self.search.clock.remaining
        if left is None or self.search.runs or left < self.cheapest_seconds:
            return left
        return min(FIRST_START_SHARE * left, left - SPARE * self.cheapest_seconds)

    def at_order(self, formulation: Formulation, order: int) -> None:
        """Every bus at one order, from the cheapest relaxation until the gap closes and the moments are flat."""
        evidence, clock, first = self.search.evidence, self.search.clock, not self.search.runs
        for number, planned in enumerate(relaxations_of_order(self.model, formulation, order)):
            needed = first and not number
            try:
                seconds = require_room(planned, self.search.settings.solver).seconds
            except TooLargeError:
                if needed:
                    raise
                if not self.settled:
                    self.notes.append(f"{planned.label} was not tried: it is too large for this machine's memory")
                continue
            if needed and not clock.out_of_time:
                self.plain_starts()
                if clock.limit and seconds > RISKY_SHARE * self.budget and order > lowest_order(self.model):
                    needed = not self._fall_back(formulation)
            if evidence.outside or evidence.infeasible or evidence.empty:
                return
            if not needed and self.settled and number and seconds > min(EXTRACTION_BUDGET, self.budget):
                continue
            if not needed and seconds > self.budget * (1 if number else 3):
                self.notes.append(f"{planned.label} was not tried: it needs a --time-limit of about {seconds:,.0f} s")
                self.stopped = self.stopped if number or self.settled else Stopped.TIME_LIMIT
                continue
            self.solve(planned)
            if (
                evidence.infeasible
                or (self.settled and evidence.reading and evidence.reading.flat)
                or clock.out_of_time
            ):
                return

    def _fall_back(self, formulation: Formulation) -> bool:
        """A bound of the lowest order, to report if the time runs out. Returns whether there is one."""
        cheap = replace(formulation, sparsity="auto", textbook=False)
        self.solve(next(relaxations_of_order(self.model, cheap, lowest_order(self.model))), rough=True)
        return self.search.evidence.status is not Status.FAILED
