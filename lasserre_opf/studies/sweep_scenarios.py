"""`--scenarios`: a table with a row for each scenario, under a header of `--set` targets, as spreadsheets save it."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.matlab.text import decode, read_bytes
from lasserre_opf.studies.sweep_axes import MOST_POINTS
from lasserre_opf.studies.sweep_labels import NO_POINT
from lasserre_opf.studies.sweep_numbers import Notation

DELIMITERS = ",;\t|"
LABEL_HEADER = "cost"
NAME_HEADERS = ("name", "scenario", "id")
REMARK_HEADERS = ("note", "notes", "remark", "remarks", "comment", "comments", "description", "date", "time", "hour")
"""These columns are skipped. Any other may be a misspelt target, and skipping that would solve another problem."""
TOTALS = ("total", "totals", "sum")
NO_LABEL = ("", "nan", "na", "n/a", "#n/a", "none", "null", "-")
NO_POINT_LABELS = ("infeasible", "failed")
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_TARGET = re.compile(r"(?:mpc\.)?(?:base_?mva|\w+\s*\[[^\]]*\]\s*\.\s*\w+)\s*\*?", re.IGNORECASE)
_EXAMPLE = "a header of --set targets, as in bus[5].pd,bus[5].qd,cost"


@dataclass(frozen=True)
class Scenario:
    """`label` is the user's own cost, `NO_POINT` if their solver found none, or None. `line` is in their file."""

    values: tuple[float, ...]
    name: str | None = None
    label: float | None = None
    line: int | None = None


@dataclass(frozen=True)
class Scenarios:
    """Each of `targets` is what `--set` has before its equals sign."""

    targets: tuple[str, ...]
    rows: tuple[Scenario, ...]
    notes: tuple[str, ...] = ()

    def changes(self, row: Scenario) -> tuple[str, ...]:
        """As `--set` takes them."""
        return tuple(f"{target}={value!r}" for target, value in zip(self.targets, row.values, strict=True))


@dataclass(frozen=True)
class _Header:
    """Columns count from 0. `targets` are by column."""

    targets: dict[int, str]
    label: int | None
    names: tuple[int, ...]
    remarks: tuple[int, ...]

    @property
    def columns(self) -> set[int]:
        return {*self.targets, *self.names, *self.remarks} | ({self.label} if self.label is not None else set())

    def numbers(self, cells: Sequence[str]) -> list[str]:
        """A row with all but its numbers blanked."""
        return [_bare(cell) if k in self.targets or k == self.label else "" for k, cell in enumerate(cells)]


def read_scenarios(path: Path, case: Case) -> Scenarios:
    """Every target is tried on `case`, so that a misspelt one is found before anything is solved."""
    data = read_bytes(path)
    text = _text(data, path)
    delimiter, header_line, cells = _find_header(text, path)
    try:
        header = _read_header(cells, case)
    except ValueError as error:
        raise InputError(str(error), path, header_line) from None

    def body() -> Iterator[tuple[int, list[str]]]:
        return ((line, row) for line, row in _records(text, delimiter, path) if line > header_line)

    notation = Notation.of((header.numbers(row) for _, row in body()), delimiter)
    rows = []
    for line, row in body():
        try:
            rows.append(_read_row(row, line, header, notation))
        except ValueError as error:
            raise InputError(str(error), path, line) from None
        if len(rows) > MOST_POINTS:
            raise InputError(f"the most scenarios in one file is {MOST_POINTS:,}", path, line)
    if not rows:
        raise InputError("no scenario follows the header", path, header_line)
    notes = []
    if len(rows) > 1 and (rows[-1].name or "").lower() in TOTALS:
        notes.append(f"line {rows.pop().line} is taken for a row of totals, and left out")
    named = next((row for row in rows if row.name and not row.name.isascii()), None)
    if named and b"\0" not in data and not _is_utf8(data):  # UTF-16 has zeros
        notes.append(f"the file is not UTF-8, so names such as that on line {named.line} may be garbled")
    return Scenarios(tuple(header.targets.values()), tuple(rows), tuple(notes))


