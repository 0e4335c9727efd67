"""Small facts about a network's buses."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Protocol, TypeVar

import numpy as np

from lasserre_opf.grid.network import Network


class _AtBus(Protocol):
    @property
    def bus(self) -> int: ...


_Item = TypeVar("_Item", bound=_AtBus)


def average_load(network: Network) -> float:
    """In p.u., over the buses that have one; 1 if none has."""
    return float(np.mean([abs(bus.demand) for bus in network.buses if bus.demand] or [1.0]))


def references(network: Network) -> dict[int, int]:
    """The first reference bus of each island."""
    return {bus.island: k for k, bus in reversed(list(enumerate(network.buses))) if bus.reference}


def by_bus(network: Network, items: Iterable[_Item]) -> list[list[_Item]]:
    groups: list[list[_Item]] = [[] for _ in network.buses]
    for item in items:
        groups[item.bus].append(item)
    return groups
