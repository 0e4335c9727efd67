"""From a case's matrices to the network that they mean to MATPOWER's optimal power flow."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from lasserre_opf.errors import InputError
from lasserre_opf.grid import injections
from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import FULL_TURN, BusType, ConductanceColumn, CurrentColumn, DcColumn, Floats, GenColumn
from lasserre_opf.grid.columns import BranchColumn as Br
from lasserre_opf.grid.columns import BusColumn as Bu
from lasserre_opf.grid.network import Branch, Bus, DcLine, Generator, Network
from lasserre_opf.grid.validate import LARGEST, Rows, listed

UNLIMITED_RATE = 1e10  # MVA; opf_setup applies no limit from here on.
_ISOLATED, _UNKNOWN = -1, -2


def interpret(case: Case) -> Network:
    """Check the case and resolve the conventions of the format. Only what is in service needs to be valid."""
    if case.unmodelled:
        field = case.unmodelled[0]
        cause = f"the case adds constraints, costs or equipment that are not modelled: {', '.join(case.unmodelled)}"
        raise InputError(f"{cause}. Remove those fields or records to solve the case without them", *case.place(field))
    if not 1 / LARGEST < case.base_mva < LARGEST:
        raise InputError(f"baseMVA = {case.base_mva:g} is too extreme to compute with", *case.place("baseMVA"))
    notes = list(case.notes)
    with np.errstate(all="ignore"):
        buses, positions = _number_buses(case, notes)
        rows, (at,) = _in_service(Rows.of(case, "gen", GenColumn.QC2MAX + 1), GenColumn.GEN_STATUS, positions, notes)
        generators = injections.generators(rows, at, notes)
        rows, (sources, targets) = _in_service(Rows.of(case, "branch", Br.ANGMAX + 1), Br.BR_STATUS, positions, notes)
        branches = _branches(rows, sources, targets)
        dclines: tuple[DcLine, ...] = ()
        if case.dcline is not None:
            rows, (sources, targets) = _in_service(Rows.of(case, "dcline"), DcColumn.BR_STATUS, positions, notes)
            dclines = injections.dclines(rows, sources, targets)
        if dclines:
            notes.append("DC lines are modelled; MATPOWER does so only after toggle_dcline(mpc, 'on')")
        if case.branch_g is not None:
            notes.append("the branches' shunt conductance (branch_g) is modelled as in pandapower; MATPOWER ignores it")
        if case.branch_current is not None:
            notes.append("branch_current limits the current besides RATE_A, in MVA at 1 p.u.; MATPOWER ignores it")
        nodes = _buses(buses, generators, branches, notes)
    has_costs = case.gencost is not None
    return Network(case.name, case.base_mva, nodes, generators, branches, dclines, has_costs, tuple(notes))


def _number_buses(case: Case, notes: list[str]) -> tuple[Rows, dict[float, int]]:
    """The buses that are not isolated, and each bus number's position among them."""
    rows = Rows.of(case, "bus")
    numbers = rows[Bu.BUS_I]
    rows.refuse(~((numbers >= 0) & (numbers % 1 == 0)), "{} must be a whole number, not negative", Bu.BUS_I)
    known = np.isin(rows[Bu.BUS_TYPE], list(BusType))
    rows.refuse(~known, "{} must be 1 (PQ), 2 (PV), 3 (reference) or 4 (isolated)", Bu.BUS_TYPE)
    first: dict[float, int] = {}
    for row, number in enumerate(numbers.tolist()):
        if first.setdefault(number, row) != row:
            raise rows.error(row, f"duplicate bus number {number:.0f}, which row {first[number] + 1} has too")
    live = rows[Bu.BUS_TYPE] != BusType.NONE
    if not live.any():
        raise InputError("the case has no bus in service", *case.place("bus"))
    if not live.all():
        notes.append(f"isolated buses (type 4) are left out with their load: {listed(map(int, numbers[~live]))}")
    positions = np.where(live, np.cumsum(live) - 1, _ISOLATED)
    return rows.where(live), dict(zip(numbers.tolist(), positions.tolist(), strict=True))


