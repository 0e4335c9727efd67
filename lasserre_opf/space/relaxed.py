"""One relaxation of a model's constraints, solved in this process for many objectives."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from lasserre_opf.errors import InputError, TooLargeError
from lasserre_opf.formulations.fixed_order import PlannedRelaxation, local_coordinates, relaxations_of_order
from lasserre_opf.grid.case import Case
from lasserre_opf.model.model import Model, build_model
from lasserre_opf.model.options import Formulation, ModelOptions
from lasserre_opf.moments.built import BuiltRelaxation
from lasserre_opf.moments.expansion import expand
from lasserre_opf.moments.family import ObjectiveFamily
from lasserre_opf.moments.plan import make_plan
from lasserre_opf.moments.size import estimate
from lasserre_opf.polynomials.polynomial import Polynomial, exact
from lasserre_opf.proof.reading import Reading
from lasserre_opf.sdp.settings import Settings
from lasserre_opf.sdp.solvers import solve_in_process
from lasserre_opf.sdp.solvers.builtin import solve_conic
from lasserre_opf.space.work import duration

HIGHEST_ORDER = 2
"""Unless the formulation gives one."""
SOLVERS = ("auto", "builtin", "clarabel", "cvxopt")
ACCURATE = 1e-4
"""A certified bound within this share of the solver's value, or of 1, is not worth a second solver."""
SMALL_BLOCK = 30
"""Clarabel is slow on larger blocks."""
TINY = 60
"""Up to this many variables Clarabel is several times faster than the built-in solver, and accurate enough."""
LONGEST_SOLVE = 120.0
"""Seconds; a study needs hundreds of solves."""
CLEARANCE = 1e-6
"""p.u.; kept between a certified bound and what it removes. It far exceeds the rounding in changes of unit."""


@dataclass(frozen=True)
class Study:
    """A model and the way to relax it, as plain data that can go to workers and identify a checkpoint."""

    case: str
    options: ModelOptions
    formulation: Formulation
    solver: str

    @staticmethod
    def of(model: Model, formulation: Formulation | None = None, solver: str = "auto") -> Study:
        formulation = formulation or Formulation()
        if solver not in SOLVERS:
            raise InputError(f"a study solves many small problems in one process; choose from {', '.join(SOLVERS)}")
        if formulation.textbook:
            raise InputError("a study always eliminates equations; for --textbook use --sparsity dense --symmetry none")
        if model.added_constraints or model.own_objective is not None:
            raise InputError("a study takes a case's own model, without added constraints or another objective")
        next(relaxations_of_order(model, formulation, 1))  # refuses here what every task would
        return Study(json.dumps(model.case.to_json()), model.options, formulation, solver)

    @property
    def model(self) -> Model:
        return _model(self.case, self.options)

    @property
    def orders(self) -> range:
        return range(1, (self.formulation.order or HIGHEST_ORDER) + 1)

    def with_case(self, case: Case) -> Study:
        return replace(self, case=json.dumps(case.to_json()))

    def plan(self, order: int, model: Model | None = None) -> PlannedRelaxation:
        """At order 1 every sparsity is as strong as the dense relaxation."""
        formulation = self.formulation if order > 1 else replace(self.formulation, sparsity="clique")
        planned = next(relaxations_of_order(model or self.model, formulation, order))
        if (seconds := estimate(planned.problem, planned.plan).seconds) > LONGEST_SOLVE:
            cause = f"each relaxation ({planned.label}) would take about {duration(seconds)}, and many are needed"
            raise TooLargeError(f"{cause}; choose a lower --order or a sparser one")
        return planned


@lru_cache(maxsize=4)
def _model(case: str, options: ModelOptions) -> Model:
    return build_model(Case.from_json(json.loads(case)), options)


def require_proved_ranges(model: Model) -> None:
    if any(variable.assumed for variable in model.problem.variables):
        cause = f"bounds would rest on the assumption that {'; '.join(model.problem.assumptions)}"
        raise InputError(f"{cause}. Give finite limits with --set", model.case.path)


class Relaxed:
    """Lower bounds on Σ weights[k]·probes[k]. `model` replaces the study's, if the probes need further variables."""

    def __init__(self, study: Study, order: int, probes: Sequence[Polynomial], model: Model | None = None) -> None:
        planned = study.plan(order, model)
        # The plan gives each power of an auxiliary variable in the objective a matrix: its Schur complement.
        variables = planned.problem.variables
        powers = {m: exact(1.0) for probe in probes for m in probe.terms if all(variables[v].auxiliary for v in m)}
        problem = replace(planned.problem, objective=(Polynomial.from_terms(powers),))
        groups = [
            (frozenset(cell.variables), cell.order)
            for cell in planned.plan.cells
            if not all(variables[v].auxiliary for v in cell.variables) or cell.order > 1
        ]
        plan = make_plan(problem, groups, planned.plan.symmetry)
        built = BuiltRelaxation(expand(problem, plan, local_coordinates(planned.model, problem, None), probes))
        self.family = ObjectiveFamily(built, len(probes))
        small, tiny = (
            estimate(problem, plan).largest_block <= SMALL_BLOCK,
            order == 1 or len(built.cells.encoding.free) <= TINY,
        )
        automatic = ("clarabel", "builtin")[:: 1 if tiny else -1] if small else ("builtin",)
        self.solvers = automatic if study.solver == "auto" else (study.solver,)

    def minimise(self, weights: ArrayLike) -> Reading:
        """The reading with the best certified bound, or one that proves the constraints infeasible."""
        readings = []
        for solver in self.solvers:
            readings.append(reading := self._solved(weights, solver))
            if accurate(reading) or reading.infeasible:
                return reading
        return max(readings, key=lambda reading: reading.certificate.bound)

    def _solved(self, weights: ArrayLike, solver: str) -> Reading:
        if solver == "builtin":
            encoding, program = self.family.program(weights)
            return Reading(encoding, program, solve_conic(program, Settings(threads=1)).solution)
        encoding, sdp = self.family.file(weights)
        return Reading.of_file(encoding, sdp, solve_in_process(sdp, solver))

    def minimise_at(self, weights: ArrayLike, pins: Mapping[int, float]) -> tuple[Reading, float]:
        """The same with L(probes[k]) = pins[k]: a reading, and the certified bound."""
        results = []
        # The pins may leave the objective constant, which the built-in solver is slow to see.
        for solver in sorted(self.solvers, key=lambda name: name == "builtin"):
            encoding, sdp, solution, shift = self.family.pinned(weights, pins, partial(solve_in_process, name=solver))
            reading = Reading.of_file(encoding, sdp, solution)
            results.append((reading, reading.certificate.bound + shift))
            if reading.shortfall <= ACCURATE * max(1.0, abs(results[-1][1])) < float("inf"):
                break
        return max(results, key=lambda result: np.nan_to_num(result[1], nan=-np.inf))


def accurate(reading: Reading) -> bool:
    return reading.shortfall <= ACCURATE * max(1.0, abs(reading.value)) < float("inf")


def empty(reading: Reading) -> bool:
    """Whether the reading proves that no point meets the constraints."""
    return not accurate(reading) and reading.infeasible
