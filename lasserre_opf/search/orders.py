"""The relaxations of a general polynomial problem, order by order and then by branching."""

from __future__ import annotations

import math
import os
from dataclasses import replace

import numpy as np

from lasserre_opf.errors import TooLargeError
from lasserre_opf.moments.built import BuiltRelaxation
from lasserre_opf.moments.coordinates import Coordinates, power_of_two
from lasserre_opf.moments.expansion import expand
from lasserre_opf.moments.plan import Plan, make_plan
from lasserre_opf.moments.size import estimate
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.chordal import chordal_cliques
from lasserre_opf.polynomials.intervals import intervals
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Constraint, Kind, Problem
from lasserre_opf.polynomials.symbolic import bounded_variable, with_assumptions
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.status import Status
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.sdp.run import installed_solvers
from lasserre_opf.sdp.sdpa_format import write_sdpa
from lasserre_opf.search.boxes import Quantity
from lasserre_opf.search.branching import branch
from lasserre_opf.search.search import Search
from lasserre_opf.search.solvers import require_memory

FURTHER_ORDERS = 2
"""How far above the lowest possible order `minimize` goes by itself."""
DENSE_MOMENTS = 1000
"""Up to this many moments a relaxation is dense, which is stronger and can tell several minimisers apart."""
BRANCHING_BUDGET = 60.0
"""Seconds for branching, if there is no time limit."""


def raise_order(search: Search, order: int | None, sdpa_file: str | os.PathLike[str] | None) -> None:
    """Solve at `order`, or from the lowest order up until the gap is closed and the minimisers are known."""
    evidence, problem, earlier_runs = search.evidence, search.evidence.problem, len(search.runs)
    lowest = _lowest_order(problem)
    symmetry = Symmetry.SIGN if problem.sign_symmetric else Symmetry.NONE
    for current in range(lowest, lowest + FURTHER_ORDERS + 1) if order is None else [order]:
        plan = _plan(problem, current, symmetry)
        if not _fits(problem, plan, search, needed=len(search.runs) == earlier_runs):
            return
        coordinates = Coordinates.local(problem, None, centred=symmetry is Symmetry.NONE)
        built = BuiltRelaxation(expand(problem, plan, coordinates))
        if sdpa_file is not None:
            encoding, sdp = built.file
            write_sdpa(sdp, sdpa_file, [encoding.conversion("the objective"), *encoding.loosening_in_words])
        _solve(search, built, f"order {current}")
        improvable = evidence.assumptions or not _complete(evidence, plan)
        if evidence.best and improvable and not search.clock.out_of_time:
            _solve_around_best(search, current)
        needs_wider_radii = evidence.outside and evidence.status is Status.FAILED
        if _complete(evidence, plan) or evidence.infeasible or search.clock.out_of_time or needs_wider_radii:
            return


def branch_on_variables(search: Search) -> None:
    """Split the variables' ranges, on a relaxation one order above the lowest if that fits in memory."""
    evidence = search.evidence
    if evidence.exhausted or evidence.outside or search.clock.out_of_time or "builtin" not in installed_solvers():
        return
    problem = _within_level_set(evidence)
    if problem.assumptions:
        problem = _within_radii(evidence, problem)
    lowest = _lowest_order(problem)
    for order in (lowest + 1, lowest):
        if _fits(problem, plan := _plan(problem, order, Symmetry.NONE), search, needed=False):
            label = f"order {order}, within the variables' ranges"
            reading = search.solve(BuiltRelaxation(expand(problem, plan, Coordinates.local(problem, None))), label)
            if reading is not None and not evidence.exhausted:
                halves = (variable.radius - abs(variable.centre) for variable in problem.variables)
                quantities = [Quantity(Polynomial.variable(k), half) for k, half in enumerate(halves) if half > 0]
                branch(search, reading, label, quantities, search.clock.remaining or BRANCHING_BUDGET)
            return