def _in_service(
    rows: Rows, status: IntEnum, positions: dict[float, int], notes: list[str]
) -> tuple[Rows, list[list[int]]]:
    """ext2int: the rows that are switched on and touch no isolated bus, and the positions of their buses."""
    columns = (GenColumn.GEN_BUS,) if rows.table == "gen" else (Br.F_BUS, Br.T_BUS)
    ends = np.array([[positions.get(number, _UNKNOWN) for number in rows[c].tolist()] for c in columns], dtype=int)
    for column, end in zip(columns, ends, strict=True):
        rows.refuse(end == _UNKNOWN, "unknown bus: {} is not in the bus table", column)
    rows.require_finite(status)
    if rows.table == "branch":  # makeYbus would multiply the admittance by any other value.
        rows.refuse(~np.isin(rows[status], (0, 1)), "{} must be 1 (in service) or 0", status)
    on, connected = rows[status] > 0, (ends != _ISOLATED).all(axis=0)
    if (on & ~connected).any():
        notes.append(f"{rows.table} rows at isolated buses are left out: {listed(rows.index[on & ~connected] + 1)}")
    return rows.where(on & connected), ends[:, on & connected].tolist()


def _admittances(branch: Floats, conductance: Floats) -> NDArray[np.complex128]:
    """makeYbus: (yff, yft, ytf, ytt) in p.u. for each row: a π section behind an ideal transformer at "from"."""
    series = 1 / (branch[:, Br.BR_R] + 1j * branch[:, Br.BR_X])
    ratio = np.where(branch[:, Br.TAP] == 0, 1, branch[:, Br.TAP])
    tap = ratio * np.exp(1j * np.radians(branch[:, Br.SHIFT]))
    ytt = series + (conductance + 1j * branch[:, Br.BR_B]) / 2
    return np.column_stack([ytt / ratio**2, -series / tap.conj(), -series / tap, ytt])


def _branches(rows: Rows, sources: Sequence[int], targets: Sequence[int]) -> tuple[Branch, ...]:
    rows.require_finite(Br.BR_R, Br.BR_X, Br.BR_B, Br.TAP, Br.SHIFT)
    short = (rows[Br.BR_R] == 0) & (rows[Br.BR_X] == 0)
    rows.refuse(short, "zero impedance from {} to {}; merge the buses or give it a small reactance", Br.F_BUS, Br.T_BUS)
    conductance = np.zeros(len(rows.index))
    if rows.case.branch_g is not None:
        Rows.of(rows.case, "branch_g").require_finite(ConductanceColumn.BR_G)
        conductance = rows.case.branch_g[rows.index, 0]
    admittances = _admittances(rows.values, conductance)
    huge = ~(abs(admittances).sum(axis=1) < LARGEST)
    rows.refuse(huge, "{}, {} and {} give an admittance too large to compute with", Br.BR_R, Br.BR_X, Br.TAP)
    rates, currents = _ratings(rows, Br.RATE_A), [np.inf] * len(rows.index)
    if (limits := rows.case.branch_current) is not None:
        currents = _ratings(Rows(rows.case, "branch_current", rows.index, limits[rows.index]), CurrentColumn.RATE_I)
    angmin, angmax = _angle_limits(rows)
    return tuple(
        Branch(row, sources[k], targets[k], yff, yft, ytf, ytt, rates[k], angmin[k], angmax[k], currents[k])
        for k, (row, (yff, yft, ytf, ytt)) in enumerate(zip(rows.index.tolist(), admittances.tolist(), strict=True))
    )


