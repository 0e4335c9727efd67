"""Reading, writing and deleting by subscript: from 1, column by column, growing with zeros."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lasserre_opf.grid.matlab.limits import MAX_ELEMENTS, MatlabError, UnsupportedError, check_shape
from lasserre_opf.grid.matlab.values import EMPTY, Matrix, kind, located, logical, origins

Subscripts = Sequence[Matrix | None]  # None is the colon.


def true_positions(mask: Matrix) -> Matrix:
    """`find`, counting from 0: a row for a row, otherwise a column."""
    found = np.flatnonzero(mask.ravel(order="F"))
    if mask.shape in ((1, 1), (0, 0)):
        return found.reshape(found.size, found.size)
    return found.reshape(1, -1) if len(mask) == 1 else found.reshape(-1, 1)


def _positions(subscript: Matrix | None, extent: int, grow: bool = False) -> Matrix:
    """0-based, in the shape that the subscript gives them."""
    if subscript is None:
        return np.arange(extent).reshape(-1, 1)
    if subscript.dtype == bool:
        subscript = true_positions(subscript) + 1
    elif not (whole := (subscript >= 1) & (subscript == np.floor(subscript))).all():
        raise MatlabError(f"the index {subscript[~whole][0]:g} is not a positive whole number")
    if subscript.size and (highest := subscript.max()) > (MAX_ELEMENTS if grow else extent):
        limit = f"the limit of {MAX_ELEMENTS:,} elements" if grow else f"the size, which is {extent}"
        raise MatlabError(f"the index {highest:g} is over {limit}")
    return subscript.astype(np.intp) - 1


def _check_count(subscripts: Subscripts) -> None:
    if len(subscripts) not in (1, 2):
        raise UnsupportedError(f"{len(subscripts)} subscripts are not supported; write one or two")


def _axes(shape: Sequence[int], subscripts: Subscripts, grow: bool = False) -> tuple[Matrix, Matrix]:
    rows, columns = (_positions(s, n, grow).ravel(order="F") for s, n in zip(subscripts, shape, strict=True))
    check_shape(len(rows), len(columns))
    return rows, columns


def select(matrix: Matrix, subscripts: Subscripts) -> Matrix:
    """matrix(subscripts)"""
    _check_count(subscripts)
    plain = np.asarray(matrix)
    if len(subscripts) == 2:
        rows, columns = _axes(matrix.shape, subscripts)
        where = origins(matrix)
        return located(plain[rows[:, None], columns], None if where is None else where[rows])
    at = _positions(subscripts[0], matrix.size)
    if subscripts[0] is not None and 1 in at.shape and 1 in matrix.shape and matrix.size != 1:
        at = at.reshape((1, -1) if len(matrix) == 1 else (-1, 1))  # A vector keeps its own direction.
    return plain.T.flat[at].reshape(at.shape)


def _grown(matrix: Matrix, rows: int, columns: int, value: Matrix) -> Matrix:
    check_shape(rows, columns)
    if (matrix.dtype == object) != (value.dtype == object) and matrix.size:
        raise UnsupportedError(f"cannot put {kind(value)} into {kind(matrix)}")
    dtype = value.dtype if matrix is EMPTY else np.result_type(matrix, value)
    if (rows, columns) == matrix.shape:
        result = np.array(matrix, dtype=dtype)
    else:
        result = np.zeros((rows, columns), dtype)
        if dtype.hasobject:
            result.fill(EMPTY)
        result[: matrix.shape[0], : matrix.shape[1]] = matrix
    where = origins(matrix)
    return located(result, where if where is None or rows == len(where) else np.pad(where, (0, rows - len(where))))


def assign(matrix: Matrix, subscripts: Subscripts, value: Matrix) -> Matrix:
    """A copy after matrix(subscripts) = value."""
    _check_count(subscripts)
    if matrix.dtype == bool:
        value = logical(value)  # A mask stays a mask.
    if len(subscripts) == 1:
        return _assign_linear(matrix, subscripts[0], value)
    shape = list(matrix.shape)
    if shape == [0, 0]:  # A colon takes its extent from the value.
        single = any(s is not None and _positions(s, 0, grow=True).size == 1 for s in subscripts)
        shape = [value.size] * 2 if single and 1 in value.shape else list(value.shape)
    rows, columns = _axes(shape, subscripts, grow=True)
    target = (len(rows), len(columns))
    if value.size != 1 and [n for n in target if n != 1] != [n for n in value.shape if n != 1]:
        if value.size == 0 and 0 in target:
            return matrix
        raise MatlabError(f"cannot put {kind(value)} into {target[0]}-by-{target[1]} places")
    height, width = (max(n, at.max(initial=-1) + 1) for n, at in zip(matrix.shape, (rows, columns), strict=True))
    result = _grown(matrix, height, width, value)
    result[rows[:, None], columns] = value if value.size == 1 else value.reshape(target)
    return result


def _assign_linear(matrix: Matrix, subscript: Matrix | None, value: Matrix) -> Matrix:
    at = _positions(subscript, matrix.size, grow=True).ravel(order="F")
    if value.size not in (1, at.size):
        raise MatlabError(f"cannot put {kind(value)} into {at.size} places")
    (rows, columns), needed = matrix.shape, at.max(initial=-1) + 1
    if needed > matrix.size:
        if rows > 1 and columns != 1:
            raise MatlabError(f"the index {needed} is outside {kind(matrix)}, which cannot grow by one subscript")
        rows, columns = (1, needed) if rows <= 1 else (needed, 1)
    result = _grown(matrix, rows, columns, value)
    result[at % max(rows, 1), at // max(rows, 1)] = value.ravel(order="F")
    return result


def delete(matrix: Matrix, subscripts: Subscripts) -> Matrix:
    """A copy after matrix(subscripts) = []."""
    _check_count(subscripts)
    extents = matrix.shape if len(subscripts) == 2 else (matrix.size,)
    kept = [np.ones((n, 1), dtype=bool) for n in extents]
    for keep, subscript in zip(kept, subscripts, strict=True):
        keep[_positions(subscript, len(keep)).ravel()] = False
    if len(subscripts) == 1:
        if kept[0].all():
            return matrix
        if subscripts[0] is None:
            return EMPTY
        rest = select(matrix, kept)
        return rest.reshape(-1, 1) if matrix.shape[1] == 1 and len(matrix) > 1 else rest.reshape(1, -1)
    if subscripts[1] is None or (subscripts[0] is not None and not kept[1].any()):
        return select(matrix, [kept[0], None])
    if not kept[0].any():
        return select(matrix, [None, kept[1]])
    if kept[0].all() or kept[1].all():
        return matrix
    raise MatlabError("only whole rows or whole columns can be deleted")
