"""Inequalities of degree 2 that follow from a branch's limits, but that order 1 cannot derive from them."""

from __future__ import annotations

import math
from weakref import WeakKeyDictionary

from lasserre_opf.model.builder import Builder
from lasserre_opf.model.limits import angle_window
from lasserre_opf.model.model import Flow, Model, branch_name, voltage
from lasserre_opf.model.ranges import SAFETY
from lasserre_opf.polynomials.polynomial import Polynomial, exact
from lasserre_opf.polynomials.problem import Constraint

WIDEST_WINDOW = 170.0
"""Degrees. The cuts from a wider angle window say next to nothing."""


_known: WeakKeyDictionary[Model, list[Constraint]] = WeakKeyDictionary()


def branch_cuts(model: Model) -> list[Constraint]:
    if model not in _known:
        _known[model] = _cuts(model)
    return _known[model]


def _cuts(model: Model) -> list[Constraint]:
    builder, network = Builder(model.typical_power), model.network
    for branch, *ends in zip(network.branches, model.flows[::2], model.flows[1::2], strict=True):
        name = branch_name(network, branch.row, branch.source, branch.target)
        if model.options.flow_limit == "apparent" and math.isfinite(branch.rate):
            for end, flow in zip(("from", "to"), ends, strict=True):
                _limit_current(builder, f"{name} {end} end current cut", model, flow, branch.rate)
        low, high = angle_window(branch)
        if model.options.angle_limits and 0 < high - low <= WIDEST_WINDOW:
            _limit_product(builder, name, model, ends[0], low, high)
    return builder.constraints


def _limit_current(builder: Builder, name: str, model: Model, flow: Flow, rate: float) -> None:
    """|I|² = |S|²/w ≤ rate²/w with w = |V|², and 1/w lies below its chord."""
    bus = model.network.buses[flow.bus]
    if bus.vmin > 0:
        low = exact(bus.vmin) ** 2
        slope = 1 / (low * exact(bus.vmax) ** 2) if math.isfinite(bus.vmax) else 0
        chord = (-voltage(flow.bus).abs2() + low) * slope + 1 / low
        builder.nonnegative(name, chord - flow.current.abs2() * (1 / exact(rate) ** 2))


def _limit_product(builder: Builder, name: str, model: Model, flow: Flow, low: float, high: float) -> None:
    """The lifted nonlinear cuts of Coffrin, Hijazi and Van Hentenryck.

    Re(V_f·conj(V_t)·exp(-j·middle)) ≥ cos(half width)·|V_f|·|V_t|, where the product is at least either of McCormick's
    planes, and |V| = √w is at least its chord.
    """
    buses = [model.network.buses[k] for k in (flow.bus, flow.other)]
    if not all(0 < bus.vmin <= bus.vmax < math.inf for bus in buses):
        return
    limits = [(exact(bus.vmin), exact(bus.vmax)) for bus in buses]
    f, t = (
        (voltage(k).abs2() + least * most) * (1 / (least + most))
        for k, (least, most) in zip((flow.bus, flow.other), limits, strict=True)
    )
    middle = math.radians(low + high) / 2
    along = (voltage(flow.bus) * voltage(flow.other).conj() * complex(math.cos(middle), -math.sin(middle))).re
    cosine = math.cos(math.radians(high - low) / 2) / SAFETY  # sines and cosines are the only rounded numbers here
    for side, a, b in zip(("low", "high"), *limits, strict=True):
        plane: Polynomial = f * b + t * a - a * b
        builder.nonnegative(f"{name} {side} voltage cut", along - plane * cosine)
