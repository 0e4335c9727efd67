"""Raise the order only where it is needed, round by round."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from lasserre_opf.errors import TooLargeError
from lasserre_opf.moments.problem import Kind
from lasserre_opf.moments.reading import Reading
from lasserre_opf.moments.size import Size
from lasserre_opf.opf.climb import Climb, require_room
from lasserre_opf.opf.focus import Focus, worst_buses
from lasserre_opf.opf.ladder import Recipe, lowest_order, usable_symmetries, variant_for
from lasserre_opf.opf.narrowing import narrowed
from lasserre_opf.opf.options import Formulation
from lasserre_opf.opf.points import bus_mismatches
from lasserre_opf.sdp.problem import Floats

HIGHEST_ORDER = 3
FEWEST_STARS, FIRST_STARS = 3, 16
"""A round adds at least the first number of stars, and at most the second or as many as there are already."""
MOST_CLIQUES = 4
"""A round adds at most this many larger cliques, or stars of order 3."""
UNTREATED = 0.1
"""More stars are the next step while buses without one hold this share of the mismatch."""
WORTHWHILE = 0.05
"""A costly step that closes less than this share of the gap is undone, and not tried again."""
SLACK = 0.1
"""A branch limit with this much room at the best point, in p.u., is imposed lazily."""


def adapt(climb: Climb, formulation: Formulation) -> None:
    if not formulation.textbook and formulation.sparsity in ("auto", "star"):
        _Rounds(climb, formulation).run()
        return
    lowest = lowest_order(climb.model)  # these formulations have one order for the whole network
    for order in range(lowest, max(lowest, HIGHEST_ORDER) + 1):
        if not (climb.settled or climb.search.out_of_time):
            climb.at_order(formulation, order)


@dataclass
class _Rounds:
    """`spent` are the steps that did not pay, and `spoilt` the buses whose stars ruined the accuracy.

    `seconds` is the last round's time, and `pace` that over its forecast. `wanted` is the least time limit that would
    have allowed another round.
    """

    climb: Climb
    formulation: Formulation
    spent: set[str] = field(default_factory=set)
    spoilt: set[int] = field(default_factory=set)
    seconds: float = 0.0
    pace: float = 1.0
    wanted: float = math.inf

    def run(self) -> None:
        climb, model, evidence = self.climb, self.climb.model, self.climb.search.evidence
        symmetry = usable_symmetries(model, self.formulation)[0]
        focus = Focus(model, variant_for(model, self.formulation, "star"), symmetry)
        recipe = focus.recipe(frozenset())
        size = require_room(recipe, climb.search.limits.solver)
        climb.plain_starts()
        reading = self._solve(focus, recipe, size)
        while reading is not None and not climb.settled and not climb.search.out_of_time:
            if (choice := self._choose(focus, bus_mismatches(model, reading))) is None:
                break
            step, stronger, recipe, size = choice
            before, result = reading.certificate.bound, self._solve(stronger, recipe, size)
            gain = -math.inf if result is None else result.certificate.bound - before
            gap = evidence.upper - before if evidence.best else abs(before) * WORTHWHILE
            if result is not None and gain >= WORTHWHILE * gap * (-1 if step == "stars" else 1):
                focus, reading = stronger, result
            elif step == "stars":
                self.spoilt |= stronger.orders.keys() - focus.orders.keys()
            else:
                self.spent.add(step)
        if not climb.settled and math.isfinite(self.wanted):
            climb.notes.append(f"the next round needs a --time-limit of about {self.wanted:,.0f} s")

    def _solve(self, focus: Focus, recipe: Recipe, size: Size) -> Reading | None:
        began = self.climb.search.elapsed
        reading = self.climb.solve(recipe, rough=True, model=focus.model)
        self.seconds = self.climb.search.elapsed - began
        self.pace, self.wanted = self.seconds / size.seconds, math.inf
        return reading

    def _choose(self, focus: Focus, mismatches: Floats) -> tuple[str, Focus, Recipe, Size] | None:
        """The first step that there is time and memory for."""
        search = self.climb.search
        for step, stronger in self._steps(focus, mismatches):
            if self.seconds > self.climb.budget:  # no stronger relaxation is quicker than the last
                self.wanted = search.elapsed + 3 * self.seconds
                break
            with search.timed("generation"):
                recipe = stronger.recipe(frozenset() if stronger.narrowed else self._slack())
            try:
                size = require_room(recipe, search.limits.solver)
            except TooLargeError:
                continue
            if self.pace * size.seconds <= self.climb.budget:
                return step, stronger, recipe, size
            self.wanted = min(self.wanted, search.elapsed + 2 * self.pace * size.seconds)
        return None

    def _steps(self, focus: Focus, mismatches: Floats) -> Iterator[tuple[str, Focus]]:
        """Stronger relaxations, in the order to try them."""
        everywhere = range(len(mismatches))
        bare = [bus for bus in everywhere if bus not in focus.orders and bus not in self.spoilt]
        fresh = worst_buses(mismatches, bare, FEWEST_STARS)[: max(FIRST_STARS, len(focus.orders))]
        stars = (("stars", focus.with_stars(buses, 2)) for buses in _halves(fresh))
        if mismatches[bare].sum() >= UNTREATED * mismatches.sum():
            yield from stars
        worst, search = worst_buses(mismatches, everywhere, 2), self.climb.search
        if focus.orders and "cliques" not in self.spent and self.formulation.sparsity == "auto":
            for buses in _halves(worst[:MOST_CLIQUES]):
                if len((larger := focus.with_cliques(buses, mismatches)).cliques) > len(focus.cliques):
                    yield "cliques", larger
        strongest = usable_symmetries(focus.model, self.formulation)[-1]
        if focus.orders and "symmetry" not in self.spent and strongest is not focus.symmetry:
            yield "symmetry", replace(focus, symmetry=strongest)
        if "order" not in self.spent:
            second = [bus for bus in worst if focus.orders.get(bus) == 2][:MOST_CLIQUES]
            yield from (("order", focus.with_stars(buses, HIGHEST_ORDER)) for buses in _halves(second))
        yield from stars
        best, seconds = search.evidence.best, self.climb.budget / 2
        if "narrowing" not in self.spent and best and lowest_order(focus.model) == 1 and self.seconds < seconds:
            with search.timed("tightening"):
                tighter = narrowed(focus.model, focus.symmetry, worst, best, search, seconds / 2)
            if len(tighter.problem.variables) == len(focus.model.problem.variables):
                yield "narrowing", replace(focus, model=tighter, narrowed=True)

    def _slack(self) -> frozenset[str]:
        evidence = self.climb.search.evidence
        if evidence.best is None:
            return frozenset()
        evaluator = evidence.local.evaluator
        margins = zip(evaluator.constraints, evaluator.margins(evidence.best.x), strict=True)
        return frozenset(
            c.name for c, m in margins if c.name.startswith("branch") and c.kind is not Kind.ZERO and m > SLACK
        )


def _halves(buses: list[int]) -> Iterator[list[int]]:
    """The list, then its first half, and so on."""
    while buses:
        yield buses
        buses = buses[: len(buses) // 2]
