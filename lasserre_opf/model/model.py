"""The AC optimal power flow problem as polynomials in rectangular voltages and generator powers, in per unit.

Each kind of polynomial is derived once, with symbols for the data, and filled in for every bus or branch. Coefficients
 are exact, given the network's numbers.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import sympy

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import BranchColumn
from lasserre_opf.grid.interpret import interpret
from lasserre_opf.grid.load import CaseSource, load_case
from lasserre_opf.grid.network import Network
from lasserre_opf.grid.validate import listed
from lasserre_opf.model.angles import UNLIMITED, Window, angle_window
from lasserre_opf.model.builder import Builder
from lasserre_opf.model.costs import objective_terms
from lasserre_opf.model.limits import angle_sides, fix_angle, limit_angle, limit_flow, limit_voltage_difference
from lasserre_opf.model.options import ModelOptions
from lasserre_opf.model.phasor import Complex, voltage, voltage_variables
from lasserre_opf.model.ranges import SAFETY, Assumed, Interval, Ranges, Source, derive_ranges
from lasserre_opf.model.scaling import growth_ranges
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Constraint, Coupling, Kind, Problem, Role, Variable
from lasserre_opf.polynomials.symbolic import to_constraint, to_polynomial
from lasserre_opf.polynomials.template import instantiate


@dataclass(frozen=True)
class Injection:
    """The power that a generator or one end of a DC line feeds into a bus. A fixed part is a constant in `power`.

    Its P and Q always lie in `ranges`.
    """

    bus: int
    variables: tuple[int, int]
    power: Complex
    ranges: tuple[Interval, Interval]


@dataclass(frozen=True)
class Flow:
    """What enters a branch at `bus`, towards `other`. |power| ≤ `reach` always.

    `admittances` are the current's coefficients of the two voltages.
    """

    bus: int
    other: int
    current: Complex
    power: Complex
    reach: float
    admittances: tuple[complex, complex]


_AtBus = TypeVar("_AtBus", Injection, Flow)


class _NoSuchElement(InputError, KeyError):
    __str__ = InputError.__str__


class _Symbols(dict[int, sympy.Symbol]):
    """A wrong key says which are right."""

    def __init__(self, symbols: dict[int, sympy.Symbol], rule: str) -> None:
        super().__init__(symbols)
        self._rule = rule

    def __missing__(self, key: object) -> sympy.Symbol:
        raise _NoSuchElement(f"there is no {key!r}: {self._rule}, and those in service are {listed(list(self))}")


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """An OPF problem. `vd` and `vq` map bus numbers, and `pg` and `qg` generator rows from 1, to SymPy symbols in p.u.

    The symbols measure angles from each island's reference bus, whose `vq` is 0 whatever its angle in the case.
    Only these four, `case`, `with_constraints` and `with_objective` are public.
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

    @property
    def unit(self) -> str:
        return "" if self.own_objective is not None else self.options.unit

    def with_constraints(self, *relations: sympy.Basic) -> Model:
        """A model that also has these constraints: `a >= b`, `a <= b` or `sympy.Eq(a, b)`."""
        first = len(self.added_constraints) + 1
        added = [to_constraint(r, self.symbols, f"added constraint {k}") for k, r in enumerate(relations, first)]
        return self.extended(added, None)

    def with_objective(self, objective: sympy.Expr) -> Model:
        """A model that minimises this polynomial instead."""
        return self.extended((), to_polynomial(objective, self.symbols, "the objective"))

    def extended(self, constraints: Iterable[Constraint], objective: Polynomial | None) -> Model:
        added = tuple(constraints)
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


def average_load(network: Network) -> float:
    """In p.u., over the buses that have one; 1 if none has."""
    return float(np.mean([abs(bus.demand) for bus in network.buses if bus.demand] or [1.0]))


def references(network: Network) -> dict[int, int]:
    """The first reference bus of each island."""
    return {bus.island: k for k, bus in reversed(list(enumerate(network.buses))) if bus.reference}


def build_model(case: Case, options: ModelOptions, assumed: Assumed = Assumed()) -> Model:  # noqa: B008 (frozen)
    return model_of(case, interpret(case), options, assumed)


