"""`lasserre-opf space`."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from lasserre_opf.cli import options as flags
from lasserre_opf.cli import space_options as shared
from lasserre_opf.cli import study
from lasserre_opf.errors import InputError
from lasserre_opf.model.options import Formulation, ModelOptions


def _panel(title: str) -> Any:
    return lambda metavar, text, *names: Option(*names, metavar=metavar, help=text, rich_help_panel=title)


_grid, _screen, _picture = map(_panel, ("Grid", "Tightening and pruning", "Pictures"))


@flags.with_groups
def space(
    case: flags.CaseArgument,
    options: ModelOptions,
    formulation: Formulation,
    step_p: Annotated[float | None, _grid("MW", "The step in active power.")] = None,
    step_v: Annotated[float | None, _grid("P.U.", "The step in voltage magnitude.")] = None,
    effort: Annotated[float, _grid("S", "Choose missing steps for about this many seconds of power flows.")] = 40.0,
    slack: Annotated[int | None, _grid("BUS", "Default: the generator with the widest range of P.")] = None,
    regions: shared.Region = None,
    tighten: Annotated[str, _screen("NAME", "none; axes: only the grid's limits go beyond order 1; or all.")] = "axes",
    prune: Annotated[bool, _screen(None, "Prune the grid with ellipsoids.")] = True,
    beta: Annotated[str, _screen("B,B", "Weights of |V|² against P in the ellipsoids.")] = "1,10,100",
    sparse_p: Annotated[float | None, _screen("MW", "The step between the ellipsoids' centres.")] = None,
    sparse_v: Annotated[float | None, _screen("P.U.", "The same in voltage magnitude.")] = None,
    prune_solves: Annotated[str, _screen("N,N", "The most relaxations at order 1, and at each higher one.")] = "360,18",
    views: Annotated[
        list[str] | None, _picture("X,Y[,Z]", "A projection, as in PG1,PG5,QG5. May be repeated.", "--view")
    ] = None,
    fill: Annotated[int, _picture("N", "Add up to this many points off the grid to each component.")] = 4000,
    relaxations: Annotated[str | None, _picture("N,N", "Also map these orders' own spaces, on the last view.")] = None,
    map_points: Annotated[int, _picture("N", "About how many grid points each map has.")] = 400,
    cuts: Annotated[
        list[str] | None, _picture("RANGE", "Show on the maps what a further limit does, as in V2=:1.02.", "--cut")
    ] = None,
    changes: flags.Changes = None,
    solver: shared.Solver = "auto",
    gap: flags.Gap = 1e-4,
    seed: shared.Seed = 0,
    time_limit: Annotated[float, Option(metavar="S", help="Refuse a grid forecast to need more CPU time.")] = 3600.0,
    workers: shared.Workers = None,
    scheduler: study.Scheduler = None,
    fresh: study.Fresh = False,
    out: flags.Out = Path("out"),
    as_json: flags.Json = False,
) -> None:
    """Compute and draw the whole feasible space of a small case, with its components and local optima."""
    shared.require_studies("space", "numba", "matplotlib")
    from lasserre_opf.report.space_files import space_outputs, write_space
    from lasserre_opf.report.space_text import survey_text
    from lasserre_opf.space.quantities import restrict
    from lasserre_opf.space.relaxed import Study
    from lasserre_opf.space.settings import SpaceSettings
    from lasserre_opf.space.survey import survey

    settings = SpaceSettings(
        step_p=step_p,
        step_v=step_v,
        slack=slack,
        tighten=tighten,
        betas=tuple(flags.numbers(beta, "--beta")) if prune else (),
        sparse_p=sparse_p,
        sparse_v=sparse_v,
        prune_solves=_whole_numbers(prune_solves, "--prune-solves"),
        fill=fill,
        effort=effort,
        time_limit=time_limit,
        gap=gap,
        seed=seed,
    )
    model = restrict(flags.load_model(case, changes, options), regions or ())
    problem, orders = Study.of(model, formulation, solver), _whole_numbers(relaxations, "--relaxations")
    folder = out / shared.file_stem(model.case.name, "space")
    outputs = space_outputs(folder)
    with shared.resumable_work(folder / "checkpoints", workers, scheduler, fresh) as work:
        result = survey(problem, settings, work, views=views or (), orders=orders, cuts=cuts or (), points=map_points)
    study.show_study(result.to_json(), survey_text(result), outputs, partial(write_space, result), as_json)
    if result.space.status == "incomplete":
        raise Exit(1)


def _whole_numbers(text: str | None, option: str) -> tuple[int, ...]:
    values = [] if text is None else flags.numbers(text, option)
    if any(value % 1 for value in values):
        raise InputError(f"{option} takes whole numbers separated by commas, not {text!r}")
    return tuple(map(int, values))
