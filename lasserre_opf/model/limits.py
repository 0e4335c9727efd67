"""Limits on branches: flow at both ends, voltage difference and angle difference."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence

from lasserre_opf.model.angles import Window
from lasserre_opf.model.builder import Builder
from lasserre_opf.model.phasor import Complex, voltage, voltage_variables
from lasserre_opf.model.ranges import SAFETY
from lasserre_opf.polynomials.polynomial import Polynomial, exact
from lasserre_opf.polynomials.problem import Role
from lasserre_opf.polynomials.template import instantiate


def limit_flow(builder: Builder, name: str, kind: str, rate: float, current: Complex, power: Complex) -> None:
    if math.isinf(rate) or kind == "none":
        return
    if kind == "apparent":
        builder.norm(name, rate, power.re, power.im)
    elif kind == "active":
        builder.between(name, -rate, power.re, rate, cut=True)
    else:  # scaled so that a breach is measured in p.u. of current
        builder.nonnegative(name, (-current.abs2() + exact(rate) ** 2) * (0.5 / rate))


def limit_voltage_difference(builder: Builder, name: str, limit: float, source: int, target: int) -> None:
    margin = -(voltage(source) - voltage(target)).abs2() + exact(limit) ** 2
    builder.nonnegative(f"{name} voltage difference", margin * (0.5 / limit))


def _half_planes(*symbols: Polynomial) -> Sequence[Polynomial]:
    """Im(V_f·conj(V_t)·exp(-j·low)) ≥ 0 and -Im(V_f·conj(V_t)·exp(-j·high)) ≥ 0."""
    source, target, low, high = Complex.pairs(symbols)
    return (source * target.conj() * low).im, -(source * target.conj() * high).im


def angle_sides(ends: Sequence[tuple[int, int]], windows: Sequence[Window]) -> Iterator[tuple[Polynomial, ...]]:
    """The two sides of each window that is a sector of at most 180°; nothing for the others."""
    sectors = [k for k, (low, high) in enumerate(windows) if 0 < high - low <= 180]
    turns = [[part for side in windows[k] for part in (_turn(side).real, _turn(side).imag)] for k in sectors]
    sides = instantiate(_half_planes, [voltage_variables(*ends[k]) for k in sectors], turns)
    found = dict(zip(sectors, sides, strict=True))
    return (found.get(k, ()) for k in range(len(windows)))


def limit_angle(
    builder: Builder, name: str, row: int, ends: tuple[int, int], window: Window, sides: Sequence[Polynomial]
) -> None:
    low, high = window
    if sides:
        builder.nonnegative(f"{name} angle min", sides[0])
        builder.nonnegative(f"{name} angle max", sides[1])
        builder.nonnegative(f"{name} angle range", *sides, role=Role.IMPLIED)
    elif high - low < 360:
        product = voltage(ends[0]) * voltage(ends[1]).conj()
        if low == high:
            fix_angle(builder, f"{name} angle", product, low)
            return
        # A window wider than a half plane is cos(angle - middle) ≥ cos(half width), which needs |V_f|·|V_t| itself.
        reach = SAFETY * builder.variables[2 * ends[0]].radius * builder.variables[2 * ends[1]].radius
        size = Polynomial.variable(builder.quantity(f"Vm{row + 1}", (0.0, reach)))
        builder.between(f"{name} |Vf||Vt|", 0.0, size, reach * 2)
        builder.zero(f"{name} wide angle window", size * size - product.abs2(), role=Role.DEFERRED)
        cosine = math.cos(math.radians(high - low) / 2)
        builder.nonnegative(f"{name} angle", (product * _turn((low + high) / 2)).re - size * cosine)


def fix_angle(builder: Builder, name: str, product: Complex, degrees: float) -> None:
    turned = product * _turn(degrees)
    builder.zero(f"{name} fixed", turned.im)
    builder.nonnegative(f"{name} side", turned.re)


def _turn(degrees: float) -> complex:
    return cmath.exp(-1j * math.radians(degrees))
