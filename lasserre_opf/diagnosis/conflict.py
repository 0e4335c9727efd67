"""Why a case is infeasible: plain causes, a small set of limits that conflict, and a relief."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from lasserre_opf.diagnosis.relief import Relief, Strain, checked_relief, least_strain
from lasserre_opf.formulations.fixed_order import (
    PlannedRelaxation,
    lowest_order,
    relaxations_of_order,
    usable_symmetries,
)
from lasserre_opf.formulations.local_order import LocalOrders
from lasserre_opf.formulations.variants import Variant
from lasserre_opf.grid.causes import Cause, plain_causes
from lasserre_opf.model.limit_kinds import FLOWS, GENERATOR_P
from lasserre_opf.model.model import Model
from lasserre_opf.model.options import Formulation
from lasserre_opf.model.ranges import Assumed
from lasserre_opf.model.subjects import Side, Subject
from lasserre_opf.model.subsets import LimitGroup, limit_groups, with_only
from lasserre_opf.moments.size import estimate
from lasserre_opf.polynomials.evaluation import Evaluator
from lasserre_opf.proof.reading import Reading
from lasserre_opf.sdp.interior.newton import Residuals
from lasserre_opf.sdp.settings import Settings
from lasserre_opf.sdp.solvers.builtin import solve_conic
from lasserre_opf.search.budget import Clock
from lasserre_opf.search.solvers import constant_ray
from lasserre_opf.strategy.rounds import WIDEST_VOLTAGE

LEAST_SECONDS, TIMES_THE_PROOF = 20.0, 5.0
"""An explanation may take this long, or this many times as long as the proof did, within the time limit."""
CLEAN_RAY, FEASIBLE = 1e-10, 1e-7
"""A trial ends when its ray's residual is this share of its worth, or when the moments meet the blocks this well."""
BLAMED = 1e-6
"""A limit with a smaller price in the least strain has none."""


@dataclass(frozen=True)
class Explanation:
    """See `Result`."""

    causes: tuple[str, ...] = ()
    conflict: tuple[str, ...] = ()
    conflict_assumptions: tuple[str, ...] = ()
    relief: tuple[Relief, ...] = ()


def explain(model: Model, order: int, search_clock: Clock) -> tuple[Explanation, list[str]]:
    """For a model that a relaxation of this order proved infeasible. Also returns notes. Ctrl-C keeps what is known."""
    seconds = max(LEAST_SECONDS, TIMES_THE_PROOF * search_clock.elapsed)
    clock = Clock(min(seconds, search_clock.remaining or math.inf))
    causes = causes_of(model)
    filter_ = _Filter(model, order, clock, limit_groups(model))
    relief: tuple[Relief, ...] = ()
    if proofs := [_limits_used(cause, filter_.conflict) for cause in causes if cause.proved]:
        filter_.conflict, filter_.finished = min(proofs, key=lambda limits: len(limits) or math.inf), True
    try:
        strain = None if clock.out_of_time or [] in proofs else least_strain(model, clock)
        if strain and not clock.out_of_time:
            relief = checked_relief(model, strain, clock)
        if not proofs:
            filter_.run(strain)
    except KeyboardInterrupt:
        pass
    conflict = {subject for group in filter_.conflict for subject in group}
    names = tuple(name for name, limit in model.limits.items() if limit.subject in conflict)
    notes = [] if filter_.finished else ["the search for the conflict was cut short, so fewer limits may conflict too"]
    return Explanation(tuple(cause.text for cause in causes), names, filter_.assumptions, relief), notes


def causes_of(model: Model) -> list[Cause]:
    return plain_causes(model.case, model.network, rated=model.options.flow_limit in ("apparent", "active"))


def _limits_used(cause: Cause, groups: Sequence[LimitGroup]) -> list[LimitGroup]:
    """The capacities and ratings on which a plain cause rests."""
    generators, branches = {unit.row for unit in cause.generators}, {line.row for line in cause.branches}

    def used(subject: Subject) -> bool:
        if subject.element is None:
            return False
        if subject.quantity == GENERATOR_P:
            return subject.side is not Side.MIN and subject.element.row in generators
        return subject.quantity in FLOWS.values() and subject.element.row in branches

    return [group for group in groups if any(map(used, group))]


@dataclass
class _Filter:
    """A deletion filter (Chinneck). `conflict` is always a set that a certificate has proved to conflict."""

    model: Model
    order: int
    clock: Clock
    conflict: list[LimitGroup]
    assumptions: tuple[str, ...] = ()
    finished: bool = False

    def run(self, strain: Strain | None) -> None:
        """Find the shortest run of suspects that conflicts, by doubling. Then drop ever smaller runs from it."""
        suspects, count = self._suspects(strain)
        self.conflict = suspects
        while count < len(suspects) and not self._conflicts(suspects[:count]):
            count *= 2
        run = max(1, len(self.conflict) // 4)
        while run and not self.clock.out_of_time:
            end = len(self.conflict)
            while end > 0 and not self.clock.out_of_time:
                self._conflicts(self.conflict[: max(0, end - run)] + self.conflict[end:])
                end -= run
            run //= 2
        self.finished = not self.clock.out_of_time

    def _suspects(self, strain: Strain | None) -> tuple[list[LimitGroup], int]:
        """Most to blame first, then those with the least room; and how many are to blame."""
        if strain is None:
            return self.conflict, len(self.conflict)
        evaluator = Evaluator(self.model.problem)
        room = dict(zip((c.name for c in evaluator.constraints), evaluator.slacks(strain.x).tolist(), strict=True))

        def blame(group: LimitGroup) -> float:
            """A fixed power is a constant in the balances, so it has no price of its own."""
            price = max(strain.prices.get(str(subject), 0.0) for subject in group)
            if price > BLAMED:
                return price
            return BLAMED if group[0].side is Side.FIXED else -min(room[str(subject)] for subject in group)

        suspects = sorted(self.conflict, key=blame, reverse=True)
        return suspects, max(1, sum(blame(limit) >= BLAMED for limit in suspects))

    def _conflicts(self, limits: list[LimitGroup]) -> bool:
        if self.clock.out_of_time:
            return False
        model = with_only(
            self.model, {subject for group in limits for subject in group}, Assumed(voltage=WIDEST_VOLTAGE)
        )
        if any(_refuted(planned, self.clock.remaining) for planned in self._relaxations(model)):
            self.conflict, self.assumptions = limits, model.problem.assumptions
            return True
        return False

    def _relaxations(self, model: Model) -> Iterator[PlannedRelaxation]:
        yield LocalOrders(model, Variant(), usable_symmetries(model, Formulation())[0]).plan()
        for order in range(lowest_order(model) + 1, self.order + 1):
            planned = next(relaxations_of_order(model, Formulation(), order))
            if estimate(planned.problem, planned.plan).seconds < (self.clock.remaining or math.inf) / 2:
                yield planned


def _refuted(planned: PlannedRelaxation, seconds: float | None) -> bool:
    """With no objective, any positive dual value is a ray."""

    def decided(step: Residuals) -> str | None:
        ray = step.dual - step.safe < CLEAN_RAY * step.dual
        return "decided" if ray or step.primal_error < FEASIBLE else None

    built = planned.build()
    program = built.program
    solution = constant_ray(program) or solve_conic(program, Settings(time_limit=seconds), decided).solution
    return Reading(built.cells.encoding, program, solution).ray.bound > 0
