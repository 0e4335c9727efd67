"""CSV that a spreadsheet opens without running any of it."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Mapping

_FORMULA_MARKS = ("=", "+", "-", "@")


def csv_text(records: Iterable[Mapping[str, object]]) -> str:
    """The first record's keys are the header. Numbers keep every digit, and None is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for number, record in enumerate(records):
        if number == 0:
            writer.writerow(map(_cell, record))
        writer.writerow(map(_cell, record.values()))
    return text.getvalue()


def remark_cells(modifications: Iterable[str], assumptions: Iterable[str]) -> list[tuple[str, str]]:
    """The last two columns of a table of results. "with" keeps an option's dashes from being read as a formula."""
    return [
        ("modifications", "; ".join(f"with {text}" for text in modifications)),
        ("assumptions", "; ".join(assumptions)),
    ]


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    line = "".join(c if c.isprintable() else " " for c in value)
    return f"'{line}" if line.lstrip().startswith(_FORMULA_MARKS) else line
