"""Close the gaps of many variants of one network, with the relaxation that sufficed for those before.

The ordinary search spends two relaxations or more on a case, and makes the last one generous so that it is the last.
Over many variants it pays to find a small one that usually suffices, and to build it once. These are heuristics: each
variant has its own point, its own solve and its own certificate.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lasserre_opf.errors import TooLargeError
from lasserre_opf.formulations.fixed_order import PlannedRelaxation, usable_symmetries, variant_of
from lasserre_opf.formulations.local_order import LocalOrders
from lasserre_opf.formulations.sums import Splitter
from lasserre_opf.formulations.variants import rewritten
from lasserre_opf.model.model import Model
from lasserre_opf.model.options import Formulation
from lasserre_opf.model.subjects import ElementType, element_type
from lasserre_opf.moments.built import BuiltRelaxation
from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.moments.relaxation import Relaxation
from lasserre_opf.moments.reuse import reused
from lasserre_opf.polynomials.problem import Kind
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.status import Status
from lasserre_opf.sdp.conic import ConicProgram
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.search.search import Search
from lasserre_opf.strategy.covering import Covering
from lasserre_opf.strategy.points import bus_mismatches, starts
from lasserre_opf.strategy.rounds import require_room, try_starts

MOST_BUSES = 1000
"""A larger network needs more stars than these few rounds add, so it gets the ordinary search at once."""
FEWEST_STARS = 2
"""A relaxation that leaves a gap gains this many stars of order 2, or as many as it has."""
MOST_ROUNDS = 3
"""For one variant, before it is left to the ordinary search."""
TOLERATED_MISSES = 0.08
"""The kept relaxation gives way to a stronger one once it has left a gap in this share of its uses. A gap costs
about three solves, and a stronger relaxation makes each about a quarter slower."""
TRIAL_USES = 20
"""The stronger one starts as if it had closed this many gaps, so that one hard variant does not replace it again."""
PATIENCE = 5
"""No more is tried once the variants left to the ordinary search outnumber those closed here by this many."""
NEAR, BINDING = 0.25, 0.02
"""Slacks, as shares of a flow's rating, or in p.u. for other branch limits. A limit is left out of the relaxation
unless it has been near, and the relaxation is planned again when one that was left out binds."""


@dataclass(frozen=True, eq=False)
class _Following(BuiltRelaxation):
    """Its solver starts from the dual of the `last` variant's, if the two programs are laid out alike."""

    last: Reading | None = None

    @cached_property
    def program(self) -> ConicProgram:
        program = self.cells.program()
        if self.last is None or not _same_layout(self.last.encoding, self.cells.encoding):
            return program
        if (self.last.program.stacks, len(self.last.program.targets)) != (program.stacks, len(program.targets)):
            return program  # another solver read it as a file
        return replace(program, nearby=self.last.solution)


def _same_layout(first: Encoding, second: Encoding) -> bool:
    """Of two encodings of one plan."""
    return (
        (first.dropped, first.objective_scale) == (second.dropped, second.objective_scale)
        and np.array_equal(first.block_scales > 0, second.block_scales > 0)
        and np.array_equal(first.kept, second.kept)
    )


@dataclass(frozen=True)
class _Kept:
    """A relaxation with stars of order 2 at the buses `stars`. Of the branch limits it has those in `watched`."""

    stars: tuple[int, ...]
    watched: frozenset[str]
    layout: object
    planned: PlannedRelaxation
    relaxation: Relaxation

    def built_for(self, model: Model, point: Floats, last: Reading | None) -> BuiltRelaxation | None:
        """None unless the model differs only in its loads."""
        if _layout(model) != self.layout:
            return None
        split = rewritten(model, Splitter(model, self.planned.split.sums).result(), self.planned.variant)
        relaxation = reused(self.relaxation, split.problem)
        if relaxation is None:
            return None
        same_plan = last is not None and last.encoding.relaxation.plan is relaxation.plan
        return _Following(relaxation, split.extended(point), last=last if same_plan else None)


