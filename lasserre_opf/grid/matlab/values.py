"""MATLAB's values in Python. None is ever changed in place, so that assignment copies as it does in MATLAB.

A matrix is a 2-D array of floats or booleans, a cell array a 2-D array of objects, text a `str`, a struct a `dict`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lasserre_opf.errors import InputError
from lasserre_opf.grid.matlab.limits import MAX_TEXT, MatlabError, UnsupportedError, check_shape

Matrix = NDArray[Any]
LINES_PER_FILE = 1 << 32
EMPTY: Matrix = np.zeros((0, 0))


@dataclass(frozen=True)
class Unknown:
    """The result of a statement outside the subset. Using it raises that statement's error."""

    error: InputError


Value = Matrix | str | dict[str, Any] | Unknown


class Located(np.ndarray[Any, Any]):
    """A matrix that knows where each row was written, as file number · LINES_PER_FILE + line; 0 if nowhere."""

    origins: NDArray[np.int64] | None = None


def place(paths: Sequence[Path], origin: int) -> tuple[Path, int]:
    number, line = divmod(origin, LINES_PER_FILE)
    return paths[number], line


def origins(matrix: Value) -> NDArray[np.int64] | None:
    return matrix.origins if isinstance(matrix, Located) else None


def located(matrix: Matrix, where: NDArray[np.int64] | None) -> Matrix:
    if where is None:
        return matrix
    view = matrix.view(Located)
    view.origins = where
    return view


def stamped(value: Value, origin: int) -> Value:
    """The value, with `origin` given to the rows that have none."""
    if not isinstance(value, np.ndarray):
        return value
    known = origins(value)
    if known is None:
        return located(value, np.full(len(value), origin))
    return value if known.all() else located(value, np.where(known == 0, origin, known))


def scalar(number: float) -> Matrix:
    return np.array([[number]], dtype=bool if isinstance(number, bool | np.bool_) else float)


def row_vector(numbers: ArrayLike) -> Matrix:
    return np.asarray(numbers, dtype=float).reshape(1, -1)


def kind(value: Value) -> str:
    if isinstance(value, np.ndarray):
        return "a cell array" if value.dtype == object else f"a {value.shape[0]}-by-{value.shape[1]} matrix"
    return "text" if isinstance(value, str) else "a struct"


def numeric(value: Value) -> Matrix:
    """A matrix of floats or booleans, as it is."""
    if not isinstance(value, np.ndarray) or value.dtype == object:
        raise UnsupportedError(f"numbers are needed here, not {kind(value)}")
    return np.asarray(value)


def floats(value: Value) -> Matrix:
    return numeric(value).astype(float, copy=False)


def logical(value: Value) -> Matrix:
    matrix = numeric(value)
    if matrix.dtype != bool and np.isnan(matrix).any():
        raise MatlabError("NaN is neither true nor false")
    return matrix.astype(bool, copy=False)


def one_number(value: Value) -> float:
    matrix = floats(value)
    if matrix.size != 1:
        raise UnsupportedError(f"one number is needed here, not {kind(value)}")
    return float(matrix[0, 0])


def text(value: Value) -> str:
    if not isinstance(value, str):
        raise UnsupportedError(f"text is needed here, not {kind(value)}")
    return value


def is_true(value: Value) -> bool:
    """The test of `if`: not empty, and no element zero."""
    matrix = logical(value)
    return matrix.size > 0 and bool(matrix.all())


def boxed(value: Value) -> Matrix:
    """A 1-by-1 cell array."""
    if not isinstance(value, str | np.ndarray) or (isinstance(value, np.ndarray) and value.dtype == object):
        raise UnsupportedError("a cell may hold only text or numbers")
    cell = np.empty((1, 1), dtype=object)
    cell[0, 0] = value
    return cell


class RaggedError(MatlabError):
    """Rows of different lengths; `origin` is where the odd one was written."""

    def __init__(self, cause: str, origin: int) -> None:
        super().__init__(cause)
        self.origin = origin


def concatenate(parts: Sequence[Value], axis: int) -> Value:
    """[a; b] along axis 0, [a, b] along axis 1."""
    if len(parts) == 1:
        return parts[0]
    if parts and axis == 1 and all(isinstance(part, str) for part in parts):
        if sum(len(text(part)) for part in parts) > MAX_TEXT:
            raise MatlabError(f"the text is over the limit of {MAX_TEXT:,} characters")
        return "".join(map(text, parts))
    given = [part for part in parts if not (isinstance(part, np.ndarray) and part.shape == (0, 0))]
    if any(isinstance(part, np.ndarray) and part.dtype == object for part in given):
        given = [part if isinstance(part, np.ndarray) and part.dtype == object else boxed(part) for part in given]
    matrices = [part if isinstance(part, np.ndarray) else numeric(part) for part in given]
    if len({part.shape[1 - axis] for part in matrices}) > 1:
        matrices = [part for part in matrices if sum(part.shape) != 1]  # 1-by-0 and 0-by-1 fit anywhere.
    if not matrices:
        return EMPTY
    _check_fit(matrices, axis)
    result = np.concatenate(matrices, axis=axis)
    if result.dtype == bool and len(matrices) < len(parts):
        result = result.astype(float)  # [] is a matrix of doubles.
    known = [origins(part) for part in matrices]
    if axis == 1:
        return located(result, known[0] if len(result) > 1 else None)
    where = [np.zeros(len(part), np.int64) if at is None else at for part, at in zip(matrices, known, strict=True)]
    return located(result, np.concatenate(where))


def _check_fit(matrices: Sequence[Matrix], axis: int) -> None:
    counts: dict[int, int] = {}
    for part in matrices:
        counts[part.shape[1 - axis]] = counts.get(part.shape[1 - axis], 0) + part.shape[axis]
    usual = max(counts, key=lambda size: counts[size])
    for part in matrices:
        if (size := part.shape[1 - axis]) == usual:
            continue
        if axis == 1:
            raise MatlabError(f"matrices of {usual} and {size} rows cannot stand side by side")
        where = origins(part)
        cause = f"this row has {size} values where other rows of the matrix have {usual}"
        raise RaggedError(cause, 0 if where is None or not len(where) else int(where[0]))
    check_shape(*((counts[usual], usual) if axis == 0 else (usual, counts[usual])))
