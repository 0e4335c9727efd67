"""A user's point, laid out by the rows of the case that it is to solve."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lasserre_opf.errors import InputError
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import BranchColumn as Br
from lasserre_opf.grid.columns import BusColumn as Bu
from lasserre_opf.grid.columns import BusType, Floats
from lasserre_opf.grid.columns import DcColumn as Dc
from lasserre_opf.grid.columns import GenColumn as Gen
from lasserre_opf.grid.network import Network
from lasserre_opf.grid.validate import listed

LARGEST_VALUE = 1e15
"""In p.u., degrees or MW. A point beyond it has diverged, and its powers could overflow."""
SAME_DATA = 1e-6
"""Relative. Saved cases round their numbers, but by less than this."""
_DATA: dict[str, tuple[str, list[int]]] = {
    "loads": ("bus", [Bu.PD, Bu.QD]),
    "shunts": ("bus", [Bu.GS, Bu.BS]),
    "branches": ("branch", [Br.BR_R, Br.BR_X, Br.BR_B, Br.TAP, Br.SHIFT, Br.BR_STATUS]),
}
_BUS_COLUMNS: dict[str, list[int]] = {
    "bus": [Bu.BUS_I],
    "gen": [Gen.GEN_BUS],
    "branch": [Br.F_BUS, Br.T_BUS],
    "dcline": [Dc.F_BUS, Dc.T_BUS],
}


@dataclass(frozen=True, eq=False)
class CasePoint:
    """Each array has a row for each row of the case's table, and NaN where nothing is given.

    `voltages` are (p.u., degrees), `powers` (MW, MVAr), and `dc_flows` MATPOWER's (PF, QF, QT).
    """

    voltages: Floats
    powers: Floats
    dc_flows: Floats
    notes: tuple[str, ...] = ()

    @staticmethod
    def blank(case: Case) -> CasePoint:
        dc_lines = 0 if case.dcline is None else len(case.dcline)
        shapes = ((len(case.bus), 2), (len(case.gen), 2), (dc_lines, 3))
        voltages, powers, dc_flows = (np.full(shape, np.nan) for shape in shapes)
        return CasePoint(voltages, powers, dc_flows)


def other_network(case: Case, difference: str) -> InputError:
    return InputError(f"this point is for another network than {case.name}: {difference}")


def bus_rows(case: Case, numbers: Iterable[float]) -> list[int]:
    rows = {number: row for row, number in enumerate(case.bus[:, Bu.BUS_I].tolist())}
    numbers = list(numbers)
    if unknown := [f"{number:.15g}" for number in numbers if number not in rows]:
        raise other_network(case, f"the case has no bus {listed(unknown)}")
    if len(set(numbers)) < len(numbers):
        raise InputError("the point has two voltages for one bus")
    return [rows[number] for number in numbers]


def require_branches(case: Case, network: Network, ends: Iterable[Iterable[float]]) -> None:
    """The point's network must join the buses that the case's does. `ends` are its branches' bus numbers."""
    joined = set(map(frozenset, ends))
    for branch in network.branches:
        source, target = network.buses[branch.source].number, network.buses[branch.target].number
        if frozenset((source, target)) not in joined:
            raise other_network(case, f"it has no branch between buses {source} and {target}")


def from_solved_case(solved: Case, case: Case, network: Network) -> CasePoint:
    """Buses are matched by their numbers, and generators by their rows or else by their buses."""
    point = CasePoint.blank(case)
    live = solved.bus[solved.bus[:, Bu.BUS_TYPE] != BusType.NONE]
    point.voltages[bus_rows(case, live[:, Bu.BUS_I].tolist())] = live[:, [Bu.VM, Bu.VA]]
    require_branches(case, network, solved.branch[:, [Br.F_BUS, Br.T_BUS]].tolist())

    running = solved.gen[:, Gen.GEN_STATUS] > 0
    powers = np.where(running[:, None], solved.gen[:, [Gen.PG, Gen.QG]], 0.0)
    if np.array_equal(solved.gen[:, Gen.GEN_BUS], case.gen[:, Gen.GEN_BUS]):
        point.powers[:] = powers
    else:
        for ours, theirs in _generators_by_bus(solved, case, network):
            point.powers[ours] = powers[theirs]

    if network.dclines:
        ends = [Dc.F_BUS, Dc.T_BUS]
        if solved.dcline is None or not np.array_equal(solved.dcline[:, ends], case.tables["dcline"][:, ends]):
            raise other_network(case, "its DC lines join other buses")
        point.dc_flows[:] = np.where(solved.dcline[:, [Dc.BR_STATUS]] > 0, solved.dcline[:, [Dc.PF, Dc.QF, Dc.QT]], 0.0)

    notes = []
    if same_rows(solved, case) and (differing := differing_data(solved, case)):
        notes.append(f"the given point was found with other {' and '.join(differing)}, and is graded on this case's")
    return CasePoint(point.voltages, point.powers, point.dc_flows, tuple(notes))


def _generators_by_bus(solved: Case, case: Case, network: Network) -> list[tuple[list[int], list[int]]]:
    """For each bus, the rows of its running generators in the case and in the solved case."""
    ours, theirs = defaultdict(list), defaultdict(list)
    for generator in network.generators:
        ours[float(network.buses[generator.bus].number)].append(generator.row)
    for row in np.flatnonzero(solved.gen[:, Gen.GEN_STATUS] > 0).tolist():
        theirs[float(solved.gen[row, Gen.GEN_BUS])].append(row)
    for number in sorted({*ours, *theirs}):
        if len(ours[number]) != len(theirs[number]):
            counts = f"{len(theirs[number])} generators at bus {number:.15g}, and the case has {len(ours[number])}"
            raise other_network(case, f"it has {counts}")
    return [(rows, theirs[number]) for number, rows in ours.items()]


def same_rows(first: Case, second: Case) -> bool:
    """Whether each row of the two cases' tables stands for the same element."""
    if (first.dcline is None) != (second.dcline is None):
        return False
    return all(
        np.array_equal(first.tables[table][:, columns], second.tables[table][:, columns])
        for table, columns in _BUS_COLUMNS.items()
        if table in first.tables
    )


def differing_data(first: Case, second: Case) -> list[str]:
    """What differs in the power flow equations of two cases with the same rows."""
    return [
        name
        for name, (table, columns) in _DATA.items()
        if not np.allclose(first.tables[table][:, columns], second.tables[table][:, columns], rtol=SAME_DATA)
    ]
