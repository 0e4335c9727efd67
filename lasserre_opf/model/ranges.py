"""Bounds on voltages and powers that hold at every feasible point, also where the case gives no limit."""

from __future__ import annotations

import math
from dataclasses import dataclass

from lasserre_opf.grid.network import Network
from lasserre_opf.grid.validate import listed

SAFETY = 1 + 1e-9
"""Derived bounds are widened by this factor, which is far more than their rounding error."""

Interval = tuple[float, float]


@dataclass(frozen=True)
class Assumed:
    """What a certificate assumes where the case sets no limit.

    `voltage` is in p.u., for a bus whose voltage nothing bounds, and `power` likewise for a generator. `angles` says
    where the open side of an angle window ends: half a turn from the branch's "shift", half a turn from "zero" as in
    version 1 manifests, or "nowhere". `tightened` says that a search moved the case's limits in, having proved that
    the optimum meets them. Stored files do not hold that proof, so whoever reads them assumes it.

    `cut_curves` assumes nothing, but manifests store it with the rest. It is false for those whose model measured each
    piecewise-linear cost over its whole curve, and not over the powers that its unit can take.
    """

    voltage: float = 2.0
    power: float = 1e3
    angles: str = "shift"
    tightened: bool = False
    cut_curves: bool = True

    def __post_init__(self) -> None:
        if not (self.voltage > 0 and self.power > 0 and self.angles in ("shift", "zero", "nowhere")):
            raise ValueError("its assumptions are not valid")


@dataclass(frozen=True)
class Source:
    """Anything that injects power at a bus, within these active and reactive limits."""

    bus: int
    limits: tuple[Interval, Interval]


@dataclass(frozen=True)
class Ranges:
    """`voltages` bound |V|; `exchanges` bound |S| into each branch at its two ends; `powers` go with the sources.

    The buses numbered in `unbounded` have an assumed voltage, and those in `loose` assumed powers. `assumed` is what
    the bounds were derived under.
    """

    voltages: tuple[float, ...]
    exchanges: tuple[Interval, ...]
    powers: tuple[tuple[Interval, Interval], ...]
    assumptions: tuple[str, ...]
    unbounded: frozenset[int]
    loose: frozenset[int]
    assumed: Assumed


def sources_of(network: Network) -> list[Source]:
    """The generators, and then the two ends of each DC line."""
    sources = [Source(g.bus, ((g.pmin, g.pmax), (g.qmin, g.qmax))) for g in network.generators]
    for line in network.dclines:
        reach = SAFETY * (abs(line.loss0) + (1 + abs(line.loss1)) * max(abs(line.pmin), abs(line.pmax)))
        sources.append(Source(line.source, ((-line.pmax, -line.pmin), line.q_source)))
        sources.append(Source(line.target, ((-reach, reach), line.q_target)))
    return sources


def derive_ranges(network: Network, sources: list[Source], rated: bool, assumed: Assumed) -> Ranges:
    """`rated` says that branch ratings limit apparent power."""
    at_bus: list[list[Source]] = [[] for _ in network.buses]
    for source in sources:
        at_bus[source.bus].append(source)
    voltages = _voltage_bounds(network, at_bus)
    assumptions = []
    if unbounded := [bus.number for bus, bound in zip(network.buses, voltages, strict=True) if math.isinf(bound)]:
        most = max(assumed.voltage, *(2 * bus.vmin for bus in network.buses))
        assumptions.append(f"|V| <= {most:g} p.u. at bus {listed(unbounded)}, where no limit is given or implied")
        voltages = [most if math.isinf(bound) else bound for bound in voltages]

    totals = [abs(bus.demand) + abs(bus.shunt) * v**2 for bus, v in zip(network.buses, voltages, strict=True)]
    exchanges = []
    for branch in network.branches:
        f, t, cap = voltages[branch.source], voltages[branch.target], branch.rate if rated else math.inf
        ends = (f * (abs(branch.yff) * f + abs(branch.yft) * t), t * (abs(branch.ytf) * f + abs(branch.ytt) * t))
        exchanges.append((min(cap, SAFETY * ends[0]), min(cap, SAFETY * ends[1])))
        totals[branch.source] += exchanges[-1][0]
        totals[branch.target] += exchanges[-1][1]

    powers, loose, widest = [], set(), 0.0
    for source in sources:
        intervals = []
        for part, (low, high) in enumerate(source.limits):
            others = [other.limits[part] for other in at_bus[source.bus] if other is not source]
            low = max(low, -SAFETY * (totals[source.bus] + sum(max(0.0, top) for _, top in others)))
            high = min(high, SAFETY * (totals[source.bus] + sum(max(0.0, -bottom) for bottom, _ in others)))
            if math.isinf(high - low):
                loose.add(network.buses[source.bus].number)
                known = max((abs(end) for end in (low, high) if math.isfinite(end)), default=0.0)
                reach = assumed.power if known < assumed.power else 2 * known
                low, high = (end if math.isfinite(end) else math.copysign(reach, end) for end in (low, high))
                widest = max(widest, reach)
            intervals.append((low, high))
        powers.append((intervals[0], intervals[1]))
    if loose:
        limit = widest * network.base_mva
        assumptions.append(f"the unlimited generators that share bus {listed(sorted(loose))} stay within {limit:g} MVA")
    return Ranges(
        tuple(voltages),
        tuple(exchanges),
        tuple(powers),
        tuple(assumptions),
        frozenset(unbounded),
        frozenset(loose),
        assumed,
    )


def _voltage_bounds(network: Network, at_bus: list[list[Source]]) -> list[float]:
    """S = V·conj(Y_ii·V + Σ Y_ij·V_j) gives |Y_ii|·|V|² - b·|V| ≤ |S|, with b = Σ |Y_ij|·|V_j|."""
    bounds = [bus.vmax for bus in network.buses]
    own = [[bus.shunt] for bus in network.buses]
    mutual: list[list[tuple[int, float]]] = [[] for _ in network.buses]
    for branch in network.branches:
        own[branch.source].append(branch.yff)
        own[branch.target].append(branch.ytt)
        mutual[branch.source].append((branch.target, abs(branch.yft)))
        mutual[branch.target].append((branch.source, abs(branch.ytf)))
    for index, bus in enumerate(network.buses):
        diagonal = abs(sum(own[index])) - (SAFETY - 1) * sum(map(abs, own[index]))
        if math.isinf(bus.vmax) and diagonal > 0:
            power = abs(bus.demand) + sum(max(map(abs, limits)) for s in at_bus[index] for limits in s.limits)
            pull = sum(admittance * bounds[other] for other, admittance in mutual[index])
            bounds[index] = SAFETY * (pull + math.sqrt(pull**2 + 4 * diagonal * power)) / (2 * diagonal)
    return bounds
