"""Le Franc et al.: certified gaps on PGLib up to 1,000 buses, and on case57 with linear costs."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from lasserre_opf.model.options import Formulation
from lasserre_opf.space.work import Work
from lasserre_opf.studies.pglib import TIME_LIMIT, run_pglib
from lasserre_opf.studies.published import published
from lasserre_opf.studies.reproduce.comparison import ABSENT, Agreement, Comparison, compare, new, not_run
from lasserre_opf.studies.reproduce.findings import Findings, Row, Table
from lasserre_opf.studies.reproduce.trials import Trial, run_trials

DETAILS = ("the paper's seconds", "our seconds", "our status")
NO_FILE = "This instance of H. Godard's is not ours to ship. Name a folder that holds case57_N.m with --data."
REVISED = "PGLib revised its API cases in v23.07, after the paper, so these are not the same data."
OUT_OF_TIME = "Our time limit ended the search. The paper's gap is its solver's word, and ours is certified."
STOPPED = "Our search had no further relaxation that fits its time and memory. Only our gap is certified."
NOT_TIMED = "The benchmark does not include this instance."


def run(work: Work, *, data: Path | None = None) -> Findings:
    paper = published()["lefranc"]
    with tempfile.TemporaryDirectory(prefix="lasserre-opf-") as scratch:
        rows = run_pglib(
            ("pglib60", "timed") if data else ("pglib60",),
            work.checkpoints or Path(scratch),
            work.workers,
            data=data,
            scheduler=work.scheduler,
            progress=lambda line: work.progress(line, True),
        )
    pglib = tuple(
        Row(name.removeprefix("pglib_opf_"), (gap_cell(paper["pglib"][name], row),), _facts(paper["pglib"][name], row))
        for row in rows
        if row["group"] == "pglib60" and (name := row["instance"])
    )
    method = (
        "The paper's gaps are those of order 2 with minimal sparsity, on Mosek's word; it has none where Mosek gave no "
        f"answer. Ours are certified, from raising the order only where needed, in at most {TIME_LIMIT:g} s. The "
        "times are from different machines. The paper's RTE networks are left out."
    )
    table = Table("Table III: PGLib", method, "instance", ("gap (%)",), pglib, DETAILS)
    return Findings(paper["source"], (case57(work, paper["case57"], rows, data), table))


def gap_cell(printed: dict[str, Any], row: dict[str, Any]) -> Comparison:
    gap = None if row["gap"] is None else 100 * row["gap"]
    if "gap" not in printed:
        return Comparison(ABSENT, ABSENT, Agreement.UNDECIDED) if gap is None else new(f"{gap:.3f}")
    cell = compare(f"{printed['gap']:.2f}", gap)
    revised, late = row["instance"].endswith("__api"), row.get("stopped") == "time limit"
    if gap is None:
        return (
            replace(cell, verdict=Agreement.UNDECIDED, cause=OUT_OF_TIME)
            if late
            else replace(cell, cause=row.get("error"))
        )
    if cell.verdict is Agreement.DIFFERS and gap < printed["gap"]:
        return replace(cell, verdict=Agreement.TIGHTER, cause=REVISED if revised else None)
    return cell.because(REVISED, revised).because(OUT_OF_TIME, late).because(STOPPED, row["status"] == "bound")


def _facts(printed: dict[str, Any], row: dict[str, Any] | None) -> tuple[str, ...]:
    return f"{printed['seconds']:g}", *((f"{row['seconds']:.1f}", row["status"]) if row else (ABSENT, ABSENT))


def case57(work: Work, printed: dict[str, Any], rows: list[dict[str, Any]], data: Path | None) -> Table:
    solved = {name: row for row in rows if (name := row["instance"].removeprefix("case57_")) in printed}
    files = {name: file for name in printed if data and (file := next(data.rglob(f"case57_{name}.m"), None))}
    trials = [Trial(str(file), (), (Formulation(1, "clique"),)) for file in files.values()]
    first, lines = dict(zip(files, run_trials(work, "case57", trials), strict=True)), []
    for name, figures in printed.items():
        cells = [not_run(f"{figures[key]:.2f}", NO_FILE) for key in ("order1_gap", "gap")]
        if name in first:
            gap = first[name].summary().gaps[0]
            cells[0] = compare(cells[0].published, gap and 100 * gap)
            cells[1] = gap_cell(figures, solved[name]) if name in solved else not_run(cells[1].published, NOT_TIMED)
        lines.append(Row(name, tuple(cells), _facts(figures, solved.get(name))))
    method = "Order 1 has clique sparsity. The final gap is the paper's order 2 with minimal sparsity, and our search."
    columns = ("order 1 gap (%)", "final gap (%)")
    return Table("Tables I and II: case57 with linear costs", method, "instance", columns, tuple(lines), DETAILS)
