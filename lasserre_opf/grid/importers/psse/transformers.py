"""Transformers.

In PSS/E each winding is an ideal transformer of ratio t, in p.u. of its bus's base voltage, and the impedances lie
between these. The magnetising admittance is at the first bus. MATPOWER has an ideal transformer at one end only. That
of the other end moves across the impedance Z, which gives the ratio t1/t2 and the impedance Z·t2².
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from enum import IntEnum

from lasserre_opf.grid.columns import BusType
from lasserre_opf.grid.importers.circuit import Branch, Bus, Circuit, Ratings
from lasserre_opf.grid.importers.psse.branches import ends_of, ratings_of
from lasserre_opf.grid.importers.psse.layouts import Section
from lasserre_opf.grid.importers.psse.lines import Line
from lasserre_opf.grid.importers.psse.sections import RawFile, Record
from lasserre_opf.grid.validate import LARGEST, listed

#: The star point of a three-winding transformer has no limits of its own. These, in p.u., are too wide to bind.
STAR_VOLTAGE = (0.5, 1.5)
_ROUNDING = 1e-12  # A leg of a star that is this share of the largest is zero but for the rounding of a difference.
_WATTS_PER_MEGAWATT = 1e6
_WINDINGS_OFF = {0: (0, 1, 2), 1: (), 2: (1,), 3: (2,), 4: (0,)}  # by the STAT of a three-winding transformer


class _RatioUnits(IntEnum):
    """CW."""

    OF_BUS_VOLTAGE, KILOVOLTS, OF_NOMINAL_VOLTAGE = range(1, 4)


class _ImpedanceUnits(IntEnum):
    """CZ."""

    SYSTEM_BASE, OWN_BASE, LOAD_LOSS = range(1, 4)


@dataclass(frozen=True)
class _Winding:
    """`nominal` is its rated voltage, in p.u. of its bus's base voltage."""

    bus: int
    ratio: float
    shift: float
    nominal: float
    ratings: Ratings


_Remarks = dict[str, list[int]]  # the lines of the transformers to which each remark applies


def add_transformers(circuit: Circuit, raw: RawFile) -> None:
    """The branches of two-winding transformers come first."""
    remarks: _Remarks = defaultdict(list)
    buses, controlled = set(circuit.buses), 0
    for record in sorted(raw.records[Section.TRANSFORMER], key=len):
        head, impedances, *lines = record
        ends = ends_of(circuit, head, "IJK"[: len(lines)])
        windings = [
            _winding(line, circuit.buses[end], head, raw.header["XFRRAT"])
            for line, end in zip(lines, ends, strict=True)
        ]
        if len(windings) == 2:
            branch = _between(windings[0], windings[1], _impedance(circuit, head, impedances, "1-2"), head, head.on)
            branch.shunts = (_magnetising(circuit, record, windings[0]) * branch.tap**2, 0j)
            circuit.branches.append(branch)
        else:
            _add_star(circuit, record, windings, remarks)
        if head["STAT"]:
            controlled += sum(line.get("COD", 0) > 0 for line in lines)
            for remark in _simplifications(record, windings):
                remarks[remark].append(head.number)
    if stars := [number for number in circuit.buses if number not in buses]:
        limits = "{} to {} p.u.".format(*STAR_VOLTAGE)
        circuit.notes.append(
            f"star points of three-winding transformers are added as buses, at {limits}: {listed(stars)}"
        )
    if controlled:
        circuit.notes.append(
            f"taps and phase shifts keep the file's values; the file has automatic control on {controlled}"
        )
    circuit.notes += [f"{remark}, in the transformers of lines {listed(found)}" for remark, found in remarks.items()]


def _simplifications(record: Record, windings: list[_Winding]) -> list[str]:
    head, _, *lines = record
    remarks = []
    if any(line.get("TAB", 0) for line in lines):
        remarks.append("impedance correction tables are not applied")
    if any(line.get("WINDV", 1.0) == 0 for line in lines):
        remarks.append("a ratio WINDV of 0 is taken as blank")
    if head["CZ"] != _ImpedanceUnits.SYSTEM_BASE and any(winding.nominal != 1 for winding in windings):
        remarks.append("as in PSS/E, and unlike MATPOWER's psse2mpc, NOMV does not rescale the impedance")
    return remarks


