"""`--vary`: the parameters of a sweep and their values."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from lasserre_opf.errors import InputError

MOST_POINTS = 100_000
DIGITS = 12
"""Values of a range are rounded to this many digits, so that 0.1:0.5:5 holds 0.3 and not 0.30000000000000004."""


@dataclass(frozen=True)
class Axis:
    """`target` is what `--set` has before its equals sign. If it ends in `*`, the values are factors."""

    target: str
    values: tuple[float, ...]


def parse_axis(text: str) -> Axis:
    """TARGET=FIRST:LAST:COUNT, or TARGET=A,B,C. A list may hold ranges."""
    target, _, items = text.rpartition("=")
    try:
        if not target.strip() or "]" in items:
            raise ValueError("write TARGET=FIRST:LAST:COUNT or TARGET=A,B,C, as in bus[2].vmax=0.976:1.035:10")
        return Axis(target.strip(), tuple(value for item in items.split(",") for value in _values(item)))
    except ValueError as error:
        raise InputError(f"cannot vary {text!r}: {error}") from None


def _values(item: str) -> list[float]:
    numbers = [_number(part) for part in item.split(":")]
    if len(numbers) == 1:
        return numbers
    if len(numbers) != 3 or not all(map(math.isfinite, numbers)):
        raise ValueError("a range is FIRST:LAST:COUNT, all finite")
    first, last, count = numbers
    if not (count.is_integer() and 2 <= count <= MOST_POINTS):
        raise ValueError(f"a range is FIRST:LAST:COUNT, with a whole count from 2 to {MOST_POINTS:,} and no step")
    places = DIGITS - 1 - math.floor(math.log10(max(abs(first), abs(last)) or 1.0))
    shares = (k / (count - 1) for k in range(1, int(count) - 1))
    return [first, *(round(first * (1 - share) + last * share, places) + 0.0 for share in shares), last]


def _number(text: str) -> float:
    try:
        if not math.isnan(value := float(text)):
            return value
    except ValueError:
        pass
    raise ValueError(f"{text.strip()!r} is not a number")


def points(axes: Sequence[Axis], together: bool) -> list[tuple[float, ...]]:
    """Every combination, the last parameter changing fastest; or, `together`, all first values, all second, ..."""
    counts = [len(axis.values) for axis in axes]
    if not counts or not all(counts):
        raise InputError("name a parameter and its values, as in --vary 'bus[2].vmax=0.976:1.035:10'")
    if len({"".join(axis.target.lower().split()) for axis in axes}) < len(axes):
        raise InputError("the same parameter is varied twice; give its values as one list")
    if together and len(set(counts)) > 1:
        raise InputError(f"parameters that move together need equally many values, not {', '.join(map(str, counts))}")
    if (total := counts[0] if together else math.prod(counts)) > MOST_POINTS:
        raise InputError(f"this sweep has {total:,} points, and the most is {MOST_POINTS:,}")
    values = [axis.values for axis in axes]
    return list(dict.fromkeys(zip(*values, strict=True) if together else itertools.product(*values)))
