"""Minimise a user's own polynomial problem."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sympy

from lasserre_opf._numbers import takes_numpy
from lasserre_opf.errors import InputError, TooLargeError
from lasserre_opf.moments.built import BuiltRelaxation
from lasserre_opf.moments.coordinates import Coordinates
from lasserre_opf.moments.expansion import expand
from lasserre_opf.moments.plan import Plan, make_plan
from lasserre_opf.moments.size import estimate
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.chordal import chordal_cliques
from lasserre_opf.polynomials.problem import Problem
from lasserre_opf.polynomials.symbolic import to_problem, with_assumptions
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.status import Status
from lasserre_opf.proof.unbounded import is_unbounded
from lasserre_opf.proof.verdict import Verdict, verdict_fields
from lasserre_opf.sdp.sdpa_format import write_sdpa
from lasserre_opf.search.budget import Clock
from lasserre_opf.search.search import Search
from lasserre_opf.search.settings import SearchSettings
from lasserre_opf.search.solvers import require_memory

FURTHER_ORDERS = 2
"""How far above the lowest possible order `minimize` goes by itself."""
DENSE_MOMENTS = 1000
"""Up to this many moments a relaxation is dense, which is stronger and can tell several minimisers apart."""
WIDENINGS, WIDENING = 2, 10.0
"""How often an assumed radius that has failed is widened, and to how many times the point that broke it."""
LARGEST_RADIUS = 1e12


@dataclass(frozen=True, repr=False)
class Minimum(Verdict):
    """`points` are the checked minimisers, or the best checked point. `notes` say why it claims less than it might.

    Its `status` may also be `unbounded`, which an exact ray proves.
    """

    points: tuple[dict[sympy.Symbol, float], ...]
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, points={self.points!r})"


@takes_numpy
def minimize(
    objective: sympy.Expr,
    constraints: Iterable[sympy.Basic] = (),
    *,
    variables: Sequence[sympy.Symbol] | None = None,
    order: int | None = None,
    solver: str = "auto",
    gap: float = 1e-4,
    time_limit: float | None = None,
    radius: float = 10.0,
    sdpa_file: str | os.PathLike[str] | None = None,
) -> Minimum:
    """Minimise a polynomial subject to relations such as `x**2 + y**2 <= 1` and `sympy.Eq(x, y)`.

    Without `order`, the order rises from the lowest possible, at most twice, until the moment matrix is flat.
    The status is `optimal` when upper - lower ≤ gap·max(|upper|, 1). If the certificate needs a bound on a variable
    that has none, it assumes |x| ≤ `radius`, or more if a point lies beyond, and `assumptions` says so. A symbol's
    sign, as in `Symbol("p", nonnegative=True)`, is a constraint. `sdpa_file` keeps the last relaxation.
    """
    settings, relations = SearchSettings(solver, gap, time_limit), list(constraints)
    if variables is None:
        found = {symbol for part in (objective, *relations) for symbol in getattr(part, "free_symbols", ())}
        variables = sorted(found, key=sympy.default_sort_key)
    if not variables or len(set(variables)) < len(variables):
        raise InputError("the problem needs at least one SymPy symbol, and each only once")
    if not 0 < radius < math.inf:
        raise InputError(f"the radius must be a positive number, not {radius}")
    if order is not None and order < 1:
        raise InputError(f"the order must be at least 1, not {order}")
    search = Search(_evidence(to_problem(objective, relations, variables, radius), gap), settings, Clock(time_limit))
    unbounded = is_unbounded(search.evidence.problem)
    for widening in range(0 if unbounded else WIDENINGS + 1):
        _raise_order(search, order, sdpa_file)
        evidence = search.evidence
        if evidence.status in (Status.OPTIMAL, Status.INFEASIBLE) and not evidence.assumptions:
            break
        unbounded = is_unbounded(evidence.problem, [point.x for point in (evidence.best, evidence.outside) if point])
        if unbounded or widening == WIDENINGS or search.clock.out_of_time or not (wider := _widened(evidence)):
            break
        search.evidence = _evidence(wider, gap)
        if evidence.best:
            search.evidence.offer(evidence.best.x, polishing=True, time_limit=search.clock.remaining)
    evidence = search.evidence
    points = tuple(dict(zip(variables, point.x.tolist(), strict=True)) for point in evidence.points)
    minimum = Minimum(**verdict_fields(evidence, search.runs), points=points, notes=tuple(evidence.notes))
    if minimum.status is not Status.OPTIMAL:  # a flat solution would have closed the gap, so the ranks were misjudged
        ranks = tuple(replace(rank, rank_one=False, flat=False) for rank in minimum.ranks)
        minimum = replace(minimum, rank_one=False, flat=False, ranks=ranks if minimum.flat else minimum.ranks)
    if not unbounded:
        return minimum
    nothing: dict[str, Any] = dict.fromkeys(("relaxation_value", "lower_bound", "upper_bound", "gap"))
    return replace(minimum, status=Status.UNBOUNDED, assumptions=(), points=(), notes=(), **nothing)


def _evidence(problem: Problem, gap: float) -> Evidence:
    return Evidence(problem, gap, absolute_gap=gap, radii_only=True)


def _widened(evidence: Evidence) -> Problem | None:
    """The problem with radii and scales that suit the point that broke the assumed ones."""
    variables = evidence.problem.variables
    if not (evidence.outside or evidence.empty):
        return None
    sizes = abs(evidence.outside.x) if evidence.outside else WIDENING * np.array([v.radius for v in variables])
    wider = (
        replace(v, radius=WIDENING * size, scale=size) if v.assumed and size > v.radius else v
        for v, size in zip(variables, sizes.tolist(), strict=True)
    )
    return with_assumptions(replace(evidence.problem, variables=tuple(wider))) if sizes.max() < LARGEST_RADIUS else None


def _plan(problem: Problem, order: int) -> Plan:
    """Dense if that is small, and otherwise by correlative sparsity: variables that meet in a term or a constraint."""
    size, symmetry = len(problem.variables), Symmetry.SIGN if problem.sign_symmetric else Symmetry.NONE
    cliques = [frozenset(range(size))]
    if math.comb(size + 2 * order, size) > DENSE_MOMENTS:
        cliques = chordal_cliques(
            range(size), [*problem.objective[0].terms, *(c.variables for c in problem.constraints)]
        )
    return make_plan(problem, [(clique, order) for clique in cliques], symmetry)


def _raise_order(search: Search, order: int | None, sdpa_file: str | os.PathLike[str] | None) -> None:
    evidence, problem, first = search.evidence, search.evidence.problem, len(search.runs)
    lowest = max(1, (max((problem.degree(problem.objective[0]), *problem.degrees)) + 1) // 2)
    for current in range(lowest, lowest + FURTHER_ORDERS + 1) if order is None else [order]:
        plan = _plan(problem, current)
        try:
            require_memory(estimate(problem, plan), search.settings.solver, "a lower order")
        except TooLargeError:
            if len(search.runs) == first:
                raise
            return
        coordinates = Coordinates.local(problem, None, centred=plan.symmetry is Symmetry.NONE)
        built = BuiltRelaxation(expand(problem, plan, coordinates))
        if sdpa_file is not None:
            write_sdpa(built.file[1], sdpa_file, [built.file[0].conversion("the objective")])
        reading = search.solve(built, f"order {current}")
        if problem.assumptions and (evidence.assumptions or evidence.status is Status.FAILED):
            trimmed = replace(built, trimmed=True)
            if trimmed.cells.encoding.packing.length < built.cells.encoding.packing.length:
                whole = evidence.reading
                search.solve(trimmed, f"order {current}, without idle rows")
                evidence.reading = whole or evidence.reading  # only its bound counts: it lacks moments
        done = evidence.status is Status.OPTIMAL and (len(plan.cells) > 1 or bool(reading and reading.flat))
        if (
            done
            or evidence.infeasible
            or search.clock.out_of_time
            or (evidence.outside and evidence.status is Status.FAILED)
        ):
            return
