"""A feasible point from a relaxation whose objective also prices reactive generation (Madani, Sojoudi and Lavaei).

The penalised problem is no relaxation of the case, so its value and its certificate never leave this module.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from lasserre_opf.diagnosis.operating_point import OperatingPoint, operating_point
from lasserre_opf.errors import InputError
from lasserre_opf.formulations.fixed_order import first_relaxation
from lasserre_opf.model.model import Model
from lasserre_opf.model.options import Formulation
from lasserre_opf.search.search import Search
from lasserre_opf.strategy.points import bus_mismatches, relaxed_generation
from lasserre_opf.strategy.rounds import Rounds, new_evidence, require_room


@dataclass(frozen=True)
class Penalized:
    """What a penalty of `weight` per MVAr gave. `point` is checked, and its cost leaves the penalty out.

    `relaxed_pg_mw` is the penalised relaxation's own generation, which is an operating point only if `mismatch_mva`,
    the worst over the buses, is zero. Otherwise `point` is where the local solver went from there.
    """

    weight: float
    point: OperatingPoint | None = None
    rank_one: bool = False
    relaxed_pg_mw: tuple[float, ...] | None = None
    mismatch_mva: float | None = None


def require_weight(weight: float | None) -> None:
    if weight is not None and not 0 < weight < math.inf:
        raise InputError(f"the reactive penalty must be a positive price per MVAr, not {weight}")


def penalize(rounds: Rounds, formulation: Formulation, weight: float) -> Penalized:
    """Solve the first relaxation of cost + weight·ΣQ, and offer its point to the search for the true optimum."""
    model, outer = rounds.model, rounds.search
    priced = _with_penalty(model, weight)
    planned = first_relaxation(priced, formulation)
    require_room(planned, outer.settings.solver)
    evidence = new_evidence(priced, outer.settings.gap)

    def progress(line: str, keep: bool) -> None:
        outer.progress("solving the penalised problem", False)  # the line would call its value a bound

    with outer.clock.timed("penalty"):
        search = Search(evidence, outer.settings, replace(outer.clock, seconds={}), progress)
        reading = search.solve(planned.build(), planned.label)
    if reading is None or evidence.infeasible:
        return Penalized(weight)
    point = None
    if evidence.best is not None:
        evaluator = outer.evidence.local.evaluator
        unpriced = replace(evidence.best, cost=evaluator.cost(evidence.best.x), prices=None)
        point = operating_point(model, evaluator, unpriced, False)
        outer.evidence.offer(unpriced.x, polishing=True, time_limit=outer.clock.remaining)
    mismatch = float(bus_mismatches(priced, reading).max()) * model.network.base_mva
    return Penalized(weight, point, reading.rank_one, relaxed_generation(priced, reading)[0], mismatch)


def _with_penalty(model: Model, weight: float) -> Model:
    generators = model.injections[: len(model.network.generators)]
    terms = (generator.power.im * model.network.base_mva * weight for generator in generators)
    return replace(model, problem=replace(model.problem, objective=(*model.problem.objective, *terms)))
