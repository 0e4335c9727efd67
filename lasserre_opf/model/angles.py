"""Limits on angle differences. MATPOWER's angles are real numbers, where a phasor knows its own only modulo 360°."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from lasserre_opf.grid.case import Case
from lasserre_opf.grid.columns import BranchColumn
from lasserre_opf.grid.network import Branch, Network
from lasserre_opf.grid.validate import listed
from lasserre_opf.model.buses import references
from lasserre_opf.sdp.problem import Floats

Window = tuple[float, float]
"""The least and the greatest angle difference across a branch, in degrees."""
UNLIMITED: Window = (-math.inf, math.inf)
SLACK = 1e-3
"""Degrees. The phasors' own constraints judge a window's edges; counting whole turns needs no such precision."""
DEAD = 1e-4
"""A product of two voltages this small, in p.u., has no angle to speak of."""


def angle_window(branch: Branch, shift: float, open_side: str) -> tuple[Window, bool]:
    """The window to impose, and whether it is narrower than the case's, which is an assumption.

    A side at ±360° or beyond is meant as no limit. Read literally it would cancel the other side too, since an angle
    of 40° is also -320°. So it ends half a turn from the phase shift, unless that would leave nothing.
    """
    given, middle = (branch.angmin, branch.angmax), 0.0 if open_side == "zero" else shift
    low = given[0] if given[0] > -360 else max(given[0], middle - 180)
    high = given[1] if given[1] < 360 else min(given[1], middle + 180)
    if open_side == "zero":
        low, high = min(low, given[1]), max(high, given[0])
    elif open_side == "nowhere" or low >= high:
        return given, False
    return (given, False) if high - low >= 360 else ((low, high), (low, high) != given)


def angle_windows(
    case: Case, network: Network, limited: bool, open_side: str
) -> tuple[tuple[Window, ...], tuple[str, ...]]:
    """The window of each branch, and what they assume."""
    if not limited:
        return (UNLIMITED,) * len(network.branches), ()
    shifts = case.branch[:, BranchColumn.SHIFT].tolist()
    windows, narrowed_rows = [], []
    for branch in network.branches:
        window, narrower = angle_window(branch, shifts[branch.row], open_side)
        windows.append(window)
        if narrower:
            narrowed_rows.append(branch.row + 1)
    if not narrowed_rows:
        return tuple(windows), ()
    rows, middle = listed(narrowed_rows), "zero" if open_side == "zero" else "its phase shift"
    text = f"on the side with no limit, the angle across branch {rows} stays within 180 degrees of {middle}"
    return tuple(windows), (text,)


def real_angles(network: Network, windows: tuple[Window, ...], voltages: NDArray[np.complex128]) -> Floats | None:
    """Each bus's angle in degrees, with the whole turns that put every branch in its window; None if none do.

    That happens when the angles wind: they add up to a whole turn round a loop. `voltages` have each island's first
    reference at angle zero. The turns k_f - k_t lie in known ranges, so Bellman and Ford's method finds them.
    """
    buses = network.buses
    first = references(network)
    origins = np.array([first[bus.island] for bus in buses])
    angles = np.degrees(np.angle(voltages)) + np.array([bus.va for bus in buses])[origins]
    ties = [(b.source, b.target, *window) for b, window in zip(network.branches, windows, strict=True)]
    held = {k: bus.va - buses[origins[k]].va for k, bus in enumerate(buses) if bus.reference}
    ties += [(k, origins[k], angle, angle) for k, angle in held.items()]
    table = np.array(ties)
    source, target = table[:, :2].T.astype(np.int64)
    live, differences = abs(voltages[source] * voltages[target]) > DEAD, angles[source] - angles[target]
    most = np.where(live, np.floor((table[:, 3] + SLACK - differences) / 360), np.inf)
    least = np.where(live, np.ceil((table[:, 2] - SLACK - differences) / 360), -np.inf)
    turns = np.zeros(len(buses))
    for _ in range(len(buses) + 1):
        before = turns.copy()
        np.minimum.at(turns, source, before[target] + most)
        np.minimum.at(turns, target, before[source] - least)
        if (turns == before).all():
            return angles + 360 * (turns - turns[origins])
    return None
