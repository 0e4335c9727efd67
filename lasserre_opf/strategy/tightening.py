"""Bound tightening: move voltage and angle limits in to what a point as cheap as the best known one can have."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from lasserre_opf.formulations.fixed_order import local_coordinates, with_chordal_blocks
from lasserre_opf.formulations.sums import SplitProblem
from lasserre_opf.formulations.variants import Variant, rewritten
from lasserre_opf.grid.columns import BranchColumn, BusColumn
from lasserre_opf.model.model import Model, rebuilt
from lasserre_opf.model.phasor import voltage
from lasserre_opf.moments.built import BuiltRelaxation
from lasserre_opf.moments.expansion import expand
from lasserre_opf.moments.family import ObjectiveFamily
from lasserre_opf.moments.plan import make_plan
from lasserre_opf.moments.symmetry import Symmetry
from lasserre_opf.polynomials.polynomial import Polynomial
from lasserre_opf.polynomials.problem import Constraint, Kind
from lasserre_opf.proof.evidence import Point
from lasserre_opf.search.search import Search
from lasserre_opf.strategy.points import voltages

TIGHTENED = ", tightened"
CLEARANCE = 1e-3
"""In p.u. and radians. A tightened limit stays this far from what was proved and from the best point, which covers
rounding and leaves the next relaxation an interior."""


@dataclass(frozen=True)
class _Probes:
    family: ObjectiveFamily
    search: Search
    deadline: float

    def least(self, weights: dict[int, float]) -> float:
        """A certified lower bound on a weighted sum of probes, or none once the time is up."""
        if self.search.clock.elapsed > self.deadline or self.search.clock.out_of_time:
            return -math.inf
        return self.search.bound(
            *self.family.program([weights.get(k, 0.0) for k in range(self.family.size)]), self.family.built.cells.start
        )


def tightened(
    model: Model, symmetry: Symmetry, buses: Sequence[int], best: Point, search: Search, seconds: float
) -> Model:
    """The model with tighter limits at these buses and on their branches, as many as `seconds` allow.

    It keeps every point that costs no more than `best`, so it has the same optimum.
    """
    network, v = model.network, voltages(model, best.x)
    windows = {branch.row: window for branch, window in zip(network.branches, model.windows, strict=True)}
    rank = {bus: k for k, bus in enumerate(buses)}
    branches = [b for b in network.branches if b.source in rank or b.target in rank]
    products = [voltage(b.source) * voltage(b.target).conj() for b in branches]
    polynomials = [voltage(bus).abs2() for bus in buses] + [part for p in products for part in (p.re, p.im)]
    problem = rewritten(model, SplitProblem(model.problem), Variant(cuts=True)).problem
    ceiling = Polynomial.sum(
        [Polynomial.constant(best.cost + search.evidence.allowance(best.cost)), *(-p for p in problem.objective)]
    )
    problem = replace(problem, constraints=(*problem.constraints, Constraint("cost", Kind.NONNEGATIVE, (ceiling,))))
    plan = make_plan(problem, with_chordal_blocks(model, []), symmetry)
    built = BuiltRelaxation(expand(problem, plan, local_coordinates(model, problem, best.x), polynomials), best.x)
    probes = _Probes(ObjectiveFamily(built, len(polynomials)), search, search.clock.elapsed + seconds)

    bus_table, branch_table = model.case.bus.copy(), model.case.branch.copy()
    for k, bus in enumerate(buses):
        data = network.buses[bus]
        low, high = (math.sqrt(max(sign * probes.least({k: sign}), 0.0)) for sign in (1, -1))
        bus_table[data.row, BusColumn.VMIN] = max(data.vmin, min(low, abs(v[bus])) - CLEARANCE)
        bus_table[data.row, BusColumn.VMAX] = min(data.vmax, max(high, abs(v[bus])) + CLEARANCE)
        for number, branch in enumerate(branches):
            ends = (branch.source, branch.target)
            if model.options.angle_limits and min(rank.get(end, len(buses)) for end in ends) == k:
                sizes = [max(bus_table[network.buses[end].row, BusColumn.VMIN], 0.0) for end in ends]
                angle = cmath.phase(v[ends[0]] * v[ends[1]].conjugate())
                window = _window(probes, len(buses) + 2 * number, angle, math.prod(sizes), windows[branch.row])
                if window:
                    branch_table[branch.row, [BranchColumn.ANGMIN, BranchColumn.ANGMAX]] = window
    case = replace(
        model.case, name=model.case.name.removesuffix(TIGHTENED) + TIGHTENED, bus=bus_table, branch=branch_table
    )
    return rebuilt(model, case, replace(model.assumed, tightened=True))


def _window(
    probes: _Probes, first: int, angle: float, size: float, window: tuple[float, float]
) -> tuple[float, float] | None:
    """New angle limits in degrees, from bounds on |V_f|·|V_t|·sin(θ - angle). The product is at least `size`.

    The sine tells θ only within 90° of `angle`, so the old limits must lie there.
    """
    centre = math.degrees(angle)
    if size <= 0 or not centre - 90 < window[0] < window[1] < centre + 90:
        return None
    sides = []
    for sign in (-1, 1):
        reach = -probes.least({first: sign * math.sin(angle), first + 1: -sign * math.cos(angle)}) / size
        sides.append(centre + sign * math.degrees(math.asin(min(max(reach, 0.0), 1.0)) + CLEARANCE))
    low, high = max(window[0], sides[0]), min(window[1], sides[1])
    return (low, high) if low and high else None  # MATPOWER reads a limit of 0 as none
