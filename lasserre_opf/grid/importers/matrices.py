"""A circuit as MATPOWER's matrices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lasserre_opf.grid.case import Case, Place
from lasserre_opf.grid.columns import Floats
from lasserre_opf.grid.columns import GenColumn as Gen
from lasserre_opf.grid.fields import case_from_fields
from lasserre_opf.grid.importers.circuit import Branch, Bus, Circuit, DcLine, Unit
from lasserre_opf.grid.importers.merging import merge_buses
from lasserre_opf.grid.importers.rows import NO_COST, cost_matrix, dcline_row, free_power_factors
from lasserre_opf.grid.validate import listed


def case_of(circuit: Circuit, unmodelled: dict[str, list[Place]]) -> Case:
    """`unmodelled` names the equipment for which `interpret` is to refuse the case. The circuit is used up."""
    merge_buses(circuit)
    _move_shunts(circuit)
    buses = list(circuit.buses.values())
    only_currents = _has_only_current_ratings(circuit)
    fields: dict[str, Any] = {
        "version": "2",
        "baseMVA": circuit.base_mva,
        "bus": [_bus_row(bus) for bus in buses],
        "gen": _gen_matrix(circuit.units),
        "branch": [_branch_row(branch, only_currents) for branch in circuit.branches],
        "dcline": [_dcline_row(link) for link in circuit.dclines],
    }
    fields |= _costs(circuit, "gencost", circuit.units) | _costs(circuit, "dclinecost", circuit.dclines)
    if any(bus.name for bus in buses):
        fields["bus_name"] = [bus.name for bus in buses]
    if only_currents:
        circuit.notes.append("as the file says, branch ratings limit the current; each is in MVA at 1 p.u.")
    elif any(branch.ratings.current for branch in circuit.branches):
        fields["branch_current"] = [[branch.ratings.current] for branch in circuit.branches]
    case = case_from_fields(fields, circuit.path.stem, circuit.path, _places(circuit) | unmodelled, circuit.notes)
    return replace(case, unmodelled=tuple(unmodelled), flow_limit="current" if only_currents else "apparent")


def _has_only_current_ratings(circuit: Circuit) -> bool:
    """Then RATE_A can hold them. Otherwise it holds the ratings in MVA, and `branch_current` the others."""
    ratings = [branch.ratings for branch in circuit.branches]
    return any(own.current for own in ratings) and not any(own.power for own in ratings)


def _move_shunts(circuit: Circuit) -> None:
    """A MATPOWER branch has only susceptance, half at each end. The rest goes to its buses."""
    rated = []
    for row, branch in enumerate(circuit.branches, 1):
        if any(branch.shunts) and branch.on and circuit.is_live(branch.source) and circuit.is_live(branch.target):
            circuit.buses[branch.source].shunt += circuit.base_mva * branch.shunts[0] / branch.tap**2
            circuit.buses[branch.target].shunt += circuit.base_mva * branch.shunts[1]
            if branch.ratings.binding:
                rated.append(row)
    if rated:
        circuit.notes.append(
            "shunt conductance and unequal shunt susceptance are moved from branches to their buses, so the flow "
            f"limits do not count them, in branch rows {listed(rated)}"
        )


def _bus_row(bus: Bus) -> list[float]:
    powers = bus.demand.real, bus.demand.imag, bus.shunt.real, bus.shunt.imag
    return [bus.number, bus.kind, *powers, bus.area, bus.vm, bus.va, bus.base_kv, bus.zone, *reversed(bus.limits)]


def _gen_matrix(units: list[Unit]) -> Floats:
    gen = np.zeros((len(units), Gen.QC2MAX + 1 if any(unit.curve for unit in units) else Gen.PC1))
    for row, unit in zip(gen, units, strict=True):
        row[[Gen.GEN_BUS, Gen.GEN_STATUS, Gen.VG, Gen.MBASE]] = unit.bus, unit.on, unit.vg, unit.mbase
        row[[Gen.PG, Gen.QG]] = unit.output.real, unit.output.imag
        row[[Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]] = *unit.p_limits, *unit.q_limits
        row[Gen.PC1 : Gen.PC1 + len(unit.curve)] = unit.curve
    free_power_factors(gen)
    return gen


def _branch_row(branch: Branch, only_currents: bool) -> list[float]:
    series = branch.impedance.real, branch.impedance.imag, branch.charging
    ratings = branch.ratings.current if only_currents else branch.ratings.power, *branch.ratings.emergency
    return [branch.source, branch.target, *series, *ratings, branch.tap, branch.shift, branch.on, *branch.angles]


def _dcline_row(link: DcLine) -> Floats:
    return dcline_row((link.source, link.target), link.on, link.drawn, link.losses, link.q_source, link.q_target)


def _costs(circuit: Circuit, table: str, owners: Sequence[Unit | DcLine]) -> dict[str, Floats]:
    if not any(owner.cost for owner in owners):
        return {}
    if free := [row for row, owner in enumerate(owners, 1) if not owner.cost]:
        circuit.notes.append(f"the file gives no cost for {table} rows {listed(free)}; their power is taken as free")
    return {table: cost_matrix([owner.cost or NO_COST for owner in owners])}


def _places(circuit: Circuit) -> dict[str, list[Place]]:
    """Either all elements of a file know their lines, or none does."""
    tables: dict[str, Sequence[Bus | Unit | Branch | DcLine]] = {
        "bus": list(circuit.buses.values()),
        "gen": circuit.units,
        "branch": circuit.branches,
        "branch_current": circuit.branches,
        "dcline": circuit.dclines,
    }
    return {table: [(circuit.path, row.line) for row in rows if row.line] for table, rows in tables.items()}
