"""Raise the order only where it is needed, round by round, and then branch. No verdict depends on these rules."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial

from lasserre_opf.errors import TooLargeError
from lasserre_opf.formulations.fixed_order import lowest_order, usable_symmetries, variant_of
from lasserre_opf.formulations.local_order import LocalOrders, worst_buses
from lasserre_opf.model.options import Formulation
from lasserre_opf.model.subjects import ElementType, element_type
from lasserre_opf.polynomials.problem import Kind
from lasserre_opf.proof.reading import Reading
from lasserre_opf.proof.status import Stopped
from lasserre_opf.sdp.interior.kernels import loading
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.strategy.covering import Covering, Widening, watching_more
from lasserre_opf.strategy.defects import BranchMoments, branch_prices, bus_costs
from lasserre_opf.strategy.pacing import FIRST_OVER_CHEAPEST, Pacing, Round
from lasserre_opf.strategy.rounds import Rounds, require_room
from lasserre_opf.strategy.splits import branch_on

HIGHEST_ORDER = 3
"""Of a formulation that has one order for the whole network."""
FIRST_STARS, BUSES_PER_FIRST_STAR = 16, 50
"""The first round of stars has at most this many, or one for so many buses. A network this small gets them all."""
LARGE_BUSES, BUSES_PER_LARGE_STAR, LARGE_GROWTH = 1000, 40, 1.5
"""On a larger network a few stars cost far less than the round that they are in. So it first gets one for so many
buses, and then this many times as many as it has."""
FIRST_CLIQUES = 4
"""A round adds this many larger cliques, or as many as there are already."""
UNTREATED = 0.1
"""More stars are the next step while buses without one hold this share of the defects' cost, or stars pay well."""
WORTHWHILE, GOOD = 0.05, 0.25
"""Shares of the gap. A costly step that closes less than the first is undone, and the second pays well."""
SLACK = 0.1
"""A branch limit with this much room at the best point, in p.u., holds for the mean alone."""
LOADED = 0.8
"""A flow limit is also localized in its matrix form if the best point uses this share of it."""
FIRST_SPLIT = 3.0
"""Branching needs about this many times as long as its root took, before it raises the bound."""


def adapt(rounds: Rounds, formulation: Formulation) -> None:
    if not formulation.textbook and formulation.sparsity in ("auto", "star"):
        _Adaptation(rounds, formulation).run()
        return
    lowest = lowest_order(rounds.model)  # these formulations have one order for the whole network
    for order in range(lowest, max(lowest, HIGHEST_ORDER) + 1):
        if not (rounds.settled or rounds.search.clock.out_of_time):
            rounds.at_order(formulation, order)


class _Kind(Enum):
    STARS = auto()
    CLIQUES = auto()


@dataclass(frozen=True)
class _Step:
    """A way to strengthen a relaxation: `stronger(n)` applies it in n places, of which there are `most`."""

    kind: _Kind
    stronger: Callable[[int], LocalOrders]
    count: int = 1
    most: int = 1


