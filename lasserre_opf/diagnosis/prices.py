"""Nodal prices and the shadow prices of limits, from the multipliers of a local optimum, in an engineer's units.

The model is in per unit, and states some limits through squares or sines. By the chain rule, the price of a limit is
its constraint's multiplier times the slack that the constraint gains when the limit gives way by one unit.
"""

from __future__ import annotations

import cmath
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from lasserre_opf.grid.network import Cost, Generator, PolynomialCost
from lasserre_opf.model.model import Model
from lasserre_opf.model.subjects import balance_names
from lasserre_opf.polynomials.evaluation import PolynomialMap
from lasserre_opf.polynomials.problem import Constraint, Kind
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.strategy.points import voltages

NodalPrices = tuple[float | None, ...]

ANGLE_STEP = 1e-4
"""Degrees, for the central difference that gives the slope of an angle limit's constraint."""
NO_PRICE = 1e-6
"""A fixed quantity whose price is smaller than this is not listed."""
_FLOW_UNITS = {"apparent": "MVA", "active": "MW", "current": "MVA"}
_POWER_UNITS = {"P": "MW", "Q": "MVAr"}


@dataclass(frozen=True)
class ShadowPrice:
    """The objective falls by `price` for each `per` by which the `limit` gives way, to first order.

    A quantity whose two limits are equal has one entry, named "... fixed": the fall for each `per` that it rises.
    """

    limit: str
    price: float
    per: str


def nodal_prices(model: Model, multipliers: Mapping[str, float]) -> tuple[NodalPrices, NodalPrices]:
    """What serving one more MW and one more MVAr adds to the objective, by the file's rows.

    A bus that is isolated, or at which nothing can respond to demand, has no price.
    """
    network = model.network
    prices: list[list[float | None]] = [[None] * len(model.case.bus) for _ in "PQ"]
    responsive = {c.name for c in model.problem.constraints if c.kind is Kind.ZERO and c.variables}
    for k, bus in enumerate(network.buses):
        for part, name in zip(prices, balance_names(network, k), strict=True):
            if name in multipliers and name in responsive:
                part[bus.row] = multipliers[name] / network.base_mva
    return tuple(prices[0]), tuple(prices[1])


def shadow_prices(
    model: Model, x: Floats, multipliers: Mapping[str, float], binding: Sequence[Constraint]
) -> tuple[ShadowPrice, ...]:
    """Of the `binding` inequalities, then of the fixed quantities that have a price."""

    def priced(constraints: Sequence[Constraint]) -> Iterator[ShadowPrice]:
        for constraint in constraints:
            if constraint.name in multipliers and (unit := _unit(model, x, constraint)):
                price = multipliers[constraint.name] * unit[0] + values.get(constraint.name, 0.0)
                yield ShadowPrice(constraint.name, float(price), unit[1])

    values = dict(_values_of_fixed_powers(model, x, multipliers))
    fixed = [c for c in model.problem.constraints if c.kind is Kind.ZERO and c.name.endswith(" fixed")]
    added = [c for c in model.added_constraints if c.kind is Kind.ZERO]
    return (*priced(binding), *(found for found in priced(fixed + added) if abs(found.price) > NO_PRICE))


def _unit(model: Model, x: Floats, constraint: Constraint) -> tuple[float, str] | None:
    """The constraint's gain per unit of its limit, and that unit. None for what is no limit, such as a cost segment."""
    name, network = constraint.name, model.network
    if name.startswith("added constraint"):
        return 1.0, "unit"
    if re.fullmatch(r"bus \d+ voltage \w+", name):  # d|V|² = 2|V| d|V|
        return 2 * math.hypot(*x[sorted(constraint.variables)]), "p.u."
    if found := re.fullmatch(r"(?:generator \d+|DC line \d+ \w+) ([PQ]) (?:min|max|fixed)", name):
        return 1 / network.base_mva, _POWER_UNITS[found[1]]
    if re.fullmatch(r"generator \d+ capability \d+", name):
        return 1 / network.base_mva, "MVA"
    if re.fullmatch(r"branch .* (?:from|to) end(?: min| max)?", name):
        return 1 / network.base_mva, _FLOW_UNITS[model.options.flow_limit]
    if name.endswith(" voltage difference"):
        return 1.0, "p.u."
    if found := re.fullmatch(r"branch \d+ \((\d+)-\d+\) angle(?: min| max| fixed)?", name):
        source = next(k for k, bus in enumerate(network.buses) if bus.number == int(found[1]))
        return abs(_slope_per_degree(model, x, constraint, source)), "degree"
    return None


def _slope_per_degree(model: Model, x: Floats, constraint: Constraint, bus: int) -> float:
    """Where an angle limit binds, moving the limit does as much as turning the voltage at one end."""
    polynomials, values = PolynomialMap(constraint.polynomials), []
    for step in (ANGLE_STEP, -ANGLE_STEP):
        turned, v = x.copy(), voltages(model, x)[bus] * cmath.exp(1j * math.radians(step))
        turned[2 * bus : 2 * bus + 2] = v.real, v.imag
        values.append(float(polynomials(turned).prod()))
    return (values[0] - values[1]) / (2 * ANGLE_STEP)


def _values_of_fixed_powers(model: Model, x: Floats, multipliers: Mapping[str, float]) -> Iterator[tuple[str, float]]:
    """A fixed power is a constant in the balances and the costs, so no multiplier has its worth.

    One more MW or MVAr of it earns the nodal price and costs its marginal cost.
    """
    network, base = model.network, model.network.base_mva

    def at(bus: int) -> list[float]:
        return [multipliers.get(name, 0.0) / base for name in balance_names(network, bus)]

    costed = model.own_objective is None and model.options.objective == "cost"
    for unit, injection in zip(network.generators, model.injections, strict=False):
        (p, q), (lam_p, lam_q) = x[list(injection.variables)] * base, at(unit.bus)
        yield f"generator {unit.row + 1} P fixed", lam_p - _marginal_objective(model, unit, p)
        yield f"generator {unit.row + 1} Q fixed", lam_q - costed * _marginal_cost(unit.q_cost, q)
    for line in network.dclines:
        source, target = at(line.source), at(line.target)
        carried = (1 - line.loss1) * target[0] - source[0] - costed * _marginal_cost(line.cost, line.pmin * base)
        yield f"DC line {line.row + 1} from P fixed", -carried  # that power is minus the flow
        yield f"DC line {line.row + 1} from Q fixed", source[1]
        yield f"DC line {line.row + 1} to Q fixed", target[1]


def _marginal_objective(model: Model, unit: Generator, power_mw: float) -> float:
    options = model.options
    if model.own_objective is not None:  # it holds the power's symbol, so the multiplier covers it
        return 0.0
    if options.objective == "cost":
        return _marginal_cost(unit.p_cost, power_mw)
    if options.objective == "losses":
        return 1.0
    if options.plan is None:
        return 2 * (power_mw - unit.pg * model.network.base_mva)
    return 2 * (power_mw - options.plan[unit.row]) if unit.row < len(options.plan) else 0.0


def _marginal_cost(cost: Cost | None, power: float) -> float:
    """At a corner of a piecewise linear cost, the slope on its right."""
    if cost is None:
        return 0.0
    if isinstance(cost, PolynomialCost):
        return sum(k * c * power ** (k - 1) for k, c in enumerate(cost.coefficients) if k)
    segments = list(itertools.pairwise(cost.points))
    (x0, y0), (x1, y1) = next((segment for segment in segments if power < segment[1][0]), segments[-1])
    return (y1 - y0) / (x1 - x0)
