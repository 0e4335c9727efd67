"""`lasserre-opf sweep`."""

from __future__ import annotations

import re
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Option

from lasserre_opf.cli import options as flags
from lasserre_opf.cli import study
from lasserre_opf.errors import InputError
from lasserre_opf.model.options import Formulation, ModelOptions

Orders = list[int] | Literal["auto"]


@flags.with_groups
def sweep(
    case: flags.CaseArgument,
    options: ModelOptions,
    formulation: Formulation,
    vary: Annotated[
        list[str] | None,
        Option(metavar="RANGE", help="A parameter and FIRST:LAST:COUNT or A,B,C, as in 'bus[2].vmax=0.976:1.035:10'."),
    ] = None,
    scenarios: Annotated[
        Path | None,
        Option(metavar="FILE.csv", help="A row for each scenario, under --set targets and any cost to be judged."),
    ] = None,
    orders: Annotated[
        str | None,
        Option(metavar="N,N|auto", help="The orders to solve at. Default: 1,2 with --vary, and auto with --scenarios."),
    ] = None,
    together: Annotated[
        bool, Option("--together", help="Move several parameters in step, and not through every combination.")
    ] = False,
    changes: flags.Changes = None,
    solver: flags.Solver = "auto",
    gap: flags.Gap = 1e-4,
    time_limit: Annotated[float | None, Option(metavar="S", help="Seconds for each point at each order.")] = None,
    threads: study.Threads = None,
    workers: Annotated[int | None, Option(metavar="N", help="Local processes. Default: one per core.")] = None,
    scheduler: study.Scheduler = None,
    fresh: study.Fresh = False,
    out: flags.Out = Path("out"),
    as_json: flags.Json = False,
) -> None:
    """Solve a case over a range of parameters or a table of scenarios, and set each bound against the best point."""
    from lasserre_opf.grid.load import load_case
    from lasserre_opf.report.sweep_tables import sweep_outputs, sweep_text, write_sweep
    from lasserre_opf.search.settings import SearchSettings
    from lasserre_opf.studies.sweep import sweep as run_sweep

    if scenarios is not None and (vary or together):
        raise InputError("--scenarios lists every point itself, so it takes neither --vary nor --together")
    if scenarios is None and not vary:
        raise InputError("give --vary, as in --vary 'bus[2].vmax=0.976:1.035:10', or --scenarios FILE.csv")
    chosen = _orders(orders, formulation.order, [1, 2] if scenarios is None else "auto")
    settings, loaded = SearchSettings(solver, gap, time_limit, threads), load_case(case)
    stem = out / "_".join([*re.findall(r"[\w-]+", loaded.name[:100]), "sweep"])
    journal, outputs = stem.with_suffix(".jsonl"), sweep_outputs(stem)
    with study.resumable(journal, fresh) as progress:
        result = run_sweep(
            loaded,
            scenarios or vary or (),
            chosen,
            together=together,
            settings=settings,
            options=options,
            formulation=formulation,
            changes=changes or (),
            progress=progress,
            journal=journal,
            scheduler=scheduler,
            workers=workers,
        )
    failed = all(row.status == "failed" for row in result.rows)
    files = study.show_study(
        result.to_json(),
        sweep_text(result),
        outputs,
        lambda folder: write_sweep(result, folder / stem.name),
        as_json,
        failed,
    )
    if "png" not in files:
        print("The plot needs matplotlib: pip install '.[studies]'", file=sys.stderr)
    if failed:
        raise typer.Exit(1)


def _orders(text: str | None, order: int | None, default: Orders) -> Orders:
    if text is None:
        return [order] if order else default
    if order:
        raise InputError("give --order or --orders, not both")
    if "auto" in text.lower():
        if text.strip().lower() != "auto":
            raise InputError(f"--orders takes auto alone, or whole numbers, not {text!r}")
        return "auto"
    numbers = flags.numbers(text, "--orders")
    if not all(number.is_integer() for number in numbers):
        raise InputError(f"--orders takes whole numbers, as in 1,2, not {text!r}")
    return [int(number) for number in numbers]
