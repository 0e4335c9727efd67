"""Molzahn's feasible spaces of WB5 and case9mod: their components and local optima."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from lasserre_opf.model.load import opf_model
from lasserre_opf.space.relaxed import Study
from lasserre_opf.space.result import Space
from lasserre_opf.space.settings import SpaceSettings
from lasserre_opf.space.survey import survey
from lasserre_opf.space.work import Work
from lasserre_opf.studies.published import published
from lasserre_opf.studies.reproduce.comparison import Count, compare, compare_count
from lasserre_opf.studies.reproduce.findings import Figure, Findings, Row, Table

VIEWS = {"WB5": ("PG1,PG5,QG5", "PG1,PG5"), "case9mod": ("PG1,PG2,PG3", "PG1,PG2")}
QUICK = {
    "WB5": SpaceSettings(step_p=5, step_v=0.004, prune_solves=(120, 0), fill=2000),
    "case9mod": SpaceSettings(step_p=25, step_v=0.02, prune_solves=(120, 0), fill=2000),
}
FULL = {
    "WB5": SpaceSettings(step_p=1, step_v=0.001, sparse_p=5, sparse_v=0.005, betas=(1.0,), prune_solves=(3000, 300)),
    "case9mod": SpaceSettings(),
}
"""WB5 has the paper's steps. For case9mod the paper chose a grid for each component, and ran them on a cluster."""


def run(work: Work, *, full: bool = False) -> Findings:
    paper, tables, figures = published()["spaces"], [], []
    for case, settings in (FULL if full else QUICK).items():
        own = replace(work, checkpoints=work.checkpoints and work.checkpoints / case)
        found = survey(Study.of(opf_model(case)), settings, own, views=VIEWS[case])
        tables.append(space_table(found.space, paper[case], shares=full))
        figures.append(Figure(case, f"The feasible space of {case}.", found))
    return Findings(paper["source"], tuple(tables), tuple(figures))


def run_full(work: Work) -> Findings:
    return run(work, full=True)


def space_table(space: Space, paper: dict[str, Any], *, shares: bool) -> Table:
    network, components, optima = space.model.network, len(space.sizes), len(space.optima)
    cells = {
        "components": compare_count(paper["components"], Count(components, components)),
        "optima": compare_count(str(len(paper["optima"])), Count(optima, optima)),
    }
    for number, (printed, ours) in enumerate(zip(paper["optima"], space.optima, strict=False), 1):
        name = f"optimum {number}" + " (proved global)" * ours.proved
        for generator, figure, power in zip(network.generators, printed["pg"], ours.point.pg_mw, strict=True):
            cells[f"{name}: PG{network.buses[generator.bus].number} (p.u.)"] = compare(figure, power / network.base_mva)
        if "excess" in printed:
            cells[f"{name}: dearer by (%)"] = compare(printed["excess"], ours.excess and 100 * ours.excess)
    for stage, share in paper.get("removed", {}).items() if shares else ():
        cells[f"removed by {stage} (%)"] = compare(share, 100 * space.counts.removed[stage]).because(_shares(space))
    method = (
        f"Steps of {space.steps[0]:g} MW and {space.steps[1]:g} p.u. give {len(space.costs):,} checked points; "
        f"the space is {space.status} on this grid."
    )
    rows = tuple(Row(label, (cell,)) for label, cell in cells.items())
    return Table(space.model.case.name, method, "quantity", ("value",), rows)


def _shares(space: Space) -> str:
    most = 1 - space.counts.feasible / space.counts.tightened
    return (
        "These shares measure the method, and depend on where tightening stops and on how many relaxations prune. "
        f"No pruning could remove more than {most:.2%} of our tightened grid, since the rest of it is feasible."
    )
