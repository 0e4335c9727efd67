"""Arithmetic, comparisons and ranges on real matrices."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable

import numpy as np

from lasserre_opf.grid.matlab.limits import (
    COMPUTED_PER_STEP,
    SORTED_PER_STEP,
    Budget,
    MatlabError,
    UnsupportedError,
    check_shape,
)
from lasserre_opf.grid.matlab.values import Matrix, Value, floats, kind, logical, row_vector


def _power(base: Matrix, exponent: Matrix) -> Matrix:
    if ((base < 0) & (exponent % 1 > 0)).any():
        raise UnsupportedError("a fractional power of a negative number is complex, which is not supported")
    return base**exponent


_ELEMENTWISE: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".\\": lambda a, b: b / a,
    ".^": _power,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": lambda a, b: logical(a) & logical(b),
    "|": lambda a, b: logical(a) | logical(b),
}


def paired(left: Value, right: Value) -> tuple[Matrix, Matrix]:
    """Two operands whose sizes agree, a dimension of 1 being repeated to fit."""
    a, b = floats(left), floats(right)
    if a.shape != b.shape:
        if any(m != n and 1 not in (m, n) for m, n in zip(a.shape, b.shape, strict=True)):
            raise MatlabError(f"the sizes of {kind(a)} and {kind(b)} do not agree")
        check_shape(*map(max, a.shape, b.shape))
    return a, b


def binary(operator: str, left: Value, right: Value, budget: Budget) -> Matrix:
    if isinstance(left, str) and isinstance(right, str) and operator in ("==", "~=", "!="):
        budget.spend((len(left) + len(right)) / SORTED_PER_STEP)
        left, right = (row_vector([ord(character) for character in side]) for side in (left, right))
    a, b = floats(left), floats(right)
    if operator == "*" and a.size != 1 and b.size != 1:
        if a.shape[1] != b.shape[0]:
            raise MatlabError(f"cannot multiply {kind(a)} by {kind(b)}; write .* for element by element")
        check_shape(a.shape[0], b.shape[1])
        budget.spend(a.size * b.shape[1] / COMPUTED_PER_STEP)
        return a @ b
    if operator not in _ELEMENTWISE:
        scalars = {"*": (), "/": (b,), "\\": (a,), "^": (a, b)}[operator]
        if any(operand.size != 1 for operand in scalars):
            raise UnsupportedError(f"{operator} as a matrix operation is not supported; is .{operator} meant?")
        operator = "." + operator
    result = _ELEMENTWISE[operator](*paired(a, b))
    budget.spend(max(result.size, a.size, b.size) / COMPUTED_PER_STEP * (10 if operator == ".^" else 1))
    return result


def unary(operator: str, operand: Value) -> Matrix:
    if operator in "~!":
        return ~logical(operand)
    return -floats(operand) if operator == "-" else floats(operand)


def span(start: float, step: float, stop: float) -> Matrix:
    """start:step:stop. Like MATLAB, reach `stop` when only rounding falls short of it, as in 0:0.1:0.3."""
    if math.isnan(start) or math.isnan(step) or math.isnan(stop):
        raise MatlabError("a range cannot hold NaN")
    if step == 0 or (stop < start if step > 0 else stop > start):
        return np.zeros((1, 0))
    slack = 2 * sys.float_info.epsilon * max(abs(start), abs(stop))
    steps = (abs(stop - start) + min(slack, abs(step) / 2)) / abs(step)
    if not math.isfinite(steps) or math.isinf(step):
        raise MatlabError("this range is endless")
    check_shape(1, math.floor(steps) + 1)
    values = start + step * np.arange(math.floor(steps) + 1)
    if abs(values[-1] - stop) <= slack:
        values[-1] = stop
    return values.reshape(1, -1)
