"""Checks of the numbers in a case's matrices. Each error names the first row at fault."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import Floats

# Squares and products of numbers up to this size stay far from overflow.
LARGEST = 1e50


@dataclass(frozen=True)
class Rows:
    """Some rows of one table: `values[k]` is its row `index[k]`."""

    case: Case
    table: str
    index: NDArray[np.intp]
    values: Floats

    @classmethod
    def of(cls, case: Case, table: str, width: int = 0) -> Rows:
        """The whole table. Like MATPOWER's `opf`, fill omitted columns with zeros."""
        matrix = case.tables[table]
        matrix = np.pad(matrix, ((0, 0), (0, max(0, width - matrix.shape[1]))))
        return cls(case, table, np.arange(len(matrix)), matrix)

    def __getitem__(self, column: int) -> Floats:
        return self.values[:, column]

    def where(self, keep: NDArray[np.bool_]) -> Rows:
        return Rows(self.case, self.table, self.index[keep], self.values[keep])

    def error(self, k: int, cause: str) -> InputError:
        return self.case.row_error(self.table, int(self.index[k]), cause)

    def refuse(self, bad: NDArray[np.bool_], cause: str, *columns: IntEnum) -> None:
        """Raise for the first bad row. Each {} in `cause` becomes the name and value of a column."""
        if bad.any():
            k = int(bad.argmax())
            texts = (f"{column.name} = {self.values[k, column]:.12g}" for column in columns)
            raise self.error(k, cause.format(*(t.replace("inf", "Inf").replace("nan", "NaN") for t in texts)))

    def require_finite(self, *columns: IntEnum) -> None:
        for column in columns:
            self.refuse(~np.isfinite(self[column]), "{} must be a finite number", column)
            self.refuse(abs(self[column]) > LARGEST, "{} is too large to compute with", column)

    def require_numbers(self, *columns: IntEnum) -> None:
        for column in columns:
            self.refuse(np.isnan(self[column]), "{} must be a number; write Inf or -Inf for no limit", column)

    def require_range(self, low: IntEnum, high: IntEnum) -> None:
        """Either limit may be absent (infinite), but some finite value must lie between them."""
        self.require_numbers(low, high)
        self.refuse(self[low] > self[high], "{} exceeds {}", low, high)
        self.refuse((self[low] > LARGEST) | (self[high] < -LARGEST), "no value lies between {} and {}", low, high)

    def limits(self, low: IntEnum, high: IntEnum, base: float) -> list[tuple[float, float]]:
        """The checked (min, max) of each row, divided by `base`. A limit such as `realmax` counts as none."""
        self.require_range(low, high)
        lows = np.where(self[low] < -LARGEST, -np.inf, self[low]) / base
        highs = np.where(self[high] > LARGEST, np.inf, self[high]) / base
        return list(zip(lows.tolist(), highs.tolist(), strict=True))


def listed(numbers: Iterable[int | str], most: int = 8) -> str:
    """A list short enough for a note."""
    texts = [str(number) for number in numbers]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")
