"""Raise the order only where it is needed, round by round. These are heuristics: no verdict depends on them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from lasserre_opf.errors import TooLargeError
from lasserre_opf.formulations.fixed_order import PlannedRelaxation, lowest_order, usable_symmetries, variant_of
from lasserre_opf.formulations.local_order import LocalOrders, worst_buses
from lasserre_opf.model.options import Formulation
from lasserre_opf.model.subjects import ElementType, element_type
from lasserre_opf.polynomials.problem import Kind
from lasserre_opf.proof.reading import Reading
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.strategy.points import bus_mismatches
from lasserre_opf.strategy.rounds import Rounds, require_room
from lasserre_opf.strategy.tightening import tightened

HIGHEST_ORDER = 3
FIRST_STARS, BUSES_PER_FIRST_STAR = 16, 50
"""The first round of stars has at most this many, or one for so many buses. A network this small gets them all."""
FIRST_CLIQUES = 4
"""A round adds this many larger cliques, or stars of order 3, or as many as there are already."""
UNTREATED = 0.1
"""More stars are the next step while buses without one hold this share of the mismatch, or while stars pay well."""
WORTHWHILE, GOOD = 0.05, 0.25
"""Shares of the gap. A costly step that closes less than the first is undone, and the second pays well."""
SLACK = 0.1
"""A branch limit with this much room at the best point, in p.u., holds for the mean alone."""
LOADED = 0.8
"""A flow limit is also localized in its matrix form if the best point uses this share of it."""
FILL, GROWTH = 0.7, 2.3
"""The last round is sized to this share of the time left. A round is the last if one this much longer cannot follow."""


def adapt(rounds: Rounds, formulation: Formulation) -> None:
    if not formulation.textbook and formulation.sparsity in ("auto", "star"):
        _Adaptation(rounds, formulation).run()
        return
    lowest = lowest_order(rounds.model)  # these formulations have one order for the whole network
    for order in range(lowest, max(lowest, HIGHEST_ORDER) + 1):
        if not (rounds.settled or rounds.search.clock.out_of_time):
            rounds.at_order(formulation, order)


@dataclass(frozen=True)
class _Step:
    """A way to strengthen a relaxation: `stronger(n)` applies it in n places, of which there are `most`."""

    name: str
    stronger: Callable[[int], LocalOrders]
    count: int = 1
    most: int = 1


@dataclass(frozen=True)
class _Round:
    """`forecast` is in the seconds of `Size`, before the machine's own pace."""

    local: LocalOrders
    planned: PlannedRelaxation
    forecast: float


