"""Star sparsity: a bus with its neighbours and generators, split along a tree of currents where it would be large.

A group of neighbours is summed into a current I, a new phasor with a linear equation. An order-1 matrix on the whole
star ties the products of these currents to the voltages. That loses almost nothing against the unsplit star, where
summing powers loses the size of the bus's total current, which is most of what order 2 has to say.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from lasserre_opf.formulations.cliques import bus_variables
from lasserre_opf.formulations.minimal import Part, SplitProblem, Splitter, even_groups
from lasserre_opf.model.builder import SMALLEST_SCALE
from lasserre_opf.model.model import Flow, Model, add_zero_injection, voltage
from lasserre_opf.model.phasor import Complex
from lasserre_opf.model.ranges import SAFETY
from lasserre_opf.polynomials.problem import Variable

SHORT_LINE = 1000.0
"""Admittance in p.u. Beyond it, the fourth power of a line's current is lost in the rounding of the voltages'."""
GENERATOR_GROUP = 6


@dataclass(frozen=True)
class _Current(Part):
    """`scale` is the size that it has for voltages of size 1 that are unrelated."""

    scale: float


def star_subsets(model: Model, sizes: Mapping[int, int]) -> SplitProblem:
    """The stars of the buses in `sizes`, each in subsets of at most that many independent phasors, and at least 3."""
    stars = _Stars(model)
    for bus, size in sorted(sizes.items()):
        stars.add(bus, size)
    subsets = stars.result()
    problem = subsets.problem
    if stars.phasors:
        problem = replace(problem, phasors=(*problem.phasors, *stars.phasors))
    return SplitProblem(problem, subsets.of_bus, tuple(stars.links))


class _Stars(Splitter):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.phasors: list[tuple[int, int]] = []
        self.links: list[frozenset[int]] = []

    def add(self, bus: int, size: int) -> None:
        ends: dict[int, list[Flow]] = {}
        for flow in self.flows[bus]:
            ends.setdefault(flow.other, []).append(flow)
        currents = [self._towards(bus, parallel) for _, parallel in sorted(ends.items())]
        sources = [self.source(injection, injection.power.variables) for injection in self.sources[bus]]
        first, link = len(self.builder.variables), bus_variables([bus, *ends])
        if any(current.scale > SHORT_LINE for current in currents):
            currents = [self._total(bus, currents, sources)]
            self.links.append(link)
        elif len(currents) >= size:
            while len(currents) >= size:
                currents = [self._sum(bus, members) for members in even_groups(currents, size - 1)]
            self.links.append(link.union(range(first, len(self.builder.variables))))
        while len(sources) > 2:
            sources = self.sum_powers(bus, sources, GENERATOR_GROUP, "s")
        if len(self.builder.variables) > first:
            self.rebalance(bus, sources, [voltage(bus) * current.value.conj() for current in currents])
            if not sources:
                self.replaced.add(f"bus {self.model.network.buses[bus].number} current")
                add_zero_injection(self.builder, self.model.network, bus, [current.value for current in currents])
        self.finish(bus, [*currents, *sources])

    def _towards(self, bus: int, parallel: list[Flow]) -> _Current:
        vmin, radii = self.model.network.buses[bus].vmin, self.builder.variables
        reach = 0.0
        for flow in parallel:
            own, mutual = flow.admittances
            by_voltages = own * radii[2 * bus].radius + mutual * radii[2 * flow.other].radius
            reach += SAFETY * min(by_voltages, flow.reach / vmin if vmin > 0 else math.inf)
        value = Complex.sum(flow.current for flow in parallel)
        return _Current(value, bus_variables([parallel[0].other]), reach, sum(f.admittances[1] for f in parallel))

    def _phasor(self, bus: int, reach: float, scale: float) -> _Current:
        pair = len(self.builder.variables), len(self.builder.variables) + 1
        self.builder.variables += [Variable(self.name(part, bus), reach, scale, 1, True) for part in ("Id", "Iq")]
        self.phasors.append(pair)
        return _Current(Complex.of(*pair), frozenset(pair), reach, scale)

    def _sum(self, bus: int, members: Sequence[_Current]) -> _Current:
        """Its large scale makes elimination solve for the sum, and not for a voltage, which would fill the matrices."""
        if len(members) == 1:
            return members[0]
        total = self._phasor(bus, SAFETY * sum(m.reach for m in members), 2 * sum(m.scale for m in members))
        mismatch = Complex.sum([-total.value, *(member.value for member in members)])
        self.builder.zero(f"{self.name('I', bus)} sum", mismatch.re, mismatch.im)
        self.subsets[bus].append(bus_variables([bus]).union(total.variables, *(m.variables for m in members)))
        return total

    def _total(self, bus: int, currents: Sequence[_Current], sources: Sequence[Part]) -> _Current:
        """The bus's whole current at its own scale, tied to the voltages by its power and its square alone."""
        data, reach = self.model.network.buses[bus], sum(current.reach for current in currents)
        if data.vmin > 0:
            most = abs(data.demand) + math.sqrt(2) * sum(source.reach for source in sources)
            reach = min(reach, most / data.vmin + abs(data.shunt) * self.builder.variables[2 * bus].radius)
        total = self._phasor(bus, SAFETY * reach, max(min(reach, self.model.typical_power), SMALLEST_SCALE))
        actual, name = Complex.sum(current.value for current in currents), self.name("I", bus)
        power = voltage(bus) * (total.value - actual).conj()
        for part, mismatch in (("P", power.re), ("Q", power.im), ("size", total.value.abs2() - actual.abs2())):
            self.builder.zero(f"{name} {part}", mismatch)
        return total
