"""A relaxation of order 1 with higher orders in places, and the ways to strengthen it where it is inexact."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Set
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lasserre_opf.formulations.bus_cover import BoundedCells, BusCover
from lasserre_opf.formulations.cliques import bus_variables
from lasserre_opf.formulations.cuts import CURRENT_CUT, VOLTAGE_CUT
from lasserre_opf.formulations.fixed_order import (
    STAR_PORTS,
    PlannedRelaxation,
    describe,
    lowest_order,
    star_groups,
    with_chordal_blocks,
)
from lasserre_opf.formulations.stars import star_subsets
from lasserre_opf.formulations.sums import SplitProblem
from lasserre_opf.formulations.variants import Variant, rewritten
from lasserre_opf.model.buses import by_bus
from lasserre_opf.model.limit_kinds import ANGLE_DIFFERENCE, FLOWS
from lasserre_opf.model.model import Model
from lasserre_opf.model.subjects import ElementType, Subject, element_type, subject_of
from lasserre_opf.moments.plan import Group, make_plan
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.sdp.problem import Floats

CLIQUE_BUSES = 6
LARGEST_CLIQUE = 7
"""Buses. A bus with more neighbours than fit stays split."""
COVERAGE = 0.8
"""The worst buses are the fewest that hold this share of the mismatch."""


class Watched(NamedTuple):
    """By branch, whether a relaxation has its flow limits and its angle limits, with the cuts that follow from them.

    On a large network most are far from binding, and would only cost time. Leaving one out keeps the bound valid.
    """

    flows: NDArray[np.bool_]
    angles: NDArray[np.bool_]

    def leave_out(self, subject: Subject) -> bool:
        if subject.element is None or subject.element.type is not ElementType.BRANCH:
            return False
        if subject.quantity in (ANGLE_DIFFERENCE, VOLTAGE_CUT):
            return not self.angles[subject.element.place]
        return subject.quantity in (CURRENT_CUT, *FLOWS.values()) and not self.flows[subject.element.place]


@dataclass(frozen=True, eq=False)
class LocalOrders:
    """`orders` are those of the stars, by bus. Each of `cliques` is a set of buses with one cell of order 2.

    The cells of order 1 are `bounded`, or else chordal cliques. Without `watched`, it has every branch's limits.
    """

    model: Model
    variant: Variant
    symmetry: Symmetry
    orders: Mapping[int, int] = field(default_factory=dict)
    cliques: tuple[frozenset[int], ...] = ()
    bounded: BoundedCells | None = None
    watched: Watched | None = None

    @property
    def label(self) -> str:
        parts = []
        for order in sorted(set(self.orders.values())):
            count = sum(own == order for own in self.orders.values())
            parts.append(f"order {order} at {count} {'bus' if count == 1 else 'buses'}")
        if self.cliques:
            parts.append(f"{len(self.cliques)} larger {'clique' if len(self.cliques) == 1 else 'cliques'}")
        if not parts:
            parts.append(f"order {lowest_order(self.model)} with cuts")
        if self.cover is not None and self.cover.cuts:
            parts.append(f"cells of up to {max(map(len, self.cover.cells))} buses")
        return ", ".join([*parts, describe(self.symmetry)])

    @cached_property
    def _stars(self) -> tuple[SplitProblem, list[Group], list[frozenset[int]]]:
        """The problem with its stars split, the groups above order 1, and the sets of buses that they join."""
        model, near = self.model, _neighbours(self.model) if self.cliques else []
        ports = {bus: STAR_PORTS if order == 2 else 2 for bus, order in self.orders.items()}
        inner = {clique: [bus for bus in clique if near[bus] <= clique] for clique in self.cliques}
        ports |= {bus: LARGEST_CLIQUE for buses in inner.values() for bus in buses if self.orders.get(bus, 2) == 2}
        split = rewritten(model, star_subsets(model, ports), replace(self.variant, cuts=True))
        cliques = [(bus_variables(c).union(*(split.of_bus[bus][0] for bus in inner[c])), 2) for c in self.cliques]
        base = max(lowest_order(model), 2 if ports else 1)
        return split, *star_groups(model, split, dict.fromkeys(ports, 2) | dict(self.orders), base, cliques)

    @cached_property
    def cover(self) -> BusCover | None:
        """None for chordal cliques."""
        return self.bounded.cover(self._stars[2]) if self.bounded else None

    def plan(self, slack: Set[Hashable] = frozenset(), loaded: Set[Hashable] = frozenset()) -> PlannedRelaxation:
        """The limits with a subject in `slack` hold for the mean alone, and those in `loaded` also in matrix form."""
        split, groups, held = self._stars
        if self.cover is None:
            groups = with_chordal_blocks(self.model, groups, held)
        else:
            groups = groups + [(bus_variables(cell), 1) for cell in self.cover.cells]
        watched, left_out, plain, tight = self._watched_with_stars(), set(), set(), set()
        for index, constraint in enumerate(split.problem.constraints):
            if element_type(constraint) is not ElementType.BRANCH:
                continue
            subject = subject_of(constraint)
            if watched and watched.leave_out(subject):
                left_out.add(index)
            elif subject.quantity == VOLTAGE_CUT or subject in slack:
                plain.add(index)
            elif subject in loaded:
                tight.add(index)
        plan = make_plan(
            split.problem,
            groups,
            self.symmetry,
            plain=frozenset(plain),
            loaded=frozenset(tight),
            left_out=frozenset(left_out),
        )
        return PlannedRelaxation(self.model, self.label, replace(self.variant, cuts=True), split, plan)

    def _watched_with_stars(self) -> Watched | None:
        """A star is there to make the most of its branches' limits."""
        if self.watched is None:
            return None
        centres = set(self.orders).union(*self.cliques)
        at_star = np.array(
            [b.source in centres or b.target in centres for b in self.model.network.branches], dtype=bool
        )
        return Watched(self.watched.flows | at_star, self.watched.angles | at_star)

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
