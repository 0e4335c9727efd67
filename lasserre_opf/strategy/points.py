"""A model's variables as voltages and powers: starting points, and what a relaxation says of them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

from lasserre_opf.model.angles import real_angles
from lasserre_opf.model.buses import references
from lasserre_opf.model.model import Model
from lasserre_opf.moments.basis import Complexes
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.proof.reading import Reading
from lasserre_opf.sdp.problem import Floats, Ints

LARGE_NETWORK = 100
"""Buses."""


def voltages(model: Model, x: Floats) -> Complexes:
    return x[: 2 * len(model.network.buses)].copy().view(np.complex128)


def _reference_of_each_bus(model: Model) -> list[int]:
    first = references(model.network)
    return [first[bus.island] for bus in model.network.buses]


def with_reference_at_zero(model: Model, x: Floats) -> Floats:
    """Turn each island so that its reference angle is zero."""
    v, point = voltages(model, x), x.copy()
    point[: 2 * len(v)] = (v * np.exp(-1j * np.angle(v[_reference_of_each_bus(model)]))).view(np.float64)
    point[list(model.problem.anchors)] = 0.0
    return point


def bus_angles(model: Model, v: Complexes) -> Floats:
    """In degrees, with the whole turns that the angle limits ask for, if any will do."""
    angles = real_angles(model.network, model.windows, v)
    references_ = [model.network.buses[k].va for k in _reference_of_each_bus(model)]
    return np.degrees(np.angle(v)) + references_ if angles is None else angles


def winding(model: Model, x: Floats) -> str | None:
    """What is wrong with a point whose phasors meet the angle limits, if its angles cannot."""
    if real_angles(model.network, model.windows, voltages(model, x)) is not None:
        return None
    return (
        "a point meets every limit as phasors, but its angles wind: they add up to a whole turn round a loop, which "
        "breaks the angle limits as MATPOWER reads them. It is not reported, and the bound cannot rise above its cost"
    )


def starts(model: Model) -> Iterator[Floats]:
    """A flat start, the file's operating point, and a DC power flow, which goes first on a large network."""
    large = len(model.network.buses) > LARGE_NETWORK
    if large:
        yield _dc_start(model)
    yield from _given_starts(model)
    if not large and model.network.branches and model.injections:
        yield _dc_start(model)


def _dc_start(model: Model) -> Floats:
    """All sources at one share of their range, and voltages that follow the taps and the phase shifts.

    From a flat start, the current round a loop with a phase shifter is huge, and Ipopt needs four times the iterations.
    """
    buses, flows, x = model.network.buses, model.flows[1::2], np.zeros(len(model.problem.variables))
    sources = model.injections[: len(model.injections) - len(model.scaled)]
    low, high = np.reshape([source.ranges[0] for source in sources], (-1, 2)).T
    demand = np.array([bus.demand.real for bus in buses])
    powers = low + np.clip((demand.sum() - low.sum()) / ((high - low).sum() or 1.0), 0.0, 1.0) * (high - low)
    x[[source.variables[0] for source in sources]] = powers
    surplus = np.bincount([source.bus for source in sources], powers, len(buses)) - demand
    islands = np.array([bus.island for bus in buses])
    surplus -= (np.bincount(islands, surplus) / np.bincount(islands))[islands]

    own, mutual = np.reshape([flow.admittances for flow in flows], (-1, 2)).T
    ends = np.array([(flow.bus, flow.other) for flow in flows], dtype=np.int64).ravel()
    drops = sp.csr_array(
        (np.tile([1.0, -1.0], len(flows)), ends, 2 * np.arange(len(flows) + 1)), (len(flows), len(buses))
    )
    laplacian = (drops.T @ sp.diags_array(abs(mutual)) @ drops).tocsc()
    idle = drops.T @ (abs(mutual) * np.log(-mutual / np.where(own == 0, -mutual, own)))  # the ratios with no current
    middle = np.log([min(max(1.0, (bus.vmin + min(bus.vmax, 1.2)) / 2, bus.vmin), bus.vmax) for bus in buses])
    grounded = np.zeros(len(buses))
    grounded[list(references(model.network).values())] = 1.0
    angles = spsolve(laplacian + sp.diags_array(grounded), idle.imag + surplus)
    sizes = spsolve(laplacian + sp.eye_array(len(buses)), idle.real + middle)
    x[: 2 * len(buses)] = np.exp(sizes + 1j * angles).view(np.float64)
    return np.nan_to_num(x)


