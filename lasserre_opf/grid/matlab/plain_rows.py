"""The fast path: rows of plain numbers or names, which are nearly all of a case file, bypass the grammar."""

from __future__ import annotations

import re
from array import array
from dataclasses import dataclass

import numpy as np

from lasserre_opf.grid.matlab.limits import check_shape
from lasserre_opf.grid.matlab.values import Matrix, located, scalar

# What may lie between rows. A comment that starts with %{ is left to the scanner: it may open a block.
GAP = r"((?:[ \t;\n]++|%(?!\{)[^\n]*+)*+)"
# `float` decides whether each word is a number. It rejects `-`, `1-2` and `...`, which send the row to the grammar.
_NUMBERS = re.compile(GAP + r"([-+0-9.eE \t,InfNa]{1,100000}+)(?=[;\n%\]])")
_TWO_COMMAS = re.compile(r",[ \t]*+,")
_ITEM = re.compile(r"'(?:[^'\n]|'')*+'|-?[0-9]++(?:\.[0-9]++)?+")
_ITEMS = re.compile(GAP + rf"((?:(?:{_ITEM.pattern})(?:[ \t]*+,[ \t]*+|[ \t]++|(?=[;\n%}}])))++)(?=[;\n%}}])")
# Numbers that another number follows, so that no operator can bind to them.
_LEADING = re.compile(r"(?:-?[0-9]++(?:\.[0-9]*+)?+(?:[eE][-+]?[0-9]++)?+[ \t,][ \t]*+(?=-?[0-9])){1,1000}+")
_MOST_CELLS = 1_000_000


@dataclass(frozen=True)
class Run:
    """Consecutive rows of one length, the position after them, and the number of line ends passed."""

    rows: Matrix
    end: int
    lines: int


def number_rows(source: str, position: int, origin: int) -> Run | None:
    """The rows of numbers that start at `position`, which lies on the line `origin`."""
    numbers, where, width, lines = array("d"), array("q"), 0, 0
    while match := _NUMBERS.match(source, position):
        between, row = match.groups()
        if "," in row:
            if _TWO_COMMAS.search(row):
                break
            row = row.replace(",", " ")
        try:
            values = list(map(float, row.split()))
        except ValueError:
            break
        if not values or (where and len(values) != width):
            break
        width, position = len(values), match.end()
        lines += between.count("\n")
        numbers.extend(values)
        where.append(origin + lines)
        check_shape(len(where), width)
    if not where:
        return None
    return Run(located(np.frombuffer(numbers).reshape(-1, width), np.frombuffer(where, np.int64)), position, lines)


def leading_numbers(source: str, position: int) -> Run | None:
    """Within a row that also holds arithmetic, the plain numbers from `position` on, with the comma after them."""
    match = _LEADING.match(source, position)
    return match and Run(np.array([match[0].replace(",", " ").split()], dtype=float), match.end(), 0)


def cell_rows(source: str, position: int, origin: int) -> Run | None:
    """The like for a cell array of quoted names and simple numbers."""
    items: list[str] = []
    where, width, lines = array("q"), 0, 0
    while len(items) < _MOST_CELLS and (match := _ITEMS.match(source, position)):
        row = _ITEM.findall(match[2]) if len(match[2]) < _MOST_CELLS else []
        if not row or (where and len(row) != width):
            break
        width, position = len(row), match.end()
        lines += match[1].count("\n")
        items += row
        where.append(origin + lines)
    if not where:
        return None
    contents = (item[1:-1].replace("''", "'") if item[0] == "'" else scalar(float(item)) for item in items)
    cells = np.fromiter(contents, dtype=object, count=len(items)).reshape(-1, width)
    return Run(located(cells, np.frombuffer(where, np.int64)), position, lines)
