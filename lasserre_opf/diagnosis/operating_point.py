"""A checked point as an engineer reads it: voltages, dispatch, flows, losses and prices, by the file's rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lasserre_opf.diagnosis.prices import NodalPrices, ShadowPrice, nodal_prices, shadow_prices, without_repeats
from lasserre_opf.grid.columns import BranchColumn, BusColumn
from lasserre_opf.grid.write import branch_powers
from lasserre_opf.model.branch_limits import ratings
from lasserre_opf.model.limit_kinds import Limit, State
from lasserre_opf.model.model import Model
from lasserre_opf.polynomials.evaluation import Evaluator
from lasserre_opf.polynomials.problem import Kind
from lasserre_opf.proof.evidence import Point
from lasserre_opf.sdp.problem import Floats
from lasserre_opf.strategy.points import bus_angles, generation, voltages

BINDING = 1e-5
"""A limit binds if the point is within this of it, in p.u."""


@dataclass(frozen=True)
class BranchFlow:
    """The power that enters a branch at its from end and at its to end, as MATPOWER's PF, QF, PT and QT.

    `loading` is the share of rateA that the fuller end uses, so 1 at the limit. It measures what the model's flow
    limit does, or apparent power if there is none. A branch with no rating, or out of service, has no loading.
    One that also has a limit on its current has the larger of its two shares.
    """

    from_bus: int
    to_bus: int
    in_service: bool
    pf_mw: float
    qf_mvar: float
    pt_mw: float
    qt_mvar: float
    loading: float | None

    @property
    def loss_mw(self) -> float:
        return self.pf_mw + self.pt_mw


@dataclass(frozen=True)
class OperatingPoint:
    """A point that meets the AC equations and limits to within `violation` p.u. Arrays follow the file's rows.

    What is out of service has no power, and an isolated bus keeps the file's voltage. `dc_flows` are each DC line's
    (MW drawn, MVAr fed in at the from end, MVAr at the to end). `losses_mw` are those of the branches and DC lines.

    `lam_p` and `lam_q` are nodal prices per MWh and MVArh, with None at a bus that has none. They and the
    `shadow_prices` are given only at a proved optimum.
    """

    cost: float
    vm: tuple[float, ...]
    va_deg: tuple[float, ...]
    pg_mw: tuple[float, ...]
    qg_mvar: tuple[float, ...]
    violation: float
    binding: tuple[str, ...]
    dc_flows: tuple[tuple[float, ...], ...] = ()
    lam_p: NodalPrices | None = None
    lam_q: NodalPrices | None = None
    losses_mw: float = 0.0
    branches: tuple[BranchFlow, ...] = ()
    shadow_prices: tuple[ShadowPrice, ...] | None = None


def state_at(model: Model, x: Floats) -> State:
    v = voltages(model, x)
    return State(model.network, x, v, bus_angles(model, v))


def operating_point(model: Model, evaluator: Evaluator, point: Point, optimal: bool) -> OperatingPoint:
    network, case, base = model.network, model.case, model.network.base_mva
    rows, state = [bus.row for bus in network.buses], state_at(model, point.x)
    vm, va = case.bus[:, BusColumn.VM].copy(), case.bus[:, BusColumn.VA].copy()
    vm[rows] = abs(state.voltages)
    va[rows] = state.angles

    branches = _branch_flows(model, point.x)
    losses = sum(branch.loss_mw for branch in branches)
    dc_flows = np.zeros((0 if case.dcline is None else len(case.dcline), 3))
    ends = model.injections[len(network.generators) :]
    for line, start, end in zip(network.dclines, ends[::2], ends[1::2], strict=True):
        dc_flows[line.row] = point.x[[*start.variables, end.variables[1]]] * [-base, base, base]
        losses += line.loss0 * base + line.loss1 * dc_flows[line.row, 0]

    binding = _binding_limits(model, evaluator, point.x)
    lam_p = lam_q = limits = None
    if optimal and point.prices is not None:
        lam_p, lam_q = nodal_prices(model, point.prices)
        limits = shadow_prices(model, state, point.prices, binding)
    return OperatingPoint(
        point.cost,
        tuple(vm.tolist()),
        tuple(va.tolist()),
        *generation(model, point.x),
        violation=point.violation,
        binding=tuple(limit.constraint.name for limit in without_repeats(network, binding)),
        dc_flows=tuple(map(tuple, dc_flows.tolist())),
        lam_p=lam_p,
        lam_q=lam_q,
        losses_mw=float(losses),
        branches=branches,
        shadow_prices=limits,
    )


def _binding_limits(model: Model, evaluator: Evaluator, x: Floats) -> list[Limit]:
    slacks = zip(evaluator.constraints, evaluator.slacks(x).tolist(), strict=True)
    names = [c.name for c, slack in slacks if c.kind is not Kind.ZERO and slack <= BINDING]
    return [model.limits[name] for name in names if name in model.limits]


def _branch_flows(model: Model, x: Floats) -> tuple[BranchFlow, ...]:
    network, v = model.network, voltages(model, x).tolist()
    ends = model.case.branch[:, [BranchColumn.F_BUS, BranchColumn.T_BUS]].astype(int).tolist()
    flows = [BranchFlow(source, target, False, 0.0, 0.0, 0.0, 0.0, None) for source, target in ends]
    measure = "apparent" if model.options.flow_limit == "none" else model.options.flow_limit
    for line in network.branches:
        at_ends = v[line.source], v[line.target]
        sf, st = powers = branch_powers(network, line, *at_ends)
        shares = [
            kind.size(power, voltage) / (rate * network.base_mva)
            for kind, rate in ratings(line, measure)
            for power, voltage in zip(powers, at_ends, strict=True)
        ]
        loading = max(shares, default=None)
        source, target = ends[line.row]
        flows[line.row] = BranchFlow(source, target, True, sf.real, sf.imag, st.real, st.imag, loading)
    return tuple(flows)
