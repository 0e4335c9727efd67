"""`lasserre-opf compare`."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from lasserre_opf.cli import options as flags
from lasserre_opf.cli import study
from lasserre_opf.errors import InputError
from lasserre_opf.model.options import Formulation, ModelOptions


@flags.with_groups
def compare(
    problems: Annotated[list[str], Argument(metavar="F.dat-s|CASE...", help="SDPA files, case files or case names.")],
    options: ModelOptions,
    formulation: Formulation,
    changes: flags.Changes = None,
    solver: Annotated[
        list[str] | None, Option(metavar="NAME,NAME", help="The solvers to run, or none. Default: all installed.")
    ] = None,
    solution: Annotated[
        list[str] | None, Option(metavar="FILE", help="Join a solution made elsewhere: FILE or LABEL=FILE. Repeatable.")
    ] = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="A TOML file that defines further solvers.")] = None,
    time_limit: Annotated[float, Option(metavar="S", help="Seconds for each run.")] = 600.0,
    memory_limit: Annotated[
        float | None, Option(metavar="MB", help="Memory for each run. Default: 85% of the machine's.")
    ] = None,
    tolerance: Annotated[float, Option(help="The relative gap and infeasibility that solvers aim for.")] = 1e-8,
    threads: study.Threads = None,
    workers: Annotated[int | None, Option(metavar="N", help="Runs at a time. Default: 1, for fair times.")] = None,
    scheduler: study.Scheduler = None,
    fresh: study.Fresh = False,
    out: flags.Out = Path("out"),
    as_json: flags.Json = False,
) -> None:
    """Run every installed solver on the same SDPA files or cases, and judge what each returns."""
    from lasserre_opf.report.compare_files import comparison_outputs, write_comparison
    from lasserre_opf.report.compare_tables import compare_text
    from lasserre_opf.sdp.run import Settings
    from lasserre_opf.studies.compare import compare as run_comparison

    if memory_limit is not None and not 1 <= memory_limit < 1e12:
        raise InputError(f"the memory limit must be a number of MB, at least 1, not {memory_limit:g}")
    settings = Settings(time_limit, int(memory_limit * 1e6) if memory_limit else None, tolerance, threads=threads)
    names = [name.strip() for item in solver or () for name in item.split(",")]
    journal = out / "compare.jsonl"
    inputs = [*problems, *(name for text in solution or () for name in (text, text.partition("=")[2]))]
    outputs = comparison_outputs(out, map(Path, filter(os.path.isfile, inputs)))
    with study.resumable(journal, fresh) as progress:
        comparison = run_comparison(
            problems,
            [] if names == ["none"] else names or None,
            solutions=solution or (),
            settings=settings,
            config=config,
            changes=changes or (),
            options=options,
            formulation=formulation,
            journal=journal,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    study.show_study(
        comparison.to_json(), compare_text(comparison), outputs, partial(write_comparison, comparison), as_json
    )
