"""Minimal sparsity: one subset of variables per bus, split where it would be large (Le Franc et al., section III).

A split bus sums its branch flows, or its generators, in groups. Each group's sum is a new complex variable, with an
equation and a subset of its own, and the bus's balance sums these instead.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from lasserre_opf.formulations.cliques import bus_variables
from lasserre_opf.model.builder import Builder
from lasserre_opf.model.model import Injection, Model, add_balance, balance_names, by_bus
from lasserre_opf.model.phasor import Complex
from lasserre_opf.model.ranges import SAFETY
from lasserre_opf.polynomials.problem import Problem

_Item = TypeVar("_Item")


@dataclass(frozen=True, eq=False)
class SplitProblem:
    """`problem` is the model's, with the sums after its own variables. `of_bus[k]` are the subsets of bus k.

    `links` are sets of variables that need a moment matrix of order 1, to tie a split bus's subsets together.
    """

    problem: Problem
    of_bus: tuple[tuple[frozenset[int], ...], ...]
    links: tuple[frozenset[int], ...] = ()


@dataclass(frozen=True)
class Part:
    """A power or a current in a bus's balance, the variables that it needs, and a bound on its size."""

    value: Complex
    variables: frozenset[int]
    reach: float


def even_groups(items: Sequence[_Item], most: int) -> Iterator[Sequence[_Item]]:
    """The fewest groups of at most `most` items, as equal as can be."""
    count = math.ceil(len(items) / most)
    return (items[k * len(items) // count : (k + 1) * len(items) // count] for k in range(count))


class Splitter:
    """Collects the subsets of each bus, and the variables and equations that splitting adds."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.builder = Builder(model.typical_power, list(model.problem.variables))
        self.flows = by_bus(model.network, model.flows)
        self.sources = by_bus(model.network, model.injections)
        self.subsets: list[list[frozenset[int]]] = [[] for _ in model.network.buses]
        self.replaced: set[str] = set()

    def name(self, letter: str, bus: int) -> str:
        return f"{letter}{self.model.network.buses[bus].number}_{len(self.subsets[bus]) + 1}"

    def source(self, source: Injection, variables: frozenset[int]) -> Part:
        return Part(source.power, variables, max(self.builder.variables[v].radius for v in source.variables))

    def sum_powers(self, bus: int, parts: Sequence[Part], most: int, letter: str) -> list[Part]:
        sums = []
        for members in even_groups(parts, most):
            name, reach = self.name(letter, bus), SAFETY * sum(member.reach for member in members)
            p, q = (self.builder.quantity(part + name, (-reach, reach)) for part in "PQ")
            mismatch = Complex.sum([-Complex.of(p, q), *(member.value for member in members)])
            self.builder.zero(f"P{name} sum", mismatch.re)
            self.builder.zero(f"Q{name} sum", mismatch.im)
            self.subsets[bus].append(frozenset({p, q}).union(*(member.variables for member in members)))
            sums.append(Part(Complex.of(p, q), frozenset({p, q}), reach))
        return sums

    def rebalance(self, bus: int, sources: Sequence[Part], outflows: list[Complex]) -> None:
        self.replaced.update(balance_names(self.model.network, bus))
        add_balance(self.builder, self.model.network, bus, [source.value for source in sources], outflows)

    def finish(self, bus: int, parts: Sequence[Part]) -> None:
        self.subsets[bus].insert(0, bus_variables([bus]).union(*(part.variables for part in parts)))

    def result(self) -> SplitProblem:
        problem = self.model.problem
        if self.builder.constraints:
            kept = (constraint for constraint in problem.constraints if constraint.name not in self.replaced)
            constraints = (*kept, *self.builder.constraints)
            problem = replace(problem, variables=tuple(self.builder.variables), constraints=constraints)
        return SplitProblem(problem, tuple(map(tuple, self.subsets)))


def minimal_subsets(model: Model, limit: int) -> SplitProblem:
    """No subset has more than `limit` real variables, where one level of splitting achieves that; 0 never splits.

    As in the paper's counts, fixed outputs keep their variables, and each parallel line is a neighbour.
    """
    splitter = Splitter(model)
    for bus, (ends, injections) in enumerate(zip(splitter.flows, splitter.sources, strict=True)):
        ends.sort(key=lambda end: end.other)
        flows = [Part(end.power, bus_variables([bus, end.other]), end.reach) for end in ends]
        sources = [splitter.source(injection, frozenset(injection.variables)) for injection in injections]
        if limit and 2 * (1 + len(flows) + len(sources)) > limit:
            flows = splitter.sum_powers(bus, flows, limit // 2 - 2, "z")
            if 2 * (1 + len(flows) + len(sources)) > limit and len(sources) > 1:
                sources = splitter.sum_powers(bus, sources, limit // 2 - 2, "s")
            splitter.rebalance(bus, sources, [flow.value for flow in flows])
        splitter.finish(bus, [*flows, *sources])
    subsets = splitter.result()
    variables = tuple(replace(v, weight=1) for v in subsets.problem.variables)  # the paper counts each as degree 1
    return replace(subsets, problem=replace(subsets.problem, variables=variables))
