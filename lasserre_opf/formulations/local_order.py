"""A relaxation of order 1 with higher orders in places, and the ways to strengthen it where it is inexact."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from lasserre_opf.formulations.cliques import bus_variables
from lasserre_opf.formulations.cuts import VOLTAGE_CUT, branch_cuts
from lasserre_opf.formulations.fixed_order import STAR_PORTS, PlannedRelaxation, describe, lowest_order, star_groups
from lasserre_opf.formulations.stars import star_subsets
from lasserre_opf.formulations.variants import Variant, rewritten
from lasserre_opf.model.buses import by_bus
from lasserre_opf.model.model import Model
from lasserre_opf.model.subjects import subject_of
from lasserre_opf.moments.plan import make_plan
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.sdp.problem import Floats

CLIQUE_BUSES = 6
LARGEST_CLIQUE = 7
"""Buses. A bus with more neighbours than fit stays split."""
COVERAGE = 0.8
"""The worst buses are the fewest that hold this share of the mismatch."""


@dataclass(frozen=True, eq=False)
class LocalOrders:
    """`orders` are those of the stars, by bus. Each of `cliques` is a set of buses with one cell of order 2."""

    model: Model
    variant: Variant
    symmetry: Symmetry
    orders: Mapping[int, int] = field(default_factory=dict)
    cliques: tuple[frozenset[int], ...] = ()
    tightened: bool = False

    @property
    def label(self) -> str:
        parts = []
        for order in sorted(set(self.orders.values())):
            count = sum(own == order for own in self.orders.values())
            parts.append(f"order {order} at {count} {'bus' if count == 1 else 'buses'}")
        parts += [f"{len(self.cliques)} larger {'cliques' if self.cliques[1:] else 'clique'}"] * bool(self.cliques)
        parts = parts or [f"order {lowest_order(self.model)} with cuts"]
        return ", ".join([*parts, *["tightened limits"] * self.tightened, describe(self.symmetry)])

    def plan(self, slack: frozenset[str] = frozenset(), loaded: frozenset[str] = frozenset()) -> PlannedRelaxation:
        """The limits named in `slack` hold for the mean alone, and those in `loaded` are localized in matrix form."""
        model, near = self.model, _neighbours(self.model)
        ports = {bus: STAR_PORTS if order == 2 else 2 for bus, order in self.orders.items()}
        inner = {clique: [bus for bus in clique if near[bus] <= clique] for clique in self.cliques}
        ports |= {bus: LARGEST_CLIQUE for buses in inner.values() for bus in buses if self.orders.get(bus, 2) == 2}
        variant = replace(self.variant, cuts=True)
        split = rewritten(model, star_subsets(model, ports), variant)
        cliques = [(bus_variables(c).union(*(split.of_bus[bus][0] for bus in inner[c])), 2) for c in self.cliques]
        base = max(lowest_order(model), 2 if ports else 1)
        groups = star_groups(model, split, dict.fromkeys(ports, 2) | dict(self.orders), base, cliques)
        lazy = slack.union(cut.name for cut in branch_cuts(model) if subject_of(cut).quantity == VOLTAGE_CUT)
        plain, tight = (
            frozenset(k for k, constraint in enumerate(split.problem.constraints) if constraint.name in names)
            for names in (lazy, loaded)
        )
        plan = make_plan(split.problem, groups, self.symmetry, plain=plain, loaded=tight)
        return PlannedRelaxation(model, self.label, variant, split, plan)

    def with_stars(self, buses: Iterable[int], order: int) -> LocalOrders:
        return replace(self, orders={**self.orders, **dict.fromkeys(buses, order)})

    def with_cliques(self, buses: Iterable[int], mismatches: Floats, count: int) -> LocalOrders:
        """Up to `count` more, each of a bus, its neighbours, and then the worst buses next to those."""
        near, cliques = _neighbours(self.model), list(self.cliques)
        for bus in buses:
            if len(cliques) >= len(self.cliques) + count:
                break
            clique = {bus, *near[bus]}
            if len(clique) > LARGEST_CLIQUE or any(clique <= other for other in cliques):
                continue
            while len(clique) < CLIQUE_BUSES and (rim := set().union(*(near[k] for k in clique)) - clique):
                clique.add(max(sorted(rim), key=lambda k: mismatches[k]))
            cliques.append(frozenset(clique))
        return replace(self, cliques=tuple(cliques))


def worst_buses(mismatches: Floats, among: Iterable[int], least: int = 1) -> list[int]:
    """Worst first."""
    ranked = sorted(among, key=lambda bus: -mismatches[bus])
    totals = np.cumsum(mismatches[ranked])
    return ranked[: max(least, 1 + int(np.searchsorted(totals, COVERAGE * totals[-1])))] if ranked else []


def _neighbours(model: Model) -> list[set[int]]:
    return [{flow.other for flow in flows} for flows in by_bus(model.network, model.flows)]
