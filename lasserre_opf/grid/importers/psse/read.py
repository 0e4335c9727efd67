"""A RAW file as a case. Equipment in service is modelled, or named in a note, or the case is refused."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from lasserre_opf.grid.case import Case, Place
from lasserre_opf.grid.importers.circuit import Circuit
from lasserre_opf.grid.importers.matrices import case_of
from lasserre_opf.grid.importers.psse.branches import add_dc_lines, add_lines, add_switches
from lasserre_opf.grid.importers.psse.buses import add_buses, add_loads, add_shunts
from lasserre_opf.grid.importers.psse.generators import add_generators
from lasserre_opf.grid.importers.psse.layouts import Section
from lasserre_opf.grid.importers.psse.lines import Line
from lasserre_opf.grid.importers.psse.sections import RawFile, split_sections
from lasserre_opf.grid.importers.psse.transformers import add_transformers
from lasserre_opf.grid.matlab.text import decode, read_bytes
from lasserre_opf.grid.validate import LARGEST, listed

_ALWAYS = (
    "RAW files hold no costs: minimise the losses with --objective losses",
    "the set points of a power flow (PG, QG, VS) are not held, and only normal voltage limits and first ratings apply",
)
# Equipment that is not modelled: which line of its record has its status, and in which field. 0 is out of service.
_REFUSED = {
    Section.VSC: (0, "MDC"),
    Section.DC_GRID: (0, "MDC"),
    Section.FACTS: (0, "MODE"),
    Section.GNE: (1, "STAT"),
    Section.INDUCTION: (0, "STAT"),
}
_AT_ONE_BUS = (Section.LOAD, Section.FIXED_SHUNT, Section.GENERATOR)
_BETWEEN_BUSES = (Section.BRANCH, Section.SWITCH, Section.TRANSFORMER)
_READ_WHOLE = (Section.BUS, *_AT_ONE_BUS, *_BETWEEN_BUSES, Section.DC_LINE, Section.SWITCHED_SHUNT)


def read_raw(path: Path) -> Case:
    raw = split_sections(decode(read_bytes(path), path), path)
    if (base := raw.header["SBASE"]) < 1 / LARGEST:
        raise raw.header.error(f"SBASE is {base:g}, and must be positive")
    circuit = Circuit(path, base, notes=list(_ALWAYS))
    add_buses(circuit, raw)
    add_loads(circuit, raw)
    add_shunts(circuit, raw)
    add_generators(circuit, raw)
    add_lines(circuit, raw)
    add_switches(circuit, raw)
    add_transformers(circuit, raw)
    add_dc_lines(circuit, raw)
    circuit.notes += _left_out(raw)
    return case_of(circuit, _unmodelled(raw, path))


def _unmodelled(raw: RawFile, path: Path) -> dict[str, list[Place]]:
    places: dict[str, list[Place]] = {}
    for section, (position, status) in _REFUSED.items():
        if in_service := [record[0] for record in raw.records[section] if record[position][status]]:
            places[f"{section} DATA"] = [(path, in_service[0].number)]
    return places


def _left_out(raw: RawFile) -> Iterator[str]:
    """Notes on what no element reads."""
    if not raw.header.written("REV"):
        yield f"the first line has no field REV; going by the comments, the file is read as revision {raw.revision}"
    if areas := [line.whole("I") for line in raw.lines(Section.AREA) if line["ISW"] or line["PDES"]]:
        yield f"the scheduled interchange is not held, of areas {listed(areas)}"
    if raw.records[Section.SUBSTATION]:
        yield "the substation data are not read: each bus is one node, whatever the breakers inside it"
    lines = (line for section in _READ_WHOLE for record in raw.records[section] for line in record)
    if long := [line.number for line in lines if len(line.fields) > line.layout.length]:
        yield f"fields beyond those of revision {raw.revision} are ignored, on lines {listed(long)}"
    if repeated := list(_repeated(raw)):
        yield f"records with the buses and identifier of an earlier one are added to it, on lines {listed(repeated)}"


def _repeated(raw: RawFile) -> Iterator[int]:
    """PSS/E keeps one element for each identifier, but converters from other formats often give them all the same."""
    for section in (*_AT_ONE_BUS, *_BETWEEN_BUSES):
        seen = set()
        for line in raw.lines(section):
            if (identity := _identity(line)) in seen:
                yield line.number
            seen.add(identity)


def _identity(line: Line) -> tuple[frozenset[float], str]:
    return frozenset(abs(line.get(end, 0)) for end in "IJK"), line.text("ID") or line.text("CKT")