def _ratings(rows: Rows, column: IntEnum) -> list[float]:
    """In p.u., and infinite where there is no limit."""
    rows.require_numbers(column)
    rows.refuse(rows[column] < 0, "{} is negative; write 0 for no limit", column)
    unlimited = (rows[column] == 0) | (rows[column] >= UNLIMITED_RATE)
    return list(np.where(unlimited, np.inf, rows[column] / rows.case.base_mva).tolist())


def _angle_limits(rows: Rows) -> tuple[list[float], list[float]]:
    """makeAang: (0, 0) and (-360, 360) or wider mean no limit. Otherwise each side within ±360 counts, even a 0."""
    rows.require_range(Br.ANGMIN, Br.ANGMAX)
    low, high = rows[Br.ANGMIN], rows[Br.ANGMAX]
    free = ((low == 0) & (high == 0)) | ((low <= -FULL_TURN) & (high >= FULL_TURN))
    return (
        np.where(free | (low < -FULL_TURN), -np.inf, low).tolist(),
        np.where(free | (high > FULL_TURN), np.inf, high).tolist(),
    )


def _islands(count: int, branches: Sequence[Branch]) -> list[int]:
    """The AC island of each bus, numbered in order of appearance. Union-find spares start-up a graph library."""
    parent = list(range(count))

    def root(bus: int) -> int:
        while parent[bus] != bus:
            parent[bus] = parent[parent[bus]]
            bus = parent[bus]
        return bus

    for branch in branches:
        parent[root(branch.source)] = root(branch.target)
    labels: dict[int, int] = {}
    return [labels.setdefault(root(bus), len(labels)) for bus in range(count)]


def _references(rows: Rows, islands: list[int], generators: Sequence[Generator], notes: list[str]) -> set[int]:
    """The file's reference buses, and for an island with none the bus of its largest generator, or its first bus."""
    numbers = [int(number) for number in rows[Bu.BUS_I]]
    given = np.flatnonzero(rows[Bu.BUS_TYPE] == BusType.REF).tolist()
    chosen = {islands[bus]: bus for bus in reversed(given)}
    if extra := [numbers[bus] for bus in given if chosen[islands[bus]] != bus]:
        notes.append(f"several reference buses in one island: as in MATPOWER, these too hold their VA: {listed(extra)}")
    for bus in [g.bus for g in sorted(generators, key=lambda g: -g.pmax)] + list(range(len(islands))):
        chosen.setdefault(islands[bus], bus)
    if added := sorted(set(chosen.values()) - set(given)):
        where = "the case" if len(chosen) == 1 else "an island"
        notes.append(f"{where} has no reference bus; angles are measured from bus {listed(numbers[k] for k in added)}")
    if len(chosen) > 1:
        notes.append(f"the network has {len(chosen)} AC islands, each with its own reference bus")
    return {*given, *added}


def _buses(
    rows: Rows, generators: Sequence[Generator], branches: Sequence[Branch], notes: list[str]
) -> tuple[Bus, ...]:
    rows.require_finite(Bu.PD, Bu.QD, Bu.GS, Bu.BS, Bu.VM, Bu.VA)
    limits = rows.limits(Bu.VMIN, Bu.VMAX, 1)
    rows.refuse(rows[Bu.VMAX] <= 0, "{} must be positive; write Inf for no limit", Bu.VMAX)
    islands = _islands(len(limits), branches)
    references = _references(rows, islands, generators, notes)
    base = rows.case.base_mva
    return tuple(
        Bus(
            row=row,
            number=int(values[Bu.BUS_I]),
            demand=complex(values[Bu.PD] / base, values[Bu.QD] / base),
            shunt=complex(values[Bu.GS] / base, values[Bu.BS] / base),
            vmin=max(limits[k][0], 0.0),
            vmax=limits[k][1],
            vm=values[Bu.VM],
            va=values[Bu.VA],
            island=islands[k],
            reference=k in references,
        )
        for k, (row, values) in enumerate(zip(rows.index.tolist(), rows.values.tolist(), strict=True))
    )
