"""Plain text for the terminal."""

from __future__ import annotations

import decimal
import re
from collections.abc import Iterable, Sequence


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
    return (
        "-"
        if gap is None
        else f"{100 * gap:.2f}%"
        if gap >= 1e-3
        else f"{100 * gap:.2g}%"
        if gap >= 1e-6
        else "under 0.0001%"
    )
