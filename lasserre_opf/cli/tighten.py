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
    from lasserre_opf.report.space_text import tightening_text
    from lasserre_opf.space import tighten as algorithm
    from lasserre_opf.space.quantities import restrict
    from lasserre_opf.space.relaxed import Study

    model = restrict(flags.load_model(case, changes, options), regions or ())
    stem = out / shared.file_stem(model.case.name, "tightened")
    target, problem = output or stem.with_suffix(".m"), Study.of(model, formulation, solver)
    if target.suffix != ".m":
        raise InputError("the tightened case is a MATPOWER file, whose name must end in .m", target)
    if model.case.path and target.exists() and target.samefile(model.case.path):
        raise InputError("this would overwrite the case itself; choose another --output", target)
    with shared.resumable_work(stem, workers, scheduler, fresh) as work:
        result = algorithm.tighten(problem, work, rounds=rounds, time_limit=time_limit)

    def write() -> dict[str, Path]:
        if result.status == "infeasible":
            return {}
        lines = [f"{model.case.name}, with limits tightened by certified bounds.", *(changes or ()), *(regions or ())]
        if options.flow_limit != "apparent" or options.voltage_difference:
            lines.append(f"Valid only for {options}.")
        write_case(result.study.model.case, target, "\n".join(lines))
        return {"case": target}

    study.show_study(result.to_json(), tightening_text(result), write, as_json)
    if result.status == "failed":
        raise Exit(1)
