"""The equations of AC optimal power flow in rectangular voltages V = Vd + j·Vq, in per unit.

    Vmin² ≤ |V|² ≤ Vmax²                            at each bus
    Pmin ≤ Pg ≤ Pmax,  Qmin ≤ Qg ≤ Qmax             for each generator
    I = y_own·V + y_mutual·V_other,  S = V·conj(I)  at each end of each branch
    S_demand + conj(y_shunt)·|V|² + Σ S = Σ S_g     at each bus

`branch_limits` has the limits on branches, and `costs` the objective. A formula that many elements share is derived
once, with symbols for the data, and filled in for each. Coefficients are exact, given the network's numbers.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from lasserre_opf.grid.network import Network
from lasserre_opf.model import limit_kinds as kinds
from lasserre_opf.model.branch_limits import fix_angle
from lasserre_opf.model.builder import Builder
from lasserre_opf.model.buses import by_bus, references
from lasserre_opf.model.phasor import Complex, voltage, voltage_variables
from lasserre_opf.model.ranges import Interval, Ranges, Source
from lasserre_opf.model.subjects import (
    DC_LOSSES,
    ENDS,
    Subject,
    balances,
    bus_element,
    dc_line_element,
    generator_element,
    zero_current,
)
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Role, Variable
from lasserre_opf.polynomials.template import instantiate


@dataclass(frozen=True)
class Injection:
    """The power that a generator or one end of a DC line feeds into a bus. A fixed part is a constant in `power`.

    Its P and Q always lie in `ranges`.
    """

    bus: int
    variables: tuple[int, int]
    power: Complex
    ranges: tuple[Interval, Interval]


@dataclass(frozen=True)
class Flow:
    """What enters a branch at `bus`, towards `other`. |power| ≤ `reach` always.

    `admittances` are the current's coefficients of the two voltages.
    """

    bus: int
    other: int
    current: Complex
    power: Complex
    reach: float
    admittances: tuple[complex, complex]


def _voltage_limits(vd: Polynomial, vq: Polynomial, vmin: Polynomial, vmax: Polynomial) -> Sequence[Polynomial]:
    return vd**2 + vq**2 - vmin**2, vmax**2 - vd**2 - vq**2


def add_voltages(builder: Builder, network: Network, ranges: Ranges) -> None:
    """Vmin² ≤ |V|² ≤ Vmax². An island's further reference buses keep their angles to its first."""
    first_reference = references(network)
    limits = [(bus.vmin, bus.vmax if bus.vmax < math.inf else 0.0) for bus in network.buses]
    slacks = instantiate(_voltage_limits, [voltage_variables(k) for k in range(len(limits))], limits)
    for k, (bus, radius) in enumerate(zip(network.buses, ranges.voltages, strict=True)):
        element, assumed = bus_element(network, k), bus.number in ranges.unbounded
        builder.variables += [Variable(f"{part}{bus.number}", radius, assumed=assumed) for part in ("Vd", "Vq")]
        above = slacks[k][0] if bus.vmin > 0 else None
        below = slacks[k][1] if bus.vmax < math.inf else None
        builder.sides(Subject(element, kinds.VOLTAGE), above, below, fixed=bus.vmin == bus.vmax, cut=True)
        origin = first_reference[bus.island]
        if bus.reference and k != origin:
            product = voltage(k) * voltage(origin).conj()
            fix_angle(builder, Subject(element, kinds.REFERENCE_ANGLE), product, bus.va - network.buses[origin].va)


def add_injections(builder: Builder, network: Network, sources: list[Source], ranges: Ranges) -> tuple[Injection, ...]:
    """Pmin ≤ P ≤ Pmax and Qmin ≤ Q ≤ Qmax for each generator, and then for the two ends of each DC line."""
    labels = []
    for k, generator in enumerate(network.generators):
        element = generator_element(network, k)
        subjects = Subject(element, kinds.GENERATOR_P), Subject(element, kinds.GENERATOR_Q)
        labels.append((f"g{generator.row + 1}", subjects))
    for k, line in enumerate(network.dclines):
        element = dc_line_element(network, k)
        for end in ENDS:
            subjects = Subject(element, kinds.DC_LINE_P, part=end), Subject(element, kinds.DC_LINE_Q, part=end)
            labels.append((f"{end[0]}{line.row + 1}", subjects))

    injections = []
    for (suffix, subjects), source, intervals in zip(labels, sources, ranges.powers, strict=False):
        assumed = network.buses[source.bus].number in ranges.loose
        indices, parts = [], []
        for letter, subject, (low, high), interval in zip("PQ", subjects, source.limits, intervals, strict=True):
            index = builder.quantity(letter + suffix, interval, assumed=assumed)
            builder.between(subject, low, Polynomial.variable(index), high)
            indices.append(index)
            parts.append(Polynomial.constant(low) if low == high else Polynomial.variable(index))
        injections.append(Injection(source.bus, (indices[0], indices[1]), Complex(*parts), intervals))
    return tuple(injections)


