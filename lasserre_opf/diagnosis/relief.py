"""The least change to an infeasible case's limits that Ipopt can find. It counts only once a point is checked."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lasserre_opf.diagnosis.operating_point import state_at
from lasserre_opf.errors import InputError
from lasserre_opf.model.buses import average_load
from lasserre_opf.model.limit_kinds import POWER_UNITS, Limit, State
from lasserre_opf.model.model import Model, rebuilt
from lasserre_opf.model.subjects import Side
from lasserre_opf.polynomials.local import LocalSolver
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Constraint, Kind, Problem, Variable
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.search.budget import Clock
from lasserre_opf.strategy.points import starts
from lasserre_opf.strategy.rounds import new_evidence

BREACH = 1e-7
"""p.u. A limit that is broken by less needs no relief."""


@dataclass(frozen=True)
class Relief:
    """A limit that gives way from `old` to `new`. `change` says the same to `--set`.

    A limit that the case does not hold, such as a constraint that the user added, has an empty `change`.
    """

    limit: str
    old: float
    new: float
    unit: str
    change: str

    def __str__(self) -> str:
        return f"{self.limit}: {self.old:.6g} to {self.new:.6g} {self.unit}".rstrip()


@dataclass(frozen=True, eq=False)
class Strain:
    """A point that meets the equations and breaks the limits least. `prices` say how much each limit is to blame."""

    x: Floats
    prices: dict[str, float]


def least_strain(model: Model, clock: Clock) -> Strain | None:
    """Minimise the weighted breaches of the limits that may give way."""
    load, size = average_load(model.network), len(model.problem.variables)
    weights = {}
    for name, (_, subject, kind) in model.limits.items():
        if kind.weight is not None and kind.gives_way(subject):
            weights[name] = kind.weight / load if kind.unit in POWER_UNITS else kind.weight
    problem = _elastic(model.problem, weights)
    solver, no_breaches = LocalSolver(problem), np.zeros(len(problem.variables) - size)
    for start in starts(model):
        if clock.out_of_time:
            break
        drops = solver.complete(solver.evaluator.to_drops(np.r_[start, no_breaches], plausible=True))
        if (found := solver.solve(drops, polishing=False, time_limit=clock.remaining)).converged:
            prices = {name: abs(price) / weights.get(name, 1 / load) for name, price in found.prices.items()}
            return Strain(solver.evaluator.from_drops(found.z)[:size], prices)
    return None


def _elastic(problem: Problem, weights: dict[str, float]) -> Problem:
    """Each constraint with a weight may be broken, by a new variable that costs that weight."""
    variables, constraints, costs = list(problem.variables), list[Constraint](), list[Polynomial]()

    def breach(weight: float) -> Polynomial:
        name, amount = f"breach {len(costs)}", Polynomial.variable(len(variables))
        variables.append(Variable(name, math.inf))
        constraints.append(Constraint(name, Kind.NONNEGATIVE, (amount,)))
        costs.append(amount * weight)
        return amount

    for constraint in problem.constraints:
        weight, (first, *others) = weights.get(constraint.name), constraint.polynomials
        if weight is None:
            constraints.append(constraint)
        elif constraint.kind is Kind.NORM:  # (r + s)² - p² - q² ≥ 0, over 2r
            slack = ((first + breach(weight)) ** 2 - others[0] ** 2 - others[1] ** 2) * (0.5 / float(first.terms[()]))
            constraints.append(replace(constraint, kind=Kind.NONNEGATIVE, polynomials=(slack,)))
        else:
            first = first + breach(weight)
            if constraint.kind is Kind.ZERO:
                first = first - breach(weight)
            constraints.append(replace(constraint, polynomials=(first, *others)))
    return replace(problem, variables=tuple(variables), objective=tuple(costs), constraints=tuple(constraints), memo={})


def checked_relief(model: Model, strain: Strain, clock: Clock) -> tuple[Relief, ...]:
    """The strained limits, moved just past the point, if the problem so changed has a checked point."""
    state = state_at(model, strain.x)
    reliefs: dict[Relief, None] = {}  # a branch's two ends have one relief
    moved: dict[str, Constraint] = {}
    for name, limit in model.limits.items():
        for relief in _reliefs(state, limit):
            reliefs[relief] = None
            if not relief.change:
                moved[name] = _moved(state, limit, relief.new - relief.old)
    try:
        case = model.case.with_changes(relief.change for relief in reliefs if relief.change)
        relieved = rebuilt(model, case, model.assumed)
    except InputError:  # a dispatchable load's limits also say what it is
        return ()
    constraints = tuple(moved.get(constraint.name, constraint) for constraint in relieved.problem.constraints)
    relieved = replace(relieved, problem=replace(relieved.problem, constraints=constraints))
    values = dict(zip((variable.name for variable in model.problem.variables), strain.x, strict=True))
    start = np.array([values.get(variable.name, 0.0) for variable in relieved.problem.variables])
    point = new_evidence(relieved, 1.0).offer(start, polishing=True, time_limit=clock.remaining)
    return tuple(reliefs) if point else ()


def _reliefs(state: State, limit: Limit) -> Iterator[Relief]:
    """One for the side of the limit that the point breaks, if it breaks any."""
    constraint, subject, kind = limit
    if kind.weight is None:
        return
    value = kind.value(state, constraint)
    for side in kind.sides(subject):
        bound, outwards = subject.on(side), -1 if side is Side.MIN else 1
        old = kind.level(state.network, bound)
        if outwards * (value - old) > BREACH * kind.per_unit(state.network):
            new = outwards * _rounded_up(outwards * value, abs(value - old)) + 0.0
            (name, unit), cell = kind.relief_label(bound), kind.cell(bound)
            yield Relief(name, old, new, unit, f"{cell}={new!r}" if cell else "")


def _moved(state: State, limit: Limit, rise: float) -> Constraint:
    """The constraint once its level has given way by `rise`, which is negative for a lower limit."""
    constraint = limit.constraint
    first, *others = constraint.polynomials
    shift = limit.kind.gain(state, constraint) * rise
    first = first - shift if constraint.kind is Kind.ZERO else first + abs(shift)
    return replace(constraint, polynomials=(first, *others))


def _rounded_up(value: float, change: float) -> float:
    """To three digits of the change, but no more than five of the value."""
    digits = min(2 - math.floor(math.log10(change)), 4 - math.floor(math.log10(max(abs(value), change))))
    return round(math.ceil(value * 10**digits) / 10**digits, digits) + 0.0
