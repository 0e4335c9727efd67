"""What a study found: tables of comparisons, and the data of its figures."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from lasserre_opf.studies.reproduce.comparison import Agreement, Comparison

if TYPE_CHECKING:
    from lasserre_opf.space.survey import Survey
    from lasserre_opf.studies.sweep import Sweep

VERSION = 1


@dataclass(frozen=True)
class Row:
    """`details` are further facts about our run, one for each of the table's."""

    label: str
    cells: tuple[Comparison, ...]
    details: tuple[str, ...] = ()


@dataclass(frozen=True)
class Table:
    """`heading` says what the rows' labels are, and `columns` what their cells compare."""

    title: str
    method: str
    heading: str
    columns: tuple[str, ...]
    rows: tuple[Row, ...]
    details: tuple[str, ...] = ()


@dataclass(frozen=True)
class Figure:
    """`name` is that of its file or folder."""

    name: str
    caption: str
    content: Sweep | Survey


@dataclass(frozen=True)
class Findings:
    source: str
    tables: tuple[Table, ...]
    figures: tuple[Figure, ...] = ()

    @property
    def cells(self) -> list[Comparison]:
        return [cell for table in self.tables for row in table.rows for cell in row.cells]

    @property
    def counts(self) -> dict[str, int]:
        found = Counter(cell.verdict for cell in self.cells)
        return {verdict.value: found[verdict] for verdict in Agreement if found[verdict]}

    @property
    def unexplained(self) -> int:
        return sum(cell.unexplained for cell in self.cells)

    def to_json(self) -> dict[str, Any]:
        facts = {"source": self.source, "counts": self.counts, "unexplained": self.unexplained}
        tables = [asdict(table) for table in self.tables]
        return {"format": "lasserre-opf reproduce", "version": VERSION, **facts, "tables": tables}
