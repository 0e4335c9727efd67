"""Limits on branches: flow at both ends, voltage difference and angle difference."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence

from lasserre_opf.grid.network import Branch, Network
from lasserre_opf.model import limit_kinds as kinds
from lasserre_opf.model.angles import Window
from lasserre_opf.model.builder import Builder
from lasserre_opf.model.options import ModelOptions
from lasserre_opf.model.phasor import Complex, voltage, voltage_variables
from lasserre_opf.model.ranges import SAFETY
from lasserre_opf.model.subjects import ENDS, Element, Quantity, Side, Subject, branch_element
from lasserre_opf.polynomials.polynomial import Polynomial, exact
from lasserre_opf.polynomials.problem import Role
from lasserre_opf.polynomials.template import instantiate

VOLTAGE_PRODUCT = Quantity("|Vf||Vt|")
WIDE_WINDOW = Quantity("wide angle window")
"""The equation that defines |V_f|·|V_t|, which only an angle window wider than 180° needs."""


def add_branch_limits(
    builder: Builder,
    network: Network,
    options: ModelOptions,
    flows: Sequence[tuple[Complex, Complex]],
    windows: Sequence[Window],
) -> None:
    """`flows` are the current and the power at the from end, and then at the to end, of each branch."""
    ends = [(branch.source, branch.target) for branch in network.branches]
    for k, (branch, sides) in enumerate(zip(network.branches, _angle_sides(ends, windows), strict=True)):
        element = branch_element(network, k)
        for kind, rate in ratings(branch, options.flow_limit):
            for end, (current, power) in zip(ENDS, flows[2 * k : 2 * k + 2], strict=True):
                _limit_flow(builder, Subject(element, kind, part=end), kind.measure, rate, current, power)
        if options.voltage_difference is not None:
            _limit_voltage_difference(builder, element, options.voltage_difference, *ends[k])
        _limit_angle(builder, element, ends[k], windows[k], sides)


def ratings(branch: Branch, flow_limit: str) -> list[tuple[kinds.FlowLimit, float]]:
    """The branch's limits on flow, in p.u."""
    if flow_limit == "none":
        return []
    both = ((kinds.FLOWS[flow_limit], branch.rate), (kinds.CURRENT_LIMIT, branch.current_rate))
    return [(kind, rate) for kind, rate in both if math.isfinite(rate)]


def _limit_flow(
    builder: Builder, subject: Subject, measure: str, rate: float, current: Complex, power: Complex
) -> None:
    """|S| ≤ rate, |P| ≤ rate or |I| ≤ rate."""
    if measure == "apparent":
        builder.norm(subject, rate, power.re, power.im)
    elif measure == "active":
        builder.between(subject, -rate, power.re, rate, cut=True)
    else:  # scaled so that a breach is measured in p.u. of current
        builder.nonnegative(subject, (-current.abs2() + exact(rate) ** 2) * (0.5 / rate))


def _limit_voltage_difference(builder: Builder, branch: Element, limit: float, source: int, target: int) -> None:
    """|V_f - V_t| ≤ limit, scaled so that a breach is measured in p.u."""
    slack = -(voltage(source) - voltage(target)).abs2() + exact(limit) ** 2
    builder.nonnegative(Subject(branch, kinds.VOLTAGE_DIFFERENCE), slack * (0.5 / limit))


def _half_planes(*symbols: Polynomial) -> Sequence[Polynomial]:
    """Im(V_f·conj(V_t)·exp(-j·low)) ≥ 0 and -Im(V_f·conj(V_t)·exp(-j·high)) ≥ 0."""
    source, target, low, high = Complex.pairs(symbols)
    return (source * target.conj() * low).im, -(source * target.conj() * high).im


def _angle_sides(ends: Sequence[tuple[int, int]], windows: Sequence[Window]) -> Iterator[tuple[Polynomial, ...]]:
    """The two sides of each window that is a sector of at most 180°; nothing for the others."""
    sectors = [k for k, (low, high) in enumerate(windows) if 0 < high - low <= 180]
    turns = [[part for side in windows[k] for part in (_turn(side).real, _turn(side).imag)] for k in sectors]
    sides = instantiate(_half_planes, [voltage_variables(*ends[k]) for k in sectors], turns)
    found = dict(zip(sectors, sides, strict=True))
    return (found.get(k, ()) for k in range(len(windows)))


def _limit_angle(
    builder: Builder, branch: Element, ends: tuple[int, int], window: Window, sides: Sequence[Polynomial]
) -> None:
    """angmin ≤ angle(V_f·conj(V_t)) ≤ angmax."""
    subject, (low, high) = Subject(branch, kinds.ANGLE_DIFFERENCE), window
    if sides:
        builder.nonnegative(subject.on(Side.MIN), sides[0])
        builder.nonnegative(subject.on(Side.MAX), sides[1])
        builder.nonnegative(subject.on(Side.RANGE), *sides, role=Role.IMPLIED)
    elif high - low < 360:
        product = voltage(ends[0]) * voltage(ends[1]).conj()
        if low == high:
            fix_angle(builder, subject, product, low)
            return
        # A window wider than a half plane is cos(angle - middle) ≥ cos(half width), which needs |V_f|·|V_t| itself.
        reach = SAFETY * builder.variables[2 * ends[0]].radius * builder.variables[2 * ends[1]].radius
        size = Polynomial.variable(builder.quantity(f"Vm{branch.row + 1}", (0.0, reach)))
        builder.between(Subject(branch, VOLTAGE_PRODUCT), 0.0, size, reach * 2)
        builder.zero(Subject(branch, WIDE_WINDOW), size * size - product.abs2(), role=Role.DEFERRED)
        cosine = math.cos(math.radians(high - low) / 2)
        builder.nonnegative(subject, (product * _turn((low + high) / 2)).re - size * cosine)


def fix_angle(builder: Builder, subject: Subject, product: Complex, degrees: float) -> None:
    turned = product * _turn(degrees)
    builder.zero(subject.on(Side.FIXED), turned.im)
    builder.nonnegative(subject.on(Side.DIRECTION), turned.re)


def _turn(degrees: float) -> complex:
    return cmath.exp(-1j * math.radians(degrees))
