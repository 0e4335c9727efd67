"""Minimise a user's own polynomial problem."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import sympy

from lasserre_opf._memory import rare_collections
from lasserre_opf._numbers import takes_numpy
from lasserre_opf.errors import InputError
from lasserre_opf.polynomials.problem import Problem
from lasserre_opf.polynomials.projection import projected
from lasserre_opf.polynomials.symbolic import to_problem, with_assumptions
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.status import Status
from lasserre_opf.proof.unbounded import is_unbounded
from lasserre_opf.proof.verdict import Verdict, verdict_fields
from lasserre_opf.search.budget import Clock
from lasserre_opf.search.orders import branch_on_variables, raise_order
from lasserre_opf.search.search import Search
from lasserre_opf.search.settings import SearchSettings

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


@rare_collections()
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

    Without `order`, the order rises from the lowest possible, at most twice, until the moment matrix is flat, and
    branching follows if the gap is still open.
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
    if order is not None and not (isinstance(order, int) and order >= 1):
        raise InputError(f"the order must be a whole number of at least 1, not {order}")
    search = Search(_evidence(to_problem(objective, relations, variables, radius), gap), settings, Clock(time_limit))
    unbounded = is_unbounded(search.evidence.problem)
    for widening in range(0 if unbounded else WIDENINGS + 1):
        raise_order(search, order, sdpa_file)
        evidence = search.evidence
        if evidence.status in (Status.OPTIMAL, Status.INFEASIBLE) and not evidence.assumptions:
            break
        unbounded = is_unbounded(evidence.problem, [point.x for point in (evidence.best, evidence.outside) if point])
        if unbounded or widening == WIDENINGS or search.clock.out_of_time or not (wider := _widened(evidence)):
            break
        search.evidence = _evidence(wider, gap)
        if evidence.best:
            search.evidence.offer(evidence.best.x, polishing=True, time_limit=search.clock.remaining)
    if order is None and not unbounded:
        with suppress(KeyboardInterrupt):  # branching can take long, and what it has proved so far is kept
            branch_on_variables(search)
    evidence = search.evidence
    points = tuple(dict(zip(variables, point.x.tolist(), strict=True)) for point in evidence.points)
    minimum = Minimum(**verdict_fields(evidence, search.runs), points=points, notes=(*evidence.notes, *_advice(search)))
    if minimum.status is not Status.OPTIMAL:  # a flat solution would have closed the gap, so the ranks were misjudged
        ranks = tuple(replace(rank, rank_one=False, flat=False) for rank in minimum.ranks)
        minimum = replace(minimum, rank_one=False, flat=False, ranks=ranks if minimum.flat else minimum.ranks)
    if not unbounded:
        return minimum
    nothing: dict[str, Any] = dict.fromkeys(("relaxation_value", "lower_bound", "upper_bound", "gap"))
    return replace(minimum, status=Status.UNBOUNDED, assumptions=(), points=(), notes=(), **nothing)


def _advice(search: Search) -> list[str]:
    """What may close a gap that is still open."""
    evidence = search.evidence
    if evidence.exhausted or not search.runs:
        return []
    if search.clock.out_of_time:
        return ["the time limit ended the search"]
    if evidence.nodes > 1:
        return [f"{evidence.nodes:,} nodes of branching left the question open; a higher time_limit may settle it"]
    order = max(run.order for run in search.runs)
    if evidence.reading is not None and evidence.closes(evidence.reading.value):
        return [
            f"order {order} seems exact, but was not solved accurately enough to prove it; try rescaling the problem"
        ]
    return [f"order {order} leaves the question open; a higher one may settle it: try order={order + 1}"]


def _evidence(problem: Problem, gap: float) -> Evidence:
    return Evidence(problem, gap, absolute_gap=gap, radii_only=True, refine=partial(projected, problem))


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
