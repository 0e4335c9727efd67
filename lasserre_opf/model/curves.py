"""A convex piecewise-linear cost as the highest of some lines.

A variable, the height, stands for the cost: cost = offset + unit·height. It lies above each line, and the objective
presses it down onto the highest. Any offset and any positive unit give the same problem, but a solver resolves the cost
only if the height is about as large as the power. So both are taken from the powers that the unit can have, however
far the curve runs beyond them.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

from lasserre_opf.grid.network import PiecewiseCost
from lasserre_opf.model.ranges import SAFETY, Interval
from lasserre_opf.polynomials.polynomial import Rational, exact


@dataclass(frozen=True)
class Line:
    """slope·power + level, for a power in p.u. It continues the curve's segment `number`, counted from 1."""

    number: int
    slope: Rational
    level: Rational

    def at(self, power: float) -> Rational:
        return self.slope * exact(power) + self.level


@dataclass(frozen=True)
class Curve:
    """The cost in $/h is offset + unit·height, with the height above all `lines` and within ±`reach`."""

    offset: Rational
    unit: Rational
    reach: float
    lines: tuple[Line, ...]


def cut_curve(cost: PiecewiseCost, base: float, interval: Interval, *, keep_all_lines: bool = False) -> Curve:
    """The curve over `interval`, in p.u. of `base`. Its offset and unit are floats, so a proof can state them exactly.

    Lines that are nowhere the highest in the interval are left out. `keep_all_lines` is for an interval that is only
    assumed, since a point outside it must still be charged in full.
    """
    lines, (low, high) = _lines(cost, base), interval
    needed = _needed(lines, low, high)
    nearest_zero = min(max(0.0, low), high)
    offset = exact(float(max(line.at(nearest_zero) for line in lines)))
    unit = exact(float(max(abs(line.slope) for line in needed)) or 1.0)
    heights = _rescaled(lines if keep_all_lines else needed, offset, unit)
    # A convex curve is highest at an end, and is nowhere below the lower end of any of its lines.
    top = max(max(line.at(low), line.at(high)) for line in heights)
    bottom = max(min(line.at(low), line.at(high)) for line in heights)
    return Curve(offset, unit, _widened(max(abs(top), abs(bottom))), heights)


def whole_curve(cost: PiecewiseCost, base: float, interval: Interval) -> Curve:
    """Measured from its first point, in units of its steepest line, as manifests without `cut_curves` have it."""
    lines = _lines(cost, base)
    offset, unit = exact(cost.points[0][1]), max(abs(line.slope) for line in lines) or exact(1.0)
    heights = _rescaled(lines, offset, unit)
    return Curve(offset, unit, _widened(max(abs(line.at(end)) for line in heights for end in interval)), heights)


def _lines(cost: PiecewiseCost, base: float) -> list[Line]:
    """In $/h."""
    points = [(exact(power) / exact(base), exact(money)) for power, money in cost.points]
    lines = []
    for number, ((x0, y0), (x1, y1)) in enumerate(itertools.pairwise(points), 1):
        slope = (y1 - y0) / (x1 - x0)
        lines.append(Line(number, slope, y0 - slope * x0))
    return lines


def _needed(lines: list[Line], low: float, high: float) -> list[Line]:
    """The highest lines at the two ends, and each line that rises above both of them somewhere in between."""
    first = max(lines, key=lambda line: (line.at(low), line.at(high), -abs(line.slope)))
    last = max(lines, key=lambda line: (line.at(high), line.at(low), -abs(line.slope)))
    return [
        line
        for line in lines
        if line in (first, last) or (line.at(high) > first.at(high) and line.at(low) > last.at(low))
    ]


def _rescaled(lines: list[Line], offset: Rational, unit: Rational) -> tuple[Line, ...]:
    return tuple(Line(line.number, line.slope / unit, (line.level - offset) / unit) for line in lines)


def _widened(height: Rational) -> float:
    """A bound that no optimal height touches, even that of a unit whose power is fixed."""
    return SAFETY * float(height) + 1
