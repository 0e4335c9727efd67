"""The public `Model`, and how one is put together from the equations."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import sympy

from lasserre_opf._memory import rare_collections
from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.interpret import interpret
from lasserre_opf.grid.network import Network
from lasserre_opf.grid.validate import listed
from lasserre_opf.model import equations
from lasserre_opf.model.angles import Window, angle_windows
from lasserre_opf.model.branch_limits import add_branch_limits
from lasserre_opf.model.builder import Builder
from lasserre_opf.model.buses import references
from lasserre_opf.model.costs import objective_terms
from lasserre_opf.model.equations import Flow, Injection
from lasserre_opf.model.limit_kinds import Limit, limit_kind
from lasserre_opf.model.load_growth import add_growth, growth_ranges
from lasserre_opf.model.options import ModelOptions
from lasserre_opf.model.own_limits import as_limit, own_constraint
from lasserre_opf.model.ranges import SAFETY, Assumed, Ranges, Source, derive_ranges, sources_of
from lasserre_opf.model.subjects import subject_of
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Constraint, Coupling, Kind, Problem
from lasserre_opf.polynomials.symbolic import to_polynomial


class _NoSuchElement(InputError, KeyError):
    __str__ = InputError.__str__


class _Symbols(dict[int, sympy.Symbol]):
    """A wrong key says which are right."""

    def __init__(self, symbols: dict[int, sympy.Symbol], rule: str) -> None:
        super().__init__(symbols)
        self._rule = rule

    def __missing__(self, key: object) -> sympy.Symbol:
        raise _NoSuchElement(f"there is no {key!r}: {self._rule}, and those in service are {listed(list(self))}")


class BranchPowers(NamedTuple):
    """The active and reactive power that enter a branch at its from end and at its to end, in p.u."""

    pf: sympy.Expr
    qf: sympy.Expr
    pt: sympy.Expr
    qt: sympy.Expr


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """An OPF problem. `vd` and `vq` map bus numbers, and `pg` and `qg` generator rows from 1, to SymPy symbols in p.u.

    The symbols measure angles from each island's reference bus, whose `vq` is 0 whatever its angle in the case.
    Only these four, `case`, `objective`, `flow`, `with_constraints` and `with_objective` are public.
    """

    case: Case
    network: Network
    options: ModelOptions
    problem: Problem
    injections: tuple[Injection, ...]
    flows: tuple[Flow, ...]
    typical_power: float
    windows: tuple[Window, ...]
    assumed: Assumed
    added_constraints: tuple[Constraint, ...] = ()
    own_objective: Polynomial | None = None
    scaled: tuple[int, ...] = ()

    def __repr__(self) -> str:
        sizes = f"{len(self.network.buses)} buses, {len(self.network.generators)} generators"
        return f"<Model of {self.case.name}: {sizes}, {len(self.added_constraints)} added constraints>"

    def __reduce__(self) -> tuple[Any, ...]:
        """A model is pickled as what it was built from, which is small. SymPy's rings cannot be pickled."""
        added = [replace(c, polynomials=tuple(map(_bare, c.polynomials))) for c in self.added_constraints]
        objective = None if self.own_objective is None else _bare(self.own_objective)
        return _built, (self.case, self.options, self.assumed, self.scaled, added, objective)

    @cached_property
    def symbols(self) -> tuple[sympy.Symbol, ...]:
        return tuple(sympy.Symbol(variable.name, real=True) for variable in self.problem.variables)

    @property
    def vd(self) -> dict[int, sympy.Symbol]:
        return self._bus_symbols(0)

    @property
    def vq(self) -> dict[int, sympy.Symbol]:
        return self._bus_symbols(1)

    @property
    def pg(self) -> dict[int, sympy.Symbol]:
        return self._generator_symbols(0)

    @property
    def qg(self) -> dict[int, sympy.Symbol]:
        return self._generator_symbols(1)

    def _bus_symbols(self, part: int) -> dict[int, sympy.Symbol]:
        symbols = {bus.number: self.symbols[2 * k + part] for k, bus in enumerate(self.network.buses)}
        return _Symbols(symbols, "buses go by their numbers in the case")

    def _generator_symbols(self, part: int) -> dict[int, sympy.Symbol]:
        pairs = zip(self.network.generators, self.injections, strict=False)
        symbols = {generator.row + 1: self.symbols[injection.variables[part]] for generator, injection in pairs}
        return _Symbols(symbols, "generators go by their rows in the case, from 1")

    @cached_property
    def objective(self) -> sympy.Expr:
        """What is minimised, in the case's own unit such as $/h. A piecewise-linear cost has a symbol of its own."""
        return Polynomial.sum(self.problem.objective).as_expr(self.symbols)

    def flow(self, row: int) -> BranchPowers:
        """Of the branch in this row of the case, counted from 1."""
        places = {branch.row + 1: k for k, branch in enumerate(self.network.branches)}
        if row not in places:
            rule = "branches go by their rows in the case, from 1"
            raise _NoSuchElement(f"there is no {row!r}: {rule}, and those in service are {listed(list(places))}")
        ends = self.flows[2 * places[row] : 2 * places[row] + 2]
        return BranchPowers(*(part.as_expr(self.symbols) for end in ends for part in (end.power.re, end.power.im)))

    @property
    def unit(self) -> str:
        return "" if self.own_objective is not None else self.options.unit

    @cached_property
    def limits(self) -> dict[str, Limit]:
        """By name, in the order of the constraints."""
        kinds = ((constraint, limit_kind(constraint)) for constraint in self.problem.constraints)
        return {c.name: Limit(c, subject_of(c), kind) for c, kind in kinds if kind is not None}

    def with_constraints(self, *relations: sympy.Basic) -> Model:
        """A model that also has these constraints: `a >= b`, `a <= b` or `sympy.Eq(a, b)`."""
        first = len(self.added_constraints) + 1
        added = [
            own_constraint(relation, self.symbols, f"added constraint {k}", len(self.network.buses))
            for k, relation in enumerate(relations, first)
        ]
        return self.extended(added, None)

    def with_objective(self, objective: sympy.Expr) -> Model:
        """A model that minimises this polynomial instead."""
        return self.extended((), to_polynomial(objective, self.symbols, "the objective"))

    def extended(self, constraints: Iterable[Constraint], objective: Polynomial | None) -> Model:
        added = tuple(map(as_limit, constraints))
        problem = replace(
            self.problem,
            constraints=self.problem.constraints + added,
            objective=self.problem.objective if objective is None else (objective,),
        )
        if not problem.sign_symmetric:  # V and -V now differ, and a reference angle is 0, not 180°
            names = {constraint.name for constraint in problem.constraints}
            sides = [
                Constraint(f"{problem.variables[v].name} side", Kind.NONNEGATIVE, (Polynomial.variable(v),))
                for v in (anchor - 1 for anchor in problem.anchors)
            ]
            problem = replace(problem, constraints=(*problem.constraints, *(c for c in sides if c.name not in names)))
        own = self.own_objective if objective is None else objective
        return replace(self, problem=problem, added_constraints=self.added_constraints + added, own_objective=own)


