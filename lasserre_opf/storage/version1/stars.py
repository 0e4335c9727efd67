"""How version 1 split a network's buses."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from lasserre_opf.formulations.minimal import minimal_subsets
from lasserre_opf.formulations.sums import SplitProblem, Splitter, Sum, even_groups
from lasserre_opf.formulations.variants import Variant, rewritten
from lasserre_opf.model.model import Model
from lasserre_opf.model.phasor import Complex, voltage
from lasserre_opf.model.ranges import SAFETY
from lasserre_opf.model.subjects import Subject
from lasserre_opf.polynomials.problem import Problem

SHORT_LINE = 1000.0
"""Admittance in p.u. A bus on a line beyond it had order 2 only in its total current."""
GENERATOR_GROUP = 6


def stored_problem(model: Model, stored: Mapping[str, Any]) -> Problem:
    """`stored` is the manifest's `variant`."""
    split, limit = stored["split"], stored["limit"]
    if split == "star":
        everywhere = dict.fromkeys(range(len(model.network.buses)), limit)
        stars = _Stars(model)
        for bus, size in sorted((everywhere if stored["stars"] is None else dict(stored["stars"])).items()):
            stars.add_star(bus, size)
        problem = stars.result(stars.shortened())
    else:
        problem = minimal_subsets(model, limit) if split == "minimal" else SplitProblem(model.problem)
    flags = {key: stored[key] for key in ("voltages_only", "linear_reference", "ball", "cuts")}
    return rewritten(model, problem, Variant(unit_degrees=split == "minimal", **flags)).problem


class _Stars(Splitter):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._totals: dict[int, Complex] = {}

    def quantity(self, name: str, sum_: Sum, side: int, reach: float) -> int:
        return self.builder.quantity(name, (-reach, reach))

    def add_star(self, bus: int, size: int) -> None:
        flows, towards = self.model.flows, defaultdict(list)
        for number in self.flows[bus]:
            towards[flows[number].other].append(number)
        if any(sum(abs(flows[k].admittances[1]) for k in parallel) > SHORT_LINE for parallel in towards.values()):
            self._total(bus)
        else:
            self._merge(bus, "current", [(tuple(own), ()) for _, own in sorted(towards.items())], size, size - 1)
        self._merge(bus, "generation", [((k,), ()) for k in self.sources[bus]], 3, GENERATOR_GROUP)

    def _merge(self, bus: int, kind: str, ports: list[Any], too_many: int, most: int) -> None:
        while len(ports) >= too_many:
            groups, ports = list(even_groups(ports, most)), []
            for group in groups:
                members, inner = (tuple(k for port in group for k in port[side]) for side in (0, 1))
                alone = len(group) == 1 and kind == "current"
                ports.append(group[0] if alone else ((), (self.add(Sum(bus, kind, members, inner)),)))

    def _total(self, bus: int) -> None:
        """The bus's whole current, tied to the voltages by its power and its square alone."""
        data, currents = self.model.network.buses[bus], [self.member("current", k) for k in self.flows[bus]]
        reach = sum(current.reach for current in currents)
        if data.vmin > 0:
            most = abs(data.demand) + math.sqrt(2) * sum(source.reach for source in self.terms(bus, "generation"))
            reach = min(reach, most / data.vmin + abs(data.shunt) * self.builder.variables[2 * bus].radius)
        total = self._totals[bus] = self.phasor(bus, SAFETY * reach).value
        actual = Complex.sum(current.value for current in currents)
        power = voltage(bus) * (total - actual).conj()
        for part, mismatch in (("P", power.re), ("Q", power.im), ("size", total.abs2() - actual.abs2())):
            self.builder.zero(f"{self.name('I', bus)} {part}", mismatch)

    def shortened(self) -> set[Subject]:
        return set().union(*map(self.balanced, [bus for bus in self._totals if bus not in self._counts]))

    def balanced(self, bus: int) -> set[Subject]:
        if bus not in self._totals:
            return super().balanced(bus)
        total, sources = self._totals[bus], [part.value for part in self.terms(bus, "generation")]
        return self.rebalance(bus, sources, [voltage(bus) * total.conj()], [total])
