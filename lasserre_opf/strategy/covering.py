"""Which cells of order 1 a network gets, and which branch limits; and how both grow from round to round."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lasserre_opf.formulations.bus_cover import BRANCHES_ALONE, BoundedCells, CellSize, Pair, chordal_cost
from lasserre_opf.formulations.local_order import LocalOrders, Watched
from lasserre_opf.model.limit_kinds import REFERENCE_ANGLE
from lasserre_opf.model.model import Model
from lasserre_opf.model.subjects import subject_of
from lasserre_opf.proof.evidence import Evidence
from lasserre_opf.proof.reading import Reading
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.strategy.defects import BranchMoments, branch_ends, branch_prices
from lasserre_opf.strategy.points import voltage_products

SECONDS_PER_CHORDAL_COST = 5e-8
"""For each unit of `chordal_cost`."""
CHEAP_SECONDS = 1.0
"""Chordal cliques are used from the start if they take no longer than this."""
CHEAP_SHARE = 0.3
"""They are used from a later round on if they take no more than this share of it."""
LONGEST_CHORDAL = 100.0
"""Seconds, beyond which they are not considered."""
FIRST_SIZE = CellSize(whole=4, kept=3)
UNCUT_SIZE = CellSize(whole=9, kept=6)
"""For a bus that was not cut before. Stars give it more neighbours, and they pay only if the cover stays complete."""
WIDENING = 3
"""A cut bus that is widened keeps this many more neighbours in its cell."""
WIDENING_PER_STAR = 500_000
"""As much is spent on wider cells as on stars. A star costs about this much, where a cell of k buses costs k⁶."""
WIDENED_SHARE = 0.9
"""No more cut buses are widened than hold this share of the cost of their ties' defects."""
WATCHING_BUSES = 1000
"""A network with more buses than this leaves out the limits of branches that are far from them."""
NEAR_LIMIT = 0.3
"""A limit is watched once the best point or any relaxation has used this share of it."""