def build_model(case: Case, options: ModelOptions, assumed: Assumed = Assumed()) -> Model:  # noqa: B008 (frozen)
    return model_of(case, interpret(case), options, assumed)


@rare_collections()
def model_of(
    case: Case, network: Network, options: ModelOptions, assumed: Assumed, scaled: tuple[int, ...] = ()
) -> Model:
    """If some buses' loads are `scaled`, the objective is minus their common factor."""
    if options.plan is not None and len(options.plan) > len(case.gen):
        raise InputError(f"the plan has {len(options.plan)} powers, but the case has {len(case.gen)} generators")
    sources = sources_of(network)

    def ranges_with(further: list[Source]) -> Ranges:
        return derive_ranges(network, sources + further, options.flow_limit == "apparent", assumed)

    ranges, growth = growth_ranges(network, scaled, ranges_with, assumed.power) if scaled else (ranges_with([]), None)
    windows, open_sides = angle_windows(case, network, options.angle_limits, assumed.angles)
    builder = Builder(typical_power=sum(abs(bus.demand) for bus in network.buses) or 1.0)
    equations.add_voltages(builder, network, ranges)
    injections = equations.add_injections(builder, network, sources, ranges)
    equations.add_capabilities(builder, network, injections)
    equations.add_dc_losses(builder, network, injections)
    flows = equations.branch_flows(network, ranges)
    add_branch_limits(builder, network, options, [(flow.current, flow.power) for flow in flows], windows)
    if growth:
        factor, loads = add_growth(builder, network, growth, scaled, ranges)
        injections += loads
    equations.add_balances(builder, network, injections, flows)
    powers = [injection.power for injection in injections]
    objective = (-factor,) if growth else tuple(objective_terms(builder, network, options, powers, ranges))
    problem = Problem(
        tuple(builder.variables),
        objective,
        tuple(builder.constraints),
        phasors=tuple((2 * k, 2 * k + 1) for k in range(len(network.buses))),
        anchors=tuple(sorted(2 * k + 1 for k in references(network).values())),
        assumptions=ranges.assumptions + open_sides,
        couplings=_couplings(network, options, flows),
    )
    return Model(
        case, network, options, problem, injections, flows, builder.typical_power, windows, assumed, scaled=scaled
    )


def _couplings(network: Network, options: ModelOptions, flows: tuple[Flow, ...]) -> tuple[Coupling, ...]:
    """|I| is at most the rating, or the rating over the least voltage if that limits |S|."""
    couplings = []
    for number, flow in enumerate(flows):
        least = {"apparent": network.buses[flow.bus].vmin, "current": 1.0}.get(options.flow_limit, 0.0)
        limit = SAFETY * network.branches[number // 2].rate / least if least else math.inf
        couplings.append(Coupling(2 * flow.bus, 2 * flow.other, *flow.admittances, limit))
    return tuple(couplings)


def rebuilt(model: Model, case: Case, assumed: Assumed) -> Model:
    """The model of another case, or under other assumptions, with the same options and the user's own polynomials."""
    return _built(case, model.options, assumed, model.scaled, model.added_constraints, model.own_objective)


def _built(
    case: Case,
    options: ModelOptions,
    assumed: Assumed,
    scaled: tuple[int, ...],
    added: Sequence[Constraint],
    objective: Polynomial | None,
) -> Model:
    model = model_of(case, interpret(case), options, assumed, scaled)
    return model.extended(added, objective) if added or objective is not None else model


def _bare(polynomial: Polynomial) -> Polynomial:
    """A copy without what has been worked out from it."""
    return Polynomial.from_terms(polynomial.terms)
