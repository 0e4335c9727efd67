"""Solve variants of a case with ever stronger relaxations, until one closes the gap."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from lasserre_opf.grid.load import load_case
from lasserre_opf.model.options import Formulation, ModelOptions
from lasserre_opf.search.settings import SearchSettings
from lasserre_opf.space.work import Work, failures
from lasserre_opf.studies.reproduce.comparison import Count
from lasserre_opf.studies.sweep import Outcome, Sweep, SweepRow, make_row, solve_point

SOLVER = "builtin"
"""Always installed, so that the results do not depend on what else is."""
GAP = SearchSettings.gap
FIRST_ORDER = Formulation(1)


class StudyError(Exception):
    """A task that a study needs has failed."""


def run_all(work: Work, stage: str, function: Callable[[Any], Any], payloads: Sequence[Any]) -> list[Any]:
    results = work.map(stage, stage, function, payloads, len(payloads))
    if failed := failures(results):
        raise StudyError(failed[0])
    return [result.value for result in results]


@dataclass(frozen=True)
class Trial:
    """`formulations` rises in order, and the last relaxation of each order is the strongest."""

    case: str
    changes: tuple[str, ...]
    formulations: tuple[Formulation, ...]
    options: ModelOptions = field(default_factory=ModelOptions)
    solver: str = SOLVER


@dataclass(frozen=True)
class Ascent:
    """The outcome of each relaxation that a trial needed."""

    outcomes: tuple[Outcome, ...]

    def summary(self, *values: float) -> SweepRow:
        return make_row(values, self.outcomes, GAP)

    @property
    def optimum(self) -> float | None:
        """The cost of the best checked point, if a certified bound proves it optimal."""
        row = self.summary()
        return row.upper_bound if row.status == "optimal" else None

    @property
    def pg_mw(self) -> Sequence[float | None]:
        """The first two generators at the proved optimum."""
        best = (o.pg_mw[:2] for o in self.outcomes if o.pg_mw and o.upper_bound == self.optimum)
        return next(best, (None, None))

    @property
    def lowest_order(self) -> Count:
        """An order is exact if it certifies the optimum, and is not if the solver's value is clearly below it."""
        row, least = self.summary(), self.outcomes[0].order
        for order, outcome in {outcome.order: outcome for outcome in self.outcomes}.items():
            best, value, bound = row.upper_bound, outcome.relaxation_value, outcome.lower_bound
            if order != row.exact_order and best is not None and value is not None and bound is not None:
                least = order + 1 if best - value > max(GAP * abs(best), abs(value - bound) / 10) else least
        return Count(least, row.exact_order) if row.exact_order else Count(least)

    def best(self, order: int) -> Outcome:
        """The highest certified bound at this order. An order that was not needed has that of the last one."""
        bounded = [o for o in self.outcomes if o.order <= order and o.lower_bound is not None]
        return max(bounded, key=lambda o: o.lower_bound or 0.0, default=Outcome(order, "failed"))


def run_trials(work: Work, stage: str, trials: Sequence[Trial]) -> list[Ascent]:
    payloads = [(load_case(trial.case).to_json(), trial) for trial in trials]
    return [Ascent(tuple(Outcome(**o) for o in found)) for found in run_all(work, stage, _ascend, payloads)]


def _ascend(task: tuple[dict[str, Any], Trial]) -> list[dict[str, Any]]:
    (case, trial), found = task, []
    for formulation in trial.formulations:
        found.append(solve_point(case, trial.options, SearchSettings(trial.solver), (trial.changes, formulation)))
        if make_row((), [Outcome(**outcome) for outcome in found], GAP).exact_order:
            break
    return found


def as_sweep(case: str, parameter: str, values: Sequence[float], ascents: Sequence[Ascent]) -> Sweep:
    """For a plot of each order's bound."""
    orders = sorted({outcome.order for ascent in ascents for outcome in ascent.outcomes})
    rows = []
    for value, ascent in zip(values, ascents, strict=True):
        whole = ascent.summary(value)
        outcomes = tuple(Outcome(k, whole.status) if whole.status == "infeasible" else ascent.best(k) for k in orders)
        rows.append(SweepRow((value,), whole.status, whole.upper_bound, whole.exact_order, (), outcomes))
    return Sweep(case, ModelOptions().unit, (parameter,), False, tuple(orders), GAP, tuple(rows), 0)
