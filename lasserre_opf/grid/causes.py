"""Plain reasons why a case can have no operating point, read from its data with no solver."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import BranchColumn
from lasserre_opf.grid.network import Branch, Generator, Network
from lasserre_opf.grid.validate import listed

KILOVOLTS = 2.0
"""A least voltage above this was not meant in p.u."""
CLEAR = 1e-9
"""A shortage counts if it exceeds this share of the powers that were added up, which is far above their rounding."""
UNITS = 2**29
"""The whole load, in the integers of SciPy's maximum flow."""


@dataclass(frozen=True)
class Cause:
    """A `proved` cause is a proof by itself: it uses the P max of `generators`, the ratings of `branches`, no other."""

    text: str
    proved: bool = False
    generators: tuple[Generator, ...] = ()
    branches: tuple[Branch, ...] = ()


def plain_causes(case: Case, network: Network, *, rated: bool) -> list[Cause]:
    """`rated` says that branch ratings bound active power."""
    return [*_kilovolts(network), *_shortages(case, network, rated), *_surpluses(network)]


def _kilovolts(network: Network) -> Iterator[Cause]:
    if buses := [bus for bus in network.buses if bus.vmin > KILOVOLTS]:
        limits = f"{buses[0].vmin:g} to {buses[0].vmax:g}"
        yield Cause(
            f"the voltage limits at bus {listed(bus.number for bus in buses)} look like kV ({limits}), "
            "but are read as p.u.; divide them by baseKV"
        )


def _surpluses(network: Network) -> Iterator[Cause]:
    """Losses could burn a surplus, so this is never a proof."""
    least = sum(generator.pmin for generator in network.generators) * network.base_mva
    load = sum(bus.demand.real + max(bus.shunt.real, 0.0) for bus in network.buses) * network.base_mva
    if least > 1.1 * load > 0:
        yield Cause(f"the generators must give at least {least:.6g} MW, for only {load:.6g} MW of load")


def _shortages(case: Case, network: Network, rated: bool) -> Iterator[Cause]:
    """Branches only lose active power, so a group of buses must get its load from its generators and its border."""
    spare = -np.array([bus.demand.real for bus in network.buses])
    np.add.at(spare, [g.bus for g in network.generators], [g.pmax for g in network.generators])
    spare[_unaccountable(case, network)] = math.inf
    islands = np.array([bus.island for bus in network.buses])
    short = np.flatnonzero(np.bincount(islands, spare) < 0)
    groups = [np.flatnonzero(islands == island) for island in short]
    for group in groups or (_behind_ratings(network, spare) if rated else ()):
        yield from _shortage(network, set(group.tolist()))


def _unaccountable(case: Case, network: Network) -> list[int]:
    """The buses where something other than a generator may supply active power."""
    active = case.branch[:, BranchColumn.BR_R] < 0
    if case.branch_g is not None:
        active = active | (case.branch_g[:, 0] < 0)
    ends = [(line.source, line.target) for line in network.branches if active[line.row]]
    ends += [(line.source, line.target) for line in network.dclines]
    return [k for k, bus in enumerate(network.buses) if bus.shunt.real < 0] + [k for pair in ends for k in pair]


def _behind_ratings(network: Network, spare: np.ndarray) -> list[np.ndarray]:
    """The groups of buses that a maximum flow of active power leaves short: the far side of a minimum cut."""
    import scipy.sparse as sp

    from lasserre_opf import _graphs

    size, needed = len(spare), -spare[spare < 0].sum()
    if not needed or not network.branches:
        return []
    source, target = np.array([(branch.source, branch.target) for branch in network.branches]).T
    rates, buses = np.array([branch.rate for branch in network.branches]), np.arange(size)
    tails = np.concatenate([source, target, np.full(size, size), buses])
    heads = np.concatenate([target, source, buses, np.full(size, size + 1)])
    room = sp.csr_array((np.r_[rates, rates, spare, -spare].clip(0), (tails, heads)), shape=(size + 2,) * 2)
    room.data = np.minimum(room.data / needed, 1.5) * UNITS
    room = room.astype(np.int32)
    left = (room - _graphs.maximum_flow(room, size, size + 1).flow) > 0
    starved = np.setdiff1d(_graphs.breadth_first_order(left.T, size + 1)[0], [size, size + 1])
    labels = _graphs.connected_components(room[starved][:, starved], directed=False)[1]
    return [starved[labels == label] for label in np.unique(labels)]


def _shortage(network: Network, group: set[int]) -> Iterator[Cause]:
    base, buses = network.base_mva, [network.buses[k] for k in sorted(group)]
    generators = tuple(generator for generator in network.generators if generator.bus in group)
    border = tuple(branch for branch in network.branches if (branch.source in group) != (branch.target in group))
    terms = ([bus.demand.real for bus in buses], [g.pmax for g in generators], [branch.rate for branch in border])
    load, capacity, imports = (base * sum(part) for part in terms)
    if not load - capacity - imports > CLEAR * base * sum(abs(term) for part in terms for term in part):
        return
    where = f"bus {listed(bus.number for bus in buses)}"
    if border:
        own = f"{capacity:.6g} MW of capacity" if generators else "no generator"
        rows = listed(branch.row + 1 for branch in border)
        text = f"{where}: {load:.6g} MW of load, {own}, and only {imports:.6g} MVA can arrive, over branch {rows}"
    elif len(group) == len(network.buses):
        text = f"{load:.6g} MW of load, {capacity:.6g} MW of capacity"
    elif generators:
        text = f"the island of {where} has {load:.6g} MW of load and {capacity:.6g} MW of capacity"
    else:
        text = f"{where} has {load:.6g} MW of load, but is cut off from every generator"
    yield Cause(text, True, generators, border)
