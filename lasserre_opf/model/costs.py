"""The objective: generation costs, losses, or the deviation from a plan."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from lasserre_opf.errors import InputError
from lasserre_opf.grid.network import Cost, Network, PiecewiseCost, PolynomialCost
from lasserre_opf.model.builder import Builder
from lasserre_opf.model.curves import cut_curve, whole_curve
from lasserre_opf.model.options import ModelOptions
from lasserre_opf.model.phasor import Complex
from lasserre_opf.model.ranges import Interval, Ranges
from lasserre_opf.polynomials.polynomial import Polynomial


def objective_terms(
    builder: Builder, network: Network, options: ModelOptions, powers: Sequence[Complex], ranges: Ranges
) -> Iterator[Polynomial]:
    """`powers` are the generators' injections, then those at the two ends of each DC line."""
    base, count = network.base_mva, len(network.generators)
    if options.objective == "losses":
        yield from (power.re * base for power in powers[:count])
        yield from (Polynomial.constant(bus.demand.real) * -base for bus in network.buses)
    elif options.objective == "plan":
        for generator, power in zip(network.generators, powers, strict=False):
            if options.plan is None:
                yield ((power.re - generator.pg) * base) ** 2
            elif generator.row < len(options.plan):
                yield (power.re * base - options.plan[generator.row]) ** 2
    elif not network.has_costs:
        raise InputError("the case has no gencost; minimise its losses with --objective losses", network.name)
    else:
        for priced in _priced_powers(network, ranges.powers):
            yield from _cost(builder, priced, priced.of(powers), base, ranges)


def cost_scales(network: Network, intervals: Sequence[tuple[Interval, Interval]]) -> dict[str, list[float]]:
    """The offset, unit and reach of each cut curve, by its variable's name. `intervals` go with the injections."""
    scales = {}
    for priced in _priced_powers(network, intervals):
        if isinstance(priced.cost, PiecewiseCost):
            curve = cut_curve(priced.cost, network.base_mva, priced.interval)
            scales[priced.name] = [float(curve.offset), float(curve.unit), curve.reach]
    return scales


@dataclass(frozen=True)
class _PricedPower:
    """The "active" or "reactive" power of an injection, or the power "drawn" there. It lies in `interval`, in p.u."""

    name: str
    cost: Cost | None
    injection: int
    part: Literal["active", "reactive", "drawn"]
    interval: Interval

    def of(self, powers: Sequence[Complex]) -> Polynomial:
        power = powers[self.injection]
        if self.part == "drawn":
            return -power.re
        return power.re if self.part == "active" else power.im


def _priced_powers(network: Network, intervals: Sequence[tuple[Interval, Interval]]) -> Iterator[_PricedPower]:
    for index, generator in enumerate(network.generators):
        p_range, q_range = intervals[index]
        yield _PricedPower(f"Cp{generator.row + 1}", generator.p_cost, index, "active", p_range)
        yield _PricedPower(f"Cq{generator.row + 1}", generator.q_cost, index, "reactive", q_range)
    for number, line in enumerate(network.dclines):
        index = len(network.generators) + 2 * number
        low, high = intervals[index][0]
        yield _PricedPower(f"Cdc{line.row + 1}", line.cost, index, "drawn", (-high, -low))


def _cost(
    builder: Builder, priced: _PricedPower, power: Polynomial, base: float, ranges: Ranges
) -> Iterator[Polynomial]:
    name, cost = priced.name, priced.cost
    if isinstance(cost, PolynomialCost):
        yield from ((power * base) ** k * c if k else Polynomial.constant(c) for k, c in enumerate(cost.coefficients))
    elif cost is not None:
        if ranges.assumed.cut_curves:
            curve = cut_curve(cost, base, priced.interval, keep_all_lines=bool(ranges.assumptions))
        else:
            curve = whole_curve(cost, base, priced.interval)
        height = Polynomial.variable(builder.quantity(name, (-curve.reach, curve.reach)))
        builder.nonnegative(f"{name} ceiling", curve.reach - height)
        for line in curve.lines:
            builder.nonnegative(f"{name} segment {line.number}", height - power * line.slope - line.level)
        yield height * curve.unit + curve.offset
