"""The objective: generation costs, losses, or the deviation from a plan."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from lasserre_opf.errors import InputError
from lasserre_opf.grid.network import Cost, Network, PolynomialCost
from lasserre_opf.model.builder import Builder
from lasserre_opf.model.options import ModelOptions
from lasserre_opf.model.phasor import Complex
from lasserre_opf.model.ranges import SAFETY, Interval, Ranges
from lasserre_opf.polynomials.polynomial import Polynomial, exact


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
        for generator, power, (p_range, q_range) in zip(network.generators, powers, ranges.powers, strict=False):
            yield from _cost(builder, f"Cp{generator.row + 1}", generator.p_cost, power.re, p_range, base)
            yield from _cost(builder, f"Cq{generator.row + 1}", generator.q_cost, power.im, q_range, base)
        for line, power, ((low, high), _) in zip(
            network.dclines, powers[count::2], ranges.powers[count::2], strict=True
        ):
            yield from _cost(builder, f"Cdc{line.row + 1}", line.cost, -power.re, (-high, -low), base)


def _cost(
    builder: Builder, name: str, cost: Cost | None, power: Polynomial, interval: Interval, base: float
) -> Iterator[Polynomial]:
    if isinstance(cost, PolynomialCost):
        yield from ((power * base) ** k * c if k else Polynomial.constant(c) for k, c in enumerate(cost.coefficients))
    elif cost is not None:
        # The cost is the highest of its segments' lines. Its variable counts in units of the steepest.
        points = [(exact(x) / exact(base), exact(y)) for x, y in cost.points]
        slopes = [((y1 - y0) / (x1 - x0), x0, y0) for (x0, y0), (x1, y1) in itertools.pairwise(points)]
        unit, offset = max(abs(slope) for slope, _, _ in slopes) or exact(1.0), points[0][1]
        lines = [(slope / unit, (y0 - offset - slope * x0) / unit) for slope, x0, y0 in slopes]
        reach = SAFETY * float(max(abs(slope * exact(x) + level) for slope, level in lines for x in interval)) + 1
        height = Polynomial.variable(builder.quantity(name, (-reach, reach)))
        builder.nonnegative(f"{name} ceiling", reach - height)
        for number, (slope, level) in enumerate(lines, 1):
            builder.nonnegative(f"{name} segment {number}", height - power * slope - level)
        yield height * unit + offset