class SimilarCases:
    """Remembers one relaxation and the last solution, so its memory does not grow."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._kept: _Kept | None = None
        self._last_point: Floats | None = None
        self._last_reading: Reading | None = None
        self._uses = self._misses = 0  # of the stars that are kept
        self._closed = self._left = 0  # variants

    def close(self, model: Model, search: Search) -> bool:
        """Whether the search's evidence now proves an optimum. If not, the ordinary search is needed."""
        evidence = search.evidence
        uses_stars = not self._formulation.textbook and self._formulation.sparsity in ("auto", "star")
        if not uses_stars or len(model.network.buses) > MOST_BUSES or self._left - self._closed >= PATIENCE:
            return False
        if self._last_point is not None and len(self._last_point) == len(model.problem.variables):
            evidence.offer(self._last_point, polishing=True, time_limit=search.clock.remaining)
        else:
            try_starts(starts(model), evidence, search.clock.remaining, every=False)
        if evidence.best is None:
            return False
        with suppress(TooLargeError):  # the ordinary search finds what fits, or says that nothing does
            self._rounds(model, search, evidence.best.x)
        if evidence.status is not Status.OPTIMAL:
            self._left += 1
            return False
        self._closed, self._last_point = self._closed + 1, evidence.best.x
        self._last_reading = evidence.reading
        return True

    def _rounds(self, model: Model, search: Search, point: Floats) -> None:
        kept, built = self._kept, None
        if kept and _limits_within(BINDING, search.evidence, point) <= kept.watched:
            built = kept.built_for(model, point, self._last_reading)
        if kept is None or built is None:
            # Other limits or branches need a new expansion, but the same buses are likely to need stars.
            stars = tuple(bus for bus in kept.stars if bus < len(model.network.buses)) if kept else ()
            kept, built = self._planned(model, search, stars, point)
            self._kept = kept
        self._uses += 1
        reading = search.solve(built, kept.planned.label, rough=True)
        if reading is not None and not search.evidence.exhausted and not search.has_restarted(reading):
            search.restart(reading)  # it may be the point that is wrong
        if search.evidence.exhausted:
            return
        self._misses += 1
        for _ in range(MOST_ROUNDS - 1):
            if reading is None or search.clock.out_of_time or len(kept.stars) == len(model.network.buses):
                return
            kept, built = self._planned(model, search, _more_stars(model, kept.stars, reading), point)
            reading = search.solve(built, kept.planned.label, rough=True)
            if search.evidence.exhausted:
                if self._misses > TOLERATED_MISSES * self._uses:
                    self._kept, self._uses, self._misses = kept, TRIAL_USES, 0
                return

    def _planned(
        self, model: Model, search: Search, stars: tuple[int, ...], point: Floats
    ) -> tuple[_Kept, BuiltRelaxation]:
        symmetry = usable_symmetries(model, self._formulation)[0]
        local = Covering(model, search.evidence).first(LocalOrders(model, variant_of(self._formulation), symmetry))
        planned = local.with_stars(stars, 2).plan()
        watched = _limits_within(NEAR, search.evidence, point).union(self._kept.watched if self._kept else ())
        planned = _without(planned, _limits_within(math.inf, search.evidence, point) - watched)
        require_room(planned, search.settings.solver)
        built = planned.build(point)
        return _Kept(stars, watched, _layout(model), planned, built.relaxation), built


def _limits_within(reach: float, evidence: Evidence, point: Floats) -> frozenset[str]:
    """The names of the branch limits with less slack than this at the point."""
    evaluator, names = evidence.local.evaluator, []
    for limit, slack in zip(evaluator.constraints, evaluator.slacks(point).tolist(), strict=True):
        unit = float(sum(limit.polynomials[0].coefficients)) if limit.kind is Kind.NORM else 1.0
        if slack < reach * unit and limit.kind is not Kind.ZERO and element_type(limit) is ElementType.BRANCH:
            names.append(limit.name)
    return frozenset(names)


def _without(planned: PlannedRelaxation, names: frozenset[str]) -> PlannedRelaxation:
    """Without those of these limits that no star localizes. Fewer constraints keep a relaxation valid."""
    plan, constraints = planned.plan, planned.problem.constraints
    omitted = {k for k in (*plan.scalars, *plan.cones) if constraints[k].name in names}
    scalars, cones = (tuple(k for k in kept if k not in omitted) for kept in (plan.scalars, plan.cones))
    return replace(planned, plan=replace(plan, scalars=scalars, cones=cones, omitted=(*plan.omitted, *sorted(omitted))))


def _layout(model: Model) -> object:
    """What a plan's sums refer to by number."""
    return [(flow.bus, flow.other) for flow in model.flows], [source.bus for source in model.injections]


def _more_stars(model: Model, stars: tuple[int, ...], reading: Reading) -> tuple[int, ...]:
    worst_first = np.argsort(-bus_mismatches(model, reading), kind="stable").tolist()
    without_star = [bus for bus in worst_first if bus not in stars]
    return (*stars, *without_star[: max(FEWEST_STARS, len(stars))])
