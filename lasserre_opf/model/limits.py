"""Limits on branches: flow at both ends, voltage difference and angle difference."""

from __future__ import annotations

import cmath
import math

from lasserre_opf.grid.network import Branch
from lasserre_opf.model.builder import Builder
from lasserre_opf.model.options import ModelOptions
from lasserre_opf.model.phasor import Complex
from lasserre_opf.polynomials.polynomial import Polynomial, exact
from lasserre_opf.polynomials.problem import Role


def limit_flow(builder: Builder, name: str, kind: str, rate: float, current: Complex, power: Complex) -> None:
    if math.isinf(rate) or kind == "none":
        return
    if kind == "apparent":
        builder.norm(name, rate, power.re, power.im)
    elif kind == "active":
        builder.between(name, -rate, power.re, rate, cut=True)
    else:  # scaled so that a breach is measured in p.u. of current
        builder.nonnegative(name, (-current.abs2() + exact(rate) ** 2) * (0.5 / rate))


def limit_differences(
    builder: Builder, name: str, branch: Branch, options: ModelOptions, source: Complex, target: Complex, reach: float
) -> None:
    """`reach` bounds |V_f|·|V_t|."""
    if (limit := options.voltage_difference) is not None:
        margin = -(source - target).abs2() + exact(limit) ** 2
        builder.nonnegative(f"{name} voltage difference", margin * (0.5 / limit))
    if not options.angle_limits:
        return
    low, high = angle_window(branch)
    if high - low >= 360:
        return
    product = source * target.conj()
    if low == high:
        fix_angle(builder, f"{name} angle", product, low)
    elif high - low <= 180:
        above, below = _turn(product, low).im, -_turn(product, high).im
        builder.nonnegative(f"{name} angle min", above)
        builder.nonnegative(f"{name} angle max", below)
        builder.nonnegative(f"{name} angle range", above, below, role=Role.IMPLIED)
    else:
        # A window wider than a half plane is cos(angle - middle) ≥ cos(half width), which needs |V_f|·|V_t| itself.
        size = Polynomial.variable(builder.quantity(f"Vm{branch.row + 1}", (0.0, reach)))
        builder.between(f"{name} |Vf||Vt|", 0.0, size, reach * 2)
        builder.zero(f"{name} wide angle window", size * size - product.abs2(), role=Role.DEFERRED)
        cosine = math.cos(math.radians(high - low) / 2)
        builder.nonnegative(f"{name} angle", _turn(product, (low + high) / 2).re - size * cosine)


def angle_window(branch: Branch) -> tuple[float, float]:
    """Degrees. Phasors know an angle only modulo 360°, so a side that is open, or at ±360°, ends at ±180°."""
    low = branch.angmin if branch.angmin > -360 else min(-180.0, branch.angmax)
    return low, branch.angmax if branch.angmax < 360 else max(180.0, branch.angmin)


def fix_angle(builder: Builder, name: str, product: Complex, degrees: float) -> None:
    turned = _turn(product, degrees)
    builder.zero(f"{name} fixed", turned.im)
    builder.nonnegative(f"{name} side", turned.re)


def _turn(value: Complex, degrees: float) -> Complex:
    return value * cmath.exp(-1j * math.radians(degrees))
