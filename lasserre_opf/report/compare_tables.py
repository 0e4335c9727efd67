"""A comparison of solvers as a table: for the terminal, CSV and LaTeX."""

from __future__ import annotations

import decimal
from collections.abc import Iterator
from dataclasses import asdict

from lasserre_opf.report.latex import escape
from lasserre_opf.report.spreadsheet import csv_text, remark_cells
from lasserre_opf.report.terminal import printable, table
from lasserre_opf.studies.compare import COMPARISON_VERSION, Comparison
from lasserre_opf.studies.compare_inputs import Instance
from lasserre_opf.studies.compare_rows import RAYS, Row

ERRORS = tuple(f"err{k}" for k in range(1, 7))
TEXT_COLUMNS = ("solver", "version", "status")
DIGITS = 9


def columns(certified: bool) -> list[str]:
    proof = ["certified bound", "rank"] if certified else []
    return [*TEXT_COLUMNS, "objective", *proof, *ERRORS, "iter", "time (s)", "memory (MB)"]


def cells(row: Row, certified: bool) -> list[str]:
    def number(value: float | None, style: str) -> str:
        return "-" if value is None else format(value, style)

    proof = ["infeasible" if row.proved_infeasible else _rounded_down(row.lower_bound), number(row.rank, "d")]
    # The errors measure the distance from an optimum, which a ray does not claim to be.
    errors = ["-" if row.status in RAYS else "0" if error == 0 else number(error, ".0e") for error in row.dimacs]
    return [
        row.solver,
        row.version or "-",
        row.status,
        number(row.objective, f".{DIGITS}g"),
        *(proof if certified else []),
        *errors,
        number(row.iterations, "d"),
        number(row.seconds, ".2f"),
        number(row.peak_memory and row.peak_memory / 1e6, ".0f"),
    ]


def _rounded_down(bound: float | None) -> str:
    if bound is None:
        return "-"
    return f"{float(decimal.Context(DIGITS, decimal.ROUND_FLOOR).create_decimal(bound)):.{DIGITS}g}"


def by_problem(comparison: Comparison) -> Iterator[tuple[Instance, list[Row]]]:
    for problem in comparison.problems:
        yield problem, [row for row in comparison.rows if row.problem == problem.name]


def description(problem: Instance) -> str:
    size = f"variables {problem.variables:,}, blocks {problem.blocks:,}, largest {problem.largest_block:,}"
    facts = [problem.formulation, size, problem.unit and f"objective in {problem.unit}"]
    return "; ".join(filter(None, facts)) + problem.modifications.suffix


def remarks(problem: Instance, rows: list[Row]) -> list[str]:
    return [*problem.notes, *(f"{row.solver}: {row.note}" for row in rows if row.note)]


def standings(comparison: Comparison) -> list[tuple[str, str, str, str]]:
    """Each solver's successes, wins on time and total seconds: most successes first, then least time."""
    own = [row for row in comparison.rows if not row.outside]
    finishers = ([row for row in rows if row.succeeded and not row.outside] for _, rows in by_problem(comparison))
    winners = [min(rows, key=lambda row: row.seconds or 0.0).solver for rows in finishers if rows]
    successes = {solver: sum(row.succeeded for row in own if row.solver == solver) for solver in comparison.solvers}
    seconds = {solver: sum(row.seconds or 0.0 for row in own if row.solver == solver) for solver in comparison.solvers}
    return [
        (name, f"{successes[name]} of {len(comparison.problems)}", str(winners.count(name)), f"{seconds[name]:.2f}")
        for name in sorted(comparison.solvers, key=lambda name: (-successes[name], seconds[name]))
    ]


STANDINGS = ("solver", "succeeded", "fastest on", "total time (s)")


def compare_text(comparison: Comparison) -> str:
    sections = []
    for problem, rows in by_problem(comparison):
        certified = problem.formulation is not None
        lines = table(columns(certified), [cells(row, certified) for row in rows], range(len(TEXT_COLUMNS)))
        lines += [f"Note: {text}" for text in remarks(problem, rows)]
        sections.append([f"{problem.name}: {description(problem)}", *(f"  {line}" for line in lines)])
    if comparison.problems[1:] and comparison.solvers:
        sections.append(table(STANDINGS, standings(comparison), [0]))
    return printable("\n\n".join("\n".join(section) for section in sections))


def compare_csv(comparison: Comparison) -> str:
    def record(row: Row) -> Iterator[tuple[str, object]]:
        for name, value in asdict(row).items():
            yield from zip(ERRORS, value, strict=True) if name == "dimacs" else [(name, value)]
        problem = problems[row.problem]
        yield from (("unit", problem.unit), ("format_version", COMPARISON_VERSION))
        yield from remark_cells(problem.modifications.phrases, problem.assumptions)

    problems = {problem.name: problem for problem in comparison.problems}
    return csv_text(dict(record(row)) for row in comparison.rows)


def compare_latex(comparison: Comparison) -> str:
    """A `tabular` that needs no package."""
    certified = any(problem.formulation for problem in comparison.problems)
    header = columns(certified)

    def line(texts: list[str]) -> str:
        # The empty group keeps a leading * from being read as part of the \\ before it.
        return "{}" + " & ".join(map(escape, texts)) + r" \\"

    lines = [rf"\begin{{tabular}}{{{'l' * len(TEXT_COLUMNS):r<{len(header)}}}}", r"\hline", line(header)]
    for problem, rows in by_problem(comparison):
        title = rf"\textbf{{{escape(problem.name)}}}: {escape(description(problem))}"
        lines += [r"\hline", rf"\multicolumn{{{len(header)}}}{{l}}{{{title}}} \\"]
        lines += [line(cells(row, certified)) for row in rows]
        assumed = (escape(f"The bounds assume: {text}.") for text in problem.assumptions)
        lines += [rf"\multicolumn{{{len(header)}}}{{l}}{{{text}}} \\" for text in assumed]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
