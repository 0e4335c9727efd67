"""Buses that closed switches and branches of zero impedance join are one bus."""

from __future__ import annotations

import cmath
import math

from lasserre_opf.errors import InputError
from lasserre_opf.grid.columns import BusType
from lasserre_opf.grid.importers.circuit import Branch, Bus, Circuit
from lasserre_opf.grid.validate import listed


def merge_buses(circuit: Circuit) -> None:
    """Each group becomes its reference bus, or else its lowest number, within the voltage limits of all its buses."""
    kept = _survivors(circuit)
    if not kept:
        return
    for number, survivor in kept.items():
        _absorb(circuit, circuit.buses[survivor], circuit.buses.pop(number))
    for unit in circuit.units:
        unit.bus = kept.get(unit.bus, unit.bus)
    for link in circuit.dclines:
        link.source, link.target = kept.get(link.source, link.source), kept.get(link.target, link.target)
    remaining, rated = [], []
    for branch in circuit.branches:
        name = f"{branch.source}-{branch.target}"
        branch.source, branch.target = kept.get(branch.source, branch.source), kept.get(branch.target, branch.target)
        # A transformer between two buses of a group still drives a current round the loop, so it stays.
        if branch.source != branch.target or not _is_plain(branch):
            remaining.append(branch)
        elif branch.on:
            circuit.buses[branch.source].shunt += circuit.base_mva * (1j * branch.charging + sum(branch.shunts))
            if branch.ratings.binding:
                rated.append(name)
    circuit.branches = remaining
    pairs = listed(f"{number} to {survivor}" for number, survivor in kept.items())
    circuit.notes.append(f"closed switches and branches of zero impedance join buses, with no rating: {pairs}")
    if rated:
        circuit.notes.append(f"the ratings of branches between joined buses are not applied: {listed(rated)}")


def _is_plain(branch: Branch) -> bool:
    return cmath.rect(branch.tap, math.radians(branch.shift)) == 1


def _survivors(circuit: Circuit) -> dict[int, int]:
    """For each bus that is merged away, the bus that takes its place."""
    parent: dict[int, int] = {}

    def root(bus: int) -> int:
        while bus in parent:
            parent[bus] = parent.get(parent[bus], parent[bus])
            bus = parent[bus]
        return bus

    for branch in circuit.branches:
        closed = branch.on and circuit.is_live(branch.source) and circuit.is_live(branch.target)
        if closed and branch.impedance == 0 and _is_plain(branch):
            roots = {root(branch.source), root(branch.target)}
            survivor, *others = sorted(roots, key=lambda bus: (circuit.buses[bus].kind != BusType.REF, bus))
            parent.update(dict.fromkeys(others, survivor))
    return {bus: root(bus) for bus in sorted(parent)}


def _absorb(circuit: Circuit, survivor: Bus, bus: Bus) -> None:
    low, high = max(survivor.limits[0], bus.limits[0]), min(survivor.limits[1], bus.limits[1])
    if low > high:
        cause = f"bus {bus.number} is joined to bus {survivor.number} with no impedance, and no voltage lies within "
        raise InputError(f"{cause}the limits of both: {low:g} exceeds {high:g}", circuit.path, bus.line)
    survivor.limits = low, high
    survivor.kind = max(survivor.kind, bus.kind)
    survivor.demand += bus.demand
    survivor.shunt += bus.shunt
