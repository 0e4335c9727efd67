"""One subset of variables per bus, split where it would be large (Le Franc et al., section III).

A split bus sums its branch flows, or its generators, in groups. Each group's sum is a new complex variable z, with an
equation and a subset of its own, and the bus's balance sums the z instead.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from lasserre_opf.moments.problem import Problem
from lasserre_opf.opf.builder import Builder
from lasserre_opf.opf.cliques import bus_variables
from lasserre_opf.opf.model import Flow, Injection, Model, add_balance, balance_names, by_bus
from lasserre_opf.opf.phasor import Complex
from lasserre_opf.opf.ranges import SAFETY


@dataclass(frozen=True, eq=False)
class Subsets:
    """`problem` is the model's, with the variables z after its own. `of_bus[k]` are the subsets of bus k."""

    problem: Problem
    of_bus: tuple[tuple[frozenset[int], ...], ...]


@dataclass(frozen=True)
class _Part:
    """A power in a bus's balance, the variables that it needs, and a bound on its real and imaginary parts."""

    power: Complex
    variables: frozenset[int]
    reach: float


def minimal_subsets(model: Model, limit: int) -> Subsets:
    """As published: no subset has more than `limit` real variables, where one level of splitting achieves that."""
    splitter = _Splitter(model, published=True)
    for bus in range(len(model.network.buses)):
        flows, sources = splitter.parts(bus)
        if limit and 2 * (1 + len(flows) + len(sources)) > limit:
            flows = splitter.group(bus, flows, limit // 2 - 2, "z") if len(flows) > 1 else flows
            if 2 * (1 + len(flows) + len(sources)) > limit and len(sources) > 1:
                sources = splitter.group(bus, sources, limit // 2 - 1, "s")
        splitter.finish(bus, flows, sources)
    problem = splitter.problem()
    # The paper counts every variable as degree 1.
    return Subsets(
        replace(problem, variables=tuple(replace(v, weight=1) for v in problem.variables)), splitter.result()
    )


def star_subsets(model: Model, most_buses: int) -> Subsets:
    """Each bus with its neighbours, in groups if that makes more than `most_buses`."""
    splitter = _Splitter(model, published=False)
    for bus in range(len(model.network.buses)):
        flows, sources = splitter.parts(bus)
        if 1 + len(flows) > most_buses:
            flows = splitter.group(bus, flows, most_buses - 1, "z")
        while len(sources) > 2:
            sources = splitter.group(bus, sources, 6, "s")
        splitter.finish(bus, flows, sources)
    return Subsets(splitter.problem(), splitter.result())


class _Splitter:
    def __init__(self, model: Model, published: bool) -> None:
        """The `published` counts keep the variables of fixed outputs, and take each parallel line as a neighbour."""
        self.model, self.published = model, published
        self.builder = Builder(model.typical_power, list(model.problem.variables))
        self.flows: list[list[Flow]] = by_bus(model.network, model.flows)
        self.sources: list[list[Injection]] = by_bus(model.network, model.injections)
        self.subsets: list[list[frozenset[int]]] = [[] for _ in model.network.buses]
        self.replaced: set[str] = set()

    def parts(self, bus: int) -> tuple[list[_Part], list[_Part]]:
        """The flow to each neighbour, and each injection."""
        parallel: dict[tuple[int, int], list[Flow]] = {}
        for number, flow in enumerate(self.flows[bus]):
            parallel.setdefault((flow.other, number * self.published), []).append(flow)
        flows = [
            _Part(
                Complex.sum(end.power for end in ends) if ends[1:] else ends[0].power,
                bus_variables([bus, other]),
                sum(end.reach for end in ends),
            )
            for (other, _), ends in sorted(parallel.items())
        ]
        sources = [
            _Part(
                source.power,
                frozenset(source.variables) if self.published else source.power.variables,
                max(self.builder.variables[v].radius for v in source.variables),
            )
            for source in self.sources[bus]
        ]
        return flows, sources

    def group(self, bus: int, parts: Sequence[_Part], most: int, letter: str) -> list[_Part]:
        count = math.ceil(len(parts) / most)
        sums = []
        for number in range(count):
            members = parts[number * len(parts) // count : (number + 1) * len(parts) // count]
            name = f"{letter}{self.model.network.buses[bus].number}_{len(self.subsets[bus]) + 1}"
            reach = SAFETY * sum(member.reach for member in members)
            p, q = (self.builder.quantity(part + name, (-reach, reach)) for part in "PQ")
            mismatch = Complex.sum([-Complex.of(p, q), *(member.power for member in members)])
            self.builder.zero(f"P{name} sum", mismatch.re)
            self.builder.zero(f"Q{name} sum", mismatch.im)
            self.subsets[bus].append(frozenset({p, q}).union(*(member.variables for member in members)))
            sums.append(_Part(Complex.of(p, q), frozenset({p, q}), reach))
        return sums

    def finish(self, bus: int, flows: list[_Part], sources: list[_Part]) -> None:
        if self.subsets[bus]:
            self.replaced.update(balance_names(self.model.network, bus))
            add_balance(self.builder, self.model.network, bus, [s.power for s in sources], [f.power for f in flows])
        self.subsets[bus].insert(0, bus_variables([bus]).union(*(part.variables for part in (*flows, *sources))))

    def problem(self) -> Problem:
        problem = self.model.problem
        if not self.replaced:
            return problem
        kept = (constraint for constraint in problem.constraints if constraint.name not in self.replaced)
        return replace(problem, variables=tuple(self.builder.variables), constraints=(*kept, *self.builder.constraints))

    def result(self) -> tuple[tuple[frozenset[int], ...], ...]:
        return tuple(map(tuple, self.subsets))