def model_of(
    case: Case, network: Network, options: ModelOptions, assumed: Assumed, scaled: tuple[int, ...] = ()
) -> Model:
    """If some buses' loads are `scaled`, the objective is minus their common factor."""
    if options.plan is not None and len(options.plan) > len(case.gen):
        raise InputError(f"the plan has {len(options.plan)} powers, but the case has {len(case.gen)} generators")
    sources = _sources(network)

    def ranges_with(further: list[Source]) -> Ranges:
        return derive_ranges(network, sources + further, options.flow_limit == "apparent", assumed)

    ranges, growth = growth_ranges(network, scaled, ranges_with, assumed.power) if scaled else (ranges_with([]), None)
    windows, open_sides = _angle_windows(case, network, options, assumed)
    builder = Builder(typical_power=sum(abs(bus.demand) for bus in network.buses) or 1.0)
    _add_voltages(builder, network, ranges)
    injections = _add_injections(builder, network, sources, ranges)
    flows = _flows(network, ranges)
    _add_branch_limits(builder, network, options, flows, windows)
    if growth:
        factor, loads = _add_growth(builder, network, growth, scaled, ranges)
        injections += loads
    _add_balances(builder, network, injections, flows)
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


def _sources(network: Network) -> list[Source]:
    sources = [Source(g.bus, ((g.pmin, g.pmax), (g.qmin, g.qmax))) for g in network.generators]
    for line in network.dclines:
        reach = SAFETY * (abs(line.loss0) + (1 + abs(line.loss1)) * max(abs(line.pmin), abs(line.pmax)))
        sources.append(Source(line.source, ((-line.pmax, -line.pmin), line.q_source)))
        sources.append(Source(line.target, ((-reach, reach), line.q_target)))
    return sources


def _add_growth(
    builder: Builder, network: Network, variable: Variable, scaled: tuple[int, ...], ranges: Ranges
) -> tuple[Polynomial, tuple[Injection, ...]]:
    """The load factor, and what its growth beyond 1 takes at each scaled bus."""
    index = len(builder.variables)
    growth = Polynomial.variable(index)
    builder.variables.append(variable)
    builder.nonnegative("load factor min", growth + 1.0)
    builder.nonnegative("load factor range", growth + 1.0, variable.radius - growth, role=Role.IMPLIED)
    return growth + 1.0, tuple(
        Injection(k, (index, index), Complex(growth, Polynomial.constant(0.0)) * -network.buses[k].demand, intervals)
        for k, intervals in zip(scaled, ranges.powers[-len(scaled) :], strict=True)
    )


def _voltage_margins(vd: Polynomial, vq: Polynomial, vmin: Polynomial, vmax: Polynomial) -> Sequence[Polynomial]:
    return vd**2 + vq**2 - vmin**2, vmax**2 - vd**2 - vq**2


def _add_voltages(builder: Builder, network: Network, ranges: Ranges) -> None:
    first = references(network)
    limits = [(bus.vmin, bus.vmax if bus.vmax < math.inf else 0.0) for bus in network.buses]
    margins = instantiate(_voltage_margins, [voltage_variables(k) for k in range(len(limits))], limits)
    for k, (bus, radius) in enumerate(zip(network.buses, ranges.voltages, strict=True)):
        assumed = bus.number in ranges.unbounded
        builder.variables += [Variable(f"{part}{bus.number}", radius, assumed=assumed) for part in ("Vd", "Vq")]
        above, below = margins[k]
        sides = (above if bus.vmin > 0 else None, below if bus.vmax < math.inf else None)
        builder.sides(f"bus {bus.number} voltage", *sides, fixed=bus.vmin == bus.vmax, cut=True)
        if bus.reference and first[bus.island] != k:
            product = voltage(k) * voltage(first[bus.island]).conj()
            fix_angle(builder, f"bus {bus.number} angle", product, bus.va - network.buses[first[bus.island]].va)