def _is_utf8(data: bytes) -> bool:
    return data.decode("utf-8", "ignore").encode() == data


def _text(data: bytes, path: Path) -> str:
    if data.startswith(WORKBOOK_MARKS):
        raise InputError("this is a workbook; save its sheet as CSV", path)
    try:
        return decode(data, path)
    except InputError:
        raise InputError("this is damaged or not a text file; save the table as CSV", path) from None


def _records(text: str, delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    """The rows that are neither empty nor comments, each with the number of its last line."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if any(cells) and not (cells[0].startswith("#") and not any(cells[1:])):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{error}; a quote may be left open", path, reader.line_num) from None


def _find_header(text: str, path: Path) -> tuple[str, int, list[str]]:
    """The delimiter, and the header's line and cells. Titles may stand above it."""
    found = []
    for delimiter in DELIMITERS:
        for line, cells in _records(text, delimiter, path):
            if any(_TARGET.fullmatch(_target(cell)) for cell in cells):
                found.append((delimiter, line, cells))
                break
    if not found:
        raise InputError(f"the table needs {_EXAMPLE}", path, 1)
    delimiter, line, cells = min(found, key=lambda candidate: (candidate[1], -len(candidate[2])))
    if len(cells) == 1:  # a lone column has no delimiter, so its commas belong to the numbers
        delimiter = "\t"
    return delimiter, line, cells


def _target(cell: str) -> str:
    return cell.removesuffix("=").strip()


def _read_header(cells: Sequence[str], case: Case) -> _Header:
    targets, label, seen = dict[int, str](), None, set[str]()
    names, remarks = list[int](), list[int]()
    for column, cell in enumerate(cells):
        key = "".join(_target(cell).lower().split())
        if key in seen:
            raise ValueError(f"the column {cell!r} is there twice")
        if key == LABEL_HEADER:
            label = column
        elif key in NAME_HEADERS or key == "unnamed:0" or (column == 0 and not key):  # pandas leaves its index unnamed
            names.append(column)
        elif key in REMARK_HEADERS:
            remarks.append(column)
        elif _TARGET.fullmatch(_target(cell)):
            targets[column] = _target(cell)
            try:
                case.with_changes([f"{targets[column]}=1"])
            except InputError as error:
                raise ValueError(f"column {column + 1}: {error.cause}") from None
        elif key:
            raise ValueError(f"column {column + 1}, {cell!r}, is neither `cost`, `name` nor a target such as bus[5].pd")
        if key:
            seen.add(key)
    return _Header(targets, label, tuple(names), tuple(remarks))


def _read_row(cells: list[str], line: int, header: _Header, notation: Notation) -> Scenario:
    known = header.columns
    for column, cell in enumerate(cells):
        if cell and column not in known:
            raise ValueError(f"{cell!r} is in column {column + 1}, which has no header")
    cells = cells + [""] * (max(known) + 1 - len(cells))

    def value(title: str, column: int) -> float:
        cell = cells[column]
        try:
            if not cell:
                raise ValueError("the cell is empty; give the case's own value to leave it unchanged")
            if cell.endswith("%") and title.endswith("*"):
                return notation.number(_bare(cell), column) / 100
            if title == LABEL_HEADER and not cell.endswith("%"):
                return notation.number(_bare(cell), column)
            return notation.number(cell, column)
        except ValueError as error:
            raise ValueError(f"under {title}, {error}") from None

    values = tuple(value(target, column) for column, target in header.targets.items())
    label = None
    if header.label is not None and (cell := cells[header.label]).lower() not in NO_LABEL:
        label = NO_POINT if cell.lower() in NO_POINT_LABELS else value(LABEL_HEADER, header.label)
        if label == -math.inf:
            raise ValueError(f"under {LABEL_HEADER}, {cell!r} is no cost")
    name = next((cells[column] for column in reversed(header.names) if cells[column]), None)
    return Scenario(values, name, label, line)


def _bare(cell: str) -> str:
    """Without a sign of currency or per cent."""
    return re.sub(r"\s*[$€£%]\s*", "", cell)
