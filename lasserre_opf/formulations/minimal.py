"""Minimal sparsity: one subset of variables per bus, split where it would be large (Le Franc et al., section III).

A split bus sums its branch flows, or its generators, in groups, each with a subset of its own.
"""

from __future__ import annotations

from lasserre_opf.formulations.sums import SplitProblem, Splitter, Sum, even_groups
from lasserre_opf.model.model import Model


def minimal_subsets(model: Model, limit: int) -> SplitProblem:
    """No subset has more than `limit` real variables, where one level of splitting achieves that; 0 never splits.

    As in the paper's counts, fixed outputs keep their variables, and each parallel line is a neighbour.
    """
    splitter = Splitter(model)

    def outputs(sources: list[int] | tuple[int, ...]) -> frozenset[int]:
        return frozenset(v for number in sources for v in model.injections[number].variables)

    def split(bus: int, kind: str, members: list[int]) -> int:
        groups = list(map(tuple, even_groups(members, limit // 2 - 2)))
        for group in groups:
            own = splitter.parts[splitter.add(Sum(bus, kind, group))].variables
            parts = [outputs(group)] if kind == "generation" else [splitter.member(kind, k).variables for k in group]
            splitter.subsets[bus].append(own.union(*parts))
        return len(groups)

    for bus in range(len(model.network.buses)):
        flows, sources = sorted(splitter.flows[bus], key=lambda k: model.flows[k].other), list(splitter.sources[bus])
        if limit and 2 * (1 + len(flows) + len(sources)) > limit:
            count = split(bus, "flow", flows)
            if 2 * (1 + count + len(sources)) > limit and len(sources) > 1:
                split(bus, "generation", sources)
        splitter.finish(bus)
        splitter.subsets[bus][0] |= outputs(splitter.sources[bus])
    return splitter.result()
