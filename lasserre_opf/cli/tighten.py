"""`lasserre-opf tighten`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from lasserre_opf.cli import options as flags
from lasserre_opf.cli import space_options as shared
from lasserre_opf.cli import study
from lasserre_opf.errors import InputError
from lasserre_opf.model.options import Formulation, ModelOptions

TIGHTENED_CASE = rb"\A[^\n]*\n% [^\n]*, with limits tightened by certified bounds\."
"""How the files of this command start."""


@flags.with_groups
def tighten(
    case: flags.CaseArgument,
    options: ModelOptions,
    formulation: Formulation,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="Default: NAME_tightened.m under --out.")
    ] = None,
    rounds: Annotated[int, Option(metavar="N", min=1, help="The most rounds at each order.")] = 20,
    regions: shared.Region = None,
    changes: flags.Changes = None,
    solver: shared.Solver = "auto",
    time_limit: flags.TimeLimit = None,
    workers: shared.Workers = None,
    scheduler: study.Scheduler = None,
    fresh: study.Fresh = False,
    out: flags.Out = Path("out"),
    as_json: flags.Json = False,
) -> None:
    """Narrow the limits on P, Q, |V| and flows to what relaxations up to --order (2) prove, and write the case."""
    from lasserre_opf.grid.write import write_case
    from lasserre_opf.model.modifications import Modifications
    from lasserre_opf.report.space_text import tightening_text
    from lasserre_opf.space import tighten as algorithm
    from lasserre_opf.space.quantities import restrict
    from lasserre_opf.space.relaxed import Study
    from lasserre_opf.storage.outputs import Output, OutputSet

    model = restrict(flags.load_model(case, changes, options), regions or ())
    stem = out / shared.file_stem(model.case.name, "tightened")
    target, problem = output or stem.with_suffix(".m"), Study.of(model, formulation, solver)
    if target.suffix != ".m":
        raise InputError("the tightened case is a MATPOWER file, whose name must end in .m", target)
    if model.case.path and target.exists() and target.samefile(model.case.path):
        raise InputError("this would overwrite the case itself; choose another --output", target)
    outputs = OutputSet(target.parent, [Output(target.name, TIGHTENED_CASE)])
    with shared.resumable_work(stem, workers, scheduler, fresh) as work:
        result = algorithm.tighten(problem, work, rounds=rounds, time_limit=time_limit)

    def write(folder: Path) -> dict[str, Path]:
        if result.status == "infeasible":
            return {}
        lines = [f"{' '.join(model.case.name.split())}, with limits tightened by certified bounds."]
        lines += [f"Valid only with {text}" for text in Modifications(options=Modifications.of(model).options).phrases]
        write_case(result.study.model.case, folder / target.name, "\n".join(lines))
        return {"case": folder / target.name}

    study.show_study(result.to_json(), tightening_text(result), outputs, write, as_json, result.status == "failed")
    if result.status == "failed":
        raise Exit(1)
