"""The functions that a case file may call. Each takes values and returns a value, or a tuple of its outputs."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

from lasserre_opf.grid.columns import BranchColumn, BusColumn, BusType, CostColumn, CostModel, DcColumn, GenColumn
from lasserre_opf.grid.matlab.indexing import true_positions
from lasserre_opf.grid.matlab.limits import MatlabError, UnsupportedError, check_shape
from lasserre_opf.grid.matlab.operators import paired
from lasserre_opf.grid.matlab.values import (
    EMPTY,
    Matrix,
    Value,
    concatenate,
    floats,
    kind,
    logical,
    numeric,
    one_number,
    row_vector,
    scalar,
    text,
)


def _numbered(columns: Sequence[IntEnum]) -> dict[str, Value]:
    return {column.name: scalar(column + 1) for column in columns}


_GEN, _BRANCH = list(GenColumn), list(BranchColumn)
# In the order of each function's outputs, which for gen and branch is not the order of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": {code.name: scalar(code) for code in BusType} | _numbered(list(BusColumn)),
    "idx_gen": _numbered(_GEN[:10] + _GEN[21:] + _GEN[10:21]),
    "idx_brch": _numbered(_BRANCH[:11] + _BRANCH[13:19] + _BRANCH[11:13] + _BRANCH[19:]),
    "idx_cost": {code.name: scalar(code) for code in CostModel} | _numbered(list(CostColumn)),
}


def _dimensions(*sizes: Value) -> tuple[int, int]:
    """From (), (n), (m, n) or ([m n])."""
    if not 0 < sum(floats(size).size for size in sizes or [scalar(1)]) <= 2:
        raise UnsupportedError("only matrices of two dimensions are supported")
    numbers = [max(float(n), 0) for size in sizes for n in floats(size).flat] or [1.0]
    check_shape(numbers[0], numbers[-1])
    if any(n % 1 for n in numbers):
        raise MatlabError("a size must be a whole number")
    return int(numbers[0]), int(numbers[-1])


def _filled(fill: float, *sizes: Value) -> Matrix:
    return np.full(_dimensions(*sizes), fill)


def _shape(value: Value) -> tuple[int, ...]:
    if isinstance(value, str):
        return (1, len(value)) if value else (0, 0)
    return value.shape if isinstance(value, np.ndarray) else (1, 1)


def _axis(matrix_shape: Sequence[int], dimension: Value | None) -> int:
    """The given dimension, or else the first whose size is not 1."""
    if dimension is None:
        return int(matrix_shape[0] == 1)
    if one_number(dimension) not in (1, 2):
        raise UnsupportedError("a dimension must be 1 or 2")
    return int(one_number(dimension)) - 1


def _size(value: Value, dimension: Value | None = None) -> Matrix:
    shape = _shape(value)
    return row_vector(shape) if dimension is None else scalar(shape[_axis(shape, dimension)])


def _real(function: Callable[[Matrix], Matrix], low: float, high: float, value: Value) -> Matrix:
    matrix = floats(value)
    if ((matrix < low) | (matrix > high)).any():
        raise UnsupportedError("the result is complex, which is not supported")
    return function(matrix)


def _round(matrix: Matrix) -> Matrix:
    """Halves go away from zero, where NumPy would go to the even neighbour."""
    whole = np.trunc(matrix)
    return whole + np.sign(matrix) * (abs(matrix - whole) >= 0.5)


def _pairwise(function: Callable[[Matrix, Matrix], Matrix], left: Value, right: Value) -> Matrix:
    return function(*paired(left, right))


def _remainder(whole: Callable[[Matrix], Matrix], a: Matrix, b: Matrix) -> Matrix:
    """As in MATLAB, a quotient within rounding of a whole number leaves nothing: mod(0.3, 0.1) is 0."""
    quotient = a / b
    exact = (b % 1 != 0) & (abs(quotient - np.rint(quotient)) < sys.float_info.epsilon * abs(quotient))
    return np.where(exact, 0, a - b * whole(quotient))


def _reduce(function: Callable[..., Matrix], value: Value, dimension: Value | None = None) -> Matrix:
    matrix = floats(value)
    if matrix.shape == (0, 0) and dimension is None:
        matrix = matrix.reshape(0, 1)
    return function(matrix, axis=_axis(matrix.shape, dimension), keepdims=True)


def _extreme(pick: np.ufunc, value: Value, other: Value | None = None, dimension: Value | None = None) -> Any:
    """max and min, which pass over NaN."""
    if other is not None and dimension is None:
        return _pairwise(pick, value, other)
    if other is not None and floats(other).size:
        raise MatlabError("with a dimension, the second argument must be []")
    matrix = floats(value)
    if matrix.shape[axis := _axis(matrix.shape, dimension)] == 0:
        return matrix, matrix
    best = pick.reduce(matrix, axis=axis, keepdims=True)
    return best, (matrix == best).argmax(axis=axis, keepdims=True) + 1.0


def _find(value: Value, count: Value | None = None) -> Matrix:
    found = true_positions(numeric(value) != 0) + 1.0
    if count is None:
        return found
    most = _dimensions(count)[0]
    return found[:most, :most]


def _sort(value: Value) -> tuple[Matrix, Matrix]:
    matrix = floats(value)
    order = np.argsort(matrix, axis=(axis := _axis(matrix.shape, None)), kind="stable")
    return np.take_along_axis(matrix, order, axis), order + 1.0


def _unique(value: Value, without: Value = EMPTY) -> Matrix:
    matrix = floats(value)
    rest = np.unique(matrix[~np.isin(matrix, floats(without))], equal_nan=False)
    return matrix if matrix.shape == (0, 0) else rest.reshape((1, -1) if len(matrix) == 1 else (-1, 1))


def _ismember(value: Value, among: Value) -> tuple[Matrix, Matrix]:
    matrix = floats(value)
    members, first = np.unique(floats(among).ravel(order="F"), return_index=True)
    found = np.isin(matrix, members)
    return found, np.where(found, np.append(first, 0)[np.searchsorted(members, matrix)] + 1.0, 0.0)


def _repmat(value: Value, *sizes: Value) -> Matrix:
    matrix, (down, across) = value if isinstance(value, np.ndarray) else numeric(value), _dimensions(*sizes)
    check_shape(max(matrix.shape[0], 1) * down, max(matrix.shape[1], 1) * across)
    return np.tile(np.asarray(matrix), (down, across))


def _reshape(value: Value, *sizes: Value) -> Matrix:
    matrix = numeric(value)
    if len(sizes) == 2 and (known := [size for size in sizes if floats(size).size]) and len(known) == 1:
        rest = scalar(matrix.size // max(_dimensions(known[0], scalar(1))[0], 1))
        sizes = tuple(size if floats(size).size else rest for size in sizes)
    rows, columns = _dimensions(*sizes)
    if rows * columns != matrix.size:
        raise MatlabError(f"cannot reshape {kind(matrix)} to {rows}-by-{columns}")
    return matrix.reshape((rows, columns), order="F")


def _linspace(start: Value, stop: Value, count: Value | None = None) -> Matrix:
    _, number = (1, 100) if count is None else _dimensions(scalar(1), count)
    return row_vector(np.linspace(one_number(stop if number == 1 else start), one_number(stop), number))


def _same_text(fold: Callable[[str], str], left: Value, right: Value) -> Matrix:
    many, one = (left, right) if isinstance(right, str) else (right, left)
    wanted = fold(text(one))
    items = many.flat if isinstance(many, np.ndarray) and many.dtype == object else [many]
    same = np.array([isinstance(item, str) and len(item) == len(wanted) and fold(item) == wanted for item in items])
    return same.astype(bool).reshape((1, 1) if isinstance(items, list) else _shape(many))


def _struct(*pairs: Value) -> dict[str, Value]:
    if len(pairs) % 2 or any(isinstance(value, np.ndarray) and value.dtype == object for value in pairs):
        raise UnsupportedError("struct takes names and values in turn; struct arrays are not supported")
    return dict(zip(map(text, pairs[::2]), pairs[1::2], strict=True))


def _rmfield(struct: Value, names: Value) -> dict[str, Value]:
    unwanted = {text(name) for name in names.flat} if isinstance(names, np.ndarray) else {text(names)}
    if not isinstance(struct, dict) or unwanted - struct.keys():
        raise MatlabError("rmfield names a field that does not exist")
    return {name: value for name, value in struct.items() if name not in unwanted}


_ANY, _UNIT, _POSITIVE = (-math.inf, math.inf), (-1, 1), (0, math.inf)
_ELEMENTARY: dict[str, tuple[Callable[[Matrix], Matrix], tuple[float, float]]] = {
    **{name: (getattr(np, name), _ANY) for name in ("abs", "sign", "exp", "sin", "cos", "tan", "floor", "ceil")},
    **{name: (getattr(np, name), _ANY) for name in ("isnan", "isinf", "isfinite", "deg2rad", "rad2deg")},
    **{name: (getattr(np, name), _POSITIVE) for name in ("sqrt", "log", "log10", "log2")},
    "asin": (np.arcsin, _UNIT),
    "acos": (np.arccos, _UNIT),
    "atan": (np.arctan, _ANY),
    "sind": (lambda x: np.where(x % 180 == 0, 0, np.sin(np.radians(x))), _ANY),
    "cosd": (lambda x: np.where(x % 180 == 90, 0, np.cos(np.radians(x))), _ANY),
    "tand": (lambda x: np.sin(np.radians(x)) / np.where(x % 180 == 90, 0, np.cos(np.radians(x))), _ANY),
    "asind": (lambda x: np.degrees(np.arcsin(x)), _UNIT),
    "acosd": (lambda x: np.degrees(np.arccos(x)), _UNIT),
    "atand": (lambda x: np.degrees(np.arctan(x)), _ANY),
    "round": (_round, _ANY),
    "fix": (np.trunc, _ANY),
}
_FILLS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False, "pi": math.pi, "realmax": sys.float_info.max}
NOT_FINITE = {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: partial(_real, function, *domain) for name, (function, domain) in _ELEMENTARY.items()},
    **{name: partial(_filled, fill) for name, fill in (_FILLS | NOT_FINITE).items()},
    **{name: partial(_reduce, getattr(np, name)) for name in ("sum", "prod", "all")},
    **{name: partial(tuple, constants.values()) for name, constants in INDEX_FUNCTIONS.items()},
    "idx_dcline": lambda: _numbered(list(DcColumn)),
    "eps": lambda: scalar(sys.float_info.epsilon),
    "eye": lambda *sizes: np.eye(*_dimensions(*sizes)),
    "size": _size,
    "numel": lambda value: scalar(math.prod(_shape(value))),
    "length": lambda value: scalar(max(_shape(value)) if all(_shape(value)) else 0),
    "isempty": lambda value: scalar(not all(_shape(value))),
    "nnz": lambda value: scalar(float(np.count_nonzero(numeric(value)))),
    "double": floats,
    "logical": logical,
    "atan2": partial(_pairwise, np.arctan2),
    "hypot": partial(_pairwise, np.hypot),
    "mod": partial(_pairwise, lambda a, b: np.where(b == 0, a, _remainder(np.floor, a, b))),
    "rem": partial(_pairwise, partial(_remainder, np.trunc)),
    "any": partial(_reduce, lambda x, **along: np.any((x != 0) & ~np.isnan(x), **along)),
    "mean": partial(_reduce, lambda x, axis, keepdims: x.sum(axis, keepdims=keepdims) / x.shape[axis]),
    "cumsum": lambda value, dimension=None: np.cumsum(floats(value), axis=_axis(_shape(value), dimension)),
    "max": partial(_extreme, np.fmax),
    "min": partial(_extreme, np.fmin),
    "find": _find,
    "sort": _sort,
    "unique": lambda value: _unique(value),
    "setdiff": lambda value, without: _unique(value, without),
    "ismember": _ismember,
    "repmat": _repmat,
    "reshape": _reshape,
    "linspace": _linspace,
    "vertcat": lambda *parts: concatenate(parts, 0),
    "horzcat": lambda *parts: concatenate(parts, 1),
    "strcmp": partial(_same_text, str),
    "strcmpi": partial(_same_text, str.lower),
    "struct": _struct,
    "isfield": lambda struct, name: scalar(text(name) in (struct if isinstance(struct, dict) else ())),
    "rmfield": _rmfield,
}
# These look only at sizes, so a large argument costs nothing.
_FREE = ("size", "numel", "length", "isempty")


def elements_read(name: str, arguments: Sequence[Value]) -> int:
    return 0 if name in _FREE else sum(len(v) if isinstance(v, dict) else math.prod(_shape(v)) for v in arguments)


def call(name: str, arguments: Sequence[Value], count: int) -> Sequence[Value]:
    """At least `count` outputs of a function of FUNCTIONS."""
    try:
        result = FUNCTIONS[name](*arguments)
    except TypeError:
        raise UnsupportedError(f"{name} with {len(arguments)} arguments is not supported") from None
    if name == "size" and count == 2 and len(arguments) == 1:
        result = result[:, :1], result[:, 1:]
    outputs = result if isinstance(result, tuple) else (result,)
    if len(outputs) < count:
        raise UnsupportedError(f"{name} with {count} outputs is not supported")
    return outputs
