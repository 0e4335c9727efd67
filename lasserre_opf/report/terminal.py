"""Plain text for the terminal."""

from __future__ import annotations

import decimal
import re
import shutil
import textwrap
from collections.abc import Iterable, Sequence

PAGE_WIDTH = 100
"""Columns of running text, where the output is no terminal."""
LEAST_WIDTH = 40
LEAST_GAP = 1e-6
"""A smaller gap is not given as a figure."""


def wrap(text: str, first: str = "", later: str = "  ") -> list[str]:
    """Running text in lines that fit the terminal, with these indents. A path or a change is never cut."""
    width = max(shutil.get_terminal_size((PAGE_WIDTH, 0)).columns, LEAST_WIDTH)
    return textwrap.wrap(
        text, width, initial_indent=first, subsequent_indent=later, break_long_words=False, break_on_hyphens=False
    )


def fit(text: str, first: str = "", later: str = "  ") -> list[str]:
    """The same in a terminal, and otherwise one line, which a script can search."""
    return wrap(text, first, later) if shutil.get_terminal_size((0, 0)).columns else [first + text]


def printable(text: str) -> str:
    """Text from a user's file cannot move the cursor or recolour the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = ()) -> list[str]:
    """Columns aligned to the right, except those numbered in `left`."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        "  ".join(
            cell.ljust(w) if k in left else cell.rjust(w) for k, (cell, w) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    ]


def amount(value: float | None, *, floor: bool = False, decimals: int = 2) -> str:
    """A cost, with more decimals if it is small. A lower bound is rounded down, so that it stays one."""
    if value is None:
        return "-"
    places = decimals + (4 if abs(value) < 10 else 0)
    with decimal.localcontext(prec=6 if abs(value) >= 1e12 else 30) as context:
        context.rounding = decimal.ROUND_FLOOR if floor else decimal.ROUND_HALF_EVEN
        number = +decimal.Decimal(value)
        if abs(value) >= 1e12:
            return f"{number:e}"
        return f"{number.quantize(decimal.Decimal(10) ** -places) or decimal.Decimal(0):.{places}f}"


def percent(gap: float | None) -> str:
    if gap is None:
        return "-"
    if gap >= 1e-3:
        return f"{100 * gap:.2f}%"
    return f"{100 * gap:.2g}%" if gap >= LEAST_GAP else "under 0.0001%"
