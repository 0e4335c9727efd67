"""Inequalities of degree 2 that follow from a branch's limits, but that order 1 cannot derive from them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from weakref import WeakKeyDictionary

from lasserre_opf.model.builder import Builder
from lasserre_opf.model.model import Model
from lasserre_opf.model.phasor import Complex, voltage_variables
from lasserre_opf.model.ranges import SAFETY
from lasserre_opf.model.subjects import ENDS, Quantity, Subject, branch_element
from lasserre_opf.polynomials.polynomial import Polynomial, Rational, exact
from lasserre_opf.polynomials.problem import Constraint
from lasserre_opf.polynomials.template import instantiate_later

WIDEST_WINDOW = 170.0
"""Degrees. The cuts from a wider angle window say next to nothing."""
CURRENT_CUT = Quantity("{} end current cut")
VOLTAGE_CUT = Quantity("{} voltage cut")

_known: WeakKeyDictionary[Model, list[Constraint]] = WeakKeyDictionary()


def branch_cuts(model: Model) -> list[Constraint]:
    """A relaxation of a large network uses few of them, so their coefficients wait until they are needed."""
    if model not in _known:
        _known[model] = _cuts(model)
    return _known[model]


def _cuts(model: Model) -> list[Constraint]:
    builder, network = Builder(model.typical_power), model.network
    currents, products = _current_cuts(model), _product_cuts(model)
    for k in range(len(network.branches)):
        branch = branch_element(network, k)
        for number, end in enumerate(ENDS, 2 * k):
            if number in currents:
                builder.nonnegative(Subject(branch, CURRENT_CUT, part=end), *currents[number])
        for side, cut in zip(("low", "high"), products.get(k, ()), strict=False):
            builder.nonnegative(Subject(branch, VOLTAGE_CUT, part=side), cut)
    return builder.constraints


def _current_cut(*symbols: Polynomial) -> Sequence[Polynomial]:
    """|I|² = |S|²/w ≤ rate²/w with w = |V|², and 1/w lies below its chord, level - slope·w."""
    (near, far, own, mutual), (level, slope, per_rate) = Complex.pairs(symbols[:8]), symbols[8:]
    return (level - slope * near.abs2() - (own * near + mutual * far).abs2() * per_rate,)


def _current_parameters(data: tuple[complex, complex, float, float, float]) -> tuple[Rational, ...]:
    own, mutual, vmin, vmax, rate = data
    return own.real, own.imag, mutual.real, mutual.imag, *_chord(vmin, vmax), 1 / exact(rate) ** 2


@lru_cache(maxsize=256)
def _chord(vmin: float, vmax: float) -> tuple[Rational, Rational]:
    """The level and the slope of the chord of 1/w, from vmin² to vmax²."""
    low = exact(vmin) ** 2
    slope = 1 / (low * exact(vmax) ** 2) if math.isfinite(vmax) else exact(0)
    return low * slope + 1 / low, slope


def _current_cuts(model: Model) -> dict[int, tuple[Polynomial, ...]]:
    """By the number of the flow."""
    supports, data = {}, []
    for number, flow in enumerate(model.flows if model.options.flow_limit == "apparent" else ()):
        bus, rate = model.network.buses[flow.bus], model.network.branches[number // 2].rate
        if bus.vmin > 0 and math.isfinite(rate):
            supports[number] = voltage_variables(flow.bus, flow.other)
            data.append((*flow.admittances, bus.vmin, bus.vmax, rate))
    cuts = instantiate_later(_current_cut, list(supports.values()), data, _current_parameters)
    return dict(zip(supports, cuts, strict=True))


def _product_cut(*symbols: Polynomial) -> Sequence[Polynomial]:
    """The lifted nonlinear cuts of Coffrin, Hijazi and Van Hentenryck.

    Re(V_f·conj(V_t)·exp(-j·middle)) ≥ cos(half width)·|V_f|·|V_t|, where the product is at least either of McCormick's
    planes, and |V| = √w is at least its chord, (w + vmin·vmax)·`per_sum`.
    """
    (source, target, turn), cosine = Complex.pairs(symbols[:6]), symbols[6]
    ends = ((source, symbols[7:10]), (target, symbols[10:]))
    f, t = ((v.abs2() + vmin * vmax) * per_sum for v, (vmin, vmax, per_sum) in ends)
    along = (source * target.conj() * turn).re
    return [along - (f * b + t * a - a * b) * cosine for a, b in zip(symbols[7:9], symbols[10:12], strict=True)]


def _product_parameters(data: tuple[tuple[float, float], ...]) -> tuple[Rational, ...]:
    """From a branch's window, and the voltage limits at its two ends."""
    (low, high), *ends = data
    middle = math.radians(low + high) / 2
    cosine = math.cos(math.radians(high - low) / 2) / SAFETY  # sines and cosines are the only rounded numbers
    limits = (value for vmin, vmax in ends for value in (vmin, vmax, 1 / (exact(vmin) + exact(vmax))))
    return math.cos(middle), -math.sin(middle), cosine, *limits


def _product_cuts(model: Model) -> dict[int, tuple[Polynomial, ...]]:
    """By the number of the branch."""
    supports, data = {}, []
    limits = [(bus.vmin, bus.vmax) if 0 < bus.vmin <= bus.vmax < math.inf else None for bus in model.network.buses]
    for number, (branch, (low, high)) in enumerate(zip(model.network.branches, model.windows, strict=True)):
        source, target = limits[branch.source], limits[branch.target]
        if source and target and 0 < high - low <= WIDEST_WINDOW:
            supports[number] = voltage_variables(branch.source, branch.target)
            data.append(((low, high), source, target))
    cuts = instantiate_later(_product_cut, list(supports.values()), data, _product_parameters)
    return dict(zip(supports, cuts, strict=True))
