"""The meaning of the rows of `gen` and `dcline`."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from lasserre_opf.grid.columns import DcColumn as Dc
from lasserre_opf.grid.columns import GenColumn as Gen
from lasserre_opf.grid.costs import dcline_cost, generator_costs
from lasserre_opf.grid.network import DcLine, Generator
from lasserre_opf.grid.validate import LARGEST, Rows, listed

_CURVE = (Gen.PC1, Gen.PC2, Gen.QC1MIN, Gen.QC1MAX, Gen.QC2MIN, Gen.QC2MAX)


def generators(rows: Rows, buses: Sequence[int], notes: list[str]) -> tuple[Generator, ...]:
    """The generators in service: `rows`, at the positions `buses` of the network."""
    base = rows.case.base_mva
    rows.require_finite(Gen.PG, Gen.QG)
    p_limits, q_limits = rows.limits(Gen.PMIN, Gen.PMAX, base), rows.limits(Gen.QMIN, Gen.QMAX, base)
    lines = _lines_through_origin(rows)
    ratios = _power_factors(rows, notes) | lines
    curves = _capability_curves(rows.where(~np.isin(rows.index, list(lines))))
    return tuple(
        Generator(
            row,
            buses[k],
            *p_limits[k],
            *q_limits[k],
            values[Gen.PG] / base,
            values[Gen.QG] / base,
            *generator_costs(rows.case, row),
            capability=curves.get(row, ()),
            q_per_p=ratios.get(row),
        )
        for k, (row, values) in enumerate(zip(rows.index.tolist(), rows.values.tolist(), strict=True))
    )


def _power_factors(rows: Rows, notes: list[str]) -> dict[int, float]:
    """makeAvl: a generator with PMIN < PMAX = 0 is a load that keeps Q/P = (its one non-zero Q limit)/PMIN."""
    loads = rows.where((rows[Gen.PMIN] < 0) & (rows[Gen.PMAX] == 0))
    undefined = (loads[Gen.QMIN] != 0) & (loads[Gen.QMAX] != 0)
    if undefined.any():
        notes.append(
            f"gen rows {listed(loads.index[undefined] + 1)} have PMIN < PMAX = 0 and two non-zero Q limits, which "
            "define no power factor (MATPOWER refuses them): P and Q vary freely within their limits"
        )
    loads = loads.where((loads[Gen.QMIN] == 0) != (loads[Gen.QMAX] == 0))
    q_limit = loads[Gen.QMIN] + loads[Gen.QMAX]
    cause = "a dispatchable load takes its power factor from {}, {} and {}, which give none"
    loads.refuse(~(abs(q_limit / loads[Gen.PMIN]) < math.inf), cause, Gen.PMIN, Gen.QMIN, Gen.QMAX)
    return dict(zip(loads.index.tolist(), (q_limit / loads[Gen.PMIN]).tolist(), strict=True))


def _lines_through_origin(rows: Rows) -> dict[int, float]:
    """Q/P of each unit whose capability curve is one sloping line from the origin, which MATPOWER would refuse."""
    p1, p2, q1, q2 = rows[Gen.PC1], rows[Gen.PC2], rows[Gen.QC1MIN], rows[Gen.QC2MIN]
    single = (q1 == rows[Gen.QC1MAX]) & (q2 == rows[Gen.QC2MAX]) & (p1 < p2) & (q1 != q2)
    from_origin = ((p1 == 0) & (q1 == 0)) | ((p2 == 0) & (q2 == 0))
    slopes = (q2 - q1) / (p2 - p1)
    is_load = (rows[Gen.PMIN] < 0) & (rows[Gen.PMAX] == 0)  # It has a power factor already.
    chosen = single & from_origin & ~is_load & (abs(slopes) < LARGEST)
    return dict(zip(rows.index[chosen].tolist(), slopes[chosen].tolist(), strict=True))


def _capability_curves(rows: Rows) -> dict[int, tuple[tuple[float, float, float], ...]]:
    """hasPQcap and makeApq: Q stays below the line through (PC1, QC1MAX) and (PC2, QC2MAX), and above its like."""
    rows = rows.where((rows[Gen.PC1] != 0) | (rows[Gen.PC2] != 0))
    flat = (rows.values[:, [Gen.QMAX, *_CURVE[2:]]] == rows.values[:, [Gen.QMIN]]).all(axis=1)
    rows = rows.where(~flat)
    rows.require_finite(*_CURVE)
    rows.refuse(rows[Gen.PC1] >= rows[Gen.PC2], "a capability curve needs {} below {}", Gen.PC1, Gen.PC2)
    empty = (rows[Gen.QC1MAX] <= rows[Gen.QC1MIN]) & (rows[Gen.QC2MAX] <= rows[Gen.QC2MIN])
    rows.refuse(empty, "the capability curve leaves no room: {}, {}, {}, {}", *_CURVE[2:])
    curves = {}
    for row, values in zip(rows.index.tolist(), rows.values.tolist(), strict=True):
        p1, p2 = values[Gen.PC1], values[Gen.PC2]
        limits = []
        for sign, columns in ((1, (Gen.QC1MAX, Gen.QC2MAX, Gen.QMAX)), (-1, (Gen.QC1MIN, Gen.QC2MIN, Gen.QMIN))):
            q1, q2, box = (sign * values[column] for column in columns)
            slope = (q2 - q1) / (p2 - p1)
            # The line counts only where it cuts a corner off the box of limits.
            if any((q1 + slope * (values[end] - p1) if slope else q1) < box for end in (Gen.PMIN, Gen.PMAX)):
                norm = math.hypot(q1 - q2, p2 - p1)
                a, b = (q1 - q2) / norm, (p2 - p1) / norm
                limits.append((a, sign * b, (a * p1 + b * q1) / rows.case.base_mva))
        curves[row] = tuple(limits)
    return curves


def dclines(rows: Rows, sources: Sequence[int], targets: Sequence[int]) -> tuple[DcLine, ...]:
    """The DC lines in service, as toggle_dcline models them."""
    base = rows.case.base_mva
    rows.require_finite(Dc.LOSS0, Dc.LOSS1)
    rows.refuse(rows[Dc.LOSS1] >= 1, "{} would lose all the power; it is a fraction, not a percentage", Dc.LOSS1)
    p_limits = rows.limits(Dc.PMIN, Dc.PMAX, base)
    q_source, q_target = rows.limits(Dc.QMINF, Dc.QMAXF, base), rows.limits(Dc.QMINT, Dc.QMAXT, base)
    lines = []
    for k, (row, values) in enumerate(zip(rows.index.tolist(), rows.values.tolist(), strict=True)):
        loss0, loss1 = values[Dc.LOSS0] / base, values[Dc.LOSS1]
        # A negative limit applies at the "to" end, to pt = (1 - loss1)·pf - loss0.
        pmin, pmax = (limit if limit >= 0 else (limit + loss0) / (1 - loss1) for limit in p_limits[k])
        if pmin > pmax:
            raise rows.error(k, "with its losses, no flow lies between PMIN and PMAX")
        cost = dcline_cost(rows.case, row)
        lines.append(DcLine(row, sources[k], targets[k], pmin, pmax, loss0, loss1, q_source[k], q_target[k], cost))
    return tuple(lines)