@dataclass
class _Adaptation:
    """`spent` are the steps that did not pay, and `gains` the share of the gap that each last closed.

    `pace` is the last round's time over its forecast. `wanted` is the least time limit that would have allowed another.
    """

    rounds: Rounds
    formulation: Formulation
    spent: set[str] = field(default_factory=set)
    gains: dict[str, float] = field(default_factory=dict)
    pace: float = 1.0
    wanted: float = math.inf

    def run(self) -> None:
        rounds, search = self.rounds, self.rounds.search
        symmetry = usable_symmetries(rounds.model, self.formulation)[0]
        current = self._plan(LocalOrders(rounds.model, variant_of(self.formulation), symmetry))
        rounds.plain_starts()
        reading = None if rounds.settled or search.clock.out_of_time else self._solve(current)
        while reading is not None and not rounds.settled and not search.clock.out_of_time:
            steps = self._steps(current, bus_mismatches(rounds.model, reading))
            if (choice := next(((s.name, r) for s in steps if (r := self._fitted(s, current))), None)) is None:
                if not search.has_restarted(reading):
                    search.restart(reading)
                break
            name, stronger = choice
            before, result = reading.certificate.bound, self._solve(stronger)
            gap = search.evidence.upper - before if search.evidence.best else abs(before) * WORTHWHILE
            gain = self.gains[name] = (
                -math.inf if result is None else (result.certificate.bound - before) / (gap or 1.0)
            )
            if result is not None and gain >= WORTHWHILE * (-1 if name == "stars" else 1):
                current, reading = stronger, result
            else:
                self.spent.add(name)
            if gain < WORTHWHILE and not search.has_restarted(reading):  # it may be the point that is wrong
                search.restart(reading)
        if not rounds.settled and math.isfinite(self.wanted):
            rounds.notes.append(f"the next round needs a --time-limit of about {self.wanted:,.0f} s")

    def _plan(self, local: LocalOrders) -> _Round:
        search = self.rounds.search
        with search.clock.timed("generation"):
            planned = local.plan(*self._limits(local)) if local.orders or local.cliques else local.plan()
            return _Round(local, planned, require_room(planned, search.settings.solver).seconds)

    def _solve(self, round_: _Round) -> Reading | None:
        clock = self.rounds.search.clock
        began, local_solver = clock.elapsed, clock.seconds.get("local solver", 0.0)
        reading = self.rounds.solve(round_.planned, rough=True)
        seconds = clock.elapsed - began - (clock.seconds.get("local solver", 0.0) - local_solver)
        self.pace, self.wanted = seconds / round_.forecast, math.inf
        return reading

    def _fitted(self, step: _Step, current: _Round) -> _Round | None:
        """The step in as many places as there is time and memory for, and in more if it is to be the last round."""
        count, fitting, elapsed = step.count, None, self.rounds.search.clock.elapsed
        for attempt in range(4):
            room = self.rounds.budget / self.pace
            if count < 1 or current.forecast > room:  # no stronger relaxation is quicker than the last
                self.wanted = min(self.wanted, elapsed + 2 * GROWTH * self.pace * current.forecast)
                break
            try:
                found = self._plan(step.stronger(count))
            except TooLargeError:
                count //= 2
                continue
            if found.forecast <= (FILL + 0.15) * room:
                fitting = found
                if (
                    attempt
                    or count >= step.most
                    or (1 + GROWTH) * found.forecast <= room
                    or found.forecast > FILL * room
                ):
                    break
            else:
                self.wanted = min(self.wanted, elapsed + 2 * self.pace * found.forecast)
            share = (FILL * room - current.forecast) / max(found.forecast - current.forecast, 0.01 * found.forecast)
            count, tried = min(int(count * min(share, 1 + (share - 1) * 0.7)), step.most), count
            if count == tried or (fitting and count <= step.count):
                break
        return fitting

    def _steps(self, current: _Round, mismatches: Floats) -> Iterator[_Step]:
        """In the order to try them."""
        local, search, everywhere = current.local, self.rounds.search, range(len(mismatches))
        bare = sorted((bus for bus in everywhere if bus not in local.orders), key=lambda bus: -mismatches[bus])
        stars = _Step(
            "stars", lambda n: local.with_stars(bare[:n], 2), self._more_stars(local, mismatches, bare), len(bare)
        )
        untreated = mismatches[bare].sum() >= UNTREATED * mismatches.sum() or self.gains.get("stars", 1.0) >= GOOD
        if bare and untreated and "stars" not in self.spent:
            yield stars
        worst = sorted(everywhere, key=lambda bus: -mismatches[bus])
        allowed = "cliques" not in self.spent and self.formulation.sparsity == "auto"
        if most := allowed and len(local.with_cliques(worst, mismatches, len(worst)).cliques) - len(local.cliques):
            count = min(max(FIRST_CLIQUES, len(local.cliques)), most)
            yield _Step("cliques", partial(local.with_cliques, worst, mismatches), count, most)
        if bare and not untreated and "stars" not in self.spent:
            yield stars
        strongest = usable_symmetries(local.model, self.formulation)[-1]
        if "symmetry" not in self.spent and strongest is not local.symmetry:
            yield _Step("symmetry", lambda _: replace(local, symmetry=strongest))
        if "order" not in self.spent and (second := [bus for bus in worst if local.orders.get(bus) == 2]):
            count = min(max(FIRST_CLIQUES, len(local.orders) - len(second)), len(second))
            yield _Step("order", lambda n: local.with_stars(second[:n], HIGHEST_ORDER), count, len(second))
        best, seconds = search.evidence.best, (self.rounds.budget - 1.5 * self.pace * current.forecast) / 2
        allowed = self.rounds.tightening and "tightening" not in self.spent and lowest_order(local.model) == 1
        if allowed and best and seconds > self.pace * current.forecast / 2:
            with search.clock.timed("tightening"):
                buses = worst_buses(mismatches, everywhere, 2)
                tighter = tightened(local.model, local.symmetry, buses, best, search, seconds)
            if len(tighter.problem.variables) == len(local.model.problem.variables):
                yield _Step("tightening", lambda _: replace(local, model=tighter, tightened=True))

    def _more_stars(self, local: LocalOrders, mismatches: Floats, bare: list[int]) -> int:
        """Those that hold most of the mismatch, within limits that grow faster the less the last stars gained."""
        if len(mismatches) <= FIRST_STARS:
            return len(bare)
        have, slow = len(local.orders), self.gains.get("stars", 1.0) < 2 * GOOD
        most = max(FIRST_STARS, len(mismatches) // BUSES_PER_FIRST_STAR, have * (3 if slow else 2) // 2)
        return min(len(worst_buses(mismatches, bare, max(FIRST_STARS // 2, have if slow else have // 2))), most)

    def _limits(self, local: LocalOrders) -> tuple[frozenset[str], frozenset[str]]:
        """The names of the branch limits that are slack at the best point, and of the flow limits that are loaded."""
        evidence, slack, loaded = self.rounds.search.evidence, [], []
        if evidence.best is not None:
            evaluator = evidence.local.evaluator
            for limit, room in zip(evaluator.constraints, evaluator.slacks(evidence.best.x).tolist(), strict=True):
                if limit.kind is Kind.NORM and room < (1 - LOADED) * float(limit.polynomials[0].coefficients[0]):
                    loaded.append(limit.name)
                elif limit.kind is Kind.NONNEGATIVE and room > SLACK and element_type(limit) is ElementType.BRANCH:
                    slack.append(limit.name)
        return frozenset(() if local.tightened else slack), frozenset(loaded)
