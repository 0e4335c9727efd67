"""The rows of `gencost` and `dclinecost` as cost functions."""

from __future__ import annotations

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import CostColumn, CostModel, Floats
from lasserre_opf.grid.network import Cost, PiecewiseCost, PolynomialCost
from lasserre_opf.grid.validate import LARGEST

# Points on a straight line that were rounded for printing can bend the wrong way by this share of the largest cost.
CONVEXITY_TOLERANCE = 1e-6
# $/h. A larger cost counts only at its own point, so that a point far beyond a unit's range cannot excuse a real bend.
LARGEST_SHARED_COST = 1e6


def generator_costs(case: Case, row: int) -> tuple[Cost | None, Cost | None]:
    """The active and reactive cost of a generator. A second block of rows in `gencost` prices reactive power."""
    if case.gencost is None:
        return None, None
    count = len(case.gen)
    if len(case.gencost) not in (count, 2 * count):
        cause = f"gencost has {len(case.gencost)} rows for {count} generators"
        raise InputError(f"{cause}; it needs {count}, or {2 * count} with reactive costs", *case.place("gencost"))
    reactive = _cost(case, "gencost", count + row) if len(case.gencost) > count else None
    return _cost(case, "gencost", row), reactive


def dcline_cost(case: Case, row: int) -> Cost | None:
    """The cost of the power that a DC line draws at its "from" end."""
    if case.dcline is None or case.dclinecost is None:
        return None
    if len(case.dclinecost) != len(case.dcline):
        cause = f"dclinecost has {len(case.dclinecost)} rows for {len(case.dcline)} DC lines"
        raise InputError(cause, *case.place("dclinecost"))
    return _cost(case, "dclinecost", row)


def _cost(case: Case, table: str, row: int) -> Cost:
    values = getattr(case, table)[row].tolist()
    model, count, data = values[CostColumn.MODEL], values[CostColumn.NCOST], values[CostColumn.COST :]
    if model not in (CostModel.PW_LINEAR, CostModel.POLYNOMIAL):
        raise case.row_error(table, row, f"MODEL = {model:g} must be 1 (piecewise linear) or 2 (polynomial)")
    piecewise = model == CostModel.PW_LINEAR
    least = 2 if piecewise else 0
    if not count.is_integer() or count < least:
        raise case.row_error(table, row, f"NCOST = {count:g} must be a whole number, at least {least}")
    needed = int(count) * (2 if piecewise else 1)
    if needed > len(data):
        raise case.row_error(table, row, f"NCOST = {count:g} needs more numbers than the {len(data)} that follow it")
    data = data[:needed]  # Anything further is padding.
    if not all(abs(value) <= LARGEST for value in data):
        raise case.row_error(table, row, "a cost is NaN, infinite or too large to compute with")
    if piecewise:
        points = np.reshape(data, (-1, 2))
        if fault := _curve_fault(points[:, 0], points[:, 1]):
            raise case.row_error(table, row, fault)
        return PiecewiseCost(tuple((power, cost) for power, cost in points.tolist()))
    coefficients = data[::-1] or [0.0]
    while len(coefficients) > 1 and coefficients[-1] == 0:
        coefficients.pop()
    return PolynomialCost(tuple(coefficients))


def _curve_fault(power: Floats, cost: Floats) -> str | None:
    """MATPOWER charges the highest of the segments' lines (makeAy), which is the curve only if that is convex."""
    if (np.diff(power) < 1 / LARGEST).any():
        return "the powers of a piecewise-linear cost must rise from point to point"
    slopes = np.diff(cost) / np.diff(power)
    falls = np.maximum.accumulate(slopes) - slopes
    # A line lies above the curve by at most the integral of the slope's shortfall (rightwards) or excess (leftwards).
    rises = slopes - np.minimum.accumulate(slopes[::-1])[::-1]
    rightwards, leftwards = np.cumsum(falls * np.diff(power)), np.cumsum((rises * np.diff(power))[::-1])[::-1]
    allowed = CONVEXITY_TOLERANCE * np.maximum(abs(cost), min(abs(cost).max(), LARGEST_SHARED_COST))
    if (rightwards <= allowed[1:]).all() and (leftwards <= allowed[:-1]).all():
        return None
    k = int(np.diff(slopes).argmin())
    return (
        f"the piecewise-linear cost is not convex: its slope falls from {slopes[k]:.8g} to {slopes[k + 1]:.8g} "
        f"at {power[k + 1]:g}. MATPOWER would charge the highest segment's line, not this curve; make the slopes rise"
    )
