"""Buses, with their loads and shunts."""

from __future__ import annotations

from lasserre_opf.grid.columns import BusType
from lasserre_opf.grid.importers.circuit import Bus, Circuit
from lasserre_opf.grid.importers.psse.layouts import Section
from lasserre_opf.grid.importers.psse.lines import Line
from lasserre_opf.grid.importers.psse.sections import RawFile
from lasserre_opf.grid.validate import listed

DEFAULT_VOLTAGES = (0.9, 1.1)  # p.u.; PSS/E's own for NVLO and NVHI


def bus_at(circuit: Circuit, line: Line, name: str = "I") -> Bus:
    """A minus sign marks a branch's metered end."""
    number = abs(line.whole(name))
    if number not in circuit.buses:
        raise line.error(f"unknown bus: {name} = {number} is not in the bus data")
    return circuit.buses[number]


def add_buses(circuit: Circuit, raw: RawFile) -> None:
    unlimited = []
    for line in raw.lines(Section.BUS):
        number = line.whole("I")
        if number <= 0:
            raise line.error(f"a bus number must be positive, not {number}")
        if number in circuit.buses:
            raise line.error(f"duplicate bus number {number}, which line {circuit.buses[number].line} has too")
        if not (line.written("NVLO") and line.written("NVHI")):
            unlimited.append(number)
        # -2 is a generator bus that a power flow has left at a reactive limit.
        kind = BusType(abs(line.code("IDE", (1, 2, 3, 4, -2))))
        circuit.buses[number] = Bus(
            number,
            kind,
            line.text("NAME"),
            limits=(line.get("NVLO", DEFAULT_VOLTAGES[0]), line.get("NVHI", DEFAULT_VOLTAGES[1])),
            vm=line["VM"],
            va=line["VA"],
            base_kv=line["BASKV"],
            area=line.whole("AREA"),
            zone=line.whole("ZONE"),
            shunt=line.pair("GL", "BL"),
            line=line.number,
        )
    if unlimited:
        low, high = DEFAULT_VOLTAGES
        circuit.notes.append(f"a missing voltage limit is PSS/E's {low} or {high} p.u., at buses {listed(unlimited)}")


def add_loads(circuit: Circuit, raw: RawFile) -> None:
    varying = []
    for line in raw.lines(Section.LOAD):
        bus = bus_at(circuit, line)
        if not line.on:
            continue
        current, admittance = line.pair("IP", "IQ"), line.pair("YP", "YQ")
        bus.demand += line.pair("PL", "QL") + current
        bus.shunt += admittance  # YQ is negative for an inductive load, as a shunt's is.
        if line.get("DGENM", 0):
            bus.demand -= line.pair("DGENP", "DGENQ")
        if current or admittance:
            varying.append(bus.number)
    if varying:
        circuit.notes.append(
            "constant-admittance load is modelled as a shunt, and constant-current load as its power at 1 p.u., at "
            f"buses {listed(dict.fromkeys(varying))}"
        )


def add_shunts(circuit: Circuit, raw: RawFile) -> None:
    for line in raw.lines(Section.FIXED_SHUNT):
        bus = bus_at(circuit, line)
        if line.on:
            bus.shunt += line.pair("GL", "BL")
    controlled = []
    for line in raw.lines(Section.SWITCHED_SHUNT):
        bus = bus_at(circuit, line)
        line.require_label("RMIDNT")
        if line.on:
            bus.shunt += 1j * line["BINIT"]
            if line["MODSW"]:
                controlled.append(bus.number)
    if controlled:
        circuit.notes.append(f"switched shunts keep their BINIT, at buses {listed(controlled)}")