def _lowest_order(problem: Problem) -> int:
    return max(1, (max((problem.degree(problem.objective[0]), *problem.degrees)) + 1) // 2)


def _complete(evidence: Evidence, plan: Plan) -> bool:
    """Whether the gap is closed, and the moments have given all the minimisers that they can."""
    extracted = evidence.reading is not None and evidence.reading.flat
    return evidence.status is Status.OPTIMAL and (extracted or len(plan.cells) > 1)


def _plan(problem: Problem, order: int, symmetry: Symmetry) -> Plan:
    """Dense if that is small, and otherwise by correlative sparsity: variables that meet in a term or a constraint."""
    size = len(problem.variables)
    cliques = [frozenset(range(size))]
    if math.comb(size + 2 * order, size) > DENSE_MOMENTS:
        supports = [*problem.objective[0].terms, *(constraint.variables for constraint in problem.constraints)]
        cliques = chordal_cliques(range(size), supports)
    return make_plan(problem, [(clique, order) for clique in cliques], symmetry)


def _fits(problem: Problem, plan: Plan, search: Search, *, needed: bool) -> bool:
    try:
        require_memory(estimate(problem, plan), search.settings.solver, "a lower order")
    except TooLargeError:
        if needed:
            raise
        return False
    return True


def _solve(search: Search, built: BuiltRelaxation, label: str) -> Reading | None:
    """Without its idle rows, a relaxation can more often be certified with no assumed radius."""
    evidence, reading = search.evidence, search.solve(built, label)
    if evidence.assumptions or evidence.status in (Status.FAILED, Status.BOUND):
        trimmed = replace(built, trimmed=True)
        if trimmed.cells.encoding.packing.length < built.cells.encoding.packing.length:
            whole = evidence.reading
            search.solve(trimmed, f"{label}, without idle rows")
            evidence.reading = whole or evidence.reading  # only its bound counts: it lacks moments
    return reading


def _solve_around_best(search: Search, order: int) -> None:
    """A box can be far wider than the region that matters, and moments scaled to it are then too inexact."""
    evidence = search.evidence
    assert evidence.best is not None

    def solve(problem: Problem, label: str) -> None:
        plan = _plan(problem, order, Symmetry.NONE)
        if _fits(problem, plan, search, needed=False):
            _solve(search, BuiltRelaxation(expand(problem, plan, _around(problem, point))), label)

    point, narrowed = evidence.best.x, _within_level_set(evidence)
    solve(narrowed, f"order {order}, around the best point")
    if narrowed.assumptions and evidence.status is not Status.OPTIMAL and not evidence.outside:
        solve(_within_radii(evidence, narrowed), f"order {order}, within the assumed radii")


def _around(problem: Problem, point: Floats) -> Coordinates:
    """Each variable's scale is its size at the point, at least 1, and at most half its range."""
    halves = np.array([variable.radius - abs(variable.centre) for variable in problem.variables])
    return Coordinates(point.astype(complex), power_of_two(np.minimum(np.maximum(abs(point), 1.0), halves)))


def _within_level_set(evidence: Evidence) -> Problem:
    """With the ranges that hold for every point that is about as cheap as the best one, or cheaper.

    A bound for those points is one for all, since no bound above the best cost is ever reported. On an unbounded set
    the hierarchy may never converge without such ranges.
    """
    problem, known = evidence.problem, list(evidence.problem.constraints)
    if evidence.best is not None:
        ceiling = evidence.upper + evidence.allowance(evidence.upper)
        known.append(Constraint("cost", Kind.NONNEGATIVE, (ceiling - Polynomial.sum(problem.objective),)))
    found = intervals(known, len(problem.variables))
    variables, ranges = list(problem.variables), []
    for index, (low, high) in enumerate(found):
        if 0 < high - low < math.inf:
            variables[index] = bounded_variable(variables[index].name, low, high)
            ranges.append(_range(problem, index, low, high))
    constraints = (*problem.constraints, *ranges)
    return with_assumptions(replace(problem, variables=tuple(variables), constraints=constraints, memo={}))


def _within_radii(evidence: Evidence, problem: Problem) -> Problem:
    """With the assumed radii as constraints, which leaves a certificate room to cover its own rounding."""
    ranges = [_range(problem, k, -v.radius, v.radius) for k, v in enumerate(problem.variables) if v.assumed]
    evidence.assumed_limits.update(ranges)
    return replace(problem, constraints=(*problem.constraints, *ranges))


def _range(problem: Problem, index: int, low: float, high: float) -> Constraint:
    x = Polynomial.variable(index)
    return Constraint(f"the range of {problem.variables[index].name}", Kind.NONNEGATIVE, (x - low, high - x))
