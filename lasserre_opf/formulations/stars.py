"""Star sparsity: a bus with its neighbours and its generation, split along a tree of currents where it would be large.

Some neighbours are summed into a current, a new phasor, and get a cell of their own. An order-1 cell on the whole star
ties the products of these currents to the voltages. That loses almost nothing against the unsplit star, where summing
powers loses the size of the bus's total current, which is most of what order 2 has to say.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

from lasserre_opf.formulations.sums import SplitProblem, Splitter, Sum
from lasserre_opf.model.model import Model

UNITS_IN_STAR, UNITS_IN_SMALL_NETWORK, SMALL_NETWORK = 2, 5, 16
"""So many sources at one bus stand in its star themselves, or the second number in a network of up to so many buses.
More are summed, and the star has their total, which is cheaper and weaker."""
GENERATOR_GROUP = 12
"""Up to this many summed sources get a cell with their total, which ties their variances to its own."""


def star_subsets(model: Model, ports: Mapping[int, int]) -> SplitProblem:
    """The stars of some buses. No subset has more than `ports[bus]` neighbours and sums of currents, at least 2."""
    splitter, costs = Splitter(model), cost_variables(model)
    most_units = UNITS_IN_SMALL_NETWORK if len(model.network.buses) <= SMALL_NETWORK else UNITS_IN_STAR

    def with_costs(variables: frozenset[int]) -> frozenset[int]:
        return variables.union(*(costs.get(v, ()) for v in variables))

    for bus, most in sorted(ports.items()):
        _sum_currents(splitter, bus, most)
        if len(sources := tuple(splitter.sources[bus])) > most_units:
            total = sorted(splitter.parts[splitter.add(Sum(bus, "generation", sources))].variables)
            for side in (0, 1) if len(sources) <= GENERATOR_GROUP else ():
                outputs = frozenset(model.injections[number].variables[side] for number in sources)
                splitter.subsets[bus].append(outputs | {total[side]})
        splitter.finish(bus)
        splitter.subsets[bus] = list(map(with_costs, splitter.subsets[bus]))
    return splitter.result()


def cost_variables(model: Model) -> dict[int, set[int]]:
    """By the variable of a power, those that stand for its piecewise-linear costs."""
    powers = {v for injection in model.injections for v in injection.variables}
    heights = set(range(2 * len(model.network.buses), len(model.problem.variables))) - powers
    costs = defaultdict[int, set[int]](set)
    for constraint in model.problem.constraints if heights else ():
        if own := constraint.variables & heights:
            for power in constraint.variables & powers:
                costs[power] |= own
    return costs


def _sum_currents(splitter: Splitter, bus: int, most: int) -> None:
    """The weakest lines are summed first, so that the stiffest stay beside the balance."""
    flows, towards = splitter.model.flows, defaultdict(list)
    for number in splitter.flows[bus]:
        towards[flows[number].other].append(number)
    lines = sorted(towards.values(), key=lambda parallel: sum(abs(flows[k].admittances[1]) for k in parallel))
    ports: list[tuple[list[int], list[int]]] = [(parallel, []) for parallel in lines]
    data = splitter.model.network.buses[bus]
    spare = int(not splitter.sources[bus] and data.demand == 0 and data.vmin > 0)  # I = 0 removes a coordinate
    while len(ports) > most + spare:
        count = min(most, len(ports) - most - spare + 1)
        members, inner = (tuple(k for port in ports[:count] for k in port[side]) for side in (0, 1))
        number = splitter.add(Sum(bus, "current", members, inner))
        parts = (*(splitter.member("current", k) for k in members), *(splitter.parts[k] for k in (*inner, number)))
        splitter.subsets[bus].append(frozenset({2 * bus, 2 * bus + 1}).union(*(part.variables for part in parts)))
        ports = [*ports[count:], ([], [number])]
