"""Solve a case at several orders for each value of some parameters, or for each row of a table of scenarios."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Final, Literal

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.load import CaseSource, load_case
from lasserre_opf.model.model import build_model
from lasserre_opf.model.modifications import Modifications
from lasserre_opf.model.options import Formulation, ModelOptions
from lasserre_opf.opf.solve import run
from lasserre_opf.runner import run_tasks
from lasserre_opf.runner.encoding import fingerprint
from lasserre_opf.search.settings import SearchSettings
from lasserre_opf.strategy.rounds import ABSOLUTE_GAP
from lasserre_opf.studies.interruption import require_finished
from lasserre_opf.studies.sweep_auto import solve_adaptively
from lasserre_opf.studies.sweep_axes import Axis, parse_axis, points
from lasserre_opf.studies.sweep_labels import NO_POINT, LabelVerdict, judge
from lasserre_opf.studies.sweep_scenarios import Scenario, Scenarios, read_scenarios

SWEEP_VERSION = 1
AUTO: Final = "auto"
"""In place of an order: it rises only where it is needed."""
Order = int | Literal["auto"]


@dataclass(frozen=True)
class Outcome:
    """What `solve` gave at one order. `pg_mw` is that of its best point; `error` says why it could not run.

    Under `AUTO`, `order` is the highest that was used, or 0 if no relaxation was solved.
    """

    order: int
    status: str
    lower_bound: float | None = None
    upper_bound: float | None = None
    relaxation_value: float | None = None
    rank_one: bool = False
    formulation: str | None = None
    pg_mw: Sequence[float] | None = None
    assumptions: Sequence[str] = ()
    stopped: str | None = None
    seconds: float | None = None
    error: str | None = None


@dataclass(frozen=True)
class SweepRow:
    """`upper_bound` is the cost of the best checked point over all orders, and `gaps` are each order's to it.

    `exact_order` is the lowest order whose certified bound closes the gap, or that proves infeasibility. A
    scenario has the `line` of its file, and may have a `name` and a `label`, on which `label_verdict` is ours.
    """

    values: tuple[float, ...]
    status: str
    upper_bound: float | None
    exact_order: int | None
    gaps: tuple[float | None, ...]
    outcomes: tuple[Outcome, ...]
    line: int | None = None
    name: str | None = None
    label: float | None = None
    label_verdict: LabelVerdict | None = None

    @property
    def lower_bound(self) -> float | None:
        """The best of any order. An infeasible point has none."""
        bounds = [outcome.lower_bound for outcome in self.outcomes if outcome.lower_bound is not None]
        return None if self.status == "infeasible" else max(bounds, default=None)

    @property
    def label_gap(self) -> float | None:
        """How far at most the label is above the optimum, as a share of itself. Negative if it is below the bound."""
        if not self.label or self.label == NO_POINT or self.lower_bound is None:
            return None
        return (self.label - self.lower_bound) / abs(self.label)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the bound of any order assumes."""
        return tuple(dict.fromkeys(text for outcome in self.outcomes for text in outcome.assumptions))


@dataclass(frozen=True)
class Sweep:
    """`resumed` counts the solves that were read from the journal. `modifications` hold at every point."""

    case: str
    unit: str
    parameters: tuple[str, ...]
    together: bool
    orders: tuple[Order, ...]
    gap: float
    rows: tuple[SweepRow, ...]
    resumed: int
    modifications: Modifications = field(default_factory=Modifications)
    notes: tuple[str, ...] = ()

    @property
    def of_scenarios(self) -> bool:
        return self.rows[0].line is not None

    @property
    def labelled(self) -> bool:
        return any(row.label is not None for row in self.rows)

    def to_json(self) -> dict[str, Any]:
        data = asdict(self)
        data |= data.pop("modifications")
        for row, source in zip(data["rows"], self.rows, strict=True):
            row |= {name: getattr(source, name) for name in ("assumptions", "lower_bound", "label_gap")}
            row["values"] = [v if math.isfinite(v) else "Inf" if v > 0 else "-Inf" for v in row["values"]]
            if source.label == NO_POINT:
                row["label"] = "infeasible"
        return {"format": "lasserre-opf sweep", "version": SWEEP_VERSION} | data


