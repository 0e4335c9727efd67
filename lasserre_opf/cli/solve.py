"""`lasserre-opf solve`."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Annotated

from typer import Option

from lasserre_opf.cli import options as flags
from lasserre_opf.cli.output import StatusLine, show_result
from lasserre_opf.model.options import Formulation, ModelOptions


@flags.with_groups
def solve(
    case: flags.CaseArgument,
    options: ModelOptions,
    formulation: Formulation,
    changes: flags.Changes = None,
    point: Annotated[
        Path | None,
        Option(metavar="FILE", help="Grade your own solution: a solved MATPOWER case, or JSON of PowerModels or ours."),
    ] = None,
    reactive_penalty: Annotated[
        float | None,
        Option(
            metavar="PRICE",
            help="Also find a feasible point with this price per MVAr generated added to the objective.",
            rich_help_panel="Problem",
        ),
    ] = None,
    solver: flags.Solver = "auto",
    gap: flags.Gap = 1e-4,
    time_limit: flags.TimeLimit = None,
    threads: Annotated[int | None, Option(metavar="N", min=1, help="Threads for the solver.")] = None,
    out: flags.Out = Path("out"),
    full: flags.Full = False,
    html: flags.Html = None,
    sos: flags.Sos = None,
    proof: flags.Proof = None,
    as_json: flags.Json = False,
) -> None:
    """Find a case's global optimum and prove it. Without --order, the order rises only where it is needed."""
    began = time.monotonic()
    from lasserre_opf.cli.named_files import NamedFiles
    from lasserre_opf.opf.solve import given_point, run
    from lasserre_opf.search.settings import SearchSettings
    from lasserre_opf.storage.output_files import solve_outputs

    settings = SearchSettings(solver, gap, time_limit, threads)
    with StatusLine() as progress:
        progress("building the model", False)
        model = flags.load_model(case, changes, options)
        given = None if point is None else given_point(model, point)
        taken = [model.case.path, point, proof, *solve_outputs(model, formulation.order, out).paths]
        named = NamedFiles({"sos": sos, "html": html}, taken, keep_in=out)
        result = run(model, formulation, settings, out, progress, began, reactive_penalty, proof, given=given)
    show_result(result, as_json, named, full)
