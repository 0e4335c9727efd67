"""Grade a point that the user brings: its cost, its worst violation, and how far it can be from the optimum."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lasserre_opf.diagnosis.operating_point import OperatingPoint
from lasserre_opf.grid.points.rows import CasePoint
from lasserre_opf.model.limit_kinds import VOLTAGE, LimitKind, OwnLimit
from lasserre_opf.model.model import Model
from lasserre_opf.model.subjects import Subject, subject_of
from lasserre_opf.polynomials.evaluation import Evaluator
from lasserre_opf.polynomials.problem import Kind
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.strategy.points import voltages, winding, with_reference_at_zero

GIVEN_TOLERANCE = 1e-4
"""p.u. A given point counts as feasible within this, which is Ipopt's default. No bound rests on it.

Local solvers leave more than our own points may: with its defaults, MATPOWER leaves 2e-5 in a balance of case300.
"""
SAME_BREACH = 1e-3
"""A limit that is broken by within this share of the worst violation is named before an equation."""
LEAST_MW, LEAST_VOLTAGE = 0.01, 1e-4
"""Smaller differences between two points are not listed."""
WOUND = "the angle limits, as the angles add up to a whole turn round a loop"


@dataclass(frozen=True)
class Difference:
    """A generator's P, or the voltage at a bus with a generator, in the given point and in ours."""

    quantity: str
    given: float
    ours: float
    unit: str

    def __str__(self) -> str:
        places = 2 if self.unit == "MW" else 4
        return f"{self.quantity}: {self.given:z.{places}f} to {self.ours:z.{places}f} {self.unit}"


@dataclass(frozen=True)
class Given:
    """The user's point. It breaks the constraint named `worst` by `violation` p.u., and no other by more.

    If it is `feasible`, it costs at most the share `gap` of its `cost` more than the optimum. A point that is not has
    no gap, as it may cost anything. `differences` lead from it to our point: powers and then voltages, largest first.
    """

    cost: float
    violation: float
    worst: str | None
    feasible: bool
    gap: float | None
    differences: tuple[Difference, ...]


def variables_at(model: Model, point: CasePoint) -> Floats:
    """The point as the model's variables."""
    network, x = model.network, np.zeros(len(model.problem.variables))
    vm, va = point.voltages[[bus.row for bus in network.buses]].T
    x[: 2 * len(vm)] = (vm * np.exp(1j * np.radians(va))).view(np.float64)
    powers = [point.powers[generator.row] / network.base_mva for generator in network.generators]
    for line in network.dclines:
        drawn, q_from, q_to = point.dc_flows[line.row] / network.base_mva
        powers += [np.array([-drawn, q_from]), np.array([drawn - line.loss0 - line.loss1 * drawn, q_to])]
    for injection, power in zip(model.injections, powers, strict=True):
        x[list(injection.variables)] = power
    return _with_auxiliaries(model, with_reference_at_zero(model, x))


def _with_auxiliaries(model: Model, x: Floats) -> Floats:
    """Each remaining variable takes the least value that its constraints allow.

    That puts a piecewise-linear cost on its highest segment, and makes |V_f|·|V_t| the root of its square.
    """
    given = {*range(2 * len(model.network.buses)), *(v for source in model.injections for v in source.variables)}
    least = dict.fromkeys(set(range(len(x))) - given, -math.inf)
    for constraint in model.problem.constraints if least else ():
        own = constraint.variables & least.keys()
        if len(own) != 1 or len(constraint.polynomials) != 1 or constraint in model.added_constraints:
            continue
        (v,), terms = own, constraint.polynomials[0].terms
        rest = math.fsum(
            float(c) * math.prod(x[k] for k in monomial) for monomial, c in terms.items() if v not in monomial
        )
        if constraint.kind is Kind.ZERO:
            least[v] = max(least[v], math.sqrt(max(-rest / float(terms[v, v]), 0.0)))
        elif (slope := float(terms[(v,)])) > 0:
            least[v] = max(least[v], -rest / slope)
    x[list(least)] = list(least.values())
    return x


def graded(
    model: Model,
    evaluator: Evaluator,
    point: CasePoint,
    lower_bound: float | None,
    ours: OperatingPoint | None,
) -> Given:
    x = variables_at(model, point)
    cost, breaches = evaluator.cost(x), _breaches(model, evaluator, x)
    violation, worst = max(breaches.values(), default=0.0), _worst(breaches)
    feasible = violation <= GIVEN_TOLERANCE
    if feasible and winding(model, x):
        feasible, worst = False, WOUND
    gap = None
    if feasible and lower_bound is not None:
        if cost <= lower_bound:  # by no more than its violations are worth
            gap = 0.0
        elif cost:
            gap = (cost - lower_bound) / abs(cost)
    return Given(cost, violation, worst, feasible, gap, tuple(_differences(model, point, ours)) if ours else ())


def _breaches(model: Model, evaluator: Evaluator, x: Floats) -> dict[Subject, float]:
    """Of the network's equations and limits in p.u., and of the user's constraints as they were written."""
    breaches, sizes = {}, abs(voltages(model, x))
    for constraint, slack in zip(evaluator.constraints, evaluator.slacks(x).tolist(), strict=True):
        subject = subject_of(constraint)
        if slack >= 0 or (subject.element is None and constraint.name not in model.limits):
            continue
        if subject.quantity == VOLTAGE and subject.element:  # whose constraint is on the square
            slack = -abs(sizes[subject.element.place] - VOLTAGE.level(model.network, subject))
        elif isinstance(subject.quantity, OwnLimit):
            slack /= abs(subject.quantity.scale)
        breaches[subject] = float(-slack)
    return breaches


def _worst(breaches: dict[Subject, float]) -> str | None:
    """A fixed power is a constant in its bus's balance, so its breach shows there too. The limit is the better name."""
    if not breaches:
        return None
    least = (1 - SAME_BREACH) * max(breaches.values())
    worst = [subject for subject, breach in breaches.items() if breach >= least]
    return str(max(worst, key=lambda subject: (isinstance(subject.quantity, LimitKind), breaches[subject])))


def _differences(model: Model, point: CasePoint, ours: OperatingPoint) -> Iterator[Difference]:
    network = model.network
    powers = [
        Difference(f"generator {unit.row + 1} P", float(point.powers[unit.row, 0]), ours.pg_mw[unit.row], "MW")
        for unit in network.generators
    ]
    regulated = [network.buses[k] for k in sorted({unit.bus for unit in network.generators})]
    sizes = [
        Difference(f"bus {bus.number} voltage", float(point.voltages[bus.row, 0]), ours.vm[bus.row], "p.u.")
        for bus in regulated
    ]
    for differences, least in ((powers, LEAST_MW), (sizes, LEAST_VOLTAGE)):
        large = [found for found in differences if abs(found.ours - found.given) >= least]
        yield from sorted(large, key=lambda found: -abs(found.ours - found.given))
