"""The least change to an infeasible case's limits that Ipopt can find. It counts only once a point is checked."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from lasserre_opf.diagnosis.operating_point import OperatingPoint, operating_point
from lasserre_opf.errors import InputError
from lasserre_opf.model.buses import average_load
from lasserre_opf.model.model import Model, rebuilt
from lasserre_opf.model.subjects import branch_name
from lasserre_opf.polynomials.evaluation import Evaluator
from lasserre_opf.polynomials.local import LocalSolver
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Constraint, Kind, Variable
from lasserre_opf.proof.evidence import Point
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.search.budget import Clock
from lasserre_opf.strategy.points import starts
from lasserre_opf.strategy.rounds import new_evidence

WEIGHTS = {
    r"bus \d+ voltage \w+": 5.0,
    r"branch .* angle m..": 3.0,
    r"generator \d+ [PQ] m..|branch .* end( m..)?": None,
}
"""The limits that may give way, and what that costs per unit of their constraints. A power's unit is an average load.

So 0.01 p.u. of voltage, or 2 degrees, counts as a tenth of an average load.
"""
BREACH = 1e-7
"""p.u."""


@dataclass(frozen=True)
class Relief:
    """A limit that gives way from `old` to `new`. `change` says the same to `--set`."""

    limit: str
    old: float
    new: float
    unit: str
    change: str

    def __str__(self) -> str:
        return f"{self.limit}: {self.old:.6g} to {self.new:.6g} {self.unit}"


@dataclass(frozen=True, eq=False)
class Strain:
    """A point that meets the equations and breaks the limits least. `prices` say how much each limit is to blame."""

    x: Floats
    prices: dict[str, float]


def least_strain(model: Model, clock: Clock) -> Strain | None:
    problem, size = model.problem, len(model.problem.variables)
    load = average_load(model.network)
    constraints, costs, weights = [], list[Polynomial](), {}

    def slack(weight: float) -> Polynomial:
        amount = Polynomial.variable(size + len(costs))
        constraints.append(Constraint(f"slack {len(costs)}", Kind.NONNEGATIVE, (amount,)))
        costs.append(amount * weight)
        return amount

    for constraint in problem.constraints:
        first, *others = constraint.polynomials
        for pattern, weight in WEIGHTS.items():
            if re.fullmatch(pattern, constraint.name) and "range" not in constraint.name:
                weights[constraint.name] = price = weight or 1 / load
                if constraint.kind is Kind.NORM:  # (r + s)² - p² - q² ≥ 0, over 2r
                    radius = first + slack(price)
                    first = (radius**2 - others[0] ** 2 - others[1] ** 2) * (0.5 / float(first.terms[()]))
                    constraint, others = replace(constraint, kind=Kind.NONNEGATIVE), []
                else:
                    first = first + slack(price) - (slack(price) if constraint.kind is Kind.ZERO else 0.0)
        constraints.append(replace(constraint, polynomials=(first, *others)))
    slacks = tuple(Variable(f"slack {k}", math.inf) for k in range(len(costs)))
    solver = LocalSolver(
        replace(
            problem,
            variables=problem.variables + slacks,
            objective=tuple(costs),
            constraints=tuple(constraints),
            memo={},
        )
    )
    for start in starts(model):
        if clock.out_of_time:
            break
        drops = solver.complete(solver.evaluator.to_drops(np.r_[start, np.zeros(len(costs))], plausible=True))
        if (found := solver.solve(drops, polishing=False, time_limit=clock.remaining)).converged:
            prices = {name: abs(price) / weights.get(name, 1 / load) for name, price in found.prices.items()}
            return Strain(solver.evaluator.from_drops(found.z)[:size], prices)
    return None


def checked_relief(model: Model, strain: Strain, clock: Clock) -> tuple[Relief, ...]:
    """The strained limits, moved just past the point, if the case so changed has a checked point."""
    point = operating_point(model, Evaluator(model.problem), Point(strain.x, math.nan, math.nan), optimal=False)
    reliefs = tuple(_breached(model, point))
    try:
        relieved = rebuilt(model, model.case.with_changes(relief.change for relief in reliefs), model.assumed)
    except InputError:  # a dispatchable load's limits also say what it is
        return ()
    values = dict(zip((variable.name for variable in model.problem.variables), strain.x, strict=True))
    start = np.array([values.get(variable.name, 0.0) for variable in relieved.problem.variables])
    return reliefs if new_evidence(relieved, 1.0).offer(start, polishing=True, time_limit=clock.remaining) else ()


def _breached(model: Model, point: OperatingPoint) -> Iterator[Relief]:
    network, base = model.network, model.network.base_mva

    def beyond(name: str, cell: str, limits: tuple[float, float], value: float, unit: str) -> Iterator[Relief]:
        for side, sign, limit in zip(("min", "max"), (-1, 1), limits, strict=True):
            if sign * (value - limit) > BREACH * (base if unit.startswith("M") else 1):
                new = sign * _rounded_up(sign * value, abs(value - limit))
                yield Relief(name.format(side), limit, new, unit, f"{cell.format(side)}={new!r}")

    for bus in network.buses:
        name, cell = f"bus {bus.number} voltage {{}}", f"bus[{bus.number}].v{{}}"
        yield from beyond(name, cell, (bus.vmin, bus.vmax), point.vm[bus.row], "p.u.")
    for unit in network.generators:
        name, cell = f"generator {unit.row + 1}", f"gen[{unit.row + 1}]"
        yield from beyond(
            f"{name} P {{}}", f"{cell}.p{{}}", (unit.pmin * base, unit.pmax * base), point.pg_mw[unit.row], "MW"
        )
        yield from beyond(
            f"{name} Q {{}}", f"{cell}.q{{}}", (unit.qmin * base, unit.qmax * base), point.qg_mvar[unit.row], "MVAr"
        )
    for line in network.branches:
        name, cell = branch_name(network, line.row, line.source, line.target), f"branch[{line.row + 1}]"
        if model.options.flow_limit != "none" and (loading := point.branches[line.row].loading) is not None:
            rating, measure = line.rate * base, "MW" if model.options.flow_limit == "active" else "MVA"
            yield from beyond(name, f"{cell}.rateA", (0.0, rating), loading * rating, measure)
        if model.options.angle_limits:
            angle = point.va_deg[network.buses[line.source].row] - point.va_deg[network.buses[line.target].row]
            yield from beyond(f"{name} angle {{}}", f"{cell}.ang{{}}", (line.angmin, line.angmax), angle, "degrees")


def _rounded_up(value: float, change: float) -> float:
    """To three digits of the change, but no more than five of the value."""
    digits = min(2 - math.floor(math.log10(change)), 4 - math.floor(math.log10(max(abs(value), change))))
    return round(math.ceil(value * 10**digits) / 10**digits, digits) + 0.0
