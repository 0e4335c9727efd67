"""Generators."""

from __future__ import annotations

import math
from collections import defaultdict
from enum import IntEnum

from lasserre_opf.grid.columns import BusType
from lasserre_opf.grid.importers.circuit import Circuit, Unit
from lasserre_opf.grid.importers.psse.buses import bus_at
from lasserre_opf.grid.importers.psse.layouts import Section
from lasserre_opf.grid.importers.psse.lines import Line
from lasserre_opf.grid.importers.psse.sections import RawFile
from lasserre_opf.grid.validate import listed


class _Mode(IntEnum):
    """WMOD: what limits a machine's reactive power. In all but two modes, that is QT and QB."""

    CONVENTIONAL, RENEWABLE, WITHIN_POWER_FACTOR, AT_POWER_FACTOR, INFEED = range(5)


def add_generators(circuit: Circuit, raw: RawFile) -> None:
    noted: dict[str, list[int]] = defaultdict(list)
    for row, line in enumerate(raw.lines(Section.GENERATOR), 1):
        bus = bus_at(circuit, line)
        on = line.on and bus.kind != BusType.PQ
        if on and not (line.written("PT") and line.written("PB")):
            raise line.error("this generator has no PT or PB; an optimal power flow needs both limits")
        unit = Unit(
            bus.number,
            on,
            output=line.pair("PG", "QG"),
            p_limits=(line.get("PB", 0.0), line.get("PT", 0.0)),
            q_limits=(line["QB"], line["QT"]),
            vg=line["VS"],
            mbase=line.get("MBASE", circuit.base_mva),
            line=line.number,
        )
        circuit.units.append(unit)
        remarks = _remarks(unit, line) if on else []
        if line.on and not on:
            remarks = ["as in PSS/E, generators at load buses (type 1) are out of service"]
        for remark in remarks:
            noted[remark].append(row)
    circuit.notes += [f"{remark}, in gen rows {listed(rows)}" for remark, rows in noted.items()]


def _remarks(unit: Unit, line: Line) -> list[str]:
    """Apply the control mode of a unit in service, and say what is assumed about it."""
    remarks = []
    if line.pair("RT", "XT"):
        remarks.append("the step-up transformers given as RT and XT are left out")
    if line.get("BASLOD", 0):
        remarks.append("base-load flags (BASLOD) are not applied")
    mode = _Mode(line.code("WMOD", range(len(_Mode))))
    if mode == _Mode.INFEED:
        remarks.append("infeed machines (WMOD 4) are dispatched within their limits like any other")
    elif mode in (_Mode.WITHIN_POWER_FACTOR, _Mode.AT_POWER_FACTOR):
        remarks.append("the power factor WPF limits Q in place of QT and QB (WMOD 2 or 3)")
        ratio = _q_per_p(line)
        low, high = unit.p_limits
        if mode == _Mode.AT_POWER_FACTOR:
            _limit_ratio(unit, ratio, ratio)
        else:
            if low < 0 < high and ratio:  # |Q| ≤ ratio·|P| is two cones, which no capability curve can describe.
                unit.p_limits = (0.0, high)
                remarks.append("machines with WMOD 2 generate and do not draw power, although their PB is negative")
            _limit_ratio(unit, -abs(ratio), abs(ratio))
    return remarks


def _q_per_p(line: Line) -> float:
    """tan φ, with the sign of the power factor."""
    factor = line["WPF"]
    if not 0 < abs(factor) <= 1:
        raise line.error(f"WPF is {factor:g}; a power factor lies within -1 and 1, and is not 0")
    return math.sqrt(1 - factor**2) / factor


def _limit_ratio(unit: Unit, least: float, most: float) -> None:
    """Keep Q between least·P and most·P, by a capability curve through the origin if P can vary."""
    corners = [ratio * power for ratio in (least, most) for power in unit.p_limits]
    unit.q_limits = min(corners), max(corners)
    low, high = unit.p_limits
    if low < high and most:
        # The curve's two points lie at P = 0 and at the far end of the range, in rising order of P.
        if high > 0:
            unit.curve = (0.0, high, 0.0, 0.0, least * high, most * high)
        else:
            unit.curve = (low, 0.0, most * low, least * low, 0.0, 0.0)
