"""A sweep as a table, and its files."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path

from lasserre_opf._files import write_text
from lasserre_opf.report.spreadsheet import csv_text, remark_cells
from lasserre_opf.report.terminal import amount, percent, printable, table
from lasserre_opf.storage.outputs import Output, OutputSet
from lasserre_opf.studies.sweep import AUTO, SWEEP_VERSION, Sweep, SweepRow
from lasserre_opf.studies.sweep_labels import NO_POINT, LabelVerdict

MOST_NOTES = 10
MOST_SCENARIOS = 30
"""Rows on the terminal. Of a longer table, those that need attention come first."""
MOST_TARGETS = 3
"""A scenario's values are shown on the terminal if it has no more than this many."""


def sweep_text(sweep: Sweep) -> str:
    lines = [f"{sweep.case}: each order's certified bound and the best checked point, in {sweep.unit}"]
    if AUTO in sweep.orders:
        lines = [f"{sweep.case}: the certified bound and the best checked point, in {sweep.unit}"]
    lines += [*(f"  with {text}" for text in sweep.modifications.phrases), ""]
    shown = _shown(sweep)
    records = [list(_cells(sweep, row)) for row in shown]
    header = [title for title, _ in records[0]]
    words = [column for column, title in enumerate(header) if title in ("name", "status", "label is")]
    lines += table(header, [[cell for _, cell in record] for record in records], words)
    if len(shown) < len(sweep.rows):
        lines.append(f"... and {len(sweep.rows) - len(shown):,} more; the CSV has them all")
    if sweep.of_scenarios:
        lines += ["", f"scenarios: {_counted(row.status for row in sweep.rows)}"]
    if sweep.labelled:
        lines.append(f"labels: {_counted(row.label_verdict for row in sweep.rows if row.label_verdict)}")
    assumptions = dict.fromkeys(text for row in sweep.rows for text in row.assumptions)
    lines += [f"Note: the certificate assumes: {text}" for text in assumptions]
    notes = list(dict.fromkeys(_notes(sweep)))
    lines += [f"Note: {note}" for note in notes[:MOST_NOTES]]
    if notes[MOST_NOTES:]:
        lines.append(f"... and {len(notes) - MOST_NOTES} more notes; the JSON has them all")
    return printable("\n".join(lines))


def _shown(sweep: Sweep) -> Sequence[SweepRow]:
    def settled(row: SweepRow) -> bool:
        confirmed = row.label_verdict in (None, LabelVerdict.OPTIMAL, LabelVerdict.INFEASIBLE)
        return confirmed and row.status == "optimal"

    if not sweep.of_scenarios or len(sweep.rows) <= MOST_SCENARIOS:
        return sweep.rows
    return sorted(sweep.rows, key=settled)[:MOST_SCENARIOS]


def _cells(sweep: Sweep, row: SweepRow) -> Iterator[tuple[str, str]]:
    """Each with its column's title."""
    if sweep.of_scenarios:
        yield "line", str(row.line)
        if any(other.name for other in sweep.rows):
            yield "name", " ".join((row.name or "").split())
    if not sweep.of_scenarios or len(sweep.parameters) <= MOST_TARGETS:
        yield from ((name, f"{value:.8g}") for name, value in zip(sweep.parameters, row.values, strict=True))
    for order, outcome, gap in zip(sweep.orders, row.outcomes, row.gaps, strict=True):
        bound = outcome.status if outcome.lower_bound is None else amount(outcome.lower_bound, floor=True)
        yield from (("bound" if order == AUTO else f"order {order}", bound), ("gap", percent(gap)))
    yield "best point", amount(row.upper_bound)
    yield "order" if AUTO in sweep.orders else "exact at", str(row.exact_order or "-")
    yield "status", f"{row.status}, under assumptions" if row.assumptions and row.status != "failed" else row.status
    if sweep.labelled:
        yield "label", "infeasible" if row.label == NO_POINT else amount(row.label)
        yield "label is", row.label_verdict or "-"


def _counted(words: Iterable[str]) -> str:
    return ", ".join(f"{count:,} {word}" for word, count in Counter(words).most_common())


def _notes(sweep: Sweep) -> Iterator[str]:
    yield from sweep.notes
    for row in sweep.rows:
        for order, outcome in zip(sweep.orders, row.outcomes, strict=True):
            if outcome.error or outcome.stopped:
                values = (f"{name}={value:.8g}" for name, value in zip(sweep.parameters, row.values, strict=True))
                place = f"line {row.line}" if sweep.of_scenarios else ", ".join(values)
                yield f"{place}, order {order}: {outcome.error or outcome.stopped}"


def sweep_csv(sweep: Sweep) -> str:
    labelled = sweep.labelled

    def record(row: SweepRow) -> Iterator[tuple[str, object]]:
        if sweep.of_scenarios:
            yield from (("line", row.line), ("name", row.name))
        yield from zip(sweep.parameters, row.values, strict=True)
        yield from (("status", row.status), ("upper_bound", row.upper_bound), ("exact_order", row.exact_order))
        if labelled:
            yield "label", "infeasible" if row.label == NO_POINT else row.label
            yield from (("label_verdict", row.label_verdict), ("label_gap", row.label_gap))
        for order, outcome, gap in zip(sweep.orders, row.outcomes, row.gaps, strict=True):
            facts: dict[str, object] = {"lower_bound": outcome.lower_bound, "gap": gap}
            facts |= {"seconds": outcome.seconds, "note": outcome.error or outcome.stopped}
            if order == AUTO:
                yield from facts.items()
            else:
                yield f"order{order}_status", outcome.status
                yield from ((f"order{order}_{name}", value) for name, value in facts.items())
        yield from (("unit", sweep.unit), ("format_version", SWEEP_VERSION))
        yield from remark_cells(sweep.modifications.phrases, row.assumptions)

    return csv_text(dict(record(row)) for row in sweep.rows)


def sweep_outputs(stem: Path) -> OutputSet:
    others = [Output(f"{stem.name}.{ending}") for ending in ("csv", "png", "pdf")]
    return OutputSet(stem.parent, [Output(f"{stem.name}.json", rb'"format": "lasserre-opf sweep"'), *others])


def write_sweep(sweep: Sweep, stem: Path) -> dict[str, Path]:
    """Write STEM.csv, STEM.json and, if matplotlib is installed, STEM.png and STEM.pdf. Returns them by ending."""
    files = {ending: stem.with_name(f"{stem.name}.{ending}") for ending in ("csv", "json", "png", "pdf")}
    write_text(files["csv"], sweep_csv(sweep))
    write_text(files["json"], json.dumps(sweep.to_json(), allow_nan=False) + "\n")
    if find_spec("matplotlib") is None:
        return {ending: files[ending] for ending in ("csv", "json")}
    from lasserre_opf.report.sweep_plot import save_plot

    save_plot(sweep, [files["png"], files["pdf"]])
    return files