def _add_injections(builder: Builder, network: Network, sources: list[Source], ranges: Ranges) -> tuple[Injection, ...]:
    names = [(f"g{g.row + 1}", f"generator {g.row + 1}") for g in network.generators]
    for line in network.dclines:
        names += [(f"{end[0]}{line.row + 1}", f"DC line {line.row + 1} {end}") for end in ("from", "to")]
    injections = []
    for (suffix, name), source, intervals in zip(names, sources, ranges.powers, strict=False):
        indices, parts = [], []
        for letter, (low, high), interval in zip("PQ", source.limits, intervals, strict=True):
            indices.append(
                builder.quantity(letter + suffix, interval, assumed=network.buses[source.bus].number in ranges.loose)
            )
            builder.between(f"{name} {letter}", low, Polynomial.variable(indices[-1]), high)
            parts.append(Polynomial.constant(low) if low == high else Polynomial.variable(indices[-1]))
        injections.append(Injection(source.bus, (indices[0], indices[1]), Complex(*parts), intervals))
    for generator, injection in zip(network.generators, injections, strict=False):
        p, q = injection.power.re, injection.power.im
        for number, (a, b, c) in enumerate(generator.capability, 1):
            builder.nonnegative(f"generator {generator.row + 1} capability {number}", c - p * a - q * b)
        if generator.q_per_p is not None and (mismatch := q - p * generator.q_per_p).variables:
            builder.zero(f"generator {generator.row + 1} power factor", mismatch)
    ends = injections[len(network.generators) :]
    for line, start, end in zip(network.dclines, ends[::2], ends[1::2], strict=True):
        drawn = -start.power.re
        builder.zero(f"DC line {line.row + 1} losses", drawn - drawn * line.loss1 - line.loss0 - end.power.re)
    return tuple(injections)


def _flow(*symbols: Polynomial) -> Sequence[Polynomial]:
    """I = y_own·V + y_mutual·V_other and S = V·conj(I), at one end of a branch."""
    near, far, own, mutual = Complex.pairs(symbols)
    current = own * near + mutual * far
    power = near * current.conj()
    return current.re, current.im, power.re, power.im


def _flows(network: Network, ranges: Ranges) -> tuple[Flow, ...]:
    """The from end and then the to end of each branch."""
    ends = [
        end
        for b in network.branches
        for end in ((b.source, b.target, b.yff, b.yft), (b.target, b.source, b.ytt, b.ytf))
    ]
    admittances = [(own.real, own.imag, mutual.real, mutual.imag) for _, _, own, mutual in ends]
    parts = instantiate(_flow, [voltage_variables(*end[:2]) for end in ends], admittances)
    reaches = (reach for pair in ranges.exchanges for reach in pair)
    return tuple(
        Flow(end[0], end[1], Complex(*own[:2]), Complex(*own[2:]), reach, end[2:])
        for end, own, reach in zip(ends, parts, reaches, strict=True)
    )


