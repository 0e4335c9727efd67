"""A study's findings as text, Markdown, LaTeX, JSON and figures."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from pathlib import Path

from lasserre_opf._files import render, write_text
from lasserre_opf.report import latex, terminal
from lasserre_opf.storage.outputs import Output, OutputSet
from lasserre_opf.studies.reproduce.comparison import Agreement
from lasserre_opf.studies.reproduce.findings import Figure, Findings, Row, Table
from lasserre_opf.studies.sweep import Sweep

UNEXPLAINED = "No cause is known for this."


@dataclass(frozen=True)
class Sheet:
    """A table as plain text. Its verdicts cite the `notes` by their number from 1."""

    title: str
    method: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def sheet(table: Table) -> Sheet:
    notes: dict[str, int] = {}

    def verdict(row: Row) -> list[str]:
        """One word for the row if its cells agree on it, and otherwise the columns that do not simply agree."""
        said = {}
        for column, cell in zip(table.columns, row.cells, strict=True):
            cause = cell.cause or (UNEXPLAINED if cell.unexplained else None)
            said[column] = cell.verdict + (f" ({notes.setdefault(cause, len(notes) + 1)})" if cause else "")
        if len(set(said.values())) < 2:
            return list(set(said.values()))
        return ["; ".join(f"{column}: {word}" for column, word in said.items() if word != Agreement.AGREES)]

    pairs = [title for column in table.columns for title in (f"{column}, paper", "ours")]
    header = [table.heading, *pairs, *table.details]
    if table.columns:
        header.append("verdict")
    rows = [
        [row.label, *(text for cell in row.cells for text in (cell.published, cell.ours)), *row.details, *verdict(row)]
        for row in table.rows
    ]
    return Sheet(table.title, table.method, header, rows, list(notes))


def findings_text(title: str, findings: Findings) -> str:
    lines = [title, "=" * len(title)]
    for part in map(sheet, findings.tables):
        left = [0, len(part.header) - 1] if part.header[-1] == "verdict" else [0]
        lines += [
            "",
            part.title,
            *terminal.wrap(part.method, later=""),
            "",
            *terminal.table(part.header, part.rows, left),
        ]
        for number, note in enumerate(part.notes, 1):
            lines += terminal.wrap(f"({number}) {note}", later="    ")
    return terminal.printable("\n".join(lines))


def markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~#])", r"\\\1", terminal.printable(" ".join(text.split())))


def findings_outputs(folder: Path) -> OutputSet:
    """The pictures, whose names a study chooses, join the set when they are written."""
    return OutputSet(
        folder,
        [Output("report.json", rb'"format": "lasserre-opf reproduce"'), Output("report.md"), Output("report.tex")],
    )


def write_findings(title: str, findings: Findings, folder: Path) -> dict[str, Path]:
    """The paths by kind. The data comes first, so that no picture can cost it."""
    files = {"json": folder / "report.json", "markdown": folder / "report.md", "latex": folder / "report.tex"}
    write_text(files["json"], json.dumps(findings.to_json(), indent=1) + "\n")
    pictures = {figure.name: _draw(figure, folder) for figure in findings.figures}
    values = {
        "title": title,
        "source": findings.source,
        "counts": findings.counts,
        "sheets": [sheet(table) for table in findings.tables],
        "figures": [
            (figure.caption, pictures[figure.name].relative_to(folder).with_suffix("").as_posix())
            for figure in findings.figures
        ],
    }
    write_text(files["markdown"], render("reproduce.md.j2", text=markdown, **values))
    write_text(files["latex"], render("reproduce.tex.j2", text=latex.escape, **values))
    return files | pictures


def _draw(figure: Figure, folder: Path) -> Path:
    """The PNG, which has a PDF beside it."""
    if isinstance(figure.content, Sweep):
        from lasserre_opf.report.sweep_plot import save_plot

        save_plot(figure.content, [folder / f"{figure.name}.{ending}" for ending in ("png", "pdf")])
        return folder / f"{figure.name}.png"
    from lasserre_opf.report.space_files import write_space

    files = write_space(figure.content, folder / figure.name)
    return files.get("map", files["png"])