def _given_starts(model: Model) -> list[Floats]:
    network, points = model.network, []
    flat = [min(max(1.0, bus.vmin), bus.vmax) for bus in network.buses]
    saved = [bus.vm * np.exp(1j * np.radians(bus.va)) for bus in network.buses]
    for v in (flat,) if np.allclose(flat, saved) or np.allclose(saved, 1.0) else (flat, saved):
        x = np.zeros(len(model.problem.variables))
        x[: 2 * len(v)] = np.nan_to_num(np.array(v, dtype=np.complex128).view(np.float64))
        for generator, injection in zip(network.generators, model.injections, strict=False):
            x[list(injection.variables)] = np.nan_to_num([generator.pg, generator.qg], posinf=0.0, neginf=0.0)
        points.append(x)
    return points


def _by_row(size: int, rows: list[int], values: Floats) -> tuple[float, ...]:
    result = np.zeros(size)
    result[rows] = values
    return tuple(result.tolist())


def generation(model: Model, x: Floats) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """MW and MVAr by the file's generator rows."""
    rows = [generator.row for generator in model.network.generators]
    powers = x[np.array([i.variables for i in model.injections[: len(rows)]], dtype=int).reshape(-1, 2)]
    p, q = (_by_row(len(model.case.gen), rows, part * model.network.base_mva) for part in powers.T)
    return p, q


def relaxed_generation(model: Model, reading: Reading) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The generators' mean powers in the relaxation, which need not be an operating point."""
    x = reading.matrices.means
    present = {v for cell in reading.encoding.relaxation.plan.cells for v in cell.variables}
    if any(v not in present for injection in model.injections for v in injection.variables):
        x = _substituted_powers(model, reading, x, present)
    return generation(model, x)


def _substituted_powers(model: Model, reading: Reading, x: Floats, present: set[int]) -> Floats:
    """Where the voltages stand in for a generator's power, it is what the bus's balance leaves."""
    network, x = model.network, x.copy()
    squares, cross = branch_moments(model, reading)
    needed = np.array([bus.demand for bus in network.buses]) + np.conj([bus.shunt for bus in network.buses]) * squares
    for branch, w in zip(network.branches, cross.tolist(), strict=True):
        needed[branch.source] += np.conj(branch.yff) * squares[branch.source] + np.conj(branch.yft) * w
        needed[branch.target] += np.conj(branch.ytt) * squares[branch.target] + np.conj(branch.ytf * w)
    rest, replaced = needed.view(np.float64).reshape(-1, 2), []
    for injection in model.injections:
        for side, (index, part) in enumerate(
            zip(injection.variables, (injection.power.re, injection.power.im), strict=True)
        ):
            if not part.variables:
                x[index] = float(part.terms.get((), 0))
            elif index not in present:
                replaced.append((index, injection.bus, side))
            rest[injection.bus, side] -= x[index]
    for index, bus, side in replaced:
        x[index] = rest[bus, side]
    return x


def voltage_products(reading: Reading, pairs: Ints) -> Complexes:
    """L(V_a·conj(V_b)) for each pair of buses, or zero if no cell holds both."""
    coordinates = 2 * pairs + 1

    def moment(first: int, second: int) -> Complexes:
        return reading.matrices.products(coordinates[:, 0] + first, coordinates[:, 1] + second)

    if reading.encoding.relaxation.plan.symmetry is Symmetry.PHASE:
        return moment(0, 0)
    return moment(0, 0) + moment(1, 1) + 1j * (moment(1, 0) - moment(0, 1))


def branch_moments(model: Model, reading: Reading) -> tuple[Floats, Complexes]:
    """L(|V|²) at each bus, and L(V_f·conj(V_t)) on each branch."""
    size = len(model.network.buses)
    ends = [(k, k) for k in range(size)] + [(branch.source, branch.target) for branch in model.network.branches]
    products = voltage_products(reading, np.array(ends, dtype=np.int64))
    return products[:size].real, products[size:]


def branch_defects(model: Model, reading: Reading) -> Floats:
    """The power, in p.u., that each branch absorbs only because the relaxation has |L(V_f·conj(V_t))| < |V_f|·|V_t|."""
    squares, cross = branch_moments(model, reading)
    branches = model.network.branches
    sizes = np.sqrt(np.maximum([squares[b.source] * squares[b.target] for b in branches], 0.0))
    return np.maximum(sizes - abs(cross), 0.0) * [abs(b.yft) + abs(b.ytf) for b in branches]


def bus_mismatches(model: Model, reading: Reading) -> Floats:
    """Half the defect of each branch at a bus, summed: zero everywhere exactly when the voltages have rank one."""
    ends = np.array([(b.source, b.target) for b in model.network.branches], dtype=int).reshape(-1, 2)
    halves = np.repeat(branch_defects(model, reading) / 2, 2)
    return np.bincount(ends.ravel(), halves, len(model.network.buses)).astype(float)
