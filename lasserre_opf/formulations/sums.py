"""Sums of the terms in a bus's balance, as new variables, so that no cell need hold all its neighbours.

Each sum has an equation that defines it, and the bus's balance is written in the sums instead of their members.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from lasserre_opf.formulations.cliques import bus_variables
from lasserre_opf.model.builder import Builder
from lasserre_opf.model.equations import add_balance, add_zero_injection
from lasserre_opf.model.model import Model
from lasserre_opf.model.phasor import Complex, voltage
from lasserre_opf.model.ranges import SAFETY
from lasserre_opf.model.subjects import Subject, balances, zero_current
from lasserre_opf.polynomials.polynomial import Polynomial, Rational, exact
from lasserre_opf.polynomials.problem import Problem, Role, Variable
from lasserre_opf.sdp.problem import Floats

_Item = TypeVar("_Item")
KINDS = ("current", "flow", "generation")


@dataclass(frozen=True)
class Sum:
    """At `bus`, of the "current" or the "flow" into some branches, or of some "generation". Manifests store it.

    `members` index the model's flows or injections, and `inner` are earlier sums of currents that it takes in.
    """

    bus: int
    kind: str
    members: tuple[int, ...]
    inner: tuple[int, ...] = ()


@dataclass(frozen=True)
class Part:
    """A power or a current in a bus's balance, the variables that it needs, and a bound on its size."""

    value: Complex
    variables: frozenset[int]
    reach: float


@dataclass(frozen=True, eq=False)
class SplitProblem:
    """`problem` is the model's, with the `sums` after its own variables, and `definitions` are their values.

    `of_bus[k]` are the sets of variables that between them hold bus k's balance.
    """

    problem: Problem
    sums: tuple[Sum, ...] = ()
    definitions: tuple[Polynomial, ...] = ()
    of_bus: tuple[tuple[frozenset[int], ...], ...] = ()

    def extended(self, x: Floats) -> Floats:
        """A point of the model, with the values of the sums."""
        values = x.tolist()
        for definition in self.definitions:
            terms = (term for piece in definition.pieces for term in piece.terms.items())
            values.append(math.fsum(float(c) * math.prod(values[v] for v in monomial) for monomial, c in terms))
        return np.array(values)


