"""Close the gaps of many variants of one network, with the relaxation that sufficed for those before.

The ordinary search spends two relaxations or more on a case, and makes the last one generous so that it is the last.
Over many variants it pays to find a small one that usually suffices, and to build it once. These are heuristics: each
variant has its own point, its own solve and its own certificate.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from lasserre_opf.errors import TooLargeError
from lasserre_opf.formulations.fixed_order import PlannedRelaxation, usable_symmetries, variant_of
from lasserre_opf.formulations.local_order import LocalOrders
from lasserre_opf.formulations.sums import Splitter
from lasserre_opf.formulations.variants import rewritten
from lasserre_opf.model.model import Model
from lasserre_opf.model.options import Formulation
from lasserre_opf.moments.built import BuiltRelaxation
from lasserre_opf.moments.relaxation import Relaxation
from lasserre_opf.moments.reuse import reused
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.status import Status
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.search.search import Search
from lasserre_opf.strategy.points import bus_mismatches, starts
from lasserre_opf.strategy.rounds import require_room, try_starts

FEWEST_STARS = 2
"""A relaxation that leaves a gap gains this many stars of order 2, or as many as it has."""
MOST_ROUNDS = 3
"""For one variant, before it is left to the ordinary search."""
TOLERATED_MISSES = 0.25
"""The kept relaxation gives way to a stronger one once it has left a gap in this share of its uses."""
PATIENCE = 5
"""No more is tried once the variants left to the ordinary search outnumber those closed here by this many."""


@dataclass
class _Kept:
    """A relaxation with stars of order 2 at the buses `stars`, and how often it was used and left a gap."""

    stars: tuple[int, ...]
    planned: PlannedRelaxation
    relaxation: Relaxation
    uses: int = 0
    misses: int = 0

    def built_for(self, model: Model, point: Floats) -> BuiltRelaxation | None:
        """None unless the model differs only in its loads."""
        split = rewritten(model, Splitter(model, self.planned.split.sums).result(), self.planned.variant)
        relaxation = reused(self.relaxation, split.problem)
        return None if relaxation is None else BuiltRelaxation(relaxation, split.extended(point))


class SimilarCases:
    """Remembers one relaxation, so its memory does not grow."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._kept: _Kept | None = None
        self._layout: object = None
        self._closed = self._left = 0

    def close(self, model: Model, search: Search) -> bool:
        """Whether the search's evidence now proves an optimum. If not, the ordinary search is needed."""
        uses_stars = not self._formulation.textbook and self._formulation.sparsity in ("auto", "star")
        if not uses_stars or self._left - self._closed >= PATIENCE:
            return False
        try_starts(starts(model), search.evidence, search.clock.remaining, every=False)
        if search.evidence.best is None:
            return False
        with suppress(TooLargeError):  # the ordinary search finds what fits, or says that nothing does
            self._rounds(model, search, search.evidence.best.x)
        if search.evidence.status is Status.OPTIMAL:
            self._closed += 1
            return True
        self._left += 1
        return False

    def _rounds(self, model: Model, search: Search, point: Floats) -> None:
        kept, layout = self._kept, _layout(model)
        built = kept.built_for(model, point) if kept and layout == self._layout else None
        if kept is None or built is None:
            # Other limits or branches need a new expansion, but the same buses are likely to need stars.
            stars = tuple(bus for bus in kept.stars if bus < len(model.network.buses)) if kept else ()
            uses, misses = (kept.uses, kept.misses) if kept else (0, 0)
            kept, built = self._planned(model, search, stars, point)
            kept.uses, kept.misses = uses, misses
            self._kept, self._layout = kept, layout
        kept.uses += 1
        reading = search.solve(built, kept.planned.label, rough=True)
        if search.evidence.exhausted:
            return
        kept.misses += 1
        stronger = kept
        for _ in range(MOST_ROUNDS - 1):
            if reading is None or search.clock.out_of_time or len(stronger.stars) == len(model.network.buses):
                return
            stronger, built = self._planned(model, search, _more_stars(model, stronger.stars, reading), point)
            reading = search.solve(built, stronger.planned.label, rough=True)
            if search.evidence.exhausted:
                if kept.misses > TOLERATED_MISSES * kept.uses:
                    self._kept = stronger
                return

    def _planned(
        self, model: Model, search: Search, stars: tuple[int, ...], point: Floats
    ) -> tuple[_Kept, BuiltRelaxation]:
        symmetry = usable_symmetries(model, self._formulation)[0]
        planned = LocalOrders(model, variant_of(self._formulation), symmetry).with_stars(stars, 2).plan()
        require_room(planned, search.settings.solver)
        built = planned.build(point)
        return _Kept(stars, planned, built.relaxation), built


def _layout(model: Model) -> object:
    """What a plan's sums refer to by number."""
    return [(flow.bus, flow.other) for flow in model.flows], [source.bus for source in model.injections]


def _more_stars(model: Model, stars: tuple[int, ...], reading: Reading) -> tuple[int, ...]:
    worst_first = np.argsort(-bus_mismatches(model, reading), kind="stable").tolist()
    without_star = [bus for bus in worst_first if bus not in stars]
    return (*stars, *without_star[: max(FEWEST_STARS, len(stars))])
