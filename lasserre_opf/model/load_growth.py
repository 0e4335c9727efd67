"""Loads that grow together by an unknown factor, 1 + growth. Each takes -growth·demand as a further source."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from lasserre_opf.grid.network import Network
from lasserre_opf.model.builder import Builder
from lasserre_opf.model.equations import Injection
from lasserre_opf.model.phasor import Complex
from lasserre_opf.model.ranges import SAFETY, Interval, Ranges, Source
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Role, Variable

GROWTH = "growth"


def growth_ranges(
    network: Network, buses: Sequence[int], ranges_with: Callable[[list[Source]], Ranges], assumed: float
) -> tuple[Ranges, Variable]:
    """The ranges with these buses' sources last, and the growth's variable.

    A bus can take no more than its branches and generators bring, which caps the growth; failing that it is `assumed`.
    """
    open_ended = ranges_with(_sources(network, buses, math.inf))
    caps = [
        SAFETY * max(map(abs, interval)) / abs(part)
        for bus, intervals in zip(buses, open_ended.powers[-len(buses) :], strict=True)
        for part, interval in zip(
            (network.buses[bus].demand.real, network.buses[bus].demand.imag), intervals, strict=True
        )
        if part and network.buses[bus].number not in open_ended.loose
    ]
    most = max(1.0, min(caps, default=assumed))
    ranges = ranges_with(_sources(network, buses, most))
    if open_ended.unbounded:  # the cap rests on those voltages, so they must not be derived from it
        stated = (open_ended.assumptions[0], *ranges.assumptions)
        ranges = replace(ranges, assumptions=tuple(dict.fromkeys(stated)), unbounded=open_ended.unbounded)
    if not caps:
        ranges = replace(ranges, assumptions=(*ranges.assumptions, f"the load factor is at most {1 + most:g}"))
    return ranges, Variable(GROWTH, most, 1.0, 2, True, not caps, (most - 1) / 2)


def add_growth(
    builder: Builder, network: Network, variable: Variable, scaled: tuple[int, ...], ranges: Ranges
) -> tuple[Polynomial, tuple[Injection, ...]]:
    """The load factor, and what its growth beyond 1 takes at each scaled bus."""
    index = len(builder.variables)
    growth = Polynomial.variable(index)
    builder.variables.append(variable)
    builder.nonnegative("load factor min", growth + 1.0)
    builder.nonnegative("load factor range", growth + 1.0, variable.radius - growth, role=Role.IMPLIED)
    return growth + 1.0, tuple(
        Injection(k, (index, index), Complex(growth, Polynomial.constant(0.0)) * -network.buses[k].demand, intervals)
        for k, intervals in zip(scaled, ranges.powers[-len(scaled) :], strict=True)
    )


def _sources(network: Network, buses: Sequence[int], most: float) -> list[Source]:
    def span(demand: float) -> Interval:
        ends = (demand, -SAFETY * most * demand if demand else 0.0)
        return min(ends), max(ends)

    return [Source(k, (span(network.buses[k].demand.real), span(network.buses[k].demand.imag))) for k in buses]
