"""A model's variables as voltages and powers: starting points, and what a relaxation says of them."""

from __future__ import annotations

import numpy as np

from lasserre_opf.model.model import Model, references
from lasserre_opf.moments.basis import Complexes
from lasserre_opf.moments.relaxation import first_moments, moments_of
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.proof.reading import Reading
from lasserre_opf.sdp.problem import Floats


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


def starts(model: Model) -> list[Floats]:
    """A flat start with generators mid-range, then the file's operating point if it has one."""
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
    relaxation, moments = reading.encoding.relaxation, reading.moments
    x = first_moments(relaxation, moments)
    present = {letter - 1 for letter in relaxation.words[:, 0].tolist()}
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


def branch_moments(model: Model, reading: Reading) -> tuple[Floats, Complexes]:
    """L(|V|²) at each bus, and L(V_f·conj(V_t)) on each branch."""
    relaxation, size = reading.encoding.relaxation, len(model.network.buses)
    ends = [(k, k) for k in range(size)] + [(branch.source, branch.target) for branch in model.network.branches]
    letters = 2 * np.array(ends, dtype=np.int32) + 1

    def moment(first: int, second: int) -> Complexes:
        return moments_of(relaxation, reading.moments, letters + np.array([first, second], dtype=np.int32))

    if relaxation.plan.symmetry is Symmetry.PHASE:
        products = moment(0, 1)
    else:
        products = moment(0, 0) + moment(1, 1) + 1j * (moment(1, 0) - moment(0, 1))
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