def even_groups(items: Sequence[_Item], most: int) -> Iterator[Sequence[_Item]]:
    """The fewest groups of at most `most` items, as equal as can be."""
    count = math.ceil(len(items) / most)
    return (items[k * len(items) // count : (k + 1) * len(items) // count] for k in range(count))


class Splitter:
    """Takes sums one by one. `flows` and `sources` are each bus's members that are in no sum yet."""

    def __init__(self, model: Model, sums: Iterable[Sum] = ()) -> None:
        self.model, self.builder = model, Builder(model.typical_power, list(model.problem.variables))
        self.flows, self.sources = defaultdict[int, list[int]](list), defaultdict[int, list[int]](list)
        for number, flow in enumerate(model.flows):
            self.flows[flow.bus].append(number)
        for number, source in enumerate(model.injections):
            self.sources[source.bus].append(number)
        self.sums: list[Sum] = []
        self.parts: list[Part] = []
        self.subsets: list[list[frozenset[int]]] = [[] for _ in model.network.buses]
        self.phasors: list[tuple[int, int]] = []
        self._outer: defaultdict[int, list[int]] = defaultdict(list)
        self._definitions: list[Polynomial] = []
        self._counts: Counter[int] = Counter()
        for sum_ in sums:
            self.add(sum_)

    def name(self, letter: str, bus: int) -> str:
        return f"{letter}{self.model.network.buses[bus].number}_{self._counts[bus] + 1}"

    def member(self, kind: str, number: int) -> Part:
        variables = self.builder.variables
        if kind == "generation":
            source = self.model.injections[number]
            return Part(source.power, source.power.variables, max(variables[v].radius for v in source.variables))
        flow = self.model.flows[number]
        if kind == "flow":
            return Part(flow.power, bus_variables([flow.bus, flow.other]), flow.reach)
        (own, mutual), vmin = flow.admittances, self.model.network.buses[flow.bus].vmin
        by_voltages = abs(own) * variables[2 * flow.bus].radius + abs(mutual) * variables[2 * flow.other].radius
        reach = SAFETY * min(by_voltages, flow.reach / vmin if vmin > 0 else math.inf)
        return Part(flow.current, bus_variables([flow.bus, flow.other]), reach)

    def add(self, sum_: Sum) -> int:
        """Returns its number. Raises ValueError if a member is not free, so no term is ever counted twice."""
        bus, kind = sum_.bus, KINDS[KINDS.index(sum_.kind)]
        for number in sum_.members:
            (self.sources if kind == "generation" else self.flows)[bus].remove(number)
        for number in sum_.inner:
            self._outer[bus].remove(number)
            if self.sums[number].kind != kind:
                raise ValueError("a sum mixes currents and powers")
        members = [*(self.member(kind, number) for number in sum_.members), *(self.parts[k] for k in sum_.inner)]
        total, reach = Complex.sum(member.value for member in members), SAFETY * sum(m.reach for m in members)
        if kind == "current":
            part = self.phasor(bus, reach)
            mismatch = Complex.sum([-part.value, total])
            self.builder.zero(f"{self.name('I', bus)} sum", mismatch.re, mismatch.im)
        else:
            part = self._power(sum_, total, reach)
        self._definitions += [total.re, total.im]
        self._counts[bus] += 1
        self._outer[bus].append(len(self.sums))
        self.sums.append(sum_)
        self.parts.append(part)
        return len(self.sums) - 1

    def phasor(self, bus: int, reach: float) -> Part:
        pair = len(self.builder.variables), len(self.builder.variables) + 1
        scale = min(reach, self.model.typical_power)
        self.builder.variables += [Variable(self.name(part, bus), reach, scale, 1, True) for part in ("Id", "Iq")]
        self.phasors.append(pair)
        return Part(Complex.of(*pair), frozenset(pair), reach)

    def _power(self, sum_: Sum, total: Complex, reach: float) -> Part:
        name, indices = self.name("z" if sum_.kind == "flow" else "s", sum_.bus), []
        for side, (letter, value) in enumerate(zip("PQ", (total.re, total.im), strict=True)):
            indices.append(self.quantity(letter + name, sum_, side, reach))
            self.builder.zero(f"{letter}{name} sum", Polynomial.sum([-Polynomial.variable(indices[-1]), value]))
        return Part(Complex.of(*indices), frozenset(indices), reach)

    def quantity(self, name: str, sum_: Sum, side: int, reach: float) -> int:
        """A sum of flows has only a radius. One of generation also has the sums of its members' ranges as limits."""
        if sum_.kind == "flow" or sum_.inner:
            return self.builder.quantity(name, (-reach, reach))
        ranges = [self.model.injections[number].ranges[side] for number in sum_.members]
        low, high = (sum(map(exact, ends)) for ends in zip(*ranges, strict=True))
        outwards = (math.nextafter(float(end), toward) for end, toward in ((low, -math.inf), (high, math.inf)))
        index = self.builder.variable(name, (next(outwards), next(outwards)))
        self._limit(name, Polynomial.variable(index), low, high)
        return index

    def _limit(self, name: str, value: Polynomial, low: Rational, high: Rational) -> None:
        if low < high:
            sides = (value - low, -value + high)
            for suffix, factors in (("min", sides[:1]), ("max", sides[1:]), ("range", sides)):
                self.builder.nonnegative(f"{name} {suffix}", *factors, role=Role.IMPLIED)

    def terms(self, bus: int, kind: str) -> list[Part]:
        """The terms of one kind in a bus's balance. Branches in no sum count as flows."""
        free = {"flow": self.flows[bus], "generation": self.sources[bus]}.get(kind, [])
        sums = (self.parts[number] for number in self._outer[bus] if self.sums[number].kind == kind)
        return [*(self.member(kind, number) for number in free), *sums]

    def finish(self, bus: int) -> None:
        """Record the subset that holds the bus's balance."""
        parts = (part for kind in KINDS for part in self.terms(bus, kind))
        self.subsets[bus].insert(0, bus_variables([bus]).union(*(part.variables for part in parts)))

    def rebalance(
        self, bus: int, sources: list[Complex], flows: list[Complex], currents: list[Complex] | None
    ) -> set[Subject]:
        """Write the balance anew, and I = 0 if that holds and all `currents` are given. Returns what they replace."""
        network = self.model.network
        add_balance(self.builder, network, bus, sources, flows)
        if currents is None or sources:
            return set(balances(network, bus))
        add_zero_injection(self.builder, network, bus, currents)
        return {*balances(network, bus), zero_current(network, bus)}

    def balanced(self, bus: int) -> set[Subject]:
        sums, flows, sources = ([part.value for part in self.terms(bus, kind)] for kind in KINDS)
        currents = [*(self.model.flows[number].current for number in self.flows[bus]), *sums]
        flows += [voltage(bus) * current.conj() for current in sums]
        return self.rebalance(bus, sources, flows, currents if sums and len(currents) == len(flows) else None)

    def result(self, replaced: Iterable[Subject] = ()) -> SplitProblem:
        problem, gone = self.model.problem, set(replaced).union(*map(self.balanced, list(self._counts)))
        if gone:
            constraints = (*(c for c in problem.constraints if c.subject not in gone), *self.builder.constraints)
            phasors = (*problem.phasors, *self.phasors)
            problem = replace(
                problem, variables=tuple(self.builder.variables), constraints=constraints, phasors=phasors
            )
        return SplitProblem(problem, tuple(self.sums), tuple(self._definitions), tuple(map(tuple, self.subsets)))
