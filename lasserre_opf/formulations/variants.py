"""Equivalent ways to write a model, each suited to one kind of relaxation."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from lasserre_opf.errors import InputError
from lasserre_opf.formulations.cliques import bus_variables
from lasserre_opf.formulations.cuts import branch_cuts
from lasserre_opf.formulations.sums import SplitProblem
from lasserre_opf.model.builder import Builder
from lasserre_opf.model.buses import references
from lasserre_opf.model.limit_kinds import VOLTAGE
from lasserre_opf.model.model import Model
from lasserre_opf.model.phasor import voltage
from lasserre_opf.model.subjects import Side, Subject, balances, bus_element
from lasserre_opf.polynomials.polynomial import Polynomial, exact
from lasserre_opf.polynomials.problem import Problem


@dataclass(frozen=True)
class Variant:
    """How a model is rewritten, after its buses have been split. Manifests store these fields.

    `unit_degrees` counts every variable as of degree 1, as Le Franc et al. do. `voltages_only` replaces one generator's
    power at each bus by the bus's power flow polynomials, as the papers do. `cuts` adds what follows from each branch's
    limits.
    """

    unit_degrees: bool = False
    voltages_only: bool = False
    linear_reference: bool = False
    ball: bool = False
    cuts: bool = False


def rewritten(model: Model, split: SplitProblem, variant: Variant) -> SplitProblem:
    """The model's variables keep their indices in every variant."""
    problem = split.problem
    if variant.unit_degrees:
        problem = replace(problem, variables=tuple(replace(v, weight=1) for v in problem.variables), memo={})
    if variant.cuts:
        problem = replace(problem, constraints=(*problem.constraints, *branch_cuts(model)))
    if variant.voltages_only:
        problem = _without_generators(model, problem)
        left = used_variables(model, problem)
        split = replace(split, of_bus=tuple(tuple(subset & left for subset in of_bus) for of_bus in split.of_bus))
    if variant.linear_reference or variant.ball:
        problem = _as_in_josz(model, problem, variant)
    return replace(split, problem=problem)


def used_variables(model: Model, problem: Problem) -> frozenset[int]:
    return bus_variables(range(len(model.network.buses))).union(*(c.variables for c in problem.constraints))


def _without_generators(model: Model, problem: Problem) -> Problem:
    equations = {constraint.subject: constraint.polynomials[0] for constraint in problem.constraints}
    values: dict[int, Polynomial] = {}
    solved: set[Subject] = set()
    for injection in model.injections:
        parts = (injection.power.re, injection.power.im)
        for balance, index, part in zip(
            balances(model.network, injection.bus), injection.variables, parts, strict=True
        ):
            if not part.variables:
                values[index] = part
            elif balance not in solved:
                solved.add(balance)
                values[index] = equations[balance] + Polynomial.variable(index)
    return problem.substitute(values)


def _as_in_josz(model: Model, problem: Problem, variant: Variant) -> Problem:
    """Equation 22 of Josz et al. in place of their 21, and their ball constraint."""
    buses, builder, replaced = model.network.buses, Builder(model.typical_power), set()
    if variant.linear_reference:
        for k in references(model.network).values():
            subject = Subject(bus_element(model.network, k), VOLTAGE)
            replaced |= {subject.on(side) for side in Side}
            builder.between(subject, max(buses[k].vmin, 0.0), voltage(k).re, buses[k].vmax)
    if variant.ball:
        if unlimited := [bus.number for bus in buses if math.isinf(bus.vmax)]:
            raise InputError(f"the ball constraint needs a Vmax at every bus, and bus {unlimited[0]} has none")
        total = Polynomial.sum(voltage(k).abs2() for k in range(len(buses)))
        builder.nonnegative("ball", -total + sum(exact(bus.vmax) ** 2 for bus in buses))
    kept = (constraint for constraint in problem.constraints if constraint.subject not in replaced)
    return replace(problem, constraints=(*kept, *builder.constraints))
