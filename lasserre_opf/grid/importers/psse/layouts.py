"""The sections of a RAW file and the fields of their records, revision by revision.

Every field is listed, under its name in revision 33 where it has one. NAME=VALUE gives the default that PSS/E takes
for a blank field. A field in (brackets) has no bearing on an optimal power flow: a label, an owner, a metered end, a
machine's dynamic data, or a setting of a control that a note reports as not acting.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from functools import cache

REVISIONS = range(29, 36)


class Section(StrEnum):
    """In the order of revisions 34 and 35."""

    SYSTEM = "SYSTEM-WIDE"
    BUS = "BUS"
    LOAD = "LOAD"
    FIXED_SHUNT = "FIXED SHUNT"
    GENERATOR = "GENERATOR"
    BRANCH = "BRANCH"
    SWITCH = "SYSTEM SWITCHING DEVICE"
    TRANSFORMER = "TRANSFORMER"
    AREA = "AREA"
    DC_LINE = "TWO-TERMINAL DC"
    VSC = "VSC DC LINE"
    CORRECTION = "IMPEDANCE CORRECTION"
    DC_GRID = "MULTI-TERMINAL DC"
    GROUPING = "MULTI-SECTION LINE"
    ZONE = "ZONE"
    TRANSFER = "INTER-AREA TRANSFER"
    OWNER = "OWNER"
    FACTS = "FACTS DEVICE"
    SWITCHED_SHUNT = "SWITCHED SHUNT"
    GNE = "GNE"
    INDUCTION = "INDUCTION MACHINE"
    SUBSTATION = "SUBSTATION"


#: Other names that the comments between sections use.
ALIASES = {
    "FIXED BUS SHUNT": Section.FIXED_SHUNT,
    "NON-TRANSFORMER BRANCH": Section.BRANCH,
    "SWITCHING DEVICE": Section.SWITCH,
    "AREA INTERCHANGE": Section.AREA,
    "TWO-TERMINAL DC LINE": Section.DC_LINE,
    "VOLTAGE SOURCE CONVERTER": Section.VSC,
    "TRANSFORMER IMPEDANCE CORRECTION": Section.CORRECTION,
    "MULTI-TERMINAL DC LINE": Section.DC_GRID,
    "FACTS CONTROL DEVICE": Section.FACTS,
    "GNE DEVICE": Section.GNE,
}
_SINCE = {Section.FIXED_SHUNT: 31, Section.SYSTEM: 34, Section.SWITCH: 34}


def section_order(revision: int) -> list[Section]:
    """Sections that a revision lacks at its end are kept: its files stop before them."""
    order = [section for section in Section if revision >= _SINCE.get(section, 0)]
    if revision <= 30:
        order.remove(Section.SWITCHED_SHUNT)
        order.insert(order.index(Section.CORRECTION), Section.SWITCHED_SHUNT)
    return order


def _unused(pattern: str, numbers: range) -> str:
    return " ".join(f"({name}{number})" for number in numbers for name in pattern.split())


_OWNERS = _unused("O F", range(1, 5))
_RATINGS = "RATEA=0 RATEB=0 RATEC=0"
_TWELVE_RATINGS = f"{_RATINGS} {_unused('RATE', range(4, 13))}"
_MACHINE = "MBASE (ZR) (ZX) RT=0 XT=0 (GTAP) STAT=1 (RMPCT) PT PB"
_SET_POINTS = "I ID=1 PG=0 QG=0 QT=9999 QB=-9999 VS=1 (IREG)"
_LINE_SHUNTS = "GI=0 BI=0 GJ=0 BJ=0 STAT=1"
_CONTROL = "(RMA) (RMI) (VMA) (VMI) (NTP) TAB=0 (CR) (CX) (CNXA)"
_BLOCKS = _unused("N B", range(1, 9))
_LOAD = "I ID=1 STAT=1 (AREA) (ZONE) PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0 (OWNER) (SCALE) (INTRPT)"

# For each kind of line, its fields from some revision on. Fields that a later revision appends are included.
_FIELDS: dict[str, dict[int, str]] = {
    "header": {29: "IC=0 SBASE=100 REV XFRRAT=0 NXFRAT=0 (BASFRQ)"},
    Section.BUS: {
        29: "I NAME BASKV=0 IDE=1 GL=0 BL=0 AREA=1 ZONE=1 VM=1 VA=0 (OWNER)",
        31: "I NAME BASKV=0 IDE=1 AREA=1 ZONE=1 (OWNER) VM=1 VA=0 NVHI=1.1 NVLO=0.9 (EVHI) (EVLO)",
    },
    Section.LOAD: {29: _LOAD, 34: f"{_LOAD} DGENP=0 DGENQ=0 DGENM=0 (LOADTYPE)"},
    Section.FIXED_SHUNT: {29: "I ID=1 STAT=1 GL=0 BL=0"},
    Section.GENERATOR: {
        29: f"{_SET_POINTS} {_MACHINE} {_OWNERS} WMOD=0 WPF=1 (NREG)",
        35: f"{_SET_POINTS} (NREG) {_MACHINE} BASLOD=0 {_OWNERS} WMOD=0 WPF=1",
    },
    Section.BRANCH: {
        29: f"I J CKT=1 R=0 X B=0 {_RATINGS} {_LINE_SHUNTS} (LEN) {_OWNERS}",
        31: f"I J CKT=1 R=0 X B=0 {_RATINGS} {_LINE_SHUNTS} (MET) (LEN) {_OWNERS}",
        34: f"I J CKT=1 R=0 X B=0 NAME {_TWELVE_RATINGS} {_LINE_SHUNTS} (MET) (LEN) {_OWNERS}",
    },
    Section.SWITCH: {29: f"I J CKT=1 X=0.0001 {_TWELVE_RATINGS} STAT=1 (NSTAT) (MET) (STYPE) (NAME)"},
    Section.TRANSFORMER: {
        29: f"I J K=0 CKT=1 CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 (NMETR) NAME STAT=1 {_OWNERS} (VECGRP) (ZCOD)"
    },
    "impedances": {29: "R1-2=0 X1-2 SBASE1-2=0 R2-3=0 X2-3 SBASE2-3=0 R3-1=0 X3-1 SBASE3-1=0 VMSTAR=1 ANSTAR=0"},
    "winding": {
        29: f"WINDV NOMV=0 ANG=0 {_RATINGS} COD=0 (CONT) {_CONTROL}",
        34: f"WINDV NOMV=0 ANG=0 {_TWELVE_RATINGS} COD=0 (CONT) {_CONTROL} (NODE)",
        35: f"WINDV NOMV=0 ANG=0 {_TWELVE_RATINGS} COD=0 (CONT) (NODE) {_CONTROL}",
    },
    "second of two windings": {29: "WINDV NOMV=0"},
    Section.AREA: {29: "I ISW=0 PDES=0 (PTOL) (ARNAME)"},
    Section.DC_LINE: {29: "(NAME) MDC=0 RDC SETVL VSCHD (VCMOD) RCOMP=0 (DELTI) (METER) (DCVMIN) (CCCITMX) (CCCACC)"},
    "converter": {
        29: "IP (NB) (ANMX) (ANMN) (RC) (XC) (EBAS) (TR) (TAP) (TMX) (TMN) (STP) (IC) (ND) (IF) (IT) (ID) (XCAP)"
    },
    Section.SWITCHED_SHUNT: {
        29: f"I MODSW=1 (VSWHI) (VSWLO) (SWREM) RMIDNT BINIT=0 {_BLOCKS}",
        30: f"I MODSW=1 (VSWHI) (VSWLO) (SWREM) (RMPCT) RMIDNT BINIT=0 {_BLOCKS}",
        32: f"I MODSW=1 (ADJM) STAT=1 (VSWHI) (VSWLO) (SWREM) (RMPCT) RMIDNT BINIT=0 {_BLOCKS} (NREG)",
        35: "I (ID) MODSW=1 (ADJM) STAT=1 (VSWHI) (VSWLO) (SWREM) (NREG) (RMPCT) RMIDNT BINIT=0 "
        + _unused("S N B", range(1, 9)),
    },
    # Equipment that is refused is read only as far as its status, and the number of its lines.
    Section.VSC: {29: "(NAME) MDC=1"},
    Section.DC_GRID: {29: "(NAME) NCONV NDCBS NDCLN MDC=0"},
    Section.FACTS: {29: "(NAME) (I) (J) MODE=1"},
    Section.GNE: {29: "(NAME) (MODEL) NTERM=1"},
    "GNE status": {29: "STAT=1"},
    Section.INDUCTION: {29: "(I) (ID) STAT=1"},
}


@dataclass(frozen=True)
class Layout:
    """The place of each field that is read, the defaults of those that have one, and the number of all fields."""

    places: dict[str, int]
    defaults: dict[str, str]
    length: int


@cache
def layout(kind: str, revision: int) -> Layout:
    """`kind` is a section, for the first line of its records, or names another line. Other sections have no fields."""
    versions = _FIELDS.get(kind, {REVISIONS[0]: ""})
    entries = versions[max(since for since in versions if since <= revision)].split()
    read = [(place, *entry.partition("=")) for place, entry in enumerate(entries) if not entry.startswith("(")]
    places = {name: place for place, name, _, _ in read}
    return Layout(places, {name: default for _, name, _, default in read if default}, len(entries))
