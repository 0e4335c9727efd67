"""Nodal prices and the shadow prices of limits, from the multipliers of a local optimum, in an engineer's units.

The model is in per unit, and states some limits through squares or sines. By the chain rule, the price of a limit is
its constraint's multiplier times the slack that the constraint gains when the limit gives way by one unit.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from lasserre_opf.grid.network import Cost, Generator, Network, PolynomialCost
from lasserre_opf.model.limit_kinds import DC_LINE_P, DC_LINE_Q, GENERATOR_P, GENERATOR_Q, Limit, State
from lasserre_opf.model.model import Model
from lasserre_opf.model.subjects import Side, Subject, balances, dc_line_element, generator_element
from lasserre_opf.polynomials.problem import Kind
from lasserre_opf.sdp.problem import Floats

NodalPrices = tuple[float | None, ...]

NO_PRICE = 1e-6
"""A fixed quantity whose price is smaller than this is not listed."""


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
        for part, name in zip(prices, map(str, balances(network, k)), strict=True):
            if name in multipliers and name in responsive:
                part[bus.row] = multipliers[name] / network.base_mva
    return tuple(prices[0]), tuple(prices[1])


def without_repeats(network: Network, binding: Sequence[Limit]) -> list[Limit]:
    """Without each limit that says the same as another of them."""
    repeats = _repeats(network, binding)
    return [limit for limit in binding if limit.subject not in repeats]


def _repeats(network: Network, binding: Sequence[Limit]) -> dict[Subject, tuple[Subject, float]]:
    subjects, repeats = {limit.subject for limit in binding}, {}
    for limit in binding:
        other = limit.kind.priced_with(network, limit.subject)
        if other is not None and other[0] in subjects:
            repeats[limit.subject] = other
    return repeats


def shadow_prices(
    model: Model, state: State, multipliers: Mapping[str, float], binding: Sequence[Limit]
) -> tuple[ShadowPrice, ...]:
    """Of the `binding` inequalities, then of the fixed quantities that have a price.

    Two limits that say the same share a multiplier in no set way, and only moving both gains anything. So they get one
    price.
    """
    fixed = [limit for limit in model.limits.values() if limit.constraint.kind is Kind.ZERO]
    worth = dict(_values_of_fixed_powers(model, state.x, multipliers))
    prices: dict[Subject, float] = {}
    for constraint, subject, kind in (*binding, *fixed):
        if kind.unit is not None and constraint.name in multipliers:
            prices[subject] = multipliers[constraint.name] * kind.gain(state, constraint) + worth.get(subject, 0.0)
    for subject, (other, ratio) in _repeats(model.network, binding).items():
        if subject in prices and other in prices:
            prices[other] += ratio * prices.pop(subject)

    listed = [limit for limit in binding if limit.subject in prices]
    listed += [limit for limit in fixed if abs(prices.get(limit.subject, 0.0)) > NO_PRICE]
    return tuple(ShadowPrice(c.name, float(prices[subject]), kind.unit or "") for c, subject, kind in listed)


def _values_of_fixed_powers(
    model: Model, x: Floats, multipliers: Mapping[str, float]
) -> Iterator[tuple[Subject, float]]:
    """A fixed power is a constant in the balances and the costs, so no multiplier has its worth.

    One more MW or MVAr of it earns the nodal price and costs its marginal cost.
    """
    network, base = model.network, model.network.base_mva

    def prices_at(bus: int) -> list[float]:
        return [multipliers.get(str(balance), 0.0) / base for balance in balances(network, bus)]

    def marginal_cost(cost: Cost | None, power: float) -> float:
        minimised = model.own_objective is None and model.options.objective == "cost"
        return _marginal_cost(cost, power) if minimised else 0.0

    for k, unit in enumerate(network.generators):
        element = generator_element(network, k)
        p, q = x[list(model.injections[k].variables)] * base
        lam_p, lam_q = prices_at(unit.bus)
        yield Subject(element, GENERATOR_P, Side.FIXED), lam_p - _marginal_objective(model, unit, p)
        yield Subject(element, GENERATOR_Q, Side.FIXED), lam_q - marginal_cost(unit.q_cost, q)
    for k, line in enumerate(network.dclines):
        element, source, target = dc_line_element(network, k), prices_at(line.source), prices_at(line.target)
        carried = (1 - line.loss1) * target[0] - source[0] - marginal_cost(line.cost, line.pmin * base)
        yield Subject(element, DC_LINE_P, Side.FIXED, "from"), -carried  # that power is minus the flow
        yield Subject(element, DC_LINE_Q, Side.FIXED, "from"), source[1]
        yield Subject(element, DC_LINE_Q, Side.FIXED, "to"), target[1]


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