def add_capabilities(builder: Builder, network: Network, injections: Sequence[Injection]) -> None:
    """a·Pg + b·Qg ≤ c for each side of a capability curve, and Qg = k·Pg for a dispatchable load."""
    for k, generator in enumerate(network.generators):
        element, p, q = generator_element(network, k), injections[k].power.re, injections[k].power.im
        for number, (a, b, c) in enumerate(generator.capability, 1):
            builder.nonnegative(Subject(element, kinds.CAPABILITY, part=number), c - p * a - q * b)
        if generator.q_per_p is not None and (mismatch := q - p * generator.q_per_p).variables:
            builder.zero(Subject(element, kinds.POWER_FACTOR), mismatch)


def add_dc_losses(builder: Builder, network: Network, injections: Sequence[Injection]) -> None:
    """P_delivered = P_drawn - (loss0 + loss1·P_drawn)."""
    ends = injections[len(network.generators) :]
    for k, line in enumerate(network.dclines):
        drawn, delivered = -ends[2 * k].power.re, ends[2 * k + 1].power.re
        mismatch = drawn - drawn * line.loss1 - line.loss0 - delivered
        builder.zero(Subject(dc_line_element(network, k), DC_LOSSES), mismatch)


def _flow(*symbols: Polynomial) -> Sequence[Polynomial]:
    near, far, own, mutual = Complex.pairs(symbols)
    current = own * near + mutual * far
    power = near * current.conj()
    return current.re, current.im, power.re, power.im


def branch_flows(network: Network, ranges: Ranges) -> tuple[Flow, ...]:
    """I = y_own·V + y_mutual·V_other and S = V·conj(I), at the from end and then the to end of each branch."""
    ends = []
    for branch in network.branches:
        ends.append((branch.source, branch.target, branch.yff, branch.yft))
        ends.append((branch.target, branch.source, branch.ytt, branch.ytf))
    supports = [voltage_variables(bus, other) for bus, other, _, _ in ends]
    admittances = [(own.real, own.imag, mutual.real, mutual.imag) for _, _, own, mutual in ends]
    reaches = (reach for pair in ranges.exchanges for reach in pair)
    flows = []
    for end, parts, reach in zip(ends, instantiate(_flow, supports, admittances), reaches, strict=True):
        bus, other, own, mutual = end
        flows.append(Flow(bus, other, Complex(*parts[:2]), Complex(*parts[2:]), reach, (own, mutual)))
    return tuple(flows)


def add_balances(builder: Builder, network: Network, injections: Sequence[Injection], flows: Sequence[Flow]) -> None:
    for k, (sources, ends) in enumerate(zip(by_bus(network, injections), by_bus(network, flows), strict=True)):
        add_balance(builder, network, k, [source.power for source in sources], [end.power for end in ends])
        if not sources:
            add_zero_injection(builder, network, k, [end.current for end in ends])


def add_balance(builder: Builder, network: Network, bus: int, inflows: list[Complex], outflows: list[Complex]) -> None:
    """Demand + shunt + flows into the branches - generation = 0."""
    data = network.buses[bus]
    shunt = [Complex(voltage(bus).abs2(), Polynomial.constant(0.0)) * data.shunt.conjugate()] if data.shunt else []
    mismatch = Complex.sum([Complex.constant(data.demand), *shunt, *outflows, *(-power for power in inflows)])
    for subject, part in zip(balances(network, bus), (mismatch.re, mismatch.im), strict=True):
        if any(any(piece.coefficients) for piece in part.pieces):
            builder.zero(subject, part)


def add_zero_injection(builder: Builder, network: Network, bus: int, currents: list[Complex]) -> None:
    """At a bus with no source and no demand, V·conj(I) = 0 and V ≠ 0 give I = 0."""
    data = network.buses[bus]
    if currents and data.demand == 0 and data.vmin > 0:
        current = Complex.sum([voltage(bus) * data.shunt, *currents] if data.shunt else currents)
        builder.zero(zero_current(network, bus), current.re, current.im, role=Role.IMPLIED)