@dataclass(frozen=True, eq=False)
class Covering:
    """The choices for one model. They are guided by the best point in `evidence` when the first is made."""

    model: Model
    evidence: Evidence

    @cached_property
    def _strengths(self) -> dict[Pair, float]:
        """Of each pair of buses that a polynomial joins. A tie is strong if a defect in it would cost much."""
        model, strengths = self.model, defaultdict[Pair, float](float)
        prices = branch_prices(model, self.evidence).tolist()
        for (a, b), price in zip(np.sort(branch_ends(model)).tolist(), prices, strict=True):
            if a != b:
                strengths[a, b] += price
        problem, voltages = model.problem, 2 * len(model.network.buses)
        fixed_angles = (c for c in problem.constraints if subject_of(c).quantity is REFERENCE_ANGLE)
        others = [p for c in (*model.added_constraints, *fixed_angles) for p in c.polynomials]
        for polynomial in others if model.own_objective is None else (*others, model.own_objective):
            for _, (variables, _) in problem.pieces(polynomial):
                for pair in itertools.combinations(sorted({v // 2 for v in variables if v < voltages}), 2):
                    strengths.setdefault(pair, 0.0)
        return strengths

    @cached_property
    def _chordal_seconds(self) -> float:
        most = LONGEST_CHORDAL / SECONDS_PER_CHORDAL_COST
        return SECONDS_PER_CHORDAL_COST * chordal_cost(self._strengths, len(self.model.network.buses), most)

    def first(self, local: LocalOrders) -> LocalOrders:
        """Chordal cliques if they are cheap, and otherwise small cells."""
        local = self._watching(local)
        return local if self._chordal_seconds <= CHEAP_SECONDS else self._with_size(local, FIRST_SIZE)

    def cheapest(self, local: LocalOrders) -> LocalOrders:
        """With no point to tell which limits matter, a large network starts with none."""
        local = self._watching(local)
        if local.watched is None and len(self.model.network.buses) > WATCHING_BUSES:
            none = np.zeros(len(self.model.network.branches), dtype=bool)
            local = replace(local, watched=Watched(none, none))
        return self._with_size(local, BRANCHES_ALONE)

    def _with_size(self, local: LocalOrders, size: CellSize) -> LocalOrders:
        return replace(local, bounded=BoundedCells(self._strengths, [size] * len(self.model.network.buses)))

    def _watching(self, local: LocalOrders) -> LocalOrders:
        best = self.evidence.best
        if best is None or len(self.model.network.buses) <= WATCHING_BUSES or local.watched is not None:
            return local
        return replace(local, watched=_near_limits(BranchMoments.at(self.model, best.x)))

    def following(self, local: LocalOrders, moments: BranchMoments, seconds: float) -> LocalOrders:
        """What the next round starts from, after one that gave these moments and was forecast at these seconds."""
        bounded, cover, local = local.bounded, local.cover, watching_more(local, moments)
        if bounded is None or cover is None or self._chordal_seconds <= CHEAP_SHARE * seconds:
            return replace(local, bounded=None)
        sizes = [
            size if bus in cover.cuts or size.kept > UNCUT_SIZE.kept else UNCUT_SIZE
            for bus, size in enumerate(bounded.sizes)
        ]
        return replace(local, bounded=replace(bounded, sizes=sizes, earlier=cover))


def watching_more(local: LocalOrders, moments: BranchMoments) -> LocalOrders:
    """With the limits that these moments come near to, too."""
    if local.watched is None:
        return local
    near = _near_limits(moments)
    return replace(local, watched=Watched(local.watched.flows | near.flows, local.watched.angles | near.angles))


def _near_limits(moments: BranchMoments) -> Watched:
    return Watched(moments.flow_loadings > NEAR_LIMIT, moments.angle_loadings > NEAR_LIMIT)


@dataclass(frozen=True)
class Widening:
    """The cut `buses` whose ties have defects, best value first, with their wider `sizes` and the running `costs`."""

    buses: list[int]
    sizes: list[CellSize]
    costs: Floats

    @staticmethod
    def of(local: LocalOrders, reading: Reading, moments: BranchMoments) -> Widening:
        """A loop whose angles fail to add up shows as a defect in the ties of the buses that were cut along it."""
        cover = local.cover
        if cover is None or not cover.cuts:
            return Widening([], [], np.zeros(0))
        pairs = np.array([(bus, other) for bus, ties in cover.cuts.items() for other in ties])
        strengths = np.array([strength for ties in cover.cuts.values() for strength in ties.values()])
        defects = np.sqrt(np.maximum(moments.squares[pairs].prod(axis=1), 0.0)) - abs(voltage_products(reading, pairs))
        buses = np.array(list(cover.cuts))
        worth = np.bincount(pairs[:, 0], np.maximum(defects, 0.0) * strengths)[buses]
        kept = np.array([len(cover.groups[bus][0]) for bus in cover.cuts])
        wider = np.minimum(kept + WIDENING, [len(ties) for ties in cover.cuts.values()])
        costs = (wider + 1.0) ** 6 - (kept + 1.0) ** 6 + 1.0
        order = np.argsort(-worth / costs, kind="stable")
        order = order[: 1 + np.searchsorted(np.cumsum(worth[order]), WIDENED_SHARE * worth.sum())]
        sizes = [CellSize(whole=count + math.ceil(WIDENING / 2), kept=count) for count in wider[order].tolist()]
        return Widening(buses[order].tolist(), sizes, np.cumsum(costs[order]))

    def applied(self, local: LocalOrders, stars: int) -> LocalOrders:
        """As much of it as costs what that many stars do."""
        if local.bounded is None:
            return local
        count, sizes = int(np.searchsorted(self.costs, WIDENING_PER_STAR * stars)), list(local.bounded.sizes)
        for bus, size in zip(self.buses[:count], self.sizes, strict=False):
            sizes[bus] = size
        return replace(local, bounded=replace(local.bounded, sizes=sizes))
