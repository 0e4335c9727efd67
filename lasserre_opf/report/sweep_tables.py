"""A sweep as a table, and its files."""

from __future__ import annotations

import json
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from lasserre_opf._files import write_text
from lasserre_opf.report.spreadsheet import csv_text, remark_cells
from lasserre_opf.report.terminal import amount, percent, printable, table
from lasserre_opf.storage.outputs import Output, OutputSet
from lasserre_opf.studies.sweep import SWEEP_VERSION, Sweep, SweepRow

MOST_NOTES = 10


def sweep_text(sweep: Sweep) -> str:
    def cells(row: SweepRow) -> Iterator[str]:
        yield from (f"{value:.8g}" for value in row.values)
        for outcome, gap in zip(row.outcomes, row.gaps, strict=True):
            yield outcome.status if outcome.lower_bound is None else amount(outcome.lower_bound, floor=True)
            yield percent(gap)
        yield from (amount(row.upper_bound), str(row.exact_order or "-"))
        yield row.status + ", under assumptions" * bool(row.assumptions and row.status != "failed")

    bounds = [title for order in sweep.orders for title in (f"order {order}", "gap")]
    header = [*sweep.parameters, *bounds, "best point", "exact at", "status"]
    lines = [f"{sweep.case}: each order's certified bound and the best checked point, in {sweep.unit}"]
    lines += [*(f"  with {text}" for text in sweep.modifications.phrases), ""]
    lines += table(header, [list(cells(row)) for row in sweep.rows], [len(header) - 1])
    assumptions = dict.fromkeys(text for row in sweep.rows for text in row.assumptions)
    lines += [f"Note: the certificate assumes: {text}" for text in assumptions]
    notes = list(dict.fromkeys(_notes(sweep)))
    lines += [f"Note: {note}" for note in notes[:MOST_NOTES]]
    if notes[MOST_NOTES:]:
        lines.append(f"... and {len(notes) - MOST_NOTES} more notes; the JSON has them all")
    return printable("\n".join(lines))


def _notes(sweep: Sweep) -> Iterator[str]:
    for row in sweep.rows:
        place = ", ".join(f"{name}={value:.8g}" for name, value in zip(sweep.parameters, row.values, strict=True))
        for outcome in row.outcomes:
            if outcome.error or outcome.stopped:
                yield f"{place}, order {outcome.order}: {outcome.error or outcome.stopped}"


def sweep_csv(sweep: Sweep) -> str:
    def record(row: SweepRow) -> Iterator[tuple[str, object]]:
        yield from zip(sweep.parameters, row.values, strict=True)
        yield from (("status", row.status), ("upper_bound", row.upper_bound), ("exact_order", row.exact_order))
        for outcome, gap in zip(row.outcomes, row.gaps, strict=True):
            facts = {"status": outcome.status, "lower_bound": outcome.lower_bound, "gap": gap}
            facts |= {"seconds": outcome.seconds, "note": outcome.error or outcome.stopped}
            yield from ((f"order{outcome.order}_{name}", value) for name, value in facts.items())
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