def _couplings(network: Network, options: ModelOptions, flows: tuple[Flow, ...]) -> tuple[Coupling, ...]:
    """|I| is at most the rating, or the rating over the least voltage if that limits |S|."""
    couplings = []
    for number, flow in enumerate(flows):
        least = {"apparent": network.buses[flow.bus].vmin, "current": 1.0}.get(options.flow_limit, 0.0)
        limit = SAFETY * network.branches[number // 2].rate / least if least else math.inf
        couplings.append(Coupling(2 * flow.bus, 2 * flow.other, *flow.admittances, limit))
    return tuple(couplings)


def _angle_windows(
    case: Case, network: Network, options: ModelOptions, assumed: Assumed
) -> tuple[tuple[Window, ...], tuple[str, ...]]:
    """The window of each branch, and what they assume."""
    if not options.angle_limits:
        return (UNLIMITED,) * len(network.branches), ()
    shifts = case.branch[:, BranchColumn.SHIFT].tolist()
    found = [angle_window(branch, shifts[branch.row], assumed.angles) for branch in network.branches]
    rows = [branch.row + 1 for branch, (_, narrower) in zip(network.branches, found, strict=True) if narrower]
    middle = "zero" if assumed.angles == "zero" else "its phase shift"
    text = f"on the side with no limit, the angle across branch {listed(rows)} stays within 180 degrees of {middle}"
    return tuple(window for window, _ in found), (text,) * bool(rows)


def _add_branch_limits(
    builder: Builder, network: Network, options: ModelOptions, flows: tuple[Flow, ...], windows: tuple[Window, ...]
) -> None:
    ends = [(branch.source, branch.target) for branch in network.branches]
    for k, (branch, sides) in enumerate(zip(network.branches, angle_sides(ends, windows), strict=True)):
        name = branch_name(network, branch.row, *ends[k])
        for end, flow in zip(("from", "to"), flows[2 * k : 2 * k + 2], strict=True):
            limit_flow(builder, f"{name} {end} end", options.flow_limit, branch.rate, flow.current, flow.power)
        if options.voltage_difference is not None:
            limit_voltage_difference(builder, name, options.voltage_difference, *ends[k])
        limit_angle(builder, name, branch.row, ends[k], windows[k], sides)


def branch_name(network: Network, row: int, source: int, target: int) -> str:
    return f"branch {row + 1} ({network.buses[source].number}-{network.buses[target].number})"


def balance_names(network: Network, bus: int) -> tuple[str, str]:
    return f"bus {network.buses[bus].number} P balance", f"bus {network.buses[bus].number} Q balance"


def add_balance(builder: Builder, network: Network, bus: int, inflows: list[Complex], outflows: list[Complex]) -> None:
    """Demand + shunt + flows into the branches - generation = 0."""
    data = network.buses[bus]
    shunt = [Complex(voltage(bus).abs2(), Polynomial.constant(0.0)) * data.shunt.conjugate()] if data.shunt else []
    mismatch = Complex.sum([Complex.constant(data.demand), *shunt, *outflows, *(-power for power in inflows)])
    for name, part in zip(balance_names(network, bus), (mismatch.re, mismatch.im), strict=True):
        if any(any(piece.coefficients) for piece in part.pieces):
            builder.zero(name, part)


def add_zero_injection(builder: Builder, network: Network, bus: int, currents: list[Complex]) -> None:
    """At a bus with no source and no demand, V·conj(I) = 0 and V ≠ 0 give I = 0."""
    data = network.buses[bus]
    if currents and data.demand == 0 and data.vmin > 0:
        current = Complex.sum([voltage(bus) * data.shunt, *currents] if data.shunt else currents)
        builder.zero(f"bus {data.number} current", current.re, current.im, role=Role.IMPLIED)


def by_bus(network: Network, items: Iterable[_AtBus]) -> list[list[_AtBus]]:
    groups: list[list[_AtBus]] = [[] for _ in network.buses]
    for item in items:
        groups[item.bus].append(item)
    return groups


def _add_balances(
    builder: Builder, network: Network, injections: tuple[Injection, ...], flows: tuple[Flow, ...]
) -> None:
    for k, (sources, ends) in enumerate(zip(by_bus(network, injections), by_bus(network, flows), strict=True)):
        add_balance(builder, network, k, [source.power for source in sources], [end.power for end in ends])
        if not sources:
            add_zero_injection(builder, network, k, [end.current for end in ends])


def opf_model(
    case: CaseSource,
    *,
    changes: Iterable[str] = (),
    objective: str = "cost",
    plan: Iterable[float] | None = None,
    flow_limit: str | None = None,
    voltage_difference: float | None = None,
    angle_limits: bool = True,
) -> Model:
    """The polynomial model of a case: a path, a bundled or PGLib name, a PYPOWER dictionary or a pandapower net.

    `changes` are as `--set` takes them. `objective` is "cost", "losses" or "plan"; `flow_limit` says whether rateA
    limits "apparent" power, "active" power, "current" or "none"; `voltage_difference` limits |V_f - V_t| in p.u.
    By default rateA limits the current in a case from pandapower, and apparent power in any other.
    """
    powers, loaded = None if plan is None else tuple(plan), load_case(case)
    limited = loaded.flow_limit if flow_limit is None else flow_limit
    options = ModelOptions(objective, powers, limited, voltage_difference, angle_limits)
    return build_model(loaded.with_changes(changes), options)


def as_model(problem: Model | CaseSource) -> Model:
    return problem if isinstance(problem, Model) else opf_model(problem)


def rebuilt(model: Model, case: Case, assumed: Assumed) -> Model:
    """The model of another case, or under other assumptions, with the same options and the user's own polynomials."""
    other = model_of(case, interpret(case), model.options, assumed, model.scaled)
    own = model.added_constraints or model.own_objective is not None
    return other.extended(model.added_constraints, model.own_objective) if own else other