class _Adaptation:
    """`spent` are the steps that did not pay, and `gains` the share of the gap that each last closed."""

    def __init__(self, rounds: Rounds, formulation: Formulation) -> None:
        self.rounds, self.formulation = rounds, formulation
        self.pacing, self.covering = Pacing(rounds), Covering(rounds.model, rounds.search.evidence)
        self.spent: set[_Kind] = set()
        self.gains: dict[_Kind, float] = {}

    def run(self) -> None:
        rounds = self.rounds
        plain = LocalOrders(
            rounds.model, variant_of(self.formulation), usable_symmetries(rounds.model, self.formulation)[0]
        )
        if len(rounds.model.network.buses) > LARGE_BUSES:
            loading.prepare()  # if the solver's kernels are not compiled yet, that can go on beside Ipopt
        rounds.plain_starts()
        if rounds.settled:
            return
        if not self.pacing.can_begin():
            rounds.stopped = Stopped.TIME_LIMIT
        elif (current := self._first_round(plain)) and (reading := self._solve(current)):
            current, reading = self._strengthened(current, reading)
            if rounds.branching and not rounds.settled and self.pacing.has_room_after(current, FIRST_SPLIT):
                branch_on(rounds, current.planned, reading)
                return
        if not rounds.settled and math.isfinite(self.pacing.wanted):
            rounds.notes.append(f"the next round needs a --time-limit of about {self.pacing.wanted:,.0f} s")

    def _strengthened(self, current: Round, reading: Reading) -> tuple[Round, Reading]:
        """The last round that paid, after as many steps as there is time for."""
        rounds, search = self.rounds, self.rounds.search
        while not rounds.settled and not search.clock.out_of_time:
            choice = self._next_round(current, reading)
            if choice is None:
                if not search.has_restarted(reading):
                    search.restart(reading)
                break
            kind, stronger = choice
            result = self._solve(stronger)
            gain = self.gains[kind] = self._gain(reading, result)
            # Stars are cheap, and often pay only once there are enough of them, so they stay unless they do harm.
            least_gain = -WORTHWHILE if kind is _Kind.STARS else WORTHWHILE
            if result is not None and gain >= least_gain:
                current, reading = stronger, result
            else:
                self.spent.add(kind)
            if gain < WORTHWHILE and not search.has_restarted(reading):  # it may be the point that is wrong
                search.restart(reading)
        return current, reading

    def _gain(self, old: Reading, new: Reading | None) -> float:
        """The share of the gap that a round has closed. With no point, a share of the bound stands for the gap."""
        if new is None:
            return -math.inf
        evidence, before = self.rounds.search.evidence, old.certificate.bound
        gap = evidence.upper - before if evidence.best else WORTHWHILE * abs(before)
        return (new.certificate.bound - before) / (gap or 1.0)

    def _first_round(self, plain: LocalOrders) -> Round | None:
        """Order 1, if it fits. If it may not, the cheapest cover is solved first, for a bound to report."""
        rounds, pacing, cheapest = self.rounds, self.pacing, None
        if pacing.first_round_is_risky():
            cheapest = self._plan(self.covering.cheapest(plain))
            reading = self._solve(cheapest)
            if rounds.settled or reading is None or not pacing.has_room_after(cheapest, FIRST_OVER_CHEAPEST):
                return None
            moments = BranchMoments.of(rounds.model, reading)
            plain = watching_more(replace(plain, watched=cheapest.local.watched), moments)
        try:
            first = self._plan(self.covering.first(plain))
        except TooLargeError:
            if cheapest is None:
                self._solve(self._plan(self.covering.cheapest(plain)))
            rounds.notes.append("a stronger relaxation was not tried: it is too large for this machine's memory")
            return None
        return first if cheapest is None or pacing.fits(first) else None

    def _next_round(self, current: Round, reading: Reading) -> tuple[_Kind, Round] | None:
        """The first step that fits the time and the memory."""
        if not self.pacing.has_room_after(current, 1.0):  # no stronger relaxation is quicker than the last
            return None
        model = self.rounds.model
        moments = BranchMoments.of(model, reading)
        costs = bus_costs(moments, branch_prices(model, self.rounds.search.evidence))
        local = self.covering.following(current.local, moments, current.forecast)
        for step in self._steps(local, costs, Widening.of(current.local, reading, moments)):
            plan = partial(self._plan_step, step)
            if stronger := self.pacing.fitted(plan, step.count, step.most, current):
                return step.kind, stronger
        return None

    def _plan_step(self, step: _Step, count: int) -> Round:
        return self._plan(step.stronger(count))

    def _plan(self, local: LocalOrders) -> Round:
        search = self.rounds.search
        search.progress("planning a relaxation", False)
        with search.clock.timed("generation"), self.pacing.planning():
            planned = local.plan(*self._limits()) if local.orders or local.cliques else local.plan()
            return Round(local, planned, require_room(planned, search.settings.solver).seconds)

    def _solve(self, round_: Round) -> Reading | None:
        with self.pacing.solving(round_):
            return self.rounds.solve(round_.planned, rough=True)

    def _steps(self, local: LocalOrders, costs: Floats, widening: Widening) -> Iterator[_Step]:
        """In the order to try them. `costs` are what the defects cost, by bus."""
        everywhere = range(len(costs))
        bare = sorted((bus for bus in everywhere if bus not in local.orders), key=lambda bus: -costs[bus])
        stars = _Step(
            _Kind.STARS,
            lambda n: widening.applied(local.with_stars(bare[:n], 2), n),
            self._more_stars(local, costs, bare),
            len(bare),
        )
        untreated = costs[bare].sum() >= UNTREATED * costs.sum() or self.gains.get(_Kind.STARS, 1.0) >= GOOD
        if bare and untreated and _Kind.STARS not in self.spent:
            yield stars
        if self._wants_cliques(len(costs)):
            worst = sorted(everywhere, key=lambda bus: -costs[bus])
            if most := len(local.with_cliques(worst, costs, len(worst)).cliques) - len(local.cliques):
                count = min(max(FIRST_CLIQUES, len(local.cliques)), most)
                yield _Step(_Kind.CLIQUES, partial(local.with_cliques, worst, costs), count, most)
        if bare and not untreated and _Kind.STARS not in self.spent:
            yield stars

    def _wants_cliques(self, buses: int) -> bool:
        """A clique is most of a small network, and one such cell takes longer than branching on stars does."""
        branches_instead = self.rounds.branching and buses <= FIRST_STARS
        return self.formulation.sparsity == "auto" and _Kind.CLIQUES not in self.spent and not branches_instead

    def _more_stars(self, local: LocalOrders, costs: Floats, bare: list[int]) -> int:
        """Those that hold most of the defects' cost, within limits that grow faster the less the last stars gained."""
        if len(costs) <= FIRST_STARS:
            return len(bare)
        if len(costs) > LARGE_BUSES:
            return min(max(len(costs) // BUSES_PER_LARGE_STAR, int(LARGE_GROWTH * len(local.orders))), len(bare))
        have, slow = len(local.orders), self.gains.get(_Kind.STARS, 1.0) < 2 * GOOD
        most = max(FIRST_STARS, len(costs) // BUSES_PER_FIRST_STAR, have * (3 if slow else 2) // 2)
        return min(len(worst_buses(costs, bare, max(FIRST_STARS // 2, have if slow else have // 2))), most)

    def _limits(self) -> tuple[frozenset[Hashable], frozenset[Hashable]]:
        """The subjects of the branch limits that are slack at the best point, and of the loaded flow limits."""
        evidence, slack, loaded = self.rounds.search.evidence, [], []
        if evidence.best is not None:
            evaluator = evidence.local.evaluator
            for limit, room in zip(evaluator.constraints, evaluator.slacks(evidence.best.x).tolist(), strict=True):
                if limit.kind is Kind.NORM and room < (1 - LOADED) * float(limit.polynomials[0].coefficients[0]):
                    loaded.append(limit.subject)
                elif limit.kind is Kind.NONNEGATIVE and room > SLACK and element_type(limit) is ElementType.BRANCH:
                    slack.append(limit.subject)
        return frozenset(slack), frozenset(loaded)
