"""Numbers as spreadsheets write them: with a decimal point or a decimal comma, and perhaps with grouped digits."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

POINT, COMMA = ".", ","
_SPELLINGS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"})
_GROUPED_BY_SPACES = re.compile(r"[+-]?[0-9]{1,3}(?:[\s'][0-9]{3})+(?:[.,][0-9]*)?")
_INFINITY = re.compile(r"[+-]?inf(?:inity)?", re.IGNORECASE)


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping}][0-9]{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?")


_NUMBERS = {POINT: _pattern(POINT, COMMA), COMMA: _pattern(COMMA, POINT)}


def readings(text: str) -> dict[str, float]:
    """The cell's value under each decimal mark with which it is a number: 1,5 has one reading, and 1,500 has two."""
    text = text.translate(_SPELLINGS)
    if _INFINITY.fullmatch(text):
        return dict.fromkeys(_NUMBERS, float(text))
    if _GROUPED_BY_SPACES.fullmatch(text):
        text = re.sub(r"[\s']", "", text)
    values = {}
    if _NUMBERS[POINT].fullmatch(text):
        values[POINT] = float(text.replace(COMMA, ""))
    if _NUMBERS[COMMA].fullmatch(text):
        values[COMMA] = float(text.replace(POINT, "").replace(COMMA, POINT))
    return values


@dataclass(frozen=True)
class Notation:
    """The decimal marks that each column of a table shows, in cells that can be read in only one way."""

    marks: dict[int, set[str]]
    delimiter: str

    @staticmethod
    def of(rows: Iterable[Sequence[str]], delimiter: str) -> Notation:
        marks = defaultdict[int, set[str]](set)
        for row in rows:
            for column, cell in enumerate(row):
                if len(values := readings(cell)) == 1:
                    marks[column].update(values)
        return Notation(dict(marks), delimiter)

    def number(self, text: str, column: int) -> float:
        """Raises ValueError with the cause."""
        values = readings(text)
        if not values:
            raise ValueError(f"{text!r} is not a number")
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if mark := self._decimal_mark(text, column):
            return values[mark]
        meanings = " or ".join(f"{value:g}" for value in values.values())
        raise ValueError(f"{text!r} may mean {meanings}; save the table with one decimal mark and no grouped digits")

    def _decimal_mark(self, text: str, column: int) -> str | None:
        """For a number with three digits after its only mark, as in 1.022 or 1,022. None if nothing settles it."""
        own = self.marks.get(column, set())
        shown = own or set().union(*self.marks.values())
        if POINT in text:
            return None if COMMA in shown else POINT
        if own == {POINT}:
            return POINT
        if shown == {COMMA} or (not shown and self.delimiter == ";"):
            return COMMA
        return None