def _winding(line: Line, bus: Bus, head: Line, rating_units: float) -> _Winding:
    units = _RatioUnits(head.code("CW", range(1, 4)))
    given, rated = line.get("WINDV", 0.0), line["NOMV"]
    needs_base = given if units == _RatioUnits.KILOVOLTS else rated and units == _RatioUnits.OF_NOMINAL_VOLTAGE
    if needs_base and bus.base_kv <= 0:
        raise line.error(f"this winding's voltage is in kV, but bus {bus.number} has no base voltage")
    nominal = rated / bus.base_kv if rated > 0 and bus.base_kv > 0 else 1.0
    if units == _RatioUnits.KILOVOLTS:
        ratio = given / bus.base_kv if given else 1.0
    elif units == _RatioUnits.OF_NOMINAL_VOLTAGE:
        ratio = (given or 1.0) * nominal
    else:
        ratio = given or 1.0
    if not all(1 / LARGEST < value < LARGEST for value in (ratio, nominal)):
        raise line.error("WINDV and NOMV must give a positive ratio of ordinary size")
    return _Winding(bus.number, ratio, line.get("ANG", 0.0), nominal, ratings_of(line, rating_units))


def _own_base(circuit: Circuit, impedances: Line, pair: str) -> float:
    base = impedances[f"SBASE{pair}"] or circuit.base_mva
    if base < 1 / LARGEST:
        raise impedances.error(f"SBASE{pair} is {base:g}, and must be positive")
    return base


def _impedance(circuit: Circuit, head: Line, impedances: Line, pair: str) -> complex:
    """Between two windings, in p.u. of the system's base."""
    units = _ImpedanceUnits(head.code("CZ", range(1, 4)))
    resistance, reactance = impedances[f"R{pair}"], impedances[f"X{pair}"]
    if units == _ImpedanceUnits.SYSTEM_BASE:
        return complex(resistance, reactance)
    base = _own_base(circuit, impedances, pair)
    if units == _ImpedanceUnits.LOAD_LOSS:  # R is the load loss in W, and X is |Z|.
        resistance /= _WATTS_PER_MEGAWATT * base
        if abs(resistance) > abs(reactance):
            raise impedances.error(f"with CZ = 3, the load loss R{pair} is more than the impedance X{pair} allows")
        reactance = math.copysign(math.sqrt(reactance**2 - resistance**2), reactance)
    return complex(resistance, reactance) * circuit.base_mva / base


def _magnetising(circuit: Circuit, record: Record, first: _Winding) -> complex:
    """The admittance at the first bus, in p.u. of the system's base."""
    head, impedances, *_ = record
    if head.code("CM", (1, 2)) == 1:
        return head.pair("MAG1", "MAG2")
    # MAG1 is the no-load loss in W, and MAG2 the exciting current in p.u. of SBASE1-2, both at the nominal voltage.
    conductance = head["MAG1"] / _WATTS_PER_MEGAWATT / circuit.base_mva
    magnitude = head["MAG2"] * _own_base(circuit, impedances, "1-2") / circuit.base_mva
    # Files that give the loss often leave the current at 0.
    susceptance = -math.sqrt(max(magnitude * magnitude - conductance * conductance, 0.0))
    return complex(conductance, susceptance) / first.nominal**2


def _between(near: _Winding, far: _Winding, impedance: complex, head: Line, on: bool) -> Branch:
    return Branch(
        near.bus,
        far.bus,
        on,
        impedance * far.ratio**2,
        tap=near.ratio / far.ratio,
        shift=near.shift - far.shift,
        ratings=near.ratings,
        line=head.number,
    )


def _add_star(circuit: Circuit, record: Record, windings: list[_Winding], remarks: _Remarks) -> None:
    """A leg from each winding to a star point: Z1 = (Z12 + Z31 - Z23)/2, and so on.

    If a leg has no impedance, its winding is the star point, and the other two legs end there.
    """
    head, impedances, *_ = record
    pairs = [_impedance(circuit, head, impedances, pair) for pair in ("1-2", "2-3", "3-1")]
    legs = [(pairs[k] + pairs[k - 1] - pairs[k - 2]) / 2 for k in range(3)]
    legs = [leg if abs(leg) > _ROUNDING * max(map(abs, pairs)) else 0j for leg in legs]
    off = _WINDINGS_OFF[head.code("STAT", _WINDINGS_OFF)]
    live = [k for k in range(3) if k not in off and circuit.is_live(windings[k].bus)]
    if 0 in live:
        circuit.buses[windings[0].bus].shunt += circuit.base_mva * _magnetising(circuit, record, windings[0])
    if direct := [k for k in live if legs[k] == 0]:
        centre = windings[direct[0]]
        if centre.ratings.binding:
            remarks["the rating of a winding whose leg of the star has no impedance is not applied"].append(head.number)
    else:
        number, kind = max(circuit.buses) + 1, BusType.PQ if live else BusType.NONE
        circuit.buses[number] = Bus(
            number,
            kind,
            head.text("NAME"),
            STAR_VOLTAGE,
            vm=impedances["VMSTAR"],
            va=impedances["ANSTAR"],
            base_kv=1.0,
            line=head.number,
        )
        centre = _Winding(number, 1.0, 0.0, 1.0, Ratings())
    for k, winding in enumerate(windings):
        if winding is not centre:
            circuit.branches.append(_between(winding, centre, legs[k], head, k not in off))