def sweep(
    case: CaseSource,
    vary: Sequence[str | Axis] | Path,
    orders: Sequence[int] | Literal["auto"] = (1, 2),
    *,
    together: bool = False,
    changes: Sequence[str] = (),
    options: ModelOptions | None = None,
    formulation: Formulation = Formulation(),  # noqa: B008 (frozen)
    settings: SearchSettings = SearchSettings(),  # noqa: B008
    journal: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str], None] = lambda line: None,
) -> Sweep:
    """`vary` is as `--vary` takes it, or a file of scenarios, and applies after `changes`. `settings` are each solve's.

    With Dask installed there is by default a worker for each core; a script then needs a `__main__` guard.
    """
    base = load_case(case).with_changes(changes)
    table = read_scenarios(vary, base) if isinstance(vary, Path) else _grid(vary, together, base)
    options = options or ModelOptions(flow_limit=base.flow_limit)
    chosen: tuple[Order, ...] = (AUTO,) if isinstance(orders, str) else tuple(sorted(set(orders)))
    if not chosen:
        raise InputError("name at least one order")
    tasks = _Tasks(table, {order: replace(formulation, order=None if order == AUTO else order) for order in chosen})
    if workers is None and scheduler is None and find_spec("distributed") is None:
        workers = 1
    results = run_tasks(
        partial(solve_adaptively if AUTO in chosen else solve_point, base.to_json(), options, settings),
        tasks.payloads(),
        journal,
        workers=workers,
        scheduler=scheduler,
        retry_failed=True,
    )
    done, resumed = dict[tuple[tuple[float, ...], Order], Outcome](), 0
    with closing(results):
        for result in results:
            scenario, order = tasks.by_key[result.key]
            if result.ok:
                outcome = Outcome(**result.value)
            else:
                outcome = Outcome(0 if order == AUTO else order, "failed", error=result.error)
            done[scenario.values, order], resumed = outcome, resumed + result.resumed
            status = f"{outcome.status} (resumed)" if result.resumed else outcome.status
            progress(f"[{len(done)}/{len(tasks.by_key)}] {tasks.title(result.key)}: {status}")
    if all(outcome.error for outcome in done.values()):
        key, (first, order) = next(iter(tasks.by_key.items()))
        cause = f"no point could be solved; at {tasks.title(key)}: {done[first.values, order].error}"
        raise InputError(cause, vary if isinstance(vary, Path) else base.path)
    rows = tuple(_judged(row, [done[row.values, order] for order in chosen], settings.gap) for row in table.rows)
    modifications = Modifications.of_case(base, options)
    return Sweep(
        base.name,
        options.unit,
        table.targets,
        together,
        chosen,
        settings.gap,
        rows,
        resumed,
        modifications,
        table.notes,
    )


def _grid(vary: Sequence[str | Axis], together: bool, base: Case) -> Scenarios:
    axes = [parse_axis(axis) if isinstance(axis, str) else axis for axis in vary]
    table = Scenarios(tuple(axis.target for axis in axes), tuple(map(Scenario, points(axes, together))))
    base.with_changes(table.changes(table.rows[0]))  # a misspelt parameter is bad input, and not a column of failures
    return table


class _Tasks:
    """One for each order and each distinct row. A key depends on the row's values alone, so a table may be edited."""

    def __init__(self, table: Scenarios, formulations: dict[Order, Formulation]) -> None:
        self.table, self.formulations = table, formulations
        self.by_key: dict[str, tuple[Scenario, Order]] = {}
        for row in table.rows:
            point = ", ".join(table.changes(row)) if row.line is None else fingerprint(repr(row.values))
            for order in formulations:
                self.by_key.setdefault(f"{point}, order {order}", (row, order))

    def payloads(self) -> Iterator[tuple[str, tuple[tuple[str, ...], Formulation]]]:
        for key, (row, order) in self.by_key.items():
            yield key, (self.table.changes(row), self.formulations[order])

    def title(self, key: str) -> str:
        row, order = self.by_key[key]
        return key if row.line is None else f"line {row.line}, order {order}"


def _judged(scenario: Scenario, outcomes: Sequence[Outcome], gap: float) -> SweepRow:
    row = replace(make_row(scenario.values, outcomes, gap), line=scenario.line, name=scenario.name)
    if scenario.label is None:
        return row
    verdict = judge(scenario.label, row.lower_bound, row.upper_bound, gap, infeasible=row.status == "infeasible")
    return replace(row, label=scenario.label, label_verdict=verdict)


def solve_point(
    case: dict[str, Any], options: ModelOptions, settings: SearchSettings, task: tuple[Sequence[str], Formulation]
) -> dict[str, Any]:
    """The fields of an `Outcome`."""
    began, (changes, formulation) = time.monotonic(), task
    model = build_model(Case.from_json(case).with_changes(changes), options)
    result = run(model, formulation, settings, None, lambda line, keep: None, began, explaining=False)
    require_finished(result.stopped)
    kept = ("status", "lower_bound", "upper_bound", "relaxation_value", "rank_one", "formulation", "assumptions")
    return {name: getattr(result, name) for name in (*kept, "stopped")} | {
        "order": formulation.order,
        "pg_mw": result.solutions[0].pg_mw if result.solutions else None,
        "seconds": result.seconds["total"],
    }


def make_row(values: tuple[float, ...], outcomes: Sequence[Outcome], gap: float) -> SweepRow:
    """An order is exact if its bound meets the best point of any order: its own local search may have missed that."""
    best = min((o.upper_bound for o in outcomes if o.upper_bound is not None), default=None)
    shortfalls = [None if best is None or o.lower_bound is None else max(best - o.lower_bound, 0.0) for o in outcomes]
    if best is None:
        exact = [o.order for o in outcomes if o.status == "infeasible"]
    else:
        allowance = max(gap * abs(best), ABSOLUTE_GAP)
        exact = [o.order for o, s in zip(outcomes, shortfalls, strict=True) if s is not None and s <= allowance]
    if exact:
        status = "infeasible" if best is None else "optimal"
    else:
        status = "bound" if any(o.lower_bound is not None for o in outcomes) else "failed"
    gaps = tuple(s / abs(best) if best and s is not None else None for s in shortfalls)
    return SweepRow(values, status, best, min(exact, default=0) or None, gaps, tuple(outcomes))
