"""Solve a case at several orders for each value of some parameters."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.load import CaseSource, load_case
from lasserre_opf.model.model import build_model
from lasserre_opf.model.modifications import Modifications
from lasserre_opf.model.options import Formulation, ModelOptions
from lasserre_opf.opf.solve import run
from lasserre_opf.runner import run_tasks
from lasserre_opf.search.settings import SearchSettings
from lasserre_opf.strategy.rounds import ABSOLUTE_GAP
from lasserre_opf.studies.interruption import require_finished
from lasserre_opf.studies.sweep_axes import Axis, parse_axis, points

SWEEP_VERSION = 1


@dataclass(frozen=True)
class Outcome:
    """What `solve` gave at one order. `pg_mw` is that of its best point; `error` says why it could not run."""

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

    `exact_order` is the lowest order whose certified bound closes the gap, or that proves infeasibility.
    """

    values: tuple[float, ...]
    status: str
    upper_bound: float | None
    exact_order: int | None
    gaps: tuple[float | None, ...]
    outcomes: tuple[Outcome, ...]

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
    orders: tuple[int, ...]
    gap: float
    rows: tuple[SweepRow, ...]
    resumed: int
    modifications: Modifications = field(default_factory=Modifications)

    def to_json(self) -> dict[str, Any]:
        data = asdict(self)
        data |= data.pop("modifications")
        for row, source in zip(data["rows"], self.rows, strict=True):
            row["assumptions"] = source.assumptions
            row["values"] = [v if math.isfinite(v) else "Inf" if v > 0 else "-Inf" for v in row["values"]]
        return {"format": "lasserre-opf sweep", "version": SWEEP_VERSION} | data


def sweep(
    case: CaseSource,
    vary: Sequence[str | Axis],
    orders: Sequence[int] = (1, 2),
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
    """`vary` is as `--vary` takes it, and applies after `changes`. `settings` hold for each solve.

    With Dask installed there is by default a worker for each core; a script then needs a `__main__` guard.
    """
    axes = [parse_axis(axis) if isinstance(axis, str) else axis for axis in vary]
    grid, base = points(axes, together), load_case(case).with_changes(changes)
    options = options or ModelOptions(flow_limit=base.flow_limit)
    by_order = {order: replace(formulation, order=order) for order in sorted(orders)}
    if not by_order:
        raise InputError("name at least one order")
    changes_at = {point: tuple(map(Axis.change, axes, point)) for point in grid}
    base.with_changes(changes_at[grid[0]])  # a misspelt parameter is bad input, and not a column of failures
    tasks = {f"{', '.join(changes_at[point])}, order {order}": (point, order) for point in grid for order in by_order}
    if workers is None and scheduler is None and find_spec("distributed") is None:
        workers = 1
    results = run_tasks(
        partial(solve_point, base.to_json(), options, settings),
        ((key, (changes_at[point], by_order[order])) for key, (point, order) in tasks.items()),
        journal,
        workers=workers,
        scheduler=scheduler,
        retry_failed=True,
    )
    done, resumed = {}, 0
    with closing(results):
        for result in results:
            point, order = tasks[result.key]
            outcome = Outcome(**result.value) if result.ok else Outcome(order, "failed", error=result.error)
            done[point, order], resumed = outcome, resumed + result.resumed
            progress(f"[{len(done)}/{len(tasks)}] {result.key}: {outcome.status}{' (resumed)' * result.resumed}")
    if all(outcome.error for outcome in done.values()):
        key, first = next(iter(tasks.items()))
        raise InputError(f"no point could be solved; at {key}: {done[first].error}", base.path)
    rows = tuple(make_row(point, [done[point, order] for order in by_order], settings.gap) for point in grid)
    targets = tuple(axis.target for axis in axes)
    modifications = Modifications.of_case(base, options)
    return Sweep(
        base.name, options.unit, targets, together, tuple(by_order), settings.gap, rows, resumed, modifications
    )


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
    return SweepRow(values, status, best, min(exact, default=None), gaps, tuple(outcomes))
