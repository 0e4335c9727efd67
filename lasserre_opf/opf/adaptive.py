"""Raise the order only where it is needed, round by round."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from lasserre_opf.errors import TooLargeError
from lasserre_opf.formulations.fixed_order import PlannedRelaxation, lowest_order, usable_symmetries, variant_for
from lasserre_opf.formulations.local_order import LocalOrders, worst_buses
from lasserre_opf.model.options import Formulation
from lasserre_opf.moments.size import Size
from lasserre_opf.opf.points import bus_mismatches
from lasserre_opf.opf.rounds import Rounds, require_room
from lasserre_opf.opf.tightening import tightened
from lasserre_opf.polynomials.problem import Kind
from lasserre_opf.proof.reading import Reading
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


def adapt(rounds: Rounds, formulation: Formulation) -> None:
    if not formulation.textbook and formulation.sparsity in ("auto", "star"):
        _Adaptation(rounds, formulation).run()
        return
    lowest = lowest_order(rounds.model)  # these formulations have one order for the whole network
    for order in range(lowest, max(lowest, HIGHEST_ORDER) + 1):
        if not (rounds.settled or rounds.search.out_of_time):
            rounds.at_order(formulation, order)


@dataclass
class _Adaptation:
    """`spent` are the steps that did not pay, and `spoilt` the buses whose stars ruined the accuracy.

    `seconds` is the last round's time, and `pace` that over its forecast. `wanted` is the least time limit that would
    have allowed another round.
    """

    rounds: Rounds
    formulation: Formulation
    spent: set[str] = field(default_factory=set)
    spoilt: set[int] = field(default_factory=set)
    seconds: float = 0.0
    pace: float = 1.0
    wanted: float = math.inf

    def run(self) -> None:
        rounds, model, evidence = self.rounds, self.rounds.model, self.rounds.search.evidence
        symmetry = usable_symmetries(model, self.formulation)[0]
        local = LocalOrders(model, variant_for(model, self.formulation, "star"), symmetry)
        planned = local.plan(frozenset())
        size = require_room(planned, rounds.search.limits.solver)
        rounds.plain_starts()
        reading = self._solve(local, planned, size)
        while reading is not None and not rounds.settled and not rounds.search.out_of_time:
            if (choice := self._choose(local, bus_mismatches(model, reading))) is None:
                break
            step, stronger, planned, size = choice
            before, result = reading.certificate.bound, self._solve(stronger, planned, size)
            gain = -math.inf if result is None else result.certificate.bound - before
            gap = evidence.upper - before if evidence.best else abs(before) * WORTHWHILE
            if result is not None and gain >= WORTHWHILE * gap * (-1 if step == "stars" else 1):
                local, reading = stronger, result
            elif step == "stars":
                self.spoilt |= stronger.orders.keys() - local.orders.keys()
            else:
                self.spent.add(step)
        if not rounds.settled and math.isfinite(self.wanted):
            rounds.notes.append(f"the next round needs a --time-limit of about {self.wanted:,.0f} s")

    def _solve(self, local: LocalOrders, planned: PlannedRelaxation, size: Size) -> Reading | None:
        began = self.rounds.search.elapsed
        reading = self.rounds.solve(planned, rough=True)
        self.seconds = self.rounds.search.elapsed - began
        self.pace, self.wanted = self.seconds / size.seconds, math.inf
        return reading

    def _choose(
        self, local: LocalOrders, mismatches: Floats
    ) -> tuple[str, LocalOrders, PlannedRelaxation, Size] | None:
        """The first step that there is time and memory for."""
        search = self.rounds.search
        for step, stronger in self._steps(local, mismatches):
            if self.seconds > self.rounds.budget:  # no stronger relaxation is quicker than the last
                self.wanted = search.elapsed + 3 * self.seconds
                break
            with search.timed("generation"):
                planned = stronger.plan(frozenset() if stronger.tightened else self._slack())
            try:
                size = require_room(planned, search.limits.solver)
            except TooLargeError:
                continue
            if self.pace * size.seconds <= self.rounds.budget:
                return step, stronger, planned, size
            self.wanted = min(self.wanted, search.elapsed + 2 * self.pace * size.seconds)
        return None

    def _steps(self, local: LocalOrders, mismatches: Floats) -> Iterator[tuple[str, LocalOrders]]:
        """Stronger relaxations, in the order to try them."""
        everywhere = range(len(mismatches))
        bare = [bus for bus in everywhere if bus not in local.orders and bus not in self.spoilt]
        fresh = worst_buses(mismatches, bare, FEWEST_STARS)[: max(FIRST_STARS, len(local.orders))]
        stars = (("stars", local.with_stars(buses, 2)) for buses in _halves(fresh))
        if mismatches[bare].sum() >= UNTREATED * mismatches.sum():
            yield from stars
        worst, search = worst_buses(mismatches, everywhere, 2), self.rounds.search
        if local.orders and "cliques" not in self.spent and self.formulation.sparsity == "auto":
            for buses in _halves(worst[:MOST_CLIQUES]):
                if len((larger := local.with_cliques(buses, mismatches)).cliques) > len(local.cliques):
                    yield "cliques", larger
        strongest = usable_symmetries(local.model, self.formulation)[-1]
        if local.orders and "symmetry" not in self.spent and strongest is not local.symmetry:
            yield "symmetry", replace(local, symmetry=strongest)
        if "order" not in self.spent:
            second = [bus for bus in worst if local.orders.get(bus) == 2][:MOST_CLIQUES]
            yield from (("order", local.with_stars(buses, HIGHEST_ORDER)) for buses in _halves(second))
        yield from stars
        best, seconds = search.evidence.best, self.rounds.budget / 2
        if "tightening" not in self.spent and best and lowest_order(local.model) == 1 and self.seconds < seconds:
            with search.timed("tightening"):
                tighter = tightened(local.model, local.symmetry, worst, best, search, seconds / 2)
            if len(tighter.problem.variables) == len(local.model.problem.variables):
                yield "tightening", replace(local, model=tighter, tightened=True)

    def _slack(self) -> frozenset[str]:
        evidence = self.rounds.search.evidence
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
