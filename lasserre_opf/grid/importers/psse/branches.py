"""Lines, switching devices and two-terminal DC lines."""

from __future__ import annotations

import math
from enum import IntEnum

from lasserre_opf.grid.importers.circuit import Branch, Circuit, DcLine, Ratings
from lasserre_opf.grid.importers.psse.buses import bus_at
from lasserre_opf.grid.importers.psse.layouts import Section
from lasserre_opf.grid.importers.psse.lines import Line, is_number
from lasserre_opf.grid.importers.psse.sections import RawFile

ZERO_IMPEDANCE = 1e-4  # p.u.; PSS/E's default THRSHZ, up to which it takes a reactance for none
_AMPERES_PER_KILOAMPERE = 1e3


class _DcMode(IntEnum):
    """MDC: what the schedule SETVL sets."""

    BLOCKED, POWER, CURRENT = range(3)


def ratings_of(line: Line, units: float) -> Ratings:
    """`units` is the file's NXFRAT or XFRRAT, which is positive if its ratings are currents."""
    first, emergency = line.get("RATEA", 0.0), (line.get("RATEB", 0.0), line.get("RATEC", 0.0))
    if units > 0:
        return Ratings(current=first, emergency=emergency)
    return Ratings(power=first, emergency=emergency)


def ends_of(circuit: Circuit, line: Line, names: str = "IJ") -> list[int]:
    ends = [bus_at(circuit, line, name).number for name in names]
    if len(set(ends)) < len(ends):
        raise line.error("this branch joins a bus to itself")
    return ends


def add_lines(circuit: Circuit, raw: RawFile) -> None:
    for line in raw.lines(Section.BRANCH):
        if is_number(line.written("NAME")):
            raise line.error(f"in revision {raw.revision} a quoted NAME follows B; check the file's revision")
        source, target = ends_of(circuit, line)
        circuit.branches.append(
            Branch(
                source,
                target,
                line.on,
                complex(line["R"], line["X"]),
                charging=line["B"],
                shunts=(line.pair("GI", "BI"), line.pair("GJ", "BJ")),
                ratings=ratings_of(line, raw.header["NXFRAT"]),
                line=line.number,
            )
        )


def add_switches(circuit: Circuit, raw: RawFile) -> None:
    """A closed switch joins its buses, unless it has a rating or a real reactance, which only a branch can keep."""
    for line in raw.lines(Section.SWITCH):
        source, target = ends_of(circuit, line)
        if line.code("STAT", (0, 1, 2)):  # 2 is stuck closed.
            ratings = ratings_of(line, raw.header["NXFRAT"])
            reactance = line["X"] if ratings.binding or abs(line["X"]) > ZERO_IMPEDANCE else 0.0
            circuit.branches.append(Branch(source, target, True, 1j * reactance, ratings=ratings, line=line.number))


def add_dc_lines(circuit: Circuit, raw: RawFile) -> None:
    for line, *converters in raw.records[Section.DC_LINE]:
        rectifier, inverter = (bus_at(circuit, converter, "IP").number for converter in converters)
        mode = _DcMode(line.code("MDC", range(len(_DcMode))))
        drawn, lost = (0.0, 0.0) if mode == _DcMode.BLOCKED else _schedule(line, mode)
        on = mode != _DcMode.BLOCKED
        circuit.dclines.append(DcLine(rectifier, inverter, on, (drawn, drawn), (lost, 0.0), line=line.number))
    if any(link.on for link in circuit.dclines):
        circuit.notes.append(
            "two-terminal DC lines carry their scheduled power; their converters lose none, and draw no reactive power"
        )


def _schedule(line: Line, mode: _DcMode) -> tuple[float, float]:
    """The MW that the rectifier draws, and those that the line loses.

    With a current of I kA, the inverter is at VSCHD - RCOMP·I kV, and the rectifier RDC·I above that. A scheduled power
    is the rectifier's if SETVL is positive, and the inverter's if it is negative.
    """
    setting, voltage, resistance, compounding = line["SETVL"], line["VSCHD"], line["RDC"], line["RCOMP"]
    if voltage <= 0:
        raise line.error(f"VSCHD is {voltage:g} kV, and must be positive")
    if mode == _DcMode.CURRENT:
        current = abs(setting) / _AMPERES_PER_KILOAMPERE
    else:
        rise = resistance - compounding if setting > 0 else -compounding
        discriminant = voltage**2 + 4 * rise * abs(setting)  # of (VSCHD + rise·I)·I = |SETVL|
        if discriminant < 0:
            raise line.error(f"this DC line cannot carry {abs(setting):g} MW at {voltage:g} kV")
        current = 2 * abs(setting) / (voltage + math.sqrt(discriminant))
    lost = resistance * current**2
    if mode == _DcMode.POWER:
        return (setting if setting > 0 else lost - setting), lost
    return (voltage - compounding * current) * current + lost, lost
